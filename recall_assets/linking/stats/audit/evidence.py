"""Sampling by exponential clocks.

A cut puts each unchecked pair on one of two sides. Each side has a level that only rises, and lifts the
exposure of its pairs with it. A pair is drawn when its exposure, times its weight, has used up a unit
exponential clock. No verdict enters here: given a design, the clocks alone decide what is drawn.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from recall_assets.linking.stats import hashing
from recall_assets.linking.stats.checks import NO, YES

REJECTED, ACCEPTED = 0, 1
ERROR = (YES, NO)  # the verdict that is an error, by side


class Sample(NamedTuple):
    """The m pairs that were put to the judges, each as it stood at that time."""

    pairs: np.ndarray  # (m,) those that have left the data are numbered after all the others
    expected: np.ndarray  # (m,) the verdict that the pair's side stood for, or UNCHECKED if it had no side
    loss: np.ndarray  # (m,) 1 / weight, or 0 if no clock drew it
    exposure: np.ndarray  # (2, m) by side

    @classmethod
    def chosen(cls, pairs: np.ndarray, expected: np.ndarray) -> "Sample":
        """Pairs that no clock drew."""
        return cls(pairs, expected, np.zeros(len(pairs)), np.zeros((2, len(pairs))))

    def only(self, places: np.ndarray | slice) -> "Sample":
        return Sample(*(each[..., places] for each in self))

    def joined(self, other: "Sample") -> "Sample":
        return Sample(*(np.concatenate(both, axis=-1) for both in zip(self, other, strict=True)))


class Batch(NamedTuple):
    """Pairs in the order of their clocks, and the design that drew them."""

    pairs: np.ndarray
    times: np.ndarray  # at time t, each side's level has risen by t times its step
    end: float
    accepted: np.ndarray  # this and the weights are for all pairs
    weights: np.ndarray
    steps: np.ndarray

    def first(self, count: int) -> "Batch":
        """The batch as it stood when so many pairs had been drawn."""
        if count >= len(self.pairs):
            return self
        end = self.times[count - 1] if count else -np.inf
        return self._replace(pairs=self.pairs[:count], times=self.times[:count], end=end)


@dataclass(frozen=True)
class Evidence:
    """The state of an audit of n pairs."""

    unchecked: np.ndarray  # (n,) bool: not in the sample
    clocks: np.ndarray  # (n,) what is left of each
    exposure: np.ndarray  # (2, n) by side
    levels: np.ndarray  # (2,)
    sample: Sample

    @classmethod
    def start(cls, sample: Sample, keys: np.ndarray, seed: int) -> "Evidence":
        unchecked = np.ones(len(keys), bool)
        unchecked[sample.pairs[sample.pairs < len(keys)]] = False
        clocks = hashing.exponentials(keys, seed + hashing.CLOCKS)
        return cls(unchecked, clocks, np.zeros((2, len(keys))), np.zeros(2), sample)

    def anew(self) -> "Evidence":
        """The start of another audit, which keeps the verdicts, and neither exposure nor penalties."""
        sample = Sample.chosen(self.sample.pairs, self.sample.expected)
        return replace(self, exposure=np.zeros(self.exposure.shape), levels=np.zeros(2), sample=sample)

    def draw(
        self, accepted: np.ndarray, weights: np.ndarray, steps: np.ndarray, size: int, until: float = np.inf
    ) -> Batch:
        """The pairs whose clocks run out by `until`, `size` at most. Weights lie above 1, and steps above 0.

        A pair that is new, or has just changed sides, lags behind the level. It catches up at times below 0.
        """
        due = _by_side(self.exposure, accepted) + self.clocks / weights
        times = (due - _by_side(self.levels, accepted)) / _by_side(steps, accepted)
        times[~self.unchecked] = np.inf
        left = int(np.count_nonzero(self.unchecked))
        pairs = hashing.smallest(times, min(size, left))
        end = min(times[pairs[-1]] if len(pairs) else -np.inf, until)
        pairs = pairs[times[pairs] <= end]
        return Batch(pairs, times[pairs], end, accepted, weights, steps)

    def after(self, batch: Batch) -> "Evidence":
        pairs, accepted = batch.pairs, batch.accepted
        reached = self.levels + batch.end * batch.steps
        exposure = np.where([~accepted, accepted], np.maximum(self.exposure, reached[:, None]), self.exposure)
        gain = _by_side(exposure, accepted) - _by_side(self.exposure, accepted)

        sides, weights = accepted[pairs], batch.weights[pairs]
        when_drawn = self.exposure[:, pairs] + np.array([~sides, sides]) * self.clocks[pairs] / weights
        drawn = Sample(pairs, np.where(sides, YES, NO).astype(np.int8), 1 / weights, when_drawn)
        unchecked = self.unchecked.copy()
        unchecked[pairs] = False
        return Evidence(
            unchecked,
            self.clocks - gain * batch.weights,
            exposure,
            np.maximum(self.levels, reached),
            self.sample.joined(drawn),
        )


def _by_side(values: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    return np.where(accepted, values[ACCEPTED], values[REJECTED])
