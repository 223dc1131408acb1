"""The ledger of checks: no pair is checked twice but for a second look, and none past the budget."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

UNCHECKED, NO, YES, SKIPPED = 0, 1, 2, 3
OUTCOMES = {True: YES, False: NO, None: SKIPPED}
MOST_LOOKS = 3  # at one pair
Bounds = tuple[float, float | None, float | None]  # the recall certified, any precision below 1, any F-score


class CheckCost(NamedTuple):
    """How the samples are sized, for checks that cost microseconds or a person's attention."""

    small_job: int  # open pairs, up to which the samples would cost what they save
    training_factor: float  # of n^(2/3) labels for n pairs
    pilot_factor: float  # of sqrt(n)
    steadiness_price: float  # the share of extra checks that may be spent to land nearer the target


CHEAP = CheckCost(small_job=2000, training_factor=1, pilot_factor=2, steadiness_price=0.05)
# Costly verdicts come with exact measures of overlap, which need half as many labels.
COSTLY = CheckCost(small_job=100, training_factor=0.5, pilot_factor=1, steadiness_price=0.005)


class OtherTarget(NamedTuple):
    """About how many more verdicts it would take to meet this in place of the target of that name."""

    name: str  # "recall", "precision" or "f_score"
    target: float
    verdicts: int


class Forecast(NamedTuple):
    """What an audit expects. None of it is certified."""

    least: int  # verdicts to go
    most: int
    recall: float | None = None  # of the links as they stand, by the model
    precision: float | None = None


Forecaster = Callable[[np.ndarray], Forecast | None]  # given the outcomes so far of the pairs now asked


class Outlook(NamedTuple):
    """Where a job stands as it asks, for the people who answer."""

    remaining: int  # about how many checks it still needs, those now asked included
    recall_lower_bound: float | None = None
    precision_lower_bound: float | None = None
    f_score_lower_bound: float | None = None
    # The outlook once some of the pairs now asked have these outcomes. The others are given as UNCHECKED.
    after: Callable[[np.ndarray], "Outlook"] | None = None
    other_targets: Callable[[int], list[OtherTarget]] = lambda _: []  # given `remaining`
    forecast: Forecaster = lambda _: None


class Checks:
    """Pairs are numbered from 0.

    Args:
        pairs: How many there are.
        verify: Takes the numbers of some pairs, and which look at each this is, from 0. It gives a bool for
            each, or else NO, YES or SKIPPED.
        budget: The most checks to make, second looks included.
        keys: Gives a distinct 64-bit integer for each pair that may be sampled. By default, their numbers.
        known: Gives (pairs,) the outcomes to start from, when they are first needed. By default, none.
    """

    def __init__(
        self,
        pairs: int,
        verify: Callable[[np.ndarray, np.ndarray, Outlook], np.ndarray],
        budget: int | None = None,
        keys: Callable[[], np.ndarray] | None = None,
        known: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self.spent, self.has_budget = 0, budget is not None
        self.batches: list[np.ndarray] = []  # the pairs that got their first look, call by call
        self.other_targets = Outlook(0).other_targets  # whoever can forecast them sets it
        self._pairs, self._verify, self._keys, self._known = pairs, verify, keys, known
        self._budget = MOST_LOOKS * pairs if budget is None else budget

    @cached_property
    def outcome(self) -> np.ndarray:
        return self._known() if self._known else np.zeros(self._pairs, np.int8)

    @cached_property
    def keys(self) -> np.ndarray:
        """What samplers hash."""
        return self._keys() if self._keys else np.arange(self._pairs)

    @property
    def left(self) -> int:
        return max(self._budget - self.spent, 0)

    @property
    def links(self) -> int:
        return int(np.count_nonzero(self.outcome == YES))

    def unchecked(self, first: int | None = None) -> np.ndarray:
        """The pairs with no outcome yet, among the `first` or among all."""
        return np.flatnonzero(self.outcome[:first] == UNCHECKED)

    def learn(self, pairs: np.ndarray | slice, outcomes: np.ndarray | bool) -> None:
        """Take in outcomes, as `verify` gives them, that cost nothing now."""
        self.outcome[pairs] = _coded(np.asarray(outcomes))

    def count(self, pairs: np.ndarray, outcomes: np.ndarray) -> None:
        """Take in the outcomes of first looks, and count them as spent."""
        self.learn(pairs, outcomes)
        self.batches.append(pairs)
        self.spent += len(pairs)

    def check(
        self,
        pairs: np.ndarray,
        later: float = 0,
        bounds: Callable[[np.ndarray], Bounds] | None = None,
        forecast: Forecaster | None = None,
    ) -> np.ndarray:
        """`ask` for a first look at those of `pairs` that have had none, and return the outcomes of all."""
        new = _only(pairs, self.outcome[pairs] == UNCHECKED)
        self.ask(new, np.zeros(len(new), np.int8), later, bounds, forecast)
        return self.outcome[pairs]

    def ask(
        self,
        pairs: np.ndarray,
        looks: np.ndarray,
        later: float = 0,
        bounds: Callable[[np.ndarray], Bounds] | None = None,
        forecast: Forecaster | None = None,
    ) -> np.ndarray:
        """Ask in the order given while the budget lasts. Returns an outcome for each of the first so many.

        About `later` checks will follow these. `bounds` gives what some of their outcomes would certify.
        """
        pairs, looks = pairs[: self.left], looks[: self.left]
        remaining, outcomes = min(len(pairs) + int(later), self.left), np.zeros(len(pairs), np.int8)
        if len(pairs):
            outlook = Outlook(remaining, other_targets=self.other_targets)
            if forecast:
                outlook = outlook._replace(forecast=partial(_within_budget, forecast, self.left))
            if bounds:
                outlook = _after(outlook, bounds, outcomes)
            outcomes = _coded(self._verify(pairs, looks, outlook))
            first = (outcomes != UNCHECKED) & (looks == 0)
            self.count(_only(pairs, first), outcomes[first])
            self.spent += int(np.count_nonzero(outcomes[looks > 0]))
            if not outcomes.all():  # the verifier has spent the rest of the budget in other runs
                self._budget = self.spent
        return outcomes


def _after(before: Outlook, bounds: Callable[[np.ndarray], Bounds], so_far: np.ndarray) -> Outlook:
    remaining = before.remaining - int(np.count_nonzero(so_far))
    after = partial(_after, before, bounds)
    return Outlook(remaining, *bounds(so_far), after, before.other_targets, before.forecast)


def _within_budget(forecast: Forecaster, left: int, so_far: np.ndarray) -> Forecast | None:
    expected, left = forecast(so_far), left - int(np.count_nonzero(so_far))
    return expected and expected._replace(least=min(expected.least, left), most=min(expected.most, left))


def _only(pairs: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Without a copy where all are kept, since a batch may hold most of a job's pairs."""
    return pairs if kept.all() else pairs[kept]


def _coded(outcomes: np.ndarray) -> np.ndarray:
    return outcomes.view(np.int8) + NO if outcomes.dtype == bool else outcomes
