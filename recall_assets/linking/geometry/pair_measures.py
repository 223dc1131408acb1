"""How two shapes lie to each other, in metres on a plane that touches the Earth at the source."""

from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import distinct
from recall_assets.arrays.compiled import helper, kernel
from recall_assets.linking.geometry import edge_table
from recall_assets.linking.geometry.coordinates.ground import Ground
from recall_assets.linking.geometry.shapes import Shapes

AREA_SAMPLES, LINE_SAMPLES = 12, 32  # steps along an outline. Lines have no overlap to go by, so take more
OWN_REACH = 0.1  # where no distance is given, lines this share of their radius apart are no longer alongside
SEAM = 0.1  # a CRS whose offset between two shapes is wrong by this share has a seam or a pole between them
STEP = 1e-7  # radians, or 0.6 m: for finite differences, far above rounding and far below curvature
FARTHEST = 2e7  # metres


class PairMeasures(NamedTuple):
    """One row for each pair. Two columns are the source's and the target's, unless said otherwise."""

    dimension: np.ndarray
    size: np.ndarray  # area, or length, or the number of points
    radius: np.ndarray  # the outline's root mean square distance from the centroid
    edges: np.ndarray
    covered: np.ndarray  # the share inside the other if that is an area, and else alongside it
    outline_distance: np.ndarray  # from this one's outline to the other's, on average
    offset: np.ndarray  # east and north, from the source's centroid to the target's
    parallel: np.ndarray  # one column, as are the rest: the mean squared cosine between nearest edges
    shared_vertices: np.ndarray
    centred_misfit: np.ndarray  # with centroids together: 1 - IoU, or else outline distance over radius

    def among(self, placed: np.ndarray) -> "PairMeasures":
        """These are of the `placed` pairs. The others count as two points on opposite sides of the Earth."""
        if placed.all():
            return self
        whole = PairMeasures(*(np.zeros((len(placed), *each.shape[1:]), np.float32) for each in self))
        whole.size[:], whole.edges[:], whole.offset[:], whole.outline_distance[:] = 1, 1, FARTHEST, FARTHEST
        for column, values in zip(whole, self, strict=True):
            column[placed] = values
        return whole


class Placed(NamedTuple):
    """The shapes of one layer, and the row of each pair's. None of those is empty."""

    shapes: Shapes
    of_pair: np.ndarray


class _Frames(NamedTuple):
    """For each pair, linear maps from the CRS to metres east and north of the source's first vertex."""

    source_scale: np.ndarray  # (pairs, 2, 2)
    target_scale: np.ndarray
    target_start: np.ndarray  # (pairs, 2), where the target's first vertex lies


def first_vertices(shapes: Shapes, rows: np.ndarray) -> np.ndarray:
    return shapes.xy[shapes.first_vertex[shapes.first_chain[rows]]]


def measure_pairs(
    source: Placed, target: Placed, ground: Ground, reach: float, shift: np.ndarray | None = None
) -> PairMeasures:
    """`reach` is the greatest distance in metres, or 0. `shift` (pairs, 2) is taken off each target first."""
    count = len(source.of_pair)
    measures = PairMeasures(*np.zeros((7, count, 2), np.float32), *np.zeros((3, count), np.float32))
    if count:
        source, target = (Placed(side.shapes, side.of_pair.astype(np.int64)) for side in (source, target))
        frames = _frames(source, target, ground)
        frames.target_start[:] -= 0 if shift is None else shift
        _measure_pairs(source, target, frames, float(reach), measures)
    return measures


def _frames(source: Placed, target: Placed, ground: Ground) -> _Frames:
    """One map for both shapes keeps shared edges shared, so the source's is used wherever it holds."""
    rows, of_pair = distinct(source.of_pair)
    origins, starts = first_vertices(source.shapes, rows), first_vertices(target.shapes, target.of_pair)
    scale, origins = _scale(ground, origins, origins)[of_pair], origins[of_pair]
    mapped, true = (scale * (starts - origins)[:, None]).sum(2), np.nan_to_num(ground.local(starts, origins))
    torn = np.hypot(*(mapped - true).T) > SEAM * np.hypot(*true.T) + edge_table.SAME_VERTEX
    frames = _Frames(scale, scale.copy(), mapped)
    frames.target_scale[torn], mapped[torn] = _scale(ground, starts[torn], origins[torn]), true[torn]
    return frames


