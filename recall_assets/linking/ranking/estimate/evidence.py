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
SAME_WORDS = 0.95  # the share of each name that the other accounts for
MISPLACED = 0.1  # of the rows. Lists with nothing in common share fewer rare names than this
SURE, CLOSE, CLEAR = 2, 5, 4  # logits: of a sure pair, within which a rival contests, and by which it wins
DECISIVE = 3.0  # a column whose disagreement weighs more than this agrees in nearly all tie points
NAME = ("likeness", "worse_covered", "equal", "partial", "shared_weight")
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
    lines: np.ndarray  # whether both shapes are
    distance: np.ndarray  # NaN where a row has no shape
    spacing: np.ndarray  # of the rows around the pair
    reach: float  # the distance within which all pairs were looked at
    rows: int  # of the smaller layer

    @cached_property
    def kinds(self) -> dict[str, np.ndarray]:
        """Which pairs each model speaks for. A name that only these rows have outweighs their outlines."""
        outlines, named = self.features["has_point"] == 0, np.zeros(len(self.distance), bool)
        if self.name:
            unique = (self.of_name("likeness") > ALIKE) & (self.namesakes == 1) & (self.clash == 0)
            named = (self.of_name("missing") == 0) & (~outlines | (unique & (not self.rivals.one_list)))
        return {"names": named, "outlines": outlines & ~named, "positions": ~outlines & ~named}

    def of_name(self, measure: str) -> np.ndarray:
        """A phone number has only its likeness."""
        return self.features.get(f"{self.name}:{measure}", self.features[f"{self.name}:likeness"])

    @cached_property
    def clash(self) -> np.ndarray:
        """Of the names' numbers or letters, as in Gate 1 and Gate 2."""
        return _clash(self, self.name or "")

    @cached_property
    def ties(self) -> np.ndarray:
        near, f = self.distance <= self.reach, self.features
        by_place = (f["overlap"] > 0.7) | ((f["has_point"] > 0) & (f["centre_share_worse"] > 0.9))
        if not self.kinds["names"].any():
            return near & by_place
        leads = self.rivals.lead(f["agreement"] + 1 - np.float32(0.1) * f["distance"] ** 2)[0] > 0.5
        alike = (self.of_name("agreement") > ALIKE) & (self.clash < 1) & (leads | self.rivals.one_list)
        alike &= (self.namesakes <= 2) | (f["agreement"] > ALIKE)  # a street or a chain needs more
        return near & np.where(self.kinds["names"], alike, by_place)

    @cached_property
    def misplaced(self) -> np.ndarray:
        """Pairs beyond the distance with a name that only they have. How far apart they lie says no more."""
        if not self.name or self.rivals.one_list:
            return np.zeros(len(self.distance), bool)
        same = (self.of_name("worse_covered") > SAME_WORDS) & (self.namesakes == 1) & (self.clash == 0)
        return self.kinds["names"] & same & (self.distance > self.reach)

    @cached_property
    def positions_hold(self) -> bool:
        """False where more matches seem to be misplaced than not."""
        return int(self.misplaced.sum()) <= max(int(self.ties.sum()), MISPLACED * self.rows)

    @cached_property
    def strangers(self) -> np.ndarray:
        """Near pairs that are hardly matches. They show how often mere neighbours agree."""
        f = self.features
        unlike = np.where(self.kinds["outlines"], f["overlap"], f["centre_share_better"]) < 0.2
        if self.name:
            beaten = np.maximum(*self.rivals.best(self.ties.astype(np.float32))) > 0
            unlike = np.where(self.kinds["names"], (self.of_name("agreement") < UNLIKE) | beaten, unlike)
        return unlike & ~self.ties & (self.distance <= self.reach)


