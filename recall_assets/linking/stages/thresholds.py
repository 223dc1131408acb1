"""The thresholds stage: where the final pass should stop, by recall target and estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recall_assets.arrays.columns import strings, to_numpy, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.stages.methods import choose_method
from recall_assets.linking.stages.methods.protocol import Calibrated, Threshold
from recall_assets.linking.stages.pairs import Pairs, SpendingFacts
from recall_assets.linking.stages.xds_sample import load_scored
from recall_assets.linking.stats.certified import Calibration
from recall_assets.linking.stats.logistic import score_of
from recall_assets.storage.store import Draft, Part


@dataclass(frozen=True, kw_only=True)
class ThresholdFacts(SpendingFacts):
    lambda_: float = 0.0  # of the bound


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], ThresholdFacts]:
    pairs = Pairs(run, outputs)
    rows, calibration = choose_method(run, outputs).calibrate(pairs, load_scored(outputs))
    numbers = np.array([row[1:] for row in rows], np.float64).T
    columns = dict(zip(Threshold._fields[1:], numbers, strict=True))
    table = {
        "estimator": strings([row.estimator for row in rows]),
        "recall_target": columns.pop("recall_target"),
        "threshold": np.array([score_of(row.logit) for row in rows]),
        **columns,
    }
    parts = [
        draft.write("thresholds", 0, to_table(table)),
        draft.write("calibration", 0, to_table({"index": calibration.pairs, "rate": calibration.inclusion})),
        *pairs.write_checks(draft),
    ]
    return parts, ThresholdFacts(lambda_=calibration.lambda_, geos_fallbacks=pairs.geos_fallbacks)


def _reads(run: Run, outputs: Outputs) -> Any:
    return choose_method(run, outputs).reads(run).thresholds, run.verifier.round(run, outputs).confidence


THRESHOLDS = Stage(
    name="thresholds",
    facts=ThresholdFacts,
    description="For each recall target and estimator: the links needed and the expected cut.",
    group="calibration",
    table="thresholds",
    build=_build,
    version=3,
    reads=_reads,
    spends="calibration",
)


def load_calibrated(outputs: Outputs) -> Calibrated:
    stored = outputs[THRESHOLDS]
    rows = [Threshold(**row) for row in stored.table("thresholds", Threshold._fields).to_pylist()]
    index, inclusion = map(to_numpy, stored.table("calibration", ["index", "rate"]).columns)
    return Calibrated(rows, Calibration(index, inclusion, stored.facts.lambda_))
