"""What every stage is given."""

from collections.abc import Callable, Iterable, Iterator, Sized
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from recall_assets.linking.engine.executors import Executor, Threads
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.verifier import Asked, Choice, Round, Verdicts
from recall_assets.linking.ranking.device import Cpu, Device
from recall_assets.linking.stats.audit.history import History
from recall_assets.linking.stats.checks import CheckCost, Outlook
from recall_assets.settings import Settings
from recall_assets.storage.store import Store

Progress = Callable[[str, int, int | None], None]  # what, how much is done, and of how much


def silent(*_: object) -> None:
    """Progress that nobody watches."""


class Verifier(Protocol):
    """Who says whether a pair is a link: a geometric predicate, the user's function, or people."""

    @property
    def judges(self) -> bool:
        """Whether a link is a judgement, for which satisfying the predicate is not enough."""

    @property
    def cost(self) -> CheckCost: ...

    @property
    def ties_by_content(self) -> bool:
        """Whether a tie for a source's last candidate goes by what the targets hold, whatever their order."""

    @property
    def compares_as_released(self) -> bool:
        """Whether an audit of an earlier release goes on, which needs the features that it began with."""

    def chosen(self, settings: Settings, name: str, choose: Callable[[], dict[str, Any]]) -> Settings:
        """With the changes that were chosen under this name when the job got its first verdict, or new ones.

        The verifier goes by these settings from then on.
        """

    def without_asking(self) -> "Verifier":
        """The same, but it answers only from the record and leaves that as it is."""

    def round(self, run: "Run", outputs: Outputs) -> Round:
        """Asked by every stage after the features."""

    def known(self, run: "Run", outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that were judged before this round, and a bool for each."""

    def history(self, run: "Run", outputs: Outputs) -> History:
        """What an audit of these pairs goes on from."""

    def verdicts(self, run: "Run", outputs: Outputs, asked: Asked, outlook: Outlook) -> Verdicts:
        """May raise `AwaitingReview`. A pair that is left UNCHECKED says that the job's budget is spent."""

    def settle(self, run: "Run", outputs: Outputs, name: str, choose: Callable[[], Choice]) -> Choice:
        """The first JSON value that was chosen under this name in this round, in this run or an earlier."""

    def reopen_skips(self, run: "Run", outputs: Outputs) -> None:
        """Skips have kept the job from its targets, so its next run is to ask about them again."""

    def warnings(self, run: "Run", outputs: Outputs) -> list[str]:
        """Doubts about the verdicts that were reused."""

    def conclude(self, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The summary of its last call to `attempt`, which runs the stages from the layers on."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Run:
    store: Store
    settings: Settings
    verifier: Verifier
    executor: Executor = field(default_factory=Threads)
    device: Device = field(default_factory=Cpu)
    progress: Progress = silent
    name: str = ""  # for people
    memo: Memo = field(default_factory=Memo)

    def map(
        self, label: str, function: Callable[[Any], Any], items: Iterable[Any], total: int | None = None
    ) -> Iterator[Any]:
        total, done = len(items) if isinstance(items, Sized) else total, 0
        self.progress(label, done, total)
        for done, result in enumerate(self.executor.map(function, items), 1):
            self.progress(label, done, total)
            yield result
        self.progress(label, done, done)
