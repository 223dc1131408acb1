"""The stages in order. The assets, `link` and the evaluation all run these and no others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.grid_index import GRID_INDEX
from recall_assets.linking.stages.links import LINKS
from recall_assets.linking.stages.ranker import RANKER
from recall_assets.linking.stages.scores import SCORES
from recall_assets.linking.stages.thresholds import THRESHOLDS
from recall_assets.linking.stages.xds_sample import XDS_SAMPLE

STAGES: tuple[Stage[Any], ...] = (
    GRID_INDEX,
    CANDIDATE_PAIRS,
    FEATURES,
    RANKER,
    SCORES,
    XDS_SAMPLE,
    THRESHOLDS,
    LINKS,
)


def run_stages(run: Run, outputs: Outputs, stages: Sequence[Stage[Any]] = STAGES) -> None:
    """Add each stage's output to `outputs`, which starts with the two layers."""
    for stage in stages:
        outputs.stored[stage.name] = stage.obtain(run, outputs)


def run_provisionally(run: Run, outputs: Outputs) -> Run:
    """Add the best links that the verdicts so far allow, while others are awaited. Returns their run."""
    run = replace(run, verifier=run.verifier.without_asking())
    later = STAGES[STAGES.index(RANKER) :]
    for stage in later:
        outputs.stored.pop(stage.name, None)
    run_stages(run, outputs, later)
    return run
