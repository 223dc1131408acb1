"""Finding the candidates of one chunk of the target, among sources that are in memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import Blobs, distinct
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.rows import MOST_ROWS
from recall_assets.linking.geometry import grid as equigrid
from recall_assets.linking.geometry.proximity.nearest import Best, tie_tolerance
from recall_assets.linking.geometry.proximity.reach import Reach, Targets
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.geometry.sweep import swept_matches
from recall_assets.linking.regions.tiles import LoadedRows
from recall_assets.settings import Settings, column_pairs

DISTANCE = "distance_m"  # a column of the pairs, in a run with a distance
BYTES_PER_PAIR = 64  # sizes a piece of pairs like a chunk of WKB
FEWEST_PAIRS = 1024  # in a piece. Fewer would save 64 KB at most, and each piece has a fixed cost
PROBES = 128
TIED_OVERLAP = 1e-7  # of the source. Rounding moves a vertex by a nanometre, so less than this of a small one


class Piece(NamedTuple):
    """Candidates in order of target and then source. Targets are rows of the chunk."""

    source: np.ndarray
    target: np.ndarray
    metres: np.ndarray | None  # None in a run with no distance
    boxes_met: equigrid.Matches  # what the grid found, before any distance was measured


class Found(NamedTuple):
    """Candidates in the same order, as places among some source's rows and among `targets`."""

    source: np.ndarray
    target: np.ndarray
    metres: np.ndarray | None
    targets: LoadedRows

    def columns(self, source: LoadedRows) -> dict[str, np.ndarray]:
        """With the layers' own row numbers."""
        rows = {"source_row": source.row[self.source], "target_row": self.targets.row[self.target]}
        return rows if self.metres is None else rows | {DISTANCE: self.metres}


class Search:
    def __init__(
        self, reach: Reach, grid: equigrid.Grid, sources: Blobs, settings: Settings, counting: bool = True
    ) -> None:
        """`grid` is of `reach.boxes`. Only the features need the `counting` of shared cells."""
        self.reach, self.sources, self.settings = reach, sources, settings
        self._grid, self._boxes, self._rows, self._counting = grid, reach.boxes, None, counting
        if settings.distance is not None:  # a target then meets many boxes, and the cells say nothing
            self._grid, self._boxes, self._rows = equigrid.renumbered(grid, reach.boxes)
            self._counting = False

    def pieces(self, boxes: np.ndarray, targets: Blobs, one_of: int = 1) -> Iterator[Piece]:
        """At least one piece for a chunk with these boxes (in the CRS) and shapes. None splits a target.

        Where the chunk is `one_of` several like it, they are refused together if they have too many pairs.
        """
        near, candidates = self.reach.towards(boxes), 0
        for number, piece in enumerate(self._pieces(near, near.boxes, targets)):
            if number == 1:
                self._probe(near, targets, one_of)
            check_limit(self.settings, candidates := candidates + len(piece.source))
            yield piece

    def _pieces(self, near: Targets, boxes: np.ndarray, targets: Blobs) -> Iterator[Piece]:
        asked, in_order = (self._grid, self._boxes, boxes, most_pairs(self.settings)), self._rows is None
        swept = in_order and not self._counting
        for found in swept_matches(*asked) if swept else equigrid.matches(*asked, self._counting, in_order):
            source = found.source if self._rows is None else self._rows.take(found.source)
            kept, metres = near.keep(Chunk(self.sources, source, targets, found.target))
            source, target = source[kept], found.target[kept]
            if metres is not None:
                order = np.argsort(target.astype(np.int64) << 32 | source)
                source, metres = source[order], metres[order]
            yield Piece(source, target, metres, found)

    def _probe(self, near: Targets, targets: Blobs, one_of: int) -> None:
        """Refuse a crowded chunk from a sample of it, before a billion pairs are written to find out."""
        sample = np.arange(0, len(near.boxes), max(1, len(near.boxes) // PROBES))
        boxes = np.full_like(near.boxes, np.nan)
        boxes[sample] = near.boxes[sample]
        sizes = np.concatenate([counted(piece.target)[1] for piece in self._pieces(near, boxes, targets)])
        usual = np.sort(sizes)[: -PROBES // 8].sum() / len(sample)  # a few huge boxes say nothing of the rest
        check_limit(self.settings, int(usual * len(boxes) * one_of))


def best_of(source: LayerFacts, settings: Settings) -> Best:
    """What gathers each source's two largest overlaps, its best pairs, or with no `nearest` all of them."""
    if settings.largest:
        return Best(2, source.rows, TIED_OVERLAP)  # the second shows a tie
    return Best(settings.nearest or MOST_ROWS, source.rows, tie_tolerance(source.crs, settings.farthest, 0))


def most_pairs(settings: Settings) -> int:
    """About the size of a piece."""
    return max(settings.chunk_bytes // BYTES_PER_PAIR, FEWEST_PAIRS)


def counted(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order, and how often each occurs."""
    each, place = distinct(rows)
    return each, np.bincount(place, minlength=len(each))


def check_limit(settings: Settings, candidates: int) -> None:
    limits = settings.limits
    if candidates > limits.candidates:
        within = settings.distance is not None and not settings.by_distance_alone
        pairs = "pairs or more within the distance" if within else "candidates or more"
        raise limits.exceeded("candidates", f"These layers have {candidates:,} {pairs}")


def scope_of(settings: Settings, crs: str | None, by_text: Sequence[str] = ()) -> str:
    """One sentence on which pairs were considered. `by_text` names the columns whose rare words count."""
    near = _near_scope(settings, crs)
    if settings.one_list:
        near = near.replace("source's", "row's").replace("target", "other row")
    if not by_text:
        return near
    return (
        f"{near.removesuffix('.')}, and a few more that share rare text "
        f"in {' or '.join(by_text)}, at any distance or with no coordinates."
    )


def _near_scope(settings: Settings, crs: str | None) -> str:
    if settings.largest:
        name = settings.relation.name
        among = f", among the pairs that satisfy '{name}'," * (name != "intersects")
        return f"Only each source's largest overlap{among} was considered."
    if not settings.measures_distance:
        return "Only pairs whose shapes intersect were considered."
    within = (
        "at any distance"
        if settings.metres is None
        else f"within {settings.metres:,.10g} {'m' if crs else 'units'}"
    )
    if settings.nearest is None:
        return f"Only pairs {within} of each other were considered."
    count, plural, verb = (
        ("", "", "was") if settings.nearest == 1 else (f"{settings.nearest:,} ", "s", "were")
    )
    by = ", ".join(name for name, _ in settings.compared)
    same = " and ".join(name for name, _ in column_pairs(settings.on_attribute))
    rules = {
        f"by {by} and distance": by,
        f"with the same {same}": same,
        "other than an equal shape": settings.exclusive,
        "with any that tie": settings.ties == "all",
    }
    clauses = "".join(f" {text}," for text, holds in rules.items() if holds)
    chosen = f"{count}{'best' if by else 'nearest'} target{plural} {within}{',' * bool(clauses)}{clauses}"
    return f"Only each source's {chosen} {verb} considered."
