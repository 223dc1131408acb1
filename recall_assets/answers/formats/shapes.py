"""Shapes on their way into a file. Those of rejected rows may be missing, empty or nowhere."""

from typing import Any

import numpy as np
import pyarrow as pa
import shapely

WGS84 = "EPSG:4326"


def shapes_of(wkb: pa.ChunkedArray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return shapely.from_wkb(wkb.to_numpy())


def is_placed(shapes: np.ndarray) -> np.ndarray:
    """Which shapes have coordinates, all of them finite."""
    coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
    placed = np.zeros(len(shapes), bool)
    placed[owners] = True
    placed[owners[~np.isfinite(coordinates).all(axis=1)]] = False
    return placed


def is_on_earth(crs: str | None) -> bool:
    """Unlike no CRS, or the grid of a building site."""
    from recall_assets.linking.geometry.coordinates.crs import parsed

    return bool(crs and parsed(crs).geodetic_crs)


def in_wgs84(shapes: np.ndarray, crs: str | None) -> np.ndarray:
    """Cut at the antimeridian if need be, or as they are if `crs` is not on Earth. None where not placed."""
    from recall_assets.linking.geometry.coordinates import crs as systems
    from recall_assets.linking.geometry.coordinates.antimeridian import cut_where_it_jumps

    shapes = np.where(is_placed(shapes), shapes, np.array(None))
    if not crs or not is_on_earth(crs) or systems.same(crs, WGS84):
        return shapes
    transformer = systems.transformer(crs, WGS84)

    def moved(xyz: np.ndarray) -> np.ndarray:
        return np.column_stack([systems.transformed(transformer, xyz[:, :2]), xyz[:, 2:]])

    with np.errstate(invalid="ignore"):
        images = shapely.transform(shapes, moved, include_z=None)
    images[~is_placed(images)] = None
    if not systems.is_geographic(crs):
        poles = systems.transformed(transformer, np.array([[0.0, -90], [0, 90]]), "INVERSE")
        west, _, east, _ = shapely.bounds(images).T
        for row in np.flatnonzero(east - west > 180):
            if _crosses_antimeridian(shapes[row], transformer):
                images[row] = cut_where_it_jumps(images[row], shapes[row], poles, 180)
    return images


def _crosses_antimeridian(shape: shapely.Geometry, transformer: Any) -> bool:
    """Whether longitudes still jump once its edges are short, unlike those of a shape that is only wide."""
    from recall_assets.linking.geometry.coordinates.crs import transformed

    fine = shapely.segmentize(shape, max(shape.length / 16, 1))
    longitudes = transformed(transformer, shapely.get_coordinates(fine))[:, 0]
    return bool((np.abs(np.diff(longitudes)) > 180).any())
