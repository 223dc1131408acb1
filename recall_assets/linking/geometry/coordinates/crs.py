"""What is known of a CRS, and the transformers between two. Coordinates are always x before y."""

import json
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj

from recall_assets.errors import InputError

# Rounding puts some of a world map's rim just off the map. It is tried again 0.2 mm, then 2 m further in.
_INWARDS = (1e-11, 1e-7)


@lru_cache(64)
def parsed(crs: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"Cannot read the CRS '{crs}'. Write it as in EPSG:4326.") from None


@lru_cache(64)
def same(one: str | None, other: str | None) -> bool:
    if one == other or one is None or other is None:
        return one == other
    return parsed(one).equals(parsed(other), ignore_axis_order=True)


@lru_cache(64)
def in_degrees(crs: str | None) -> bool:
    return crs is not None and parsed(crs).axis_info[0].unit_name.lower().startswith("degree")


@lru_cache(64)  # pyproj parses a CRS again in each thread that asks it anything
def is_geographic(crs: str | None) -> bool:
    return crs is not None and parsed(crs).is_geographic


@lru_cache(64)
def half_turn(crs: str) -> float:
    """180 degrees, in the unit of a geographic CRS."""
    return round(np.pi / parsed(crs).axis_info[0].unit_conversion_factor, 9)


@lru_cache(64)
def spans_antimeridian(crs: str) -> bool:
    """Whether a projection is meant for ground on the antimeridian, and draws it in one piece."""
    if not parsed(crs).is_projected:
        return False
    area = parsed(crs).area_of_use
    if area and -180 < area.west < area.east < 180:
        return False
    unproject, unit = unprojection(crs)
    latitude = (area.south + area.north) / 2 if area else 45
    either_side = np.radians([[179.999, latitude], [-179.999, latitude]]) / unit
    west, east = transformed(unproject, either_side, "INVERSE")
    return bool(np.hypot(*(west - east)) < 100_000)  # they are 200 m apart, and a map's two edges far more


def is_world_map(crs: str) -> bool:
    """Whether a projection may be for all longitudes and have two edges, as Web Mercator has."""
    area = parsed(crs).area_of_use
    return (
        parsed(crs).is_projected
        and (not area or area.east - area.west >= 360)
        and not spans_antimeridian(crs)
    )


@lru_cache(16)
def transformer(crs: str, to: str) -> Any:
    try:
        return pyproj.Transformer.from_crs(parsed(crs), parsed(to), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"There is no way to reproject '{parsed(crs).name}' to '{parsed(to).name}'. "
            "If a file is labelled wrongly, set --source-crs or --target-crs."
        ) from None


@lru_cache(16)
def unprojection(crs: str) -> tuple[Any, float]:
    """The transformer to longitude and latitude on a CRS's own datum, and the radians in their unit."""
    geographic = parsed(crs).geodetic_crs
    assert geographic is not None
    return transformer(crs, geographic.to_wkt()), geographic.axis_info[0].unit_conversion_factor


def transformed(by: Any, xy: np.ndarray, direction: str = "FORWARD") -> np.ndarray:
    """Coordinates (..., 2) through a transformer. NaN where it fails."""

    def attempt(xy: np.ndarray) -> np.ndarray:
        # pyproj would take an array of one for a number, which NumPy warns of.
        return np.column_stack(by.transform(*(xy[0] if len(xy) == 1 else xy.T), direction=direction))

    result = attempt(given := xy.reshape(-1, 2))
    for share in _INWARDS:
        if (failed := np.isinf(result[:, 0] + result[:, 1])).any():
            result[failed] = attempt(given[failed] * (1 - share))
    result[np.isinf(result)] = np.nan
    return result.reshape(xy.shape)


@lru_cache(64)
def geoparquet_metadata(crs: str | None) -> str:
    """The "geo" entry of a Parquet file whose column "geometry" is WKB in `crs`."""
    column: dict[str, Any] = {
        "encoding": "WKB",
        "geometry_types": [],
        "crs": parsed(crs).to_json_dict() if crs else None,
    }
    return json.dumps({"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}})
