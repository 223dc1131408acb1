"""What a method does in each of the four stages that spend checks, and what it hands back."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from recall_assets.linking.engine.run import Run
from recall_assets.linking.ranking.model import Model
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stats.certified import Calibration, certified_recall
from recall_assets.linking.stats.checks import OtherTarget
from recall_assets.linking.stats.strata import Sample

NO_CALIBRATION = Calibration(np.empty(0, np.int64), np.empty(0), 0.0)


class Reads(NamedTuple):
    """The settings that first shape each stage's output, as JSON values. The round is always read."""

    ranker: Any
    sample: Any = None
    thresholds: Any = None


class Trained(NamedTuple):
    labels: np.ndarray  # for each pair that the model learnt from, whether it is a link
    model: Model | None  # None where nothing is to be ranked


class Scored(NamedTuple):
    logits: np.ndarray  # (undecided,)
    sample: Sample  # checked by now
    has_model: bool  # without one, all logits are the same


class Threshold(NamedTuple):
    """A row of the thresholds table. `lower` and `upper` are scores, and what does not apply is NaN."""

    estimator: str
    recall_target: float
    logit: float
    lower: float = np.nan
    upper: float = np.nan
    weight: float = np.nan
    links_needed: float = np.nan
    expected_checks: float = np.nan


class Calibrated(NamedTuple):
    thresholds: list[Threshold]  # a recall target's last row is the one that the final pass follows
    calibration: Calibration = NO_CALIBRATION


@dataclass(frozen=True, kw_only=True)
class Delivered:
    """The links, and what can be said of them. Each array has a row for each link."""

    links: np.ndarray  # as indices of pairs
    score: np.ndarray
    lowest_target: np.ndarray  # the lowest recall target that needs the link
    missing_weight: np.ndarray | None  # its weight as a sample of the missing links, or 0; None if no sample
    unsampled: float = 0  # missing links, as estimated, of which no link is a sample
    met: list[bool]  # each recall target, and the precision target with it
    shortfall: str = "budget_exhausted"  # the status of one that is not
    links_upper_bound: int | None
    # For each recall target. By default, its links over `links_upper_bound`.
    recall_lower_bounds: Sequence[float | None] | None = None
    precision_lower_bound: float | None = 1.0
    f_score_lower_bound: float | None = None  # by default, what those two give
    other_targets: Sequence[OtherTarget] = ()
    threshold: float | None = None
    repeats: int = 0  # second and third looks
    overturned: int = 0  # first looks, by those
    new_pairs: int | None = None  # since the last version of the data, in an audit that goes on
    verdicts_expected: int | None = None  # for those
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def missing(self) -> float:
        """Links, as estimated."""
        sampled = 0 if self.missing_weight is None else float(self.missing_weight.sum(dtype=np.float64))
        return self.unsampled + sampled

    def counts(self, recall_targets: Sequence[float]) -> list[int]:
        """The links that serve each target."""
        return [int(np.count_nonzero(self.lowest_target <= each)) for each in recall_targets]

    def recall_bounds(self, recall_targets: Sequence[float]) -> Sequence[float | None]:
        most = self.links_upper_bound
        return self.recall_lower_bounds or [
            None if most is None else count / most if most else 1.0 for count in self.counts(recall_targets)
        ]


class Method(Protocol):
    """Each step may spend checks through `pairs.checks`, and must ask the same ones when it is run again."""

    def reads(self, run: Run) -> Reads: ...

    def train(self, pairs: Pairs) -> Trained: ...

    def sample(self, pairs: Pairs, logits: np.ndarray) -> tuple[Sample, int]:
        """A sample that the stage then checks, and the number of pairs that it was drawn from."""

    def calibrate(self, pairs: Pairs, scored: Scored) -> Calibrated: ...

    def final_pass(self, pairs: Pairs, scored: Scored, calibrated: Calibrated) -> Delivered: ...


def by_count(found: int, upper_bound: int, recall_targets: Sequence[float]) -> tuple[np.ndarray, list[bool]]:
    """The lowest target of each link, best link first, and whether each target is met.

    Each target takes the best links up to its count. Any found beyond the last count go with it.
    """
    most = max(upper_bound, 1)
    ends = [bisect_left(range(found), each, key=lambda links: links / most) for each in recall_targets[:-1]]
    lowest = np.repeat(recall_targets, np.diff([0, *ends, found]))
    recall = certified_recall(found, upper_bound - found)
    return lowest, [recall >= target for target in recall_targets]


def spread(pairs: int, index: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(pairs,) with `values` at `index`, and zeros elsewhere."""
    result = np.zeros(pairs, np.float32)
    result[index] = values
    return result
