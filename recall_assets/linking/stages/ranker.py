"""The ranker stage: learn from a small checked sample which pairs are likely links."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import strings, to_arrow, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.ranking.model import Kind, Model, Weights
from recall_assets.linking.stages.methods import choose_method
from recall_assets.linking.stages.pairs import Pairs, SpendingFacts
from recall_assets.storage.store import Draft, Output, Part


@dataclass(frozen=True, kw_only=True)
class RankerFacts(SpendingFacts):
    ranks: bool = True  # False where the order of the pairs does not matter
    model: Kind = "none"
    device: str | None = None
    features: list[str] = field(default_factory=list)
    labels: int = 0
    label_links: int = 0
    losses: list[float] = field(default_factory=list)


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], RankerFacts]:
    pairs = Pairs(run, outputs)
    known, verdicts = run.verifier.known(run, outputs)
    if len(known):
        pairs.checks.learn(known, verdicts)
    trained = choose_method(run, outputs).train(pairs)
    model = trained.model or Model("none", {})
    parts = [
        draft.write("model", 0, _as_table(model.weights)),
        draft.write("known", 0, pairs.table(known)),
        *pairs.write_checks(draft),
    ]
    return parts, RankerFacts(
        ranks=trained.model is not None,
        model=model.kind,
        device=run.device.name if model.kind == "network" else "cpu" if model.kind == "linear" else None,
        features=pairs.feature_names,
        labels=len(trained.labels),
        label_links=int(np.count_nonzero(trained.labels)),
        losses=list(model.losses),
        geos_fallbacks=pairs.geos_fallbacks,
    )


def _reads(run: Run, outputs: Outputs) -> Any:
    method, this_round = choose_method(run, outputs), run.verifier.round(run, outputs)
    return (
        type(method).__name__,
        method.reads(run).ranker,
        run.settings.relation.name,  # this is the first stage that checks, and not every feature set reads it
        this_round.name,
        this_round.seed,
        this_round.budget,
        *[run.settings.cardinality] * (run.settings.cardinality != "many-to-many"),
    )


RANKER = Stage(
    name="ranker",
    facts=RankerFacts,
    description="The model, trained on a small checked sample.",
    group="ranking",
    table="checks",
    build=_build,
    version=3,
    reads=_reads,
    spends="training",
)


def stored_model(ranker: Output[RankerFacts]) -> Model:
    weights = {
        row["name"]: np.array(row["values"], np.float32).reshape(json.loads(row["shape"]))
        for row in ranker.table("model").to_pylist()
    }
    return Model(ranker.facts.model, weights)


def _as_table(weights: Weights) -> pa.Table:
    values = [each.astype(np.float32).ravel() for each in weights.values()]
    offsets = to_arrow(np.cumsum([0, *map(len, values)]))
    flat = to_arrow(np.concatenate([np.empty(0, np.float32), *values]))
    return to_table(
        {
            "name": strings(list(weights)),
            "shape": strings([json.dumps(each.shape) for each in weights.values()]),
            "values": pa.LargeListArray.from_arrays(offsets, flat),
        }
    )
