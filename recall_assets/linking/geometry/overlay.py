"""How much of the ground the two shapes of a pair have in common.

The DE-9IM matrix settles most pairs: those that only touch, and those of which one covers the other. Two
areas that overlap where the map has one scale are summed over their edges. GEOS intersects the rest.
"""

from typing import NamedTuple

import numpy as np
import shapely

from recall_assets.arrays.columns import Blobs, distinct
from recall_assets.errors import SourceRowError
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.edge_tree import ROOT
from recall_assets.linking.geometry.ground_sizes import canonical, scales_of, sizes_of
from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.geometry.relate.overlap import common_areas
from recall_assets.linking.geometry.rewriting import geometries_at
from recall_assets.linking.geometry.shapes import AREA, MIXED, POINTS, flatten, measure
from recall_assets.linking.geometry.wkb import COLLECTION
from recall_assets.predicates import dimensions_of

NOTHING, SOURCE, TARGET, BOTH, A_PART = range(5)  # what the two have in common
MANY_VERTICES, MOST_HALVINGS = 1000, 32
CUT_BYTES = 2**22  # of the smaller shapes in one call of GEOS, which bounds the size of what it returns


class Overlaps(NamedTuple):
    """Named as the links' columns. A share is of the shape's own area, or else its length, or its points."""

    overlap: np.ndarray  # square metres of two areas, metres where either is a line, and 0 with a point
    source_share: np.ndarray
    target_share: np.ndarray


