"""Every setting of a run, with its default and its check."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, get_args

from recall_assets.errors import InputError, suggestion
from recall_assets.layer_spec import crs_text
from recall_assets.limits import MOST_NESTING, Limits
from recall_assets.predicates import Predicate, parse_predicate
from recall_assets.setting_values import (
    is_number,
    read_basemap,
    read_columns,
    read_distance,
    read_limits,
    read_mistakes,
    read_share,
    read_whole,
)

MethodName = Literal["auto", "certified", "paper"]
RankerName = Literal["auto", "network", "linear"]
Quotas = Literal["proportional", "equal"]
Fusion = Literal["minimum", "median"]
DeviceName = Literal["auto", "cpu", "cuda", "xla", "tpu"]
Cardinality = Literal["many-to-many", "many-to-one", "one-to-one"]
Ties = Literal["first", "all"]
CHOICES: dict[str, tuple[str, ...]] = {
    "method": get_args(MethodName),
    "ranker": get_args(RankerName),
    "quotas": get_args(Quotas),
    "fusion": get_args(Fusion),
    "device": get_args(DeviceName),
    "cardinality": get_args(Cardinality),
    "ties": get_args(Ties),
}
MATCH_PRECISION = 0.9  # that `match` certifies where somebody judges, unless another is asked for
PEOPLES_MISTAKES = 0.02  # likewise, where people judge
LEAST_F_SCORE, MOST_BETA = 0.01, 100
_ONE_OR_TWO = "An F-score is one target in place of a recall and a precision. Give it alone, or those two."
_LEAST = {"budget": 0, "seed": 0, "ranker_seed": 0, "threads": 1, "sample_size": 10, "nearest": 1}
_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


@dataclass(frozen=True)
class Matching:
    """What sets a job of `match` apart from one of `link`."""

    one_list: bool  # its duplicates are wanted, so both layers are that list
    chosen: tuple[str, ...]  # the settings that are picked from the data, once the layers are read


@dataclass(frozen=True)
class Settings:
    """What to find, and with what.

    >>> Settings(targets=(0.9, 0.7)).targets
    (0.7, 0.9)
    """

    targets: tuple[float, ...] = (0.9,)  # recall targets; 1 is an exact join
    confidence: float = 0.95
    method: MethodName = "auto"
    predicate: str = "intersects"
    budget: int | None = None  # the most checks to spend, samples included
    seed: int = 2025  # of every sample
    ranker: RankerName = "auto"
    ranker_seed: int = 42  # of the network's weights and dropout
    device: DeviceName = "auto"  # of the network
    question: str | None = None  # what a verifier or a reviewer decides

    restore_precision: bool = True
    crs: str | None = None  # reproject both layers to this
    simplify: float = 0.0  # Douglas-Peucker tolerance, in the units of the CRS

    quotas: Quotas = "proportional"  # these three belong to the paper's method
    fusion: Fusion = "minimum"
    sample_size: int = 250_000

    memory: int | str = "2GB"  # these four never change which links are found
    threads: int | None = None
    scheduler: str | None = None
    limits: Limits = field(default_factory=Limits)

    precision: float = 1.0  # the share of links that must be true; below 1, not every link is verified
    distance: float | str | None = None  # on the ground, as in "50m"; a bare number is metres
    nearest: int | None = None  # only each source's nearest targets, or with `compare` its best
    compare: tuple[str, ...] = ()  # attributes, as "column" or "source_column=target_column"
    mistakes: float = 0.0  # a single verdict is wrong with at most this probability
    cardinality: Cardinality = "many-to-many"  # "many-to-one" gives each source at most one link
    matching: Matching | None = None  # set by `for_match`, and never by a user

    exclusive: bool = False  # these three are for `nearest`. Never a target whose shape equals the source's
    on_attribute: tuple[str, ...] = ()  # only targets that agree in these columns, written as in `compare`
    ties: Ties = "first"  # of the targets that tie for the last place
    overlap: bool = False  # measure how much the shapes of each link have in common
    largest: bool = False  # and keep only each source's largest overlap

    f_score: float | None = None  # `targets` and `precision` are then the least that it allows
    beta: float = 1.0  # of that F-score: recall counts this many times as much as precision

    guidance: str | None = None  # these three are shown to reviewers, and change no verdict's standing
    basemap: str | None = None  # the address of tiles, with {z}, {x} and {y}
    basemap_attribution: str | None = None

    def __post_init__(self) -> None:
        many = isinstance(self.targets, Iterable) and not isinstance(self.targets, str | Mapping)
        targets = [
            read_share("recall", t, up_to_one=True) for t in (self.targets if many else [self.targets])
        ]
        if not targets:
            raise InputError("There is no recall target. Give at least one, such as 0.9.")
        object.__setattr__(self, "targets", tuple(sorted(set(targets))))
        object.__setattr__(self, "confidence", read_share("confidence", self.confidence, up_to_one=False))
        object.__setattr__(self, "limits", read_limits(self.limits, Limits()))
        object.__setattr__(self, "crs", crs_text(self.crs))
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"Unknown {name} '{value}'. {suggestion(str(value), choices)}")
        for name, least in _LEAST.items():
            if getattr(self, name) is not None or name not in ("budget", "threads", "nearest"):
                object.__setattr__(self, name, read_whole(name, getattr(self, name), least))
        for name in ("question", "scheduler", "guidance", "basemap", "basemap_attribution"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be text in quotes, not {getattr(self, name)!r}.")
        for name in ("restore_precision", "exclusive", "overlap", "largest"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if not is_number(self.simplify) or self.simplify < 0:
            raise InputError(f"simplify must be a distance of 0 or more, not {self.simplify!r}.")
        object.__setattr__(self, "simplify", float(self.simplify))
        if self.memory_bytes < 2**20:
            raise InputError(f"A memory of {self.memory!r} is under 1MB. Give a unit, as in '2GB'.")
        if self.limits.nesting > MOST_NESTING:
            raise InputError(f"The limit 'nesting' goes up to {MOST_NESTING}. Flatten deeper collections.")
        object.__setattr__(self, "precision", read_share("precision", self.precision, up_to_one=True))
        self._take_f_score()
        object.__setattr__(self, "mistakes", read_mistakes(self.mistakes))
        # What a user gave has been read by now, and a header that `match` chose may end in a space.
        compare = tuple(self.compare) if self.matching else read_columns("compare", self.compare)
        object.__setattr__(self, "compare", compare)
        object.__setattr__(self, "on_attribute", read_columns("on_attribute", self.on_attribute))
        if self.distance is not None:
            read_distance(self.distance)
        parse_predicate(self.predicate)
        if self.basemap is not None:
            read_basemap(self.basemap, None)

    def _take_f_score(self) -> None:
        if not is_number(self.beta) or not 1 / MOST_BETA <= self.beta <= MOST_BETA:
            raise InputError(f"beta must be a number from {1 / MOST_BETA} to {MOST_BETA}, not {self.beta!r}.")
        object.__setattr__(self, "beta", float(self.beta))
        if self.f_score is None:
            if self.beta != 1:
                raise InputError(
                    "beta weighs recall in an F-score. Set one, as in --f-score 0.9, or drop beta."
                )
            return
        object.__setattr__(self, "f_score", read_share("target f_score", self.f_score, up_to_one=True))
        if self.f_score < LEAST_F_SCORE:
            raise InputError(f"An F-score under {LEAST_F_SCORE} promises nothing. Try 0.9.")
        # Each is what the F-score needs of it if the other is perfect.
        slack = (1 + self.beta**2) * (1 / self.f_score - 1)
        least = (1 / (1 + slack / self.beta**2),), 1 / (1 + slack)
        if (self.targets, self.precision) not in (least, (Settings.targets, Settings.precision)):
            raise InputError(_ONE_OR_TWO)
        object.__setattr__(self, "targets", least[0])
        object.__setattr__(self, "precision", least[1])

    def check_together(self, judged: bool) -> None:
        """Refuse settings that contradict each other, or that would do nothing. Call it before any work.

        `judged` says whether a verifier or people give the verdicts.
        """
        self._check_scope()
        read_basemap(self.basemap, self.basemap_attribution)
        judges = "Give --review FOLDER, a --verifier (verifier= in Python), or review = true in datasets.toml"
        if self.f_score and not judged:
            raise InputError(f"An F-score needs somebody to judge the pairs. {judges}.")
        if self.precision < 1 and not judged:
            raise InputError(
                f"A precision of {self.precision:g} needs somebody to judge the pairs. {judges}."
            )
        for name in ("guidance", "basemap"):
            if getattr(self, name) and not judged:
                raise InputError(f"{name} is for the review page. Give --review FOLDER, or drop it.")
        if self.mistakes and not judged:
            raise InputError(f"mistakes is about a judge, and this job has none. {judges}.")
        if self.mistakes and self.precision == 1:
            target = "an F-score" if self.f_score else "a precision"
            raise InputError(
                f"A judge who makes mistakes cannot certify {target} of 1. Set one below it, such as 0.95."
            )
        if self.precision < 1 and self.method == "paper":
            target = "F-score" if self.f_score else "precision"
            raise InputError(f"The paper's method verifies every link. Drop the {target}, or the method.")
        if self.cardinality != "many-to-many" and not (judged or self.matching):
            raise InputError(
                f"A cardinality keeps the likelier of two links, and a plain join does not rank its links. "
                f"Use match. Or have the pairs judged: {judges.removeprefix('Give ')}."
            )
        if self.matching and self.method == "paper":
            raise InputError("The paper's method belongs to link. Drop the method, or use link.")
        if self.one_list and self.cardinality != "many-to-many":
            raise InputError(
                "A cardinality is for two lists. In one, a row may have any number of duplicates."
            )
        if self.one_list and (crossed := [each for each in self.compare if "=" in each]):
            raise InputError(f"In one list a column is compared with itself, so '{crossed[0]}' cannot be.")
        if self.compare and not (judged or self.matching) and self.nearest is None:
            raise InputError(
                f"compare only ranks pairs, so here it would change nothing. {judges}. "
                "Or keep each source's best by likeness and distance, with --nearest."
            )

    def _check_scope(self) -> None:
        """The settings that say which pairs are candidates."""
        predicate, ranked = parse_predicate(self.predicate).name, bool(self.compare or self.matching)
        if predicate == "dwithin" and not self.has_distance:
            raise InputError("dwithin needs a distance to look within. Set one, as in --distance 500m.")
        if predicate not in ("intersects", "dwithin") and self.measures_distance:
            given = (
                "nearest goes by distance"
                if self.distance is None
                else "A distance means the predicate 'dwithin'"
            )
            raise InputError(f"{given}, so it cannot go with '{predicate}'. Drop one.")
        if self.nearest and ranked and not self.has_distance:
            raise InputError(
                "To weigh likeness against distance, nearest needs a distance to look within. "
                "Set one, as in --distance 500m, or let match choose it."
            )
        if self.largest and self.matching:
            raise InputError(
                "largest belongs to link. For one match a source, set --cardinality many-to-one."
            )
        if self.largest and self.measures_distance:
            other = "nearest" if self.nearest else "a distance"
            raise InputError(
                f"largest chooses among shapes that overlap, so it cannot go with {other}. Drop one."
            )
        for name in self.nearest_rules:
            if self.matching:
                raise InputError(f"{name} belongs to link's join to the nearest. Drop it, or use link.")
            if not self.nearest:
                raise InputError(f"{name} is for a join to the nearest. Add --nearest 1, or drop it.")
        if self.ties == "all" and self.compare:
            raise InputError("ties are between distances, and compare ranks by likeness as well. Drop one.")

    def changed(self, changes: Mapping[str, Any], also_known: Iterable[str] = ()) -> "Settings":
        """These settings with a user's changes, in which `recall` is another name for `targets`."""
        known = [*NAMES, "recall"]
        for name in changes:
            if name not in known:
                raise InputError(f"Unknown setting '{name}'. {suggestion(name, [*known, *also_known])}")
        if "recall" in changes and "targets" in changes:
            raise InputError("recall and targets are two names for one setting. Keep one of them.")
        named = {"targets" if name == "recall" else name: value for name, value in changes.items()}
        two_targets = bool(named.keys() & {"targets", "precision"})
        if two_targets and named.get("f_score") is not None:
            raise InputError(_ONE_OR_TWO)
        if self.f_score or named.get("f_score") is not None:  # either kind of target takes the other's place
            cleared = ("targets", "precision", *["f_score", "beta"] * two_targets)
            named = {name: getattr(Settings, name) for name in cleared} | named
        return replace(self, **{**named, "limits": read_limits(changes.get("limits", {}), self.limits)})

    def for_match(
        self, given: Collection[str], *, one_list: bool, verifier: bool, review: bool
    ) -> "Settings":
        """These settings, with the defaults of `match` for those that the user has not `given`.

        >>> Settings().for_match((), one_list=False, verifier=False, review=True).mistakes
        0.02
        """
        certifies = (
            (verifier or review) and self.precision == 1 and "precision" not in given and not self.f_score
        )
        precision = MATCH_PRECISION if certifies else self.precision
        slips = review and not verifier and precision < 1 and not self.mistakes and "mistakes" not in given
        predicate = parse_predicate(self.predicate).name
        by_default = predicate == "intersects" and ("predicate" not in given or self.distance is not None)
        by_distance = by_default or predicate == "dwithin"
        chosen = (
            name
            for name in ("compare", "distance", "nearest")[: 3 if by_distance else 1]
            if name not in given and getattr(self, name) in (None, ())
        )
        return replace(
            self,
            precision=precision,
            mistakes=PEOPLES_MISTAKES if slips else self.mistakes,
            matching=Matching(one_list, tuple(chosen)),
        )

    @property
    def one_list(self) -> bool:
        return self.matching is not None and self.matching.one_list

    @property
    def has_distance(self) -> bool:
        """Also before `match` has chosen it."""
        return self.distance is not None or (self.matching is not None and "distance" in self.matching.chosen)

    @property
    def measures_distance(self) -> bool:
        """Whether each link has its distance, and so its shapes need not meet."""
        return self.has_distance or self.nearest is not None

    @property
    def measures_overlap(self) -> bool:
        return self.overlap or self.largest

    @property
    def by_distance_alone(self) -> bool:
        """Whether the candidates are each source's nearest targets, however alike the others may be."""
        return self.nearest is not None and not (self.compare or self.matching)

    @property
    def nearest_rules(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        rules = {name: getattr(self, name) for name in ("exclusive", "on_attribute", "ties")}
        return {name: value for name, value in rules.items() if value != getattr(Settings, name)}

    @property
    def recall(self) -> float:
        """The highest target, which decides how many checks are spent."""
        return self.targets[-1]

    @property
    def relation(self) -> Predicate:
        return parse_predicate(self.predicate if self.distance is None and not self.nearest else "dwithin")

    @property
    def is_exact_join(self) -> bool:
        """Whether every link is to be found with no sampling, given that the predicate is the only check."""
        by_default = self.method == "auto" and len(self.targets) == 1
        return self.budget is None and (self.recall == 1 or by_default) and not self.matching

    @property
    def follows_paper(self) -> bool:
        """A recall of 1 is the same exact join under any method."""
        return self.method == "paper" and self.recall < 1

    @property
    def metres(self) -> float | None:
        """The distance. For layers with no CRS, a bare number is in their own unit."""
        return None if self.distance is None else read_distance(self.distance)[0]

    @property
    def farthest(self) -> float:
        """`metres`, or infinity."""
        return math.inf if self.metres is None else self.metres

    @property
    def distance_has_unit(self) -> bool:
        return self.distance is not None and read_distance(self.distance)[1]

    @property
    def compared(self) -> list[tuple[str, str]]:
        """The source's and the target's column, for each attribute to compare."""
        return column_pairs(self.compare)

    @property
    def needed_columns(self) -> list[tuple[str, str]]:
        """Likewise, for every attribute that decides which pairs are links."""
        return column_pairs(dict.fromkeys(self.compare + self.on_attribute))

    @property
    def memory_bytes(self) -> int:
        size = re.fullmatch(r"(\d{1,18}(?:\.\d*)?) *([KMGT]?)I?B?", str(self.memory).strip().upper())
        if not size:
            raise InputError(f"Cannot read the memory size {self.memory!r}. Write it as in '2GB' or '512MB'.")
        return int(float(size[1]) * _UNITS[size[2]])

    @property
    def chunk_bytes(self) -> int:
        """WKB in one chunk. A few are in flight for each thread, and each swells a few times in work."""
        return min(self.memory_bytes // 128, 256 * 2**20)


NAMES = tuple(setting.name for setting in fields(Settings) if setting.name != "matching")  # that users set


def column_pairs(compare: Iterable[str]) -> list[tuple[str, str]]:
    """The source's and the target's column, for each "column" or "source_column=target_column"."""
    return [(each.split("=")[0], each.split("=")[-1]) for each in compare]
