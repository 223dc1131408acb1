"""Bringing shapes into longitudes from -180 to 180: cut at the antimeridian, and closed over a pole.

`half` is 180 degrees in the unit of the CRS.
"""

from collections.abc import Callable

import numpy as np
import shapely
from shapely.affinity import translate

from recall_assets.arrays.columns import Blobs
from recall_assets.linking.geometry.coordinates.degrees import SLACK
from recall_assets.linking.geometry.rewriting import geometries_at, trimmed, with_coordinates, with_geometries
from recall_assets.linking.geometry.shapes import Shapes


def wrapped(wkb: Blobs, shapes: Shapes, boxes: np.ndarray, half: float) -> Blobs | None:
    """Shapes whose longitudes run on past 180, with edges as drawn. None if there are no such shapes."""
    beyond = (boxes[:, 0] < -half - SLACK) | (boxes[:, 2] > half + SLACK)
    if not beyond.any():
        return None
    shift = np.where(beyond, 2 * half * np.floor((boxes[:, 0] + half) / (2 * half)), 0)
    shapes = trimmed(shapes)
    xy = shapes.xy.copy()
    xy[:, 0] -= np.repeat(shift, np.diff(shapes.first_vertex[shapes.first_chain]))
    wkb = with_coordinates(wkb, shapes, shapes._replace(xy=xy))
    rows = np.flatnonzero(boxes[:, 2] - shift > half + SLACK)
    cut = [_Cutter(half, lambda xy: xy).shape(shape, shape) for shape in geometries_at(wkb, rows)]
    return with_geometries(wkb, rows, cut)


def cut_where_it_jumps(
    shape: shapely.Geometry, original: shapely.Geometry, poles: np.ndarray, half: float
) -> shapely.Geometry:
    """A shape fresh from another CRS, in which each edge takes the short way round.

    `original` is the shape in that CRS, and `poles` (2, 2) the south and north pole there, or NaN.
    """

    def continuous(xy: np.ndarray) -> np.ndarray:
        turns = np.append(0, np.cumsum(np.rint(np.diff(xy[:, 0]) / (2 * half))))
        return xy - np.outer(turns, [2 * half, 0])

    return _Cutter(half, continuous, poles).shape(shape, original)


class _Cutter:
    def __init__(
        self, half: float, continuous: Callable[[np.ndarray], np.ndarray], poles: np.ndarray | None = None
    ) -> None:
        self._half, self._continuous = half, continuous
        self._poles = (
            [] if poles is None else [shapely.Point(p) if np.isfinite(p).all() else None for p in poles]
        )
        self._world = shapely.box(-half, -half, half, half)  # taller than the Earth, to cut at the sides only

    def shape(self, shape: shapely.Geometry, original: shapely.Geometry) -> shapely.Geometry:
        if isinstance(shape, shapely.GeometryCollection):
            return shapely.GeometryCollection(list(map(self.shape, shape.geoms, original.geoms)))
        parts, dimension = shapely.get_parts(shape), shapely.get_dimensions(shape)
        if dimension == 2:
            return shapely.union_all(list(map(self._polygon, parts, shapely.get_parts(original))))
        if dimension == 0:
            xy = shapely.get_coordinates(shape)
            xy[:, 0] -= 2 * self._half * np.rint(xy[:, 0] / (2 * self._half))
            return shapely.set_coordinates(shape, xy)
        lines = (shapely.LineString(self._continuous(shapely.get_coordinates(part))) for part in parts)
        return shapely.MultiLineString([piece for line in lines for piece in self._pieces(line)])

    def _polygon(self, polygon: shapely.Polygon, original: shapely.Polygon) -> shapely.Geometry:
        shell, *holes = map(self._inside, shapely.get_rings(polygon), shapely.get_rings(original))
        return shell - shapely.union_all(holes) if holes else shell

    def _inside(self, ring: shapely.LinearRing, original: shapely.LinearRing) -> shapely.Geometry:
        xy, drawn = self._continuous(shapely.get_coordinates(ring)), shapely.Polygon(original)
        turn, pole = np.array([xy[-1, 0] - xy[0, 0], 0]), self._half / 2
        if abs(turn[0]) > self._half:  # the ring goes round a pole
            pole *= 1 if np.nan_to_num(shapely.distance(drawn, self._poles), nan=np.inf).argmin() else -1
            # Repeated to well past both edges of the map, it needs no seam of its own.
            laps = int(np.abs(xy[:, 0]).max() / abs(turn[0])) + 2
            xy = np.concatenate([xy[:-1] + lap * turn for lap in range(-laps, laps + 1)])
            area = _valid(np.concatenate([xy, [[xy[-1, 0], pole], [xy[0, 0], pole]]]))
            return shapely.MultiPolygon(_parts_of(area & self._world, 2))
        inside = shapely.union_all(self._pieces(_valid(xy)))
        if self._poles and shapely.contains(drawn, self._poles).all():
            return shapely.box(-self._half, -pole, self._half, pole) - inside
        return inside

    def _pieces(self, shape: shapely.Geometry) -> list[shapely.Geometry]:
        """What a line or an area has on each turn round the Earth, moved onto the map."""
        if shape.is_empty:
            return []
        west, _, east, _ = np.divide(shape.bounds, 2 * self._half)
        first, last = int(np.floor(west + 0.5)), int(np.ceil(east - 0.5))
        if first >= last:
            return [translate(shape, -2 * self._half * last)]
        moved = (translate(shape, -2 * self._half * turn) for turn in range(first, last + 1))
        return [
            part for each in moved for part in _parts_of(each & self._world, shapely.get_dimensions(shape))
        ]


def _valid(ring: np.ndarray) -> shapely.Geometry:
    return shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)


def _parts_of(shape: shapely.Geometry, dimension: int) -> list[shapely.Geometry]:
    parts = shapely.get_parts(shape)
    return list(parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)])
