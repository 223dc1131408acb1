"""Second looks: where a judge contradicts the side that a pair is on, the best of three looks decides.

`looks` is (m, MOST_LOOKS), with UNCHECKED for a look not yet taken. `expected` is (m,), as in `Sample`, and
`mistakes` is the most that any one look is wrong with, as a probability.
"""

import math
from typing import NamedTuple

import numpy as np

from recall_assets.linking.stats.checks import NO, SKIPPED, UNCHECKED, YES

FALSE_ALARMS = 0.01  # the share of runs that warn of judges who are just as good as stated


class Decided(NamedTuple):
    verdicts: np.ndarray  # (m,) UNCHECKED while a look is wanted
    looks: np.ndarray  # (m,) how many went into it, which is also the number of the next


def decide(looks: np.ndarray, expected: np.ndarray, mistakes: float) -> Decided:
    """A second look that was taken always counts, whatever is now expected or has been corrected since."""
    first, second, third = looks.T
    doubted = (_differ(first, expected) & bool(mistakes)) | (second != UNCHECKED)
    tied = _differ(first, second)
    verdicts = np.where(tied, third, np.where(doubted, second, first))
    return Decided(verdicts, (verdicts != UNCHECKED).astype(np.int8) + doubted + tied)


def likelier(looks: np.ndarray, logits: np.ndarray, mistakes: float) -> np.ndarray:
    """The likelier verdict, given a model's `logits` (m,) and the looks so far. It serves only to plan."""
    lead = (looks == YES).sum(axis=1) - (looks == NO).sum(axis=1)
    return np.where(logits + lead * math.log(1 / mistakes - 1) > 0, YES, NO)


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return ((one == YES) & (other == NO)) | ((one == NO) & (other == YES))


def overlooked(mistakes: float) -> float:
    """The most that a real error gets through with: at the first look, or at both of the others."""
    return mistakes + (1 - mistakes) * mistakes**2


def made_up(mistakes: float) -> float:
    """The most that a pair on its right side is found an error with: at the first look, and at another."""
    return mistakes**2 * (2 - mistakes)


def wrong_verdict(truth: int, expected: np.ndarray, mistakes: float) -> np.ndarray:
    """(m,) the most that each pair's verdict is wrong with, if the right one is `truth`."""
    return np.where(expected == truth, made_up(mistakes), overlooked(mistakes))


class Slips(NamedTuple):
    """What the second looks show of the judges."""

    pairs: int  # that would have got a second look, had the first contradicted their side
    disputed: int  # the first two looks differ
    overturned: int  # the first look lost

    @classmethod
    def of(cls, looks: np.ndarray, expected: np.ndarray) -> "Slips":
        first, second, _ = looks.T
        watched = (expected != UNCHECKED) & (first != UNCHECKED) & (first != SKIPPED)
        lost = _differ(first, decide(looks, expected, 0).verdicts)
        return cls(
            int(watched.sum()),
            int((_differ(first, expected) & _differ(first, second)).sum()),
            int(lost.sum()),
        )

    def belie(self, mistakes: float) -> bool:
        """Whether so many disputes are unlikely. Right or wrong, a pair has one with at most e (1 - e)."""
        chance, n = mistakes * (1 - mistakes), self.pairs
        if self.disputed <= n * chance:
            return False
        if not chance:
            return True
        fewer = sum(
            math.exp(
                math.lgamma(n + 1)
                - math.lgamma(k + 1)
                - math.lgamma(n - k + 1)
                + k * math.log(chance)
                + (n - k) * math.log1p(-chance)
            )
            for k in range(self.disputed)
        )
        return 1 - fewer < FALSE_ALARMS

    def warnings(self, mistakes: float) -> list[str]:
        return [
            f"The judge seems to make more mistakes than the {mistakes:g} that was stated: a second look "
            f"contradicted the first for {self.disputed:,} of {self.pairs:,} pairs "
            f"({self.disputed / max(self.pairs, 1):.1%}). The bounds may be too high. Raise mistakes, and "
            "run again."
        ] * self.belie(mistakes)
