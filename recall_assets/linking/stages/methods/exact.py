"""The exact join: every open pair is checked, with no ranker and no sample."""

from dataclasses import dataclass

import numpy as np

from recall_assets.linking.engine.run import Run
from recall_assets.linking.stages.methods.protocol import (
    Calibrated,
    Delivered,
    Reads,
    Scored,
    Threshold,
    Trained,
    by_count,
)
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stats.checks import NO, UNCHECKED, YES
from recall_assets.linking.stats.strata import NO_SAMPLE, Sample


@dataclass(frozen=True)
class Exact:
    reason: str | None = None  # why it was chosen, where the settings did not ask for it

    def reads(self, run: Run) -> Reads:
        return Reads(self.reason, thresholds=run.settings.targets)

    def train(self, pairs: Pairs) -> Trained:
        return Trained(np.empty(0, bool), None)

    def sample(self, pairs: Pairs, logits: np.ndarray) -> tuple[Sample, int]:
        return NO_SAMPLE, 0

    def calibrate(self, pairs: Pairs, scored: Scored) -> Calibrated:
        facts = pairs.features.facts
        checks = len(pairs.checks.unchecked()) if facts.judged else facts.open_pairs
        recall_targets = pairs.run.settings.targets
        return Calibrated(
            [Threshold("exact", each, -np.inf, expected_checks=checks) for each in recall_targets]
        )

    def final_pass(self, pairs: Pairs, scored: Scored, calibrated: Calibrated) -> Delivered:
        pairs.checks.check(pairs.checks.unchecked())
        index = np.flatnonzero(pairs.checks.outcome == YES)[::-1]
        upper_bound = int(
            np.count_nonzero(pairs.checks.outcome != NO)
        )  # a judge may skip, or run out of budget
        lowest, met = by_count(len(index), upper_bound, pairs.run.settings.targets)
        return Delivered(
            links=index,
            score=np.ones(len(index), np.float32),
            lowest_target=lowest,
            missing_weight=np.zeros(len(index)),
            met=met,
            shortfall="budget_exhausted" if UNCHECKED in pairs.checks.outcome else "too_many_skipped",
            links_upper_bound=upper_bound,
            notes=[self.reason] if self.reason else [],
        )
