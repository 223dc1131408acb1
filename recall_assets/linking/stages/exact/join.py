"""The exact join of one region: from rows in memory to tables of pairs and of links."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, pairwise
from typing import TypeVar

import numpy as np

from recall_assets.arrays.columns import Blobs, to_arrow, to_table
from recall_assets.errors import numbered_as
from recall_assets.linking.geometry.overlay import Overlay
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.regions.merge import Finish, Named
from recall_assets.linking.regions.running import Batches, by_region
from recall_assets.linking.regions.tiles import LoadedRows, Tile, no_rows
from recall_assets.linking.regions.work import Indexed
from recall_assets.linking.stages import missing
from recall_assets.linking.stages.candidate_search import DISTANCE, Found, Piece, Search, check_limit
from recall_assets.linking.stages.grid_index import GridFacts, search_over
from recall_assets.linking.stages.nearest_regions import nearest_by_region
from recall_assets.linking.stages.pair_tables import KEY, pair_keys, pair_table, with_shapes
from recall_assets.settings import Settings
from recall_assets.storage.store import Output

PAIRS, LINKS = "pairs", "links"  # the tables of results
SIZE = "size"  # of each link, in a column that only the summary needs
TASK_BYTES = 2**22  # of targets in one task, so that even a single batch keeps several cores busy
PIECES_AHEAD = 8  # found with their batch. Any more are found as they are needed, which bounds the memory
PARTS, LEAST_PART_ROWS = 8, 1024  # of a batch, in a join by distance
T = TypeVar("T")


@dataclass(frozen=True)
class Join:
    """It can be sent to a worker."""

    settings: Settings
    crs: str | None
    index: Output[GridFacts] | None = None  # with a store, which also keeps each pair's key
    geometry: bool = False  # whether each link has both its shapes as WKB
    splits_sources = True

    def by_region(self, layout: Layout, finish: Finish[T], numbers: Sequence[int]) -> Iterator[T]:
        """`finish` for each of these parts of the target."""
        if self.settings.nearest:
            return nearest_by_region(layout, self.related, finish, numbers)
        return by_region(layout, self, finish, numbers)

    def without_rows(self, *tiles: Tile) -> list[Named]:
        """Each table of results, empty, from any tile of the source and of the target."""
        source, targets = (no_rows(tile).with_form() for tile in tiles)
        metres = np.empty(0) if self.settings.measures_distance else None
        return list(self.related(source, map)([partial(Found, source.row, targets.row, metres, targets)]))

    def indexed(self, source: LoadedRows, map_: Map) -> Indexed:
        stream = self.streaming(source, map_)
        return lambda targets: stream(lambda use: map_(use, [targets]))

    def streaming(self, source: LoadedRows, map_: Map) -> Callable[[Batches], Iterator[Named]]:
        """Indexes the source, for targets that come a batch at a time."""
        search = search_over(source, self.crs, self.settings, self.index, map_, counting=False)
        related = self.related(source, map_)
        return lambda batches: related(_found(search, batches, map_))

    def related(
        self, source: LoadedRows, map_: Map
    ) -> Callable[[Iterable[Callable[[], Found]]], Iterator[Named]]:
        """What turns candidates of this source into results."""
        overlay = Overlay(len(source.row), self.crs) if self.settings.measures_overlap else None
        source = source.with_form() if self.settings.measures_distance else source

        def tables(found: Callable[[], Found]) -> list[Named]:
            with numbered_as(source.row):
                return self._tables(source, found(), overlay)

        return lambda tasks: chain.from_iterable(map_(tables, tasks))

    def _tables(self, source: LoadedRows, found: Found, overlay: Overlay | None) -> list[Named]:
        targets, metres, relation = found.targets, found.metres, self.settings.relation
        pairs = Chunk(source.geometry, found.source, targets.geometry, found.target)
        if metres is None:
            matrix, is_link, by_geos = pairs.check(relation)
        else:  # every candidate is a link, and most do not meet
            assert source.form is not None
            assert targets.form is not None
            matrix = matrices.of_disjoint(source.form[found.source], targets.form[found.target])
            unknown = np.flatnonzero((metres == 0) | (matrix == matrices.UNKNOWN))
            is_link, by_geos = np.ones(len(matrix), bool), np.zeros(len(matrix), bool)
            matrix[unknown], _, by_geos[unknown] = pairs.only(unknown).check(relation)
        distance = {} if metres is None else {DISTANCE: metres}
        checked = found.columns(source) | {"matrix": matrix, "link": is_link, "by_geos": by_geos}
        if self.index:
            checked[KEY] = pair_keys(pairs)
        if metres is None:
            links = np.flatnonzero(is_link)
            pairs, matrix = pairs.only(links), matrix[links]
        own = {
            "de9im": matrices.as_text(matrix),
            "score": np.ones(len(matrix), np.float32),
            "recall_target": np.full(len(matrix), float(self.settings.recall)),
            **distance,
            **(overlay.overlaps(pairs, matrix)._asdict() if overlay else {}),
        }
        in_source, in_batch = pairs.source_rows.astype(np.int64), pairs.target_rows.astype(np.int64)
        of_source, of_target = (
            source.carried.take(to_arrow(in_source)),
            targets.carried.take(to_arrow(in_batch)),
        )
        table = pair_table(of_source, source.row[in_source], of_target, targets.row[in_batch], own)
        table = with_shapes(table, pairs) if self.geometry else table
        sizes = missing.sizes(source.length[in_source], targets.length[in_batch])
        return [(PAIRS, to_table(checked)), (LINKS, table.append_column(SIZE, to_arrow(sizes)))]


def _found(search: Search, batches: Batches, map_: Map) -> Iterator[Callable[[], Found]]:
    if search.settings.distance is None:  # on the core that has just prepared the batch
        filtered = batches(lambda targets: _filtered(search, (targets, 1)))
    else:  # the search is then most of the work, so several cores share a batch
        filtered = map_(partial(_filtered, search), chain.from_iterable(batches(_parts)))
    count = 0
    for targets, pieces in filtered:
        for piece in pieces:
            check_limit(search.settings, count := count + len(piece.source))
            for some in _shares(piece.target, targets.geometry):
                metres = None if piece.metres is None else piece.metres[some]
                yield partial(Found, piece.source[some], piece.target[some], metres, targets)


def _parts(batch: LoadedRows) -> list[tuple[LoadedRows, int]]:
    """Each with their number."""
    batch, parts = batch.with_form(), min(PARTS, 1 + len(batch.row) // LEAST_PART_ROWS)
    cuts = np.linspace(0, len(batch.row), parts + 1).astype(int).tolist()
    return [(batch.only(start, end), parts) for start, end in pairwise(cuts)]


def _filtered(search: Search, part: tuple[LoadedRows, int]) -> tuple[LoadedRows, Iterator[Piece]]:
    targets, one_of = part
    found = search.pieces(targets.boxes, targets.geometry, one_of)
    return targets, chain(list(islice(found, PIECES_AHEAD)), found)


def _shares(targets: np.ndarray, wkb: Blobs) -> list[slice]:
    """Pairs with these ascending target rows, cut evenly into at least one task."""
    size = wkb.starts[targets[-1] + 1] - wkb.starts[targets[0]] if len(targets) else 0
    cuts = np.linspace(0, len(targets), 2 + size // TASK_BYTES).astype(np.int64)
    return [slice(start, end) for start, end in pairwise(cuts)]
