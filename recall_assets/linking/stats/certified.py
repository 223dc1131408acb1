"""The certified method: sample, bound what is missing, and check until the count is met."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from recall_assets.linking.stats import hashing
from recall_assets.linking.stats.bound import missing_at_most
from recall_assets.linking.stats.checks import CHEAP, UNCHECKED, YES, Bounds, CheckCost, Checks
from recall_assets.linking.stats.design import choose_design
from recall_assets.linking.stats.logistic import platt_probabilities
from recall_assets.linking.stats.order import ranked


class Calibration(NamedTuple):
    """The sampled pairs in rank order, their inclusion probabilities, and the bound's λ."""

    pairs: np.ndarray
    inclusion: np.ndarray
    lambda_: float


def certified_recall(found: int, missing: int) -> float:
    return found / (found + missing) if missing else 1.0


def _predicted(checks: Checks, logits: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    return platt_probabilities(logits, labelled, checks.outcome[labelled] == YES)


def calibrate(
    checks: Checks,
    logits: np.ndarray,
    pilot: np.ndarray,
    certain: int,
    target: float,
    confidence: float,
    seed: int,
    cost: CheckCost = CHEAP,
) -> Calibration:
    """Design the sample from the pilot, draw it from the pairs still unchecked, and check it.

    `logits` (n,) are of the undecided pairs, and `pilot` are the numbers of some that are checked.
    `certain` counts the proven links that still cost a check, and `target` is the recall wanted.
    """
    order = ranked(checks.unchecked(len(logits)), logits, seed, checks.keys)
    predicted = _predicted(checks, logits, pilot)[order]
    design = choose_design(
        predicted, checks.links, certain, target, confidence, checks.left, cost.steadiness_price
    )
    inclusion = design.inclusion(predicted)
    drawn = (hashing.hash_keys(checks.keys[order], seed + hashing.CALIBRATION) >> 11) * 2.0**-53 < inclusion
    # Lowest first: where the budget runs out, the pairs left to count as links are the ones that weigh least.
    checks.check(order[drawn][::-1], later=max(design.expected_checks - drawn.sum(), 0))
    return Calibration(order[drawn], inclusion[drawn], design.lambda_)


@dataclass(frozen=True)
class Queue:
    """The order of the final pass: the certain links, then the undecided pairs by rank.

    A cut is a number of pairs from its front.
    """

    index: np.ndarray
    unchecked: np.ndarray
    certain: int
    # The others are of the undecided pairs alone, which may be a small part of the queue.
    predicted: np.ndarray  # 0 for a pair that is already checked
    missing: np.ndarray  # the bound, once the certain links and so many of these are checked
    sampled: np.ndarray  # the places of the calibration sample
    inclusion: np.ndarray

    def split(self, cut: int) -> tuple[int, int]:
        """The certain links before a cut, and the undecided pairs."""
        return min(cut, self.certain), max(cut - self.certain, 0)

    def missing_at(self, cut: int) -> int:
        taken, undecided = self.split(cut)
        return self.certain - taken + int(self.missing[undecided])

    def cut_for(self, target: float, found: int, cut: int = 0, odds: float = 1, spare: float = 0) -> int:
        """Where the target is expected to be met, if links are `odds` times as likely as thought."""
        if certified_recall(found, self.missing_at(cut)) >= target:
            return cut

        def is_enough(end: int) -> bool:
            return (found + end - cut) * (1 - target) >= self.missing_at(end) * target

        taken, undecided = self.split(cut)
        if cut < self.certain and is_enough(self.certain):
            return bisect_left(range(self.certain), True, cut + 1, key=is_enough)
        predicted = self.predicted[undecided:] * odds / (1 + self.predicted[undecided:] * (odds - 1))
        expected = found + np.cumsum(np.append(self.certain - taken, predicted))[1:]
        if spare:
            expected -= spare * np.sqrt(np.cumsum(predicted * (1 - predicted)))
        met = np.maximum(expected, found) * (1 - target) >= self.missing[undecided + 1 :] * target
        return self.certain + undecided + 1 + int(met.argmax())


def build_queue(
    checks: Checks,
    logits: np.ndarray,
    pilot: np.ndarray,
    certain: np.ndarray,
    calibration: Calibration,
    confidence: float,
    seed: int,
) -> Queue:
    """Call it after the calibration and before any other check. `certain` stay in the order given."""
    outcome, drawn = checks.outcome[: len(logits)], np.zeros(len(logits), bool)
    drawn[calibration.pairs] = True
    order = ranked(np.flatnonzero((outcome == UNCHECKED) | drawn), logits, seed, checks.keys)
    sampled, inclusion = np.flatnonzero(drawn[order]), calibration.inclusion
    predicted = _predicted(checks, logits, pilot)[order]  # the bound may use nothing learnt from its sample
    missing = missing_at_most(outcome[order], predicted, sampled, inclusion, calibration.lambda_, confidence)

    labelled = np.concatenate([pilot, calibration.pairs[outcome[calibration.pairs] != UNCHECKED]])
    unchecked = np.concatenate([np.ones(len(certain), bool), outcome[order] == UNCHECKED])
    predicted = _predicted(checks, logits, labelled)[order] * unchecked[len(certain) :]
    index = np.concatenate([certain, order])
    return Queue(index, unchecked, len(certain), predicted, missing, sampled, inclusion)


def check_until_met(checks: Checks, queue: Queue, wanted: float, surplus: Callable[[], int] = int) -> int:
    """The final pass. Returns the cut it reached, which falls short only for want of budget or of links.

    The first batch assumes good luck, so as to stop short. Each later one assumes less, so that few follow.
    `surplus` counts the links in hand that cannot be delivered, for which others must be found.
    """
    cut = 0
    for batch in count():
        found, missing = checks.links, queue.missing_at(cut)
        target = wanted + surplus() / max(found + missing, 1)
        if certified_recall(found, missing) >= target or target > 1 or not checks.left:
            break
        end = queue.cut_for(target, found, cut, odds=2 * 0.6**batch, spare=min(batch, 3))
        if np.count_nonzero(queue.unchecked[cut:end]) > checks.left:
            end = cut + int(np.flatnonzero(queue.unchecked[cut:end])[checks.left])
        later = int(np.count_nonzero(queue.unchecked[end : queue.cut_for(target, found, cut)]))
        outcomes = checks.check(queue.index[cut:end], later, partial(_bounds_so_far, found, missing))
        cut += int(np.append(outcomes == UNCHECKED, True).argmax())  # earlier runs may have spent the budget
    return cut


def _bounds_so_far(found: int, missing: int, outcomes: np.ndarray) -> Bounds:
    """Within a batch: each link that it has found is one of those that were missing."""
    more = min(int(np.count_nonzero(outcomes == YES)), missing)
    return certified_recall(found + more, missing - more), None, None


def sample_of_missing(checks: Checks, queue: Queue, cut: int) -> tuple[np.ndarray, np.ndarray]:
    """Undecided links in hand that are a random sample of the missing ones, and each one's weight in it."""
    sampled = queue.index[queue.certain + queue.sampled]
    below = (queue.certain + queue.sampled >= cut) & (checks.outcome[sampled] == YES)
    return sampled[below], 1 / queue.inclusion[below] - 1
