"""The bounds that an audit's sample gives on false links and missed matches.

An error is a match on the rejected side, or a non-match on the accepted side. For each kind, the product over
all such pairs of exp(exposure), times (1 - 1 / weight) for those drawn on that side, is a martingale with
mean 1. By Ville's inequality (1939), with probability 1 - alpha, at all times at once:

    exposure of the errors not drawn  <  ln(1 / alpha) + penalty of the errors drawn

Where verdicts may be wrong, the product also bets on that, so that one inequality bounds them too.
"""

from typing import NamedTuple

import numpy as np

from recall_assets.linking.stats.audit import looks
from recall_assets.linking.stats.audit.evidence import ACCEPTED, ERROR, REJECTED, Evidence, Sample
from recall_assets.linking.stats.checks import NO, YES, Bounds

# A wrong verdict multiplies the product by exp(stake). Large audits are best served by small stakes and
# small ones by large, so the product is averaged over these.
STAKES = np.append(0, 4.0 ** np.arange(-3, 1.1, 0.5))[:, None]
STAKE_SHARES = np.append(6, np.ones(9))[:, None] / 15
RESERVE = 2.5


class Certificate(NamedTuple):
    """What holds if the verified matches are delivered, and with them the unchecked pairs accepted."""

    links: int
    false_at_most: int
    missing_at_most: int

    @property
    def precision(self) -> float:
        return max(self.links - self.false_at_most, 0) / self.links if self.links else 1.0

    @property
    def recall(self) -> float:
        true = max(self.links - self.false_at_most, 0)
        return true / (true + self.missing_at_most) if self.missing_at_most else 1.0

    @property
    def bounds(self) -> Bounds:
        return self.recall, self.precision


def discount(mistakes: float) -> float:
    """What exposure counts for. It pays for overlooked errors, and leaves some of every factor to bet with."""
    return 1 / (1 + RESERVE * looks.overlooked(mistakes))


class Findings(NamedTuple):
    """What the verdicts on a sample allow."""

    verified: int  # matches among the pairs of the data
    undecided: int  # likewise: skipped, or still to be looked at
    # By side, and then by the number of its errors that a wrong verdict hides, from 0: what the total
    # exposure of the errors not drawn stays below.
    limits: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, evidence: Evidence, verdicts: np.ndarray, alphas: np.ndarray, mistakes: float) -> "Findings":
        """`verdicts` has one for each pair of the sample, and `alphas` each side's chance of failure."""
        sample, present = evidence.sample, evidence.sample.pairs < len(evidence.unchecked)
        rejected, accepted = (
            (-np.log(alphas[side]) - _least_log_product(side, sample, verdicts, present, mistakes))
            / discount(mistakes)
            for side in (REJECTED, ACCEPTED)
        )
        yes, no = (int(np.count_nonzero(verdicts[present] == each)) for each in (YES, NO))
        return cls(yes, int(present.sum()) - yes - no, (rejected, accepted))

    def certificate(self, evidence: Evidence, accepted: np.ndarray) -> Certificate:
        """It holds for every choice of `accepted` at once. Undecided pairs are not delivered."""
        delivered, left_out = evidence.unchecked & accepted, evidence.unchecked & ~accepted
        return Certificate(
            self.verified + int(np.count_nonzero(delivered)),
            _most_errors(evidence.exposure[ACCEPTED, delivered], self.limits[ACCEPTED]),
            _most_errors(evidence.exposure[REJECTED, left_out], self.limits[REJECTED]) + self.undecided,
        )

    def errors_at(self, side: int, pairs: int, level: float) -> int:
        """The most errors of a side whose unchecked `pairs` all have that exposure."""
        return _most_errors(np.full(pairs, level), self.limits[side])

    def level_for(self, side: int, pairs: int, errors: int) -> float:
        """The exposure of a side's unchecked `pairs` beyond which the side has at most so many `errors`."""
        hidden = np.flatnonzero(self.limits[side] >= 0)
        hidden = hidden[hidden + pairs > errors]
        if errors < hidden.max(initial=0):
            return np.inf
        return float((self.limits[side][hidden] / (errors - hidden + 1)).max(initial=0))


def _least_log_product(
    side: int, sample: Sample, verdicts: np.ndarray, present: np.ndarray, mistakes: float
) -> np.ndarray:
    """The least that the sample's factors come to, by the number of errors that a wrong verdict hides."""
    error = ERROR[side]
    found, passed = verdicts == error, verdicts == ERROR[1 - side]
    exposure = discount(mistakes) * sample.exposure[side]
    kept = 1 - discount(mistakes) * sample.loss * (sample.expected == ERROR[1 - side])
    if not mistakes:
        terms = exposure + np.log(kept)
        # An undecided pair may or may not be an error, and counts as whichever is worse.
        return np.array([terms[found].sum() + terms[~found & ~passed].clip(max=0).sum()])

    chance = looks.wrong_verdict(error, sample.expected, mistakes)
    if_wrong = np.minimum(np.exp(STAKES), kept * (1 + chance) / (2 * chance))  # so that half of it is kept
    if_right = (kept - chance * if_wrong) / (1 - chance)
    hidden, others = exposure + np.log(if_wrong), exposure + np.log(if_right)
    # Any of these may be no error, whatever its verdict, and then has the factor 1.
    sure = np.where(passed, hidden, others)[:, ~(passed & present)].clip(max=0).sum(axis=1, keepdims=True)
    cheapest = np.sort(hidden[:, passed & present], axis=1).cumsum(axis=1)
    by_stake = sure + np.pad(cheapest, ((0, 0), (1, 0))) + np.log(STAKE_SHARES)
    most = by_stake.max(axis=0)
    return most + np.log(np.exp(by_stake - most).sum(axis=0))


def _most_errors(exposures: np.ndarray, limits: np.ndarray) -> int:
    """The most errors, hidden ones and unchecked pairs together, whose exposures stay within the limit."""
    hidden = np.flatnonzero(limits >= 0)
    unchecked = np.searchsorted(np.cumsum(np.sort(exposures)), limits[hidden], "right")
    return int((hidden + unchecked).max(initial=0))
