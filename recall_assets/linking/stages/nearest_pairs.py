"""Each source's nearest targets, among rows that are in memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import ascending_order
from recall_assets.linking.engine.run import Progress
from recall_assets.linking.geometry.proximity.distance import rounding_of
from recall_assets.linking.geometry.proximity.nearest import MICROMETRE, Scored
from recall_assets.linking.geometry.proximity.nearest_index import NearestIndex, Rule
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.geometry.proximity.twins import NO_GROUP, Held
from recall_assets.linking.regions.tiles import LoadedRows
from recall_assets.linking.stages.agreement import Groups, groups_of
from recall_assets.linking.stages.candidate_search import Found, check_limit, most_pairs
from recall_assets.settings import Settings

SAME_PLACE = 1e-3  # metres
SLACK = 1e-3  # of a distance: far more than its measurement can be off by


@dataclass(frozen=True)
class Nearest:
    """It can be sent to a worker."""

    settings: Settings
    crs: str | None
    rule: Rule
    places: (
        np.ndarray | None
    )  # of all the target's rows. The lower wins a tie, and without them the first row

    @staticmethod
    def of(
        settings: Settings,
        crs: str | None,
        extents: Iterable[list[float] | None],
        places: np.ndarray | None = None,
    ) -> "Nearest":
        """`extents` are of the whole layers, so that ties fall alike in any region."""
        assert settings.nearest is not None
        rounding = 0.0 if crs else rounding_of(*(np.array(each or []) for each in extents))
        rule = Rule(settings.nearest, settings.farthest, settings.exclusive, settings.ties == "all", rounding)
        return Nearest(settings, crs, rule, places)

    def found(
        self, source: LoadedRows, target: LoadedRows, map_: Map, progress: Progress
    ) -> Iterator[Callable[[], Found]]:
        """At least one task, each of which puts some of the pairs in order."""
        progress("Indexing the target", 0, None)
        index, check = self._index(source, target, map_), partial(check_limit, self.settings)
        searched = map_(lambda block: list(map(by_target, index.nearest(block, check))), index.blocks)
        pieces: list[Scored] = []
        count = 0
        for done, some in enumerate(searched, 1):
            check(count := count + sum(len(each.source) for each in some))
            progress("Finding the nearest", done, len(index.blocks))
            pieces += some

        def task(run: list[Scored]) -> Found:
            return Found(*in_order(run)[:3], target)

        target = target.with_form()
        return (
            partial(task, run) for run in shared_out(pieces, len(target.row), most_pairs(self.settings) // 2)
        )

    def contenders(self, source: LoadedRows, target: LoadedRows, map_: Map) -> tuple[np.ndarray, float]:
        """The places of the targets that may win, and the distance within which any other could."""
        index = self._index(source, target, map_)
        rows, reaches = zip(*map_(index.contenders, index.blocks), strict=True)
        # A source that agrees with none of these targets is in no block.
        searched = sum(map(len, index.blocks)) == np.count_nonzero(~np.isnan(source.boxes[:, 0]))
        reach = min(max(reaches) if searched else np.inf, self.rule.limit)
        return np.unique(np.concatenate(rows)), self.widened(reach)

    def widened(self, metres: float) -> float:
        return metres * (1 + SLACK) + MICROMETRE + 2 * self.rule.rounding

    def _index(self, source: LoadedRows, target: LoadedRows, map_: Map) -> NearestIndex:
        settings = self.settings
        groups = (
            groups_of(source.carried, target.carried, settings) if settings.on_attribute else (None, None)
        )
        held = [
            Held(rows.geometry, rows.boxes, rows.length, group)
            for rows, group in zip((source, target), groups, strict=True)
        ]
        places = np.arange(len(target.row), dtype=np.int32)
        if self.places is not None:
            places[np.argsort(self.places[target.row])] = places.copy()
        return NearestIndex(held[0], held[1], places, self.crs, self.rule, settings.memory_bytes, map_)


class Distances(NamedTuple):
    """Of some pairs."""

    ends: Sequence[float] = ()  # the least and the greatest, if there are any
    tiny: int = 0  # those that are nearly 0, and not quite

    @staticmethod
    def of(metres: np.ndarray) -> "Distances":
        ends = (float(metres.min()), float(metres.max())) if len(metres) else ()
        return Distances(ends, int(np.count_nonzero((metres > 0) & (metres < SAME_PLACE))))

    def joined(self, other: "Distances") -> "Distances":
        ends = [*self.ends, *other.ends]
        return Distances((min(ends), max(ends)) if ends else (), self.tiny + other.tiny)


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def remarks_on(distances: Distances, groups: Groups | None, crs: str | None, settings: Settings) -> Remarks:
    """What a user should know of the pairs. At any distance, a wrong CRS would otherwise go unnoticed."""
    remarks = Remarks([], [])
    if distances.ends and settings.nearest and settings.distance is None:
        least, most = (_length(end, crs) for end in distances.ends)
        remarks.notes.append(
            f"The targets lie from {least} to {most} away. A --distance leaves out far ones."
        )
    if settings.exclusive and crs and distances.tiny:
        remarks.warnings.append(
            f"{distances.tiny:,} links are under a millimetre long. exclusive leaves out only shapes that "
            "are exactly equal, which a copy that was reprojected or rounded is not."
        )
    if groups and (alone := int(np.count_nonzero(groups.source == NO_GROUP))):
        (remarks.warnings if 2 * alone > len(groups.source) else remarks.notes).append(
            f"{alone:,} of the {len(groups.source):,} sources can have no link, since no target agrees with "
            f"them in {' and '.join(settings.on_attribute)}. Values must be spelt alike, and an empty one "
            "agrees with none."
        )
    return remarks


def _length(metres: float, crs: str | None) -> str:
    if crs is None:
        return f"{metres:.3g} units"
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"


def by_target(pairs: Scored) -> Scored:
    """Without their costs, which are no longer needed."""
    order = ascending_order(pairs.target)
    metres = pairs.metres[order]
    return Scored(pairs.source[order], pairs.target[order].astype(np.int32, copy=False), metres, metres)


def shared_out(pieces: Sequence[Scored], targets: int, most: int) -> Iterator[list[Scored]]:
    """Pieces that are each `by_target`, cut again into runs of targets with about `most` pairs in each."""
    counts = np.zeros(targets, np.int64)
    for piece in pieces:
        starts = np.flatnonzero(np.diff(piece.target, prepend=-1))
        counts[piece.target[starts]] += np.diff(starts, append=len(piece.target))
    run = np.cumsum(counts) // most
    cuts = np.append(0, np.flatnonzero(np.diff(run)) + 1).astype(np.int32)
    ends = [np.append(np.searchsorted(piece.target, cuts), len(piece.target)) for piece in pieces]
    for start, end in pairwise(range(len(cuts) + 1)):
        yield [piece.only(slice(at[start], at[end])) for piece, at in zip(pieces, ends, strict=True)]


def in_order(pieces: Sequence[Scored]) -> Scored:
    """Each pair once, by target and then by source."""
    pairs = Scored.joined(pieces)
    keys = pairs.target.astype(np.int64) << 32 | pairs.source
    order = np.argsort(keys)
    if not (is_new := np.diff(keys[order], prepend=-1) != 0).all():
        order = np.minimum.reduceat(order, np.flatnonzero(is_new))
    return pairs.only(order)
