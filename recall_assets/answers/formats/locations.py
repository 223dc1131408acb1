"""A row's location as plain columns, for a CSV file or a workbook, in a form that the readers know."""

import numpy as np
import pyarrow as pa
import shapely

from recall_assets.answers.formats.shapes import WGS84, in_wgs84, is_on_earth, shapes_of
from recall_assets.arrays.columns import strings, to_arrow
from recall_assets.readers.column_names import simplify
from recall_assets.readers.tables.cells import SAMPLE_ROWS
from recall_assets.readers.tables.coordinate_names import point_columns
from recall_assets.readers.tables.geometry_text import looks_like_geometry


def with_location(table: pa.Table, crs: str | None) -> pa.Table:
    """With `longitude` and `latitude` in place of the WKB in `geometry`, or with WKT unless all are points.

    Such a file states no CRS, so they are in WGS 84. With no CRS to start from they are `x` and `y`.
    """
    shapes, table = in_wgs84(shapes_of(table["geometry"]), crs), table.drop_columns("geometry")
    present = ~shapely.is_missing(shapes)
    are_points = (shapely.get_type_id(shapes[present]) == shapely.GeometryType.POINT).all()
    if are_points and not shapely.has_z(shapes).any() and not _holds_geometry(table):
        names = ("longitude", "latitude") if is_on_earth(crs) else ("x", "y")
        axes = (to_arrow(get(shapes), present) for get in (shapely.get_x, shapely.get_y))
        location = dict(zip(names, axes, strict=True))
    else:
        location = {"geometry": pa.array(shapely.to_wkt(shapes, rounding_precision=-1), pa.string())}
        if is_on_earth(crs):
            location["crs"] = strings([WGS84]).take(to_arrow(np.zeros(len(table), np.int8)))
    return pa.table([*table.columns, *location.values()], [*_out_of_the_way(table, location), *location])


def _holds_geometry(table: pa.Table) -> bool:
    """Whether some text would be read as the shape, in preference to any columns of coordinates."""
    texts = (column[:SAMPLE_ROWS] for column in table.columns if column.type == pa.string())
    return any(looks_like_geometry(cell) for column in texts for cell in column.drop_null().to_pylist())


def _out_of_the_way(table: pa.Table, location: dict[str, pa.Array]) -> list[str]:
    """The names of the table's columns, with a prefix on any that would be taken for the location."""
    names = table.column_names

    def rivals() -> list[str]:
        same = [name for name in names if simplify(name) in location]
        return same or (
            [name for name in point_columns([*names, *location]) if name not in location]
            if "x" in location
            else []
        )

    while found := rivals():
        renamed = f"original_{found[0]}"
        while renamed in names:
            renamed += "_"
        names[names.index(found[0])] = renamed
    return names
