"""The published method: a threshold from four rules on the XDS sample. It certifies nothing."""

import numpy as np

from recall_assets.linking.engine.run import Run
from recall_assets.linking.ranking import model
from recall_assets.linking.stages.features import feature_names
from recall_assets.linking.stages.methods.protocol import (
    Calibrated,
    Delivered,
    Reads,
    Scored,
    Threshold,
    Trained,
    spread,
)
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stats.checks import UNCHECKED, YES
from recall_assets.linking.stats.logistic import score_of, sigmoid
from recall_assets.linking.stats.order import ranked
from recall_assets.linking.stats.paper import xds
from recall_assets.linking.stats.paper.ensemble import EVERYTHING, Labelled, ensemble
from recall_assets.linking.stats.paper.rules import RULES
from recall_assets.linking.stats.paper.training import paper_training_set
from recall_assets.linking.stats.strata import Sample
from recall_assets.linking.stats.training import allowance


class Paper:
    def reads(self, run: Run) -> Reads:
        settings = run.settings
        return Reads(
            (settings.ranker, settings.ranker_seed, run.device.requested),
            (settings.quotas, settings.sample_size),
            (settings.targets, settings.fusion),
        )

    def train(self, pairs: Pairs) -> Trained:
        settings, features = pairs.run.settings, pairs.features
        index = paper_training_set(pairs.checks, pairs.undecided, pairs.round.seed)

        def scaling(_: np.ndarray) -> model.Weights:
            names = feature_names(features.schema("undecided"))
            return model.min_max(np.array([features.facts.ranges[name] for name in names]))

        kind: model.Kind = "linear" if settings.ranker == "linear" else "network"
        links, x = pairs.checks.outcome[index] == YES, pairs.features_of(index)
        return Trained(links, model.fit(kind, scaling, x, links, pairs.run.device, settings.ranker_seed))

    def sample(self, pairs: Pairs, logits: np.ndarray) -> tuple[Sample, int]:
        settings = pairs.run.settings
        size = min(xds.sample_size(len(logits), settings.sample_size), allowance(pairs.checks))
        return xds.paper_sample(logits, size, settings.quotas == "equal", pairs.round.seed), len(logits)

    def calibrate(self, pairs: Pairs, scored: Scored) -> Calibrated:
        settings, (index, stratum, weight) = pairs.run.settings, scored.sample
        sample = Labelled(scored.logits[index], pairs.checks.outcome[index] == YES, weight, stratum)
        fused = ensemble(sample, settings.targets, settings.fusion, pairs.round.seed)
        rows = []
        for recall_target, logit, by_rule, weights, half_width in zip(settings.targets, *fused, strict=True):
            logit = logit if scored.has_model else EVERYTHING
            for rule, each, share in zip(RULES, by_rule, weights, strict=True):
                rows.append(Threshold(rule, recall_target, each, weight=share))
            checks = np.count_nonzero((scored.logits >= logit) & (pairs.checks.outcome == UNCHECKED))
            interval = score_of(logit - half_width), score_of(logit + half_width)
            rows.append(Threshold("ensemble", recall_target, logit, *interval, expected_checks=int(checks)))
        return Calibrated(rows)

    def final_pass(self, pairs: Pairs, scored: Scored, calibrated: Calibrated) -> Delivered:
        checks, logits, recall_targets = pairs.checks, scored.logits, np.array(pairs.run.settings.targets)
        cuts = np.array([row.logit for row in calibrated.thresholds if row.estimator == "ensemble"])
        from_samples = checks.outcome == YES  # delivered whatever the target
        checks.check(ranked(np.flatnonzero(logits >= cuts[-1]), logits, pairs.round.seed))
        index = np.flatnonzero(checks.outcome == YES)
        places = np.where(from_samples[index], 0, np.searchsorted(-cuts, -logits[index]))
        best_left = logits[checks.outcome == UNCHECKED].max(initial=np.finfo(np.float32).min)
        sampled, _, weight = scored.sample
        below = logits[sampled] <= best_left
        no_threshold = "The sample could not support a threshold, so every pair was to be checked."
        return Delivered(
            links=index,
            score=sigmoid(logits[index]),
            lowest_target=recall_targets[places],
            missing_weight=spread(len(logits), sampled[below], weight[below] - 1)[index],
            met=[bool(best_left < cut or UNCHECKED not in checks.outcome) for cut in cuts],
            links_upper_bound=None,
            threshold=score_of(float(cuts[-1])),
            notes=[no_threshold] if cuts[-1] == EVERYTHING else [],
        )
