"""Datum shifts that are less accurate than they could be, for want of a grid. Nothing is downloaded."""

import os
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyproj
from pyproj.transformer import AreaOfInterest, TransformerGroup

from recall_assets.linking.geometry.coordinates import crs as systems

_SHIFTS = (
    "helmert",
    "gridshift",
    "molodensky",
    "molobadekas",
    "geogoffset",
)  # PROJ's steps that move a datum


def installed_grids() -> list[str]:
    """Installing one changes what a reprojection gives."""
    folders = [*pyproj.datadir.get_data_dir().split(os.pathsep), pyproj.datadir.get_user_data_dir()]
    return sorted(file.name for folder in folders for file in Path(folder).glob("*.tif"))


def missing_grid_warning(crs: str, to: str, extent: np.ndarray) -> str | None:
    """A warning if the best shift for `extent`, a box in `crs`, needs a grid that is not installed."""
    if (shift := _shift(crs, to)) is None:
        return None
    start, end = shift
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pyproj's own, which gives no accuracy
        group = TransformerGroup(start.to_2d(), end.to_2d(), area_of_interest=_area(crs, extent))
    missing = [] if group.best_available else [each for each in group.unavailable_operations if each.grids]
    if not missing:
        return None
    used = _used(crs, to, (extent[:2] + extent[2:]) / 2)
    accuracy = used.accuracy if used else -1
    if used and accuracy >= 0 and not any(step in used.definition for step in _SHIFTS):
        return None  # the two datums count as one, as NAD83 and WGS 84 do
    # Areas of use are boxes, so near a border the best grid of each publisher may be the one that counts.
    best = {next(iter(each.grids)).short_name.split("_")[0]: each for each in reversed(missing)}.values()
    grids = sorted({grid.short_name for each in best for grid in each.grids if not grid.available})
    error = f"accurate only to about {accuracy:g} m" if accuracy >= 0 else "left out, which can mean 100 m"
    better = f" ({missing[0].accuracy:g} m with the grid)" if missing[0].accuracy >= 0 else ""
    commands = " and ".join(f"`pyproj sync --file {grid}`" for grid in grids)
    return (
        f"The datum shift from {start.name} to {end.name} needs a grid that is not installed, so it was "
        f"{error}{better}. To get the grid, run {commands}, and link again."
    )


@lru_cache(64)
def _shift(crs: str, to: str) -> tuple[pyproj.CRS, pyproj.CRS] | None:
    """The two geodetic systems, if their datums differ. PROJ is slow to compare those."""
    start, end = (systems.parsed(each).geodetic_crs for each in (crs, to))
    return None if start is None or end is None or start.datum == end.datum else (start, end)


def _used(crs: str, to: str, xy: np.ndarray) -> pyproj.Transformer | None:
    """The operation that PROJ chooses at a place."""
    transformer = systems.transformer(crs, to)
    if np.isnan(systems.transformed(transformer, xy)).any():
        return None
    try:
        return transformer.get_last_used_operation()
    except pyproj.exceptions.ProjError:  # there was only one to choose from
        return transformer


def _area(crs: str, extent: np.ndarray) -> AreaOfInterest | None:
    unproject, unit = systems.unprojection(crs)
    west, south, east, north = np.degrees(np.multiply(unproject.transform_bounds(*extent), unit))
    if not np.isfinite([west, south, east, north]).all():
        return None
    west, east = (x if abs(x) <= 180 else (x + 180) % 360 - 180 for x in (west, east))
    return AreaOfInterest(west, max(south, -90), east, min(north, 90))
