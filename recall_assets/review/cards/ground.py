"""What a card says of the ground: distances, areas, and longitudes and latitudes."""

from typing import NamedTuple

import numpy as np
import shapely

from recall_assets.errors import InputError
from recall_assets.linking.geometry.coordinates.crs import in_degrees, transformed, transformer
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.ground_sizes import canonical, sizes_of

WGS84 = "EPSG:4326"


class Measured(NamedTuple):
    """In metres on the ground, or in units without a CRS. NaN where a pair has no such measure."""

    gaps: np.ndarray  # (pairs, 2 ends, 2): the shortest line between the two, in the CRS
    distances: np.ndarray
    areas: np.ndarray  # (pairs, 2 sides)
    common: np.ndarray  # the area that both cover


def measured(shapes: np.ndarray, metres: np.ndarray, crs: str | None) -> Measured:
    """`shapes` is (pairs, 2 sides), and empty for a row that has none. `metres` is from `metres_a_unit`."""
    both, is_area = ~shapely.is_empty(shapes).any(axis=1), shapely.area(shapes) > 0
    gaps, two_areas = np.full((len(shapes), 2, 2), np.nan), is_area.all(axis=1)
    distances, common, areas = *np.full((2, len(shapes)), np.nan), np.full(shapes.shape, np.nan)
    if both.any():
        gaps[both] = _shortest_lines(shapes[both, 0], shapes[both, 1], metres[both], in_degrees(crs))
        distances[both] = _lengths(gaps[both, 0], gaps[both, 1], crs)
    if is_area.any():
        areas[is_area] = _areas(shapes[is_area], crs)
    if two_areas.any():
        common[two_areas] = _areas(shapely.intersection(*shapes[two_areas].T), crs)
    return Measured(gaps, distances, areas, common)


def metres_a_unit(points: np.ndarray, crs: str | None) -> np.ndarray:
    """(points, 2): the length on the ground of a short step along each axis, over that step."""
    step = 1e-4 if in_degrees(crs) else 1.0
    towards_origin = np.where(points > 0, -step, step)  # so never past a pole
    lengths = [_lengths(points, points + towards_origin * axis, crs) for axis in np.eye(2)]
    scales = np.column_stack(lengths) / step
    return np.maximum(scales, scales.max(axis=1, keepdims=True) / 100)  # at a pole, a degree has no width


def on_earth(points: np.ndarray, crs: str | None) -> np.ndarray | None:
    """Longitude and latitude of points (..., 2), NaN off the map. None for a CRS that is not on Earth."""
    if crs is None or ground_of(crs).is_plane:
        return None
    try:
        return transformed(transformer(crs, WGS84), points)
    except InputError:
        return None


def _areas(shapes: np.ndarray, crs: str | None) -> np.ndarray:
    return sizes_of(canonical(shapes), np.arange(len(shapes)), ground_of(crs))[:, 2]


def _shortest_lines(
    sources: np.ndarray, targets: np.ndarray, metres: np.ndarray, geographic: bool
) -> np.ndarray:
    """(pairs, 2 ends, 2), found in a plane that has one scale on both axes."""

    def flat(shapes: np.ndarray, east: float) -> np.ndarray:
        scale = np.repeat(metres, shapely.get_num_coordinates(shapes), axis=0)
        return shapely.transform(shapes, lambda xy: (xy + np.array([east, 0])) * scale)

    turns = (0, 360, -360) if geographic else (0,)
    lines = shapely.shortest_line(flat(sources, 0), [flat(targets, turn) for turn in turns])
    shortest = lines[shapely.length(lines).argmin(axis=0), np.arange(len(sources))]
    return shapely.get_coordinates(shortest).reshape(-1, 2, 2) / metres[:, None]


def _lengths(starts: np.ndarray, ends: np.ndarray, crs: str | None) -> np.ndarray:
    """Metres on the ground between points, (n, 2). Without a CRS, or off its map, their own units."""
    lengths = np.hypot(*ground_of(crs).local(ends, starts).T)
    return np.where(np.isfinite(lengths), lengths, np.hypot(*(ends - starts).T))
