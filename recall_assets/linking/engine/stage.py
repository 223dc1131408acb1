"""How a stage becomes lazy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from recall_assets.linking.engine.outputs import Asset, Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.storage.store import Built, Draft, Facts, Output, Part, fingerprint


@dataclass(frozen=True, kw_only=True)
class Stage(Asset[Facts]):
    """An asset that is built from the outputs before it, unless the store has it already."""

    build: Callable[[Run, Outputs, Draft], tuple[Sequence[Part], Facts]]
    version: int  # raise it whenever the same inputs would give another output
    reads: Callable[[Run, Outputs], Any] = lambda *_: None  # all but its inputs that shapes the output
    spends: str | None = None  # what the summary calls the checks in its table "checks"
    # From its stored facts, the folders that cleaning must keep as long as its output.
    uses: Callable[[Mapping[str, Any]], Sequence[str]] = lambda _: ()

    def key(self, run: Run, outputs: Outputs) -> str:
        inputs = {name: output.key for name, output in outputs.stored.items()}
        return fingerprint(self.name, self.version, inputs, self.reads(run, outputs))

    def obtain(self, run: Run, outputs: Outputs) -> Output:
        def build(draft: Draft) -> Built:
            parts, facts = self.build(run, outputs, draft)
            return parts, asdict(facts)  # type: ignore[call-overload]

        output = run.store.obtain(self.name, self.key(run, outputs), build, self.uses)
        return replace(output, upstream=dict(outputs.stored))