def _scale(ground: Ground, xy: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Metres east and north (n, 2, 2), as seen from `origins`, for one unit of x and of y at `xy`."""
    if ground.is_plane:
        return np.tile(ground.local(np.eye(2), np.zeros((2, 2))), (len(xy), 1, 1))
    steps = np.where(xy > 0, -STEP, STEP) / ground.radians_per_unit  # inwards, so never past a pole
    here = ground.local(xy, origins)
    moves = [
        (ground.local(xy + steps * axis, origins) - here) / (steps @ axis)[:, None] for axis in np.eye(2)
    ]
    return np.nan_to_num(np.stack(moves, 2))  # a place off the map has no extent


@kernel
def _measure_pairs(source: Placed, target: Placed, frames: _Frames, reach: float, out: PairMeasures) -> None:
    room_a = np.empty((source.shapes.first_vertex[source.shapes.first_chain[-1]], edge_table.COLUMNS))
    room_b = np.empty((target.shapes.first_vertex[target.shapes.first_chain[-1]], edge_table.COLUMNS))
    for pair in range(len(source.of_pair)):
        east, north = frames.target_start[pair, 0], frames.target_start[pair, 1]
        count_a, dimension_a = edge_table.place(
            source.shapes, source.of_pair[pair], frames.source_scale[pair], 0.0, 0.0, room_a
        )
        count_b, dimension_b = edge_table.place(
            target.shapes, target.of_pair[pair], frames.target_scale[pair], east, north, room_b
        )
        out.dimension[pair, 0], out.dimension[pair, 1] = dimension_a, dimension_b
        out.edges[pair, 0], out.edges[pair, 1] = count_a, count_b
        _measure_pair(room_a[:count_a], room_b[:count_b], reach, pair, out)


@helper
def _measure_pair(a: np.ndarray, b: np.ndarray, reach: float, pair: int, out: PairMeasures) -> None:
    area_a, length_a, x_a, y_a, radius_a = edge_table.summary(a)
    area_b, length_b, x_b, y_b, radius_b = edge_table.summary(b)
    out.size[pair, 0] = area_a if area_a else length_a if length_a else len(a)
    out.size[pair, 1] = area_b if area_b else length_b if length_b else len(b)
    out.radius[pair, 0], out.radius[pair, 1] = radius_a, radius_b
    out.offset[pair, 0], out.offset[pair, 1] = x_b - x_a, y_b - y_a
    out.shared_vertices[pair] = edge_table.shared_vertices(a, b)

    areas = area_a > 0 and area_b > 0
    samples = AREA_SAMPLES if areas else LINE_SAMPLES
    reach = reach if reach else max(OWN_REACH * min(radius_a, radius_b), edge_table.SAME_VERTEX)
    distance_a, inside_a, alongside_a, parallel_a = edge_table.follow(a, length_a, b, reach, samples)
    distance_b, inside_b, alongside_b, parallel_b = edge_table.follow(b, length_b, a, reach, samples)
    out.outline_distance[pair, 0], out.outline_distance[pair, 1] = distance_a, distance_b
    out.parallel[pair] = parallel_a if distance_a <= distance_b else parallel_b
    if areas:
        common = min(edge_table.common_area(a, b), area_a, area_b)
        inside_a, inside_b = common / area_a, common / area_b
    out.covered[pair, 0] = inside_a if area_b else alongside_a
    out.covered[pair, 1] = inside_b if area_a else alongside_b

    # A shape that was only moved, say onto better imagery, is the same again once the centroids coincide.
    edge_table.move(b, x_a - x_b, y_a - y_b)
    if areas:
        common = min(edge_table.common_area(a, b), area_a, area_b)
        out.centred_misfit[pair] = 1 - common / (area_a + area_b - common)
    elif radius_a or radius_b:
        distance = edge_table.follow(a, length_a, b, reach, AREA_SAMPLES)[0]
        distance += edge_table.follow(b, length_b, a, reach, AREA_SAMPLES)[0]
        out.centred_misfit[pair] = min(distance / max(radius_a, radius_b), 1.0)