def by_names(pairs: Pairs) -> Features:
    covered = np.maximum(pairs.of_name("better_covered"), pairs.of_name("contained"))
    columns = _columns(pairs, [each for each in pairs.columns if each != pairs.name])
    near, unlike = pairs.distance <= pairs.reach, np.maximum(1 - 2 * pairs.of_name("agreement"), 0)
    return {
        **{each: pairs.of_name(each) for each in NAME},
        "one_holds_the_other": np.clip((covered - 0.7) / 0.3, 0, 1),
        "clash": -pairs.clash,
        # One list spells in one way, so neighbours whose names are unlike are just neighbours.
        "unlike_in_one_list": -unlike * pairs.rivals.one_list,
        **columns,
        **_position(pairs),
        "namesakes": -np.log(pairs.namesakes, dtype=np.float32) * ~near,
        "misplaced": -(pairs.misplaced & pairs.positions_hold).astype(np.float32),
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


def among_rivals(pairs: Pairs, logits: np.ndarray) -> Features:
    """From the logits of the pairs by themselves.

    A rival counts against a pair only as far as rows of its side mostly have one match, as sure pairs show.
    """
    rivals, floor = pairs.rivals, np.float32(-10)
    sure = (logits > SURE) & (pairs.clash < 1)
    shared = np.array([np.count_nonzero(each[sure]) + 1 for each in rivals.best(sure.astype(np.float32))])
    shared = np.full(2, shared.max()) if rivals.one_list else shared
    exclusive = np.clip(1 - 3 * shared / (sure.sum() + FEWEST_TIES), 0, 1).astype(np.float32)[:, None]
    values = np.maximum(logits, floor) - floor
    ahead = np.array(rivals.best(values)) - values
    behind, contested = np.clip(ahead / CLEAR, 0, 1), np.clip(1 + ahead / CLOSE, 0, 1)
    return {
        "behind_on_both_sides": -behind.min(0),
        "behind": -(behind * exclusive).max(0),
        "contested": -(contested * exclusive).max(0),
    }


def _position(pairs: Pairs) -> Features:
    """A pair with no position, or with one that is no evidence, has 0 in all."""
    placed = (
        ~(np.isnan(pairs.distance) | pairs.misplaced)
        if pairs.positions_hold
        else pairs.distance <= pairs.reach
    )
    metres = np.nan_to_num(pairs.distance)
    ties = np.sort(metres[pairs.ties])
    usual = max(np.quantile(ties, 0.75) if len(ties) > FEWEST_TIES else pairs.reach / 5, pairs.reach / 500)
    spare = 1 + len(ties) / 200  # so that no distance is impossible
    further = (len(ties) - np.searchsorted(ties, metres) + spare) / (len(ties) + spare)
    terms = {
        "nearer_than_chance": np.clip(-_against_spacing(pairs, np.hypot(metres, usual)), 0, 2),
        "remote": -np.clip(_against_spacing(pairs, metres), 0, 2),
        "ties_further_apart": np.log10(further),
        "beyond_the_usual": -np.minimum(np.log10(1 + metres / max(usual, 1e-12)), 1.5),
    }
    return {name: (values * placed).astype(np.float32) for name, values in terms.items()}


def _against_spacing(pairs: Pairs, metres: np.ndarray) -> np.ndarray:
    """In powers of ten. A list too short to have a spacing counts as sparse."""
    spacing = np.minimum(pairs.spacing, 100 * pairs.reach)
    return np.log10(np.maximum(metres, 1e-12) / np.maximum(spacing, 1e-12)).astype(np.float32)


def _columns(pairs: Pairs, columns: Sequence[str]) -> Features:
    """The log of how much oftener tie points than strangers agree as well, summed over the columns."""
    in_favour, against, decisive = np.zeros((3, len(pairs.distance)), np.float32)
    for column in columns:
        clash = _clash(pairs, column)
        level = np.digitize(pairs.features[f"{column}:agreement"] * (1 - clash / 2), LEVELS)
        present = pairs.features[f"{column}:missing"] == 0
        ties, strangers = (
            np.bincount(level[present & chosen], minlength=len(usual)) + usual
            for chosen, usual in ((pairs.ties, USUAL_LEVELS), (pairs.strangers, USUAL_LEVELS[::-1]))
        )
        weights = np.log(ties / ties.sum() * strangers.sum() / strangers)
        weights = np.minimum.accumulate(weights[::-1])[::-1]  # agreeing less is never better
        weight = weights.astype(np.float32)[level] * present
        decisive += np.minimum(weight + DECISIVE, 0)
        in_favour, against = in_favour + np.maximum(weight, 0), against + np.minimum(weight, 0)
    return {"columns_for": in_favour / 3, "columns_against": against / 3, "decisive_column": decisive}


def _clash(pairs: Pairs, column: str) -> np.ndarray:
    none = np.zeros(len(pairs.distance), np.float32)
    return np.maximum(
        *(pairs.features.get(f"{column}:{each}_clash", none) for each in ("numbers", "letters"))
    )