class Overlay:
    """For the chunks of one source, whose rows it measures only once. Threads may share it."""

    def __init__(self, sources: int, crs: str | None) -> None:
        self._ground, self._source_sizes = ground_of(crs), np.zeros((sources, 3))
        self._is_measured = np.zeros(sources, bool)

    def overlaps(self, pairs: Chunk, matrix: np.ndarray) -> Overlaps:
        shared = matrices.for_each(matrix, _in_common, np.int8)
        meet = np.flatnonzero(matrices.for_each(matrix, lambda text: dimensions_of(text)[2] >= 0, bool))
        for wkb, rows in (pairs.only(meet)[:2], pairs.only(meet)[2:]):  # the matrix sees one dimension only
            shared[meet[wkb.data[wkb.starts[rows] + 1] == COLLECTION]] = A_PART
        some = np.flatnonzero(shared != NOTHING)
        result = np.zeros((3, len(matrix)))
        result[:, some] = self._of(pairs.only(some), shared[some])
        return Overlaps(*result)

    def _of(self, pairs: Chunk, shared: np.ndarray) -> np.ndarray:
        new = distinct(pairs.source_rows[~self._is_measured[pairs.source_rows]])[0]
        self._source_sizes[new] = self._whole_sizes(pairs.sources, new)
        self._is_measured[new] = True
        source = self._source_sizes[pairs.source_rows]
        target, (rows, place) = source.copy(), distinct(pairs.target_rows[shared != BOTH])
        target[shared != BOTH] = self._whole_sizes(pairs.targets, rows)[place]
        if (off_the_map := np.isnan(source + target)).any():
            raise SourceRowError(
                "Source row {row} or one of its targets has coordinates that no place on Earth has, "
                "so their overlap cannot be measured. Check each CRS.",
                pairs.source_rows[off_the_map.any(1)][0],
            )
        common = np.where((shared == TARGET)[:, None], target, source)
        cut = np.flatnonzero(shared == A_PART)
        common[cut] = np.outer(self._summed(pairs.only(cut)), [0, 0, 1])
        cut = cut[np.isnan(common[cut, 2])]
        common[cut] = self._intersected(pairs.only(cut))
        pair, dimensions = np.arange(len(shared)), [_dimension(source), _dimension(target)]
        lower = np.minimum(*dimensions)
        shares = (
            common[pair, own] / np.maximum(sizes[pair, own], 1e-300)
            for own, sizes in zip(dimensions, (source, target), strict=True)
        )
        return np.array([common[pair, lower] * (lower > 0), *(np.minimum(each, 1) for each in shares)])

    def _summed(self, pairs: Chunk) -> np.ndarray:
        """Square metres in common, or NaN."""
        trees, sources, targets = pairs.edge_trees()
        areas = common_areas(trees, sources, targets)
        summed = np.flatnonzero(~np.isnan(areas))
        one, other = (trees.boxes[trees.shapes[rows[summed], ROOT]] for rows in (sources, targets))
        in_both = np.hstack([np.maximum(one, other)[:, :2], np.minimum(one, other)[:, 2:]])
        areas[summed] *= scales_of(in_both, self._ground)
        return areas

    def _intersected(self, pairs: Chunk) -> np.ndarray:
        sides = (pairs.sources.starts, pairs.source_rows), (pairs.targets.starts, pairs.target_rows)
        ends = np.cumsum(np.minimum(*(starts[rows + 1] - starts[rows] for starts, rows in sides)))
        sizes = []
        for some in np.split(np.arange(len(ends)), np.flatnonzero(np.diff(ends // CUT_BYTES)) + 1):
            parts = canonical(_intersections(pairs.only(some)))
            sizes.append(sizes_of(parts, np.arange(len(some)), self._ground))
        return np.concatenate(sizes)

    def _whole_sizes(self, wkb: Blobs, rows: np.ndarray) -> np.ndarray:
        """Ground that a shape covers twice, as a line that turns back does, counts once."""
        sizes, measures = sizes_of(wkb, rows, self._ground), measure(flatten(wkb, rows))
        may_repeat = (measures.form != AREA) & (measures.vertices > np.where(measures.form == POINTS, 1, 2))
        places = np.flatnonzero(may_repeat)
        geometries = geometries_at(wkb, rows[places])
        repeats = measures.form[places] == MIXED
        repeats[~repeats] = ~shapely.is_simple(geometries[~repeats])
        dissolved = canonical(shapely.union_all(geometries[repeats, None], axis=1))
        sizes[places[repeats]] = sizes_of(dissolved, np.arange(np.count_nonzero(repeats)), self._ground)
        return sizes


def _intersections(pairs: Chunk) -> np.ndarray:
    geometries = pairs.geometries()
    vertices, parts = shapely.get_num_coordinates(geometries), np.empty(len(pairs.source_rows), object)
    waiting = np.ones(len(parts), bool)
    for side, rows in enumerate((pairs.source_rows, pairs.target_rows)):
        large = np.flatnonzero(waiting & (vertices[side] > np.maximum(vertices[1 - side], MANY_VERTICES)))
        large = large[np.argsort(rows[large])]
        for some in np.split(large, np.flatnonzero(np.diff(rows[large])) + 1) if len(large) else ():
            shape, waiting[some] = geometries[side][some[0]], False
            parts[some] = _cut_by(shape, geometries[1 - side][some], shapely.bounds(shape), MOST_HALVINGS)
    parts[waiting] = shapely.intersection(*(each[waiting] for each in geometries))
    return parts


def _cut_by(large: shapely.Geometry, others: np.ndarray, cell: np.ndarray, halvings: int) -> np.ndarray:
    """GEOS reads all of a large shape for each intersection, so each half of its `cell` is cut out first.

    The cells follow from the large shape alone, so that no result depends on which pairs come together.
    """
    parts, waiting = np.empty(len(others), object), np.ones(len(others), bool)
    if halvings and shapely.get_num_coordinates(large) > MANY_VERTICES:
        boxes, axis = shapely.bounds(others), int((cell[2:] - cell[:2]).argmax())
        middle, room = (cell[axis] + cell[axis + 2]) / 2, (cell[axis + 2] - cell[axis]) / 8
        for edge in (axis, axis + 2):
            half = cell.copy()
            half[edge] = middle
            low, high = half[:2] - room, half[2:] + room
            if (inside := waiting & (boxes[:, :2] > low).all(1) & (boxes[:, 2:] < high).all(1)).any():
                part = shapely.intersection(large, shapely.box(*low, *high))
                parts[inside], waiting[inside] = _cut_by(part, others[inside], half, halvings - 1), False
    parts[waiting] = shapely.intersection(large, others[waiting])
    return parts


def _in_common(matrix: str) -> int:
    source, target, common = dimensions_of(matrix)
    if common < max(min(source, target), 0):
        return NOTHING
    return SOURCE * (matrix[2] == matrix[5] == "F") + TARGET * (matrix[6] == matrix[7] == "F") or A_PART


def _dimension(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes[:, 2] > 0, 2, sizes[:, 1] > 0)
