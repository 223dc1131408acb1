"""The method of `match` where nobody judges: the likely pairs are the links, and nothing is certified."""

import numpy as np

from recall_assets.linking.engine.run import Run
from recall_assets.linking.stages.methods.audit import model_of, prior_of
from recall_assets.linking.stages.methods.protocol import (
    Calibrated,
    Delivered,
    Reads,
    Scored,
    Threshold,
    Trained,
)
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stats.logistic import sigmoid
from recall_assets.linking.stats.strata import NO_SAMPLE, Sample

ESTIMATED = "estimated"  # the status
EVEN_ODDS = 0.0  # the logit from which a pair is likely


class Estimated:
    def reads(self, run: Run) -> Reads:
        return Reads(None, None, run.settings.targets)

    def train(self, pairs: Pairs) -> Trained:
        """The prior has been trained on its own sure pairs already, and is taken as it is."""
        coefficients = np.zeros(len(pairs.feature_names) + 1)
        coefficients[-2] = 1
        return Trained(np.empty(0, bool), model_of(pairs, coefficients))

    def sample(self, pairs: Pairs, logits: np.ndarray) -> tuple[Sample, int]:
        return NO_SAMPLE, 0

    def calibrate(self, pairs: Pairs, scored: Scored) -> Calibrated:
        recall_targets = pairs.run.settings.targets
        return Calibrated(
            [Threshold(ESTIMATED, each, EVEN_ODDS, expected_checks=0) for each in recall_targets]
        )

    def final_pass(self, pairs: Pairs, scored: Scored, calibrated: Calibrated) -> Delivered:
        logits, recall_targets = prior_of(pairs), pairs.run.settings.targets
        likely = logits >= EVEN_ODDS
        links = np.flatnonzero(pairs.cardinality.winners(logits, likely) if pairs.cardinality else likely)
        return Delivered(
            links=links,
            score=sigmoid(logits[links]),
            lowest_target=np.full(len(links), recall_targets[0]),
            missing_weight=None,
            met=[False] * len(recall_targets),
            shortfall=ESTIMATED,
            links_upper_bound=None,
            precision_lower_bound=None,
            threshold=float(sigmoid(np.array(EVEN_ODDS))),
        )
