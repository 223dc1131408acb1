"""Spilling rows that lie all over, so that those of one region can be read together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow
from recall_assets.linking.engine.rows import boxes_of
from recall_assets.linking.geometry.cells import Cells
from recall_assets.linking.geometry.covers import Nearness, extent_of
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.layout import Sample, SourceLayout
from recall_assets.linking.regions.spill import Piece, spilled
from recall_assets.linking.regions.tiles import Tile, blocks
from recall_assets.storage.store import Draft

SORTING = "Sorting the {} into regions"
FULLNESS = 0.6  # of a region on average, which leaves room for chance and for its neighbours' rows
SLICES = 4  # of a region's box, along each axis, so that the spheres around them fit it closely
Assign = Callable[[np.ndarray], np.ndarray]  # from boxes to numbers `region << 32 | row`


class Gathered(NamedTuple):
    """The rows of one layer in one region, in ascending order."""

    pieces: list[Piece]
    extent: np.ndarray

    @property
    def cover(self) -> np.ndarray:
        (x0, x1), (y0, y1) = (_slices(*self.extent[axis::2]) for axis in (0, 1))
        return np.column_stack(
            [np.repeat(x0, SLICES), np.tile(y0, SLICES), np.repeat(x1, SLICES), np.tile(y1, SLICES)]
        )


def _slices(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    cuts = np.linspace(low, high, SLICES + 1)
    return cuts[:-1], cuts[1:]


def fitted_cells(layout: SourceLayout, of_target: Iterable[Sample]) -> Cells:
    """Cells that share out the source, and the targets that these samples stand for."""
    boxes, weights = zip(*(each.sample for each in layout.source_surveys), *of_target, strict=True)
    sizes = list(map(len, boxes))
    each_weighs = np.repeat(weights / np.maximum(sizes, 1), sizes)
    return Cells.fitted(np.concatenate(boxes), each_weighs, sum(weights) / (FULLNESS * layout.most))


def by_centre(cells: Cells, boxes: np.ndarray) -> np.ndarray:
    """Each row goes to one region."""
    rows = np.flatnonzero(~np.isnan(boxes[:, 0]))
    return cells.of(boxes if len(rows) == len(boxes) else boxes[rows]) << 32 | rows


def by_nearness(
    covers: Sequence[np.ndarray], crs: str | None, metres: float | None, boxes: np.ndarray
) -> np.ndarray:
    """Each row goes to every region whose cover it is near."""
    return np.concatenate([region << 32 | row for region, row in Nearness(covers, crs, metres).of(boxes)])


def shuffled(runs: Iterable[Sequence[Tile]], assign: Assign, spill: Draft, map_: Map) -> dict[int, Gathered]:
    """The rows of some runs of tiles by region. A region that gets none is left out."""
    pieces, extents = defaultdict(list), defaultdict(list)
    for result in map_(partial(_shuffle, spill, assign), runs):
        for region, (piece, extent) in result.items():
            pieces[region].append(piece)
            extents[region].append(extent)
    return {
        region: Gathered(pieces[region], extent_of(np.array(extents[region]))) for region in sorted(pieces)
    }


def shuffled_layer(
    layout: SourceLayout, side: str, tiles: Sequence[Tile], assign: Assign, spill: Draft
) -> dict[int, Gathered]:
    return shuffled(
        list(blocks(tiles, layout.most)), assign, spill, partial(layout.run.map, SORTING.format(side))
    )


def _shuffle(spill: Draft, assign: Assign, tiles: Sequence[Tile]) -> dict[int, tuple[Piece, np.ndarray]]:
    table = pa.concat_tables(tile.table() for tile in tiles).combine_chunks()
    places = np.sort(assign(boxes_of(table)))
    if not len(places):
        return {}
    places = places[np.diff(places, prepend=-1) > 0]
    cuts = np.searchsorted(places, np.arange((places[-1] >> 32) + 2) << 32)
    table = table.take(to_arrow(places & 2**32 - 1))
    boxes = boxes_of(table)
    return {
        region: (piece, extent_of(boxes[cuts[region] : cuts[region + 1]]))
        for region, piece in spilled(spill, table, cuts).items()
    }
