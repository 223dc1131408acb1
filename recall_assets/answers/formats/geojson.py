"""GeoJSON, as RFC 7946 has it. GDAL's driver is not used: it cuts text at a NUL, and rounds coordinates."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from recall_assets.answers.formats.shapes import in_wgs84, shapes_of
from recall_assets.arrays.flat import flat_column

LARGEST_EXACT = 2**53  # of the whole numbers that a browser reads from JSON
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def write_geojson(parts: Iterator[pa.Table], draft: Path, layer: str, crs: str | None) -> None:
    """The last column, `geometry`, is WKB in `crs`."""
    with draft.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'{{"type":"FeatureCollection","name":{_encode(layer)},"features":[')
        separator = "\n"
        for part in parts:
            names, columns = part.column_names[:-1], map(_values, part.columns[:-1])
            for shape, *values in zip(_geometries(part["geometry"], crs), *columns, strict=True):
                properties = _encode(dict(zip(names, values, strict=True)))
                file.write(f'{separator}{{"type":"Feature","properties":{properties},"geometry":{shape}}}')
                separator = ",\n"
        file.write("\n]}\n")


def _geometries(wkb: pa.ChunkedArray, crs: str | None) -> np.ndarray:
    shapes = shapely.orient_polygons(in_wgs84(shapes_of(wkb), crs))
    return np.where(shapely.is_missing(shapes), "null", shapely.to_geojson(shapes))


def _values(column: pa.ChunkedArray) -> list[Any]:
    """What JSON has no exact number for is text: dates, decimals, huge whole numbers and infinity."""
    import pyarrow.compute as pc

    column = flat_column(column)
    if pa.types.is_floating(column.type):
        numbers = column if column.type == pa.float64() else column.cast(pa.string()).cast(pa.float64())
        values = pc.if_else(pc.is_nan(numbers), None, numbers).to_pylist()
        has_infinity = pc.any(pc.is_inf(numbers)).as_py()
        return (
            [str(each) if each in (np.inf, -np.inf) else each for each in values] if has_infinity else values
        )
    if pa.types.is_integer(column.type):
        is_exact = all(abs(end or 0) <= LARGEST_EXACT for end in pc.min_max(column).as_py().values())
        return (column if is_exact else column.cast(pa.string())).to_pylist()
    if pa.types.is_timestamp(column.type):
        zone = "%Ez" if column.type.tz else ""
        return pc.strftime(column, f"%Y-%m-%dT%H:%M:%S{zone}").to_pylist()
    return (column if column.type == pa.bool_() else column.cast(pa.string())).to_pylist()
