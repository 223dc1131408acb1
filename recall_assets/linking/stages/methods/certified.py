"""The certified method: every link is verified, and a bound on the missing ones says when to stop."""

import math
from functools import partial

import numpy as np

from recall_assets.linking.engine.run import Run
from recall_assets.linking.ranking import model
from recall_assets.linking.stages.features import KEY
from recall_assets.linking.stages.methods.audit import prior_of
from recall_assets.linking.stages.methods.protocol import (
    Calibrated,
    Delivered,
    Reads,
    Scored,
    Threshold,
    Trained,
    by_count,
    spread,
)
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stats import certified, hashing
from recall_assets.linking.stats.checks import UNCHECKED, YES
from recall_assets.linking.stats.logistic import score_of, sigmoid
from recall_assets.linking.stats.order import ranked
from recall_assets.linking.stats.strata import Sample
from recall_assets.linking.stats.training import certified_training_set, pilot_sample

NETWORK_PER_CLASS = 200  # with fewer labels of a class, the linear model ranks as well or better
NETWORK_SHARE = 0.1  # of all links; if proofs leave fewer to be ranked, the network has little to save


class Certified:
    def reads(self, run: Run) -> Reads:
        settings = run.settings
        return Reads((settings.ranker, settings.ranker_seed, run.device.requested), None, settings.targets)

    def train(self, pairs: Pairs) -> Trained:
        run = pairs.run
        index = certified_training_set(pairs.checks, pairs.undecided, pairs.round.seed, run.verifier.cost)
        links, x = pairs.checks.outcome[index] == YES, pairs.features_of(index)
        # A round keeps its kind of model: with another, a replay would draw a second sample.
        kind, seed = pairs.settle("ranker", lambda: (_kind(pairs, links), run.settings.ranker_seed))
        return Trained(links, model.fit(kind, model.log_standard, x, links, run.device, seed))

    def sample(self, pairs: Pairs, logits: np.ndarray) -> tuple[Sample, int]:
        """A pilot, which only shapes the design of the calibration sample and stays out of the bound."""
        population = int(np.count_nonzero(pairs.checks.outcome[: len(logits)] == UNCHECKED))
        return pilot_sample(pairs.checks, logits, pairs.run.verifier.cost, pairs.round.seed), population

    def calibrate(self, pairs: Pairs, scored: Scored) -> Calibrated:
        settings, certain = pairs.run.settings, pairs.certain
        calibration = certified.calibrate(
            pairs.checks,
            scored.logits,
            scored.sample.pairs,
            len(certain),
            settings.recall,
            pairs.round.confidence,
            pairs.round.seed,
            pairs.run.verifier.cost,
        )
        queue, found = _queue(pairs, scored, certain, calibration), pairs.checks.links
        return Calibrated(
            [_threshold(queue, each, found, scored.logits) for each in settings.targets], calibration
        )

    def final_pass(self, pairs: Pairs, scored: Scored, calibrated: Calibrated) -> Delivered:
        checks, logits, settings = pairs.checks, scored.logits, pairs.run.settings
        queue = _queue(pairs, scored, _certain_by_hash(pairs), calibrated.calibration)
        free = pairs.undecided + np.flatnonzero(checks.outcome[pairs.undecided :] == YES)
        cut = certified.check_until_met(checks, queue, settings.recall, partial(_surplus, pairs))
        taken, _ = queue.split(cut)
        found = np.flatnonzero(checks.outcome[: pairs.undecided] == YES)
        found = ranked(found, logits, pairs.round.seed, checks.keys)
        index, proven = np.concatenate([free, queue.index[:taken], found]), len(free) + taken
        upper_bound = len(index) + queue.missing_at(cut)
        lowest, met = by_count(len(index), upper_bound, settings.targets)
        score, weights = np.ones(len(index), np.float32), np.zeros(len(index), np.float32)
        score[proven:] = sigmoid(logits[found])
        weights[len(free) : proven] = (queue.certain - taken) / max(taken, 1)  # a sample of the certain links
        weights[proven:] = spread(pairs.undecided, *certified.sample_of_missing(checks, queue, cut))[found]
        return Delivered(
            links=index,
            score=score,
            lowest_target=lowest,
            missing_weight=weights,
            unsampled=0 if cut else queue.certain,
            met=met,
            links_upper_bound=upper_bound,
            threshold=score_of(_logit_at(queue, cut, logits)),
        )


def _surplus(pairs: Pairs) -> int:
    """The links in hand that the cardinality rules out."""
    if not pairs.cardinality:
        return 0
    found = pairs.checks.outcome == YES
    return int(found.sum() - pairs.cardinality.winners(prior_of(pairs), found).sum())


def _kind(pairs: Pairs, links: np.ndarray) -> model.Kind:
    if (chosen := pairs.run.settings.ranker) != "auto":
        return chosen
    if pairs.run.device.requested not in ("auto", "cpu"):
        return "network"
    if min(links.sum(), (~links).sum()) < NETWORK_PER_CLASS:
        return "linear"
    to_rank = links.mean() * pairs.undecided
    return "network" if to_rank >= NETWORK_SHARE * (to_rank + pairs.features.facts.proven) else "linear"


def _certain_by_hash(pairs: Pairs) -> np.ndarray:
    if not len(certain := pairs.certain):
        return certain
    seed = pairs.round.seed + hashing.TIES
    hashes = hashing.hash_keys(hashing.made_distinct(pairs.columns(KEY)[0])[certain], seed)
    return certain[hashing.ascending(hashes)]


def _queue(
    pairs: Pairs, scored: Scored, certain: np.ndarray, calibration: certified.Calibration
) -> certified.Queue:
    pilot, confidence, seed = scored.sample.pairs, pairs.round.confidence, pairs.round.seed
    return certified.build_queue(pairs.checks, scored.logits, pilot, certain, calibration, confidence, seed)


def _threshold(queue: certified.Queue, recall_target: float, found: int, logits: np.ndarray) -> Threshold:
    cut = queue.cut_for(recall_target, found)
    taken, undecided = queue.split(cut)
    all_links = found + (taken + queue.predicted[:undecided].sum()) + queue.missing_at(cut)
    return Threshold(
        "certified",
        recall_target,
        _logit_at(queue, cut, logits),
        links_needed=math.ceil(recall_target * all_links - 1e-9),
        expected_checks=int(np.count_nonzero(queue.unchecked[:cut])),
    )


def _logit_at(queue: certified.Queue, cut: int, logits: np.ndarray) -> float:
    """Infinite while the cut lies among the proven links."""
    return float(logits[queue.index[cut - 1]]) if cut > queue.certain else np.inf
