"""What speaks for a match, in terms that mean the same for shops in a street and airports on a continent.

Each term is a float32 for each pair, of the order of 1, and higher for a likelier match. What is usual for
matches is read from the data's own tie points: the pairs that their name, or else their place, singles out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recall_assets.linking.geometry.measures import Features
from recall_assets.linking.ranking.rivals import Rivals

ALIKE, UNLIKE = 0.85, 0.4  # the agreement of names above which a pair may be a tie point, and below no match
LEVELS = (0.2, 0.45, 0.7, 0.9)  # of agreement, as in the model of Fellegi and Sunter (1969)
USUAL_LEVELS = np.array([1, 1, 1, 2, 5])  # imagined tie points at each level, and in reverse non-matches
FEWEST_TIES = 10
SURE, CLOSE, CLEAR = 2, 3, 4  # logits: of a sure pair, within which a rival contests, and by which it wins
OUTLINE = (
    *("overlap", "better_covered", "better_covered_as_drawn", "outline_nearness", "unchanged", "only_moved"),
    *("overlap_share_worse", "overlap_share_better", "overlap_lead_worse", "centre_share_better"),
    "outline_share_better",
)


@dataclass(frozen=True)
class Pairs:
    """All the candidates of a job. Distances are in metres."""

    rivals: Rivals
    features: Mapping[str, np.ndarray]
    columns: Sequence[str]  # that are compared
    name: str | None  # the one of them that says most, if any holds text or phone numbers
    namesakes: np.ndarray  # the most rows that have either row's name, in its own list
    distance: np.ndarray  # NaN where a row has no shape
    spacing: np.ndarray  # of the rows around the pair
    reach: float  # the distance within which all pairs were looked at
    rows: int  # of the smaller layer

    @cached_property
    def kinds(self) -> dict[str, np.ndarray]:
        """Which pairs each model speaks for."""
        outlines = self.features["has_point"] == 0
        named = self.features[f"{self.name}:missing"] == 0 if self.name else np.zeros(len(outlines), bool)
        return {"names": named & ~outlines, "outlines": outlines, "positions": ~named & ~outlines}

    def of_name(self, measure: str) -> np.ndarray:
        """A phone number has only its likeness."""
        return self.features.get(f"{self.name}:{measure}", self.features[f"{self.name}:likeness"])

    @cached_property
    def ties(self) -> np.ndarray:
        near, f = self.distance <= self.reach, self.features
        by_place = (f["overlap"] > 0.7) | ((f["has_point"] > 0) & (f["centre_share_worse"] > 0.9))
        if not self.kinds["names"].any():
            return near & by_place
        agreement = self.of_name("agreement")
        leads = self.rivals.lead(agreement - np.float32(0.1) * f["distance"] ** 2)[0] > 0.5
        return near & np.where(
            self.kinds["names"], (agreement > ALIKE) & (leads | self.rivals.one_list), by_place
        )

    @cached_property
    def strangers(self) -> np.ndarray:
        """Near pairs that are hardly matches. They show how often mere neighbours agree."""
        f = self.features
        unlike = np.where(self.kinds["outlines"], f["overlap"], f["centre_share_better"]) < 0.2
        if self.name:
            unlike = np.where(self.kinds["names"], self.of_name("agreement") < UNLIKE, unlike)
        return unlike & (self.distance <= self.reach)


def by_names(pairs: Pairs) -> Features:
    covered = np.maximum(pairs.of_name("better_covered"), pairs.of_name("contained"))
    position, columns = (
        _position(pairs),
        _columns(pairs, [each for each in pairs.columns if each != pairs.name]),
    )
    near = pairs.distance <= pairs.reach
    return {
        **{
            each: pairs.of_name(each)
            for each in ("likeness", "worse_covered", "equal", "partial", "shared_weight")
        },
        "one_holds_the_other": np.clip((covered - 0.7) / 0.3, 0, 1),
        **columns,
        **position,
        "namesakes": -np.log(pairs.namesakes, dtype=np.float32) * ~near,
        "by_name_alone": -(~near & (columns["columns_for"] < 1 / 3)).astype(np.float32),
    }


def by_outlines(pairs: Pairs) -> Features:
    return {
        **{each: pairs.features[each] for each in OUTLINE},
        "distance": -pairs.features["distance"],
        "larger_covered_by_all": -pairs.features["larger_covered_by_all"],
        **_columns(pairs, pairs.columns),
    }


def by_positions(pairs: Pairs) -> Features:
    return {
        "nearer_than_chance": np.clip(
            -_against_spacing(pairs, np.nan_to_num(pairs.distance, nan=np.inf)), 0, 2
        ),
        "distance": -pairs.features["distance"],
        "inside": pairs.features["better_covered"],
        **_columns(pairs, pairs.columns),
    }


def among_rivals(rivals: Rivals, logits: np.ndarray) -> Features:
    """From the logits of the pairs by themselves.

    A rival counts against a pair only as far as rows of its side mostly have one match, as sure pairs show.
    """
    floor, sure = np.float32(-10), logits > SURE
    values = np.maximum(logits, floor) - floor
    ahead = [rival - values for rival in rivals.best(values)]
    shared = [
        (np.count_nonzero((each + logits)[sure] > SURE) + 1) / (sure.sum() + FEWEST_TIES) for each in ahead
    ]
    exclusive = np.clip(1 - 3 * np.array([max(shared)] * 2 if rivals.one_list else shared, np.float32), 0, 1)[
        :, None
    ]
    behind, contested = np.clip(np.array(ahead) / CLEAR, 0, 1), np.clip(1 + np.array(ahead) / CLOSE, 0, 1)
    return {
        "behind_on_both_sides": -behind.min(0),
        "behind": -(behind * exclusive).max(0),
        "contested": -(contested * exclusive).max(0),
    }


def _position(pairs: Pairs) -> Features:
    """A pair with no position has 0 in all."""
    placed, metres = ~np.isnan(pairs.distance), np.nan_to_num(pairs.distance)
    ties = np.sort(metres[pairs.ties])
    usual = max(np.quantile(ties, 0.75) if len(ties) > FEWEST_TIES else pairs.reach / 5, pairs.reach / 500)
    spare = 1 + len(ties) / 200  # so that no distance is impossible
    further = (len(ties) - np.searchsorted(ties, metres) + spare) / (len(ties) + spare)
    terms = {
        "nearer_than_chance": np.clip(-_against_spacing(pairs, np.hypot(metres, usual)), 0, 2),
        "remote": -np.clip(_against_spacing(pairs, metres), 0, 2),
        "ties_further_apart": np.log10(further),
        "distance": -pairs.features["distance"],
    }
    return {name: (values * placed).astype(np.float32) for name, values in terms.items()}


def _against_spacing(pairs: Pairs, metres: np.ndarray) -> np.ndarray:
    """In powers of ten. A list too short to have a spacing counts as sparse."""
    spacing = np.minimum(pairs.spacing, 100 * pairs.reach)
    return np.log10(np.maximum(metres, 1e-12) / np.maximum(spacing, 1e-12)).astype(np.float32)


def _columns(pairs: Pairs, columns: Sequence[str]) -> Features:
    """The log of how much oftener tie points than strangers agree as well, summed over the columns."""
    in_favour, against = np.zeros((2, len(pairs.distance)), np.float32)
    for column in columns:
        clash = pairs.features.get(f"{column}:numbers_clash", 0)
        level = np.digitize(pairs.features[f"{column}:agreement"] * (1 - clash / 2), LEVELS)
        present = pairs.features[f"{column}:missing"] == 0
        ties, strangers = (
            np.bincount(level[present & chosen], minlength=len(usual)) + usual
            for chosen, usual in ((pairs.ties, USUAL_LEVELS), (pairs.strangers, USUAL_LEVELS[::-1]))
        )
        weights = np.maximum.accumulate(np.log(ties / ties.sum() * strangers.sum() / strangers))
        weight = weights.astype(np.float32)[level] * present / 3
        in_favour, against = in_favour + np.maximum(weight, 0), against + np.minimum(weight, 0)
    return {"columns_for": in_favour, "columns_against": against}
