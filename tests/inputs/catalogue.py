"""Awkward geometries. All lie on the same few units, so most pairs of them meet somehow."""

import json
import math
import struct
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import shapely

from tests.inputs.dialects import LINE, POINT, POLYGON, written


class Row(NamedTuple):
    name: str
    wkb: bytes | None
    shape: shapely.Geometry | None  # what is linked; None if the row is rejected
    reason: str | None = None


def good(name, wkt):
    shape = shapely.from_wkt(wkt)
    return Row(name, shape.wkb, shapely.force_2d(shape))


def bad(name, given, reason, repaired=None):
    wkb = shapely.from_wkt(given).wkb if isinstance(given, str) else given
    return Row(name, wkb, shapely.from_wkt(repaired), reason)


BOW_TIE = "POLYGON ((0 0, 8 8, 8 0, 0 8, 0 0))"
LOBES = "MULTIPOLYGON (((0 0, 4 4, 0 8, 0 0)), ((8 8, 4 4, 8 0, 8 8)))"
SEGMENT = written((LINE, [(0.0, 0.0), (9.0, 9.0)]))
NOT_FINITE = "a coordinate is NaN, infinite or beyond 1e15"

CATALOGUE = [
    good("with a hole", "POLYGON ((0 0, 10 0, 10 10, 0 10, 0 0), (3 3, 7 3, 7 7, 3 7, 3 3))"),
    bad("null", None, "no geometry"),
    good("equal to the hole", "POLYGON ((3 3, 7 3, 7 7, 3 7, 3 3))"),
    good("inside the hole", "POLYGON ((4 4, 6 4, 6 6, 4 4))"),
    good("line inside the hole", "LINESTRING (4 5, 5 6)"),
    good("along the hole's edge", "LINESTRING (3 4, 3 6)"),
    good("through a corner", "LINESTRING (9 11, 11 9)"),
    bad("empty point", "POINT EMPTY", "null or empty geometry"),
    bad("empty polygon", "POLYGON EMPTY", "null or empty geometry"),
    bad("empty members", "GEOMETRYCOLLECTION (LINESTRING EMPTY)", "null or empty geometry"),
    good("over everything", "POLYGON ((-20 -20, 40 -20, 40 40, -20 40, -20 -20))"),
    good("hole that touches", "POLYGON ((0 0, 6 0, 6 6, 0 6, 0 0), (0 3, 3 2, 3 4, 0 3))"),
    good("repeated vertices", "POLYGON ((1 1, 1 1, 2 1, 2 2, 2 2, 1 1))"),
    good("point", "POINT (1 9)"),
    good("point on a corner", "POINT (3 3)"),
    good("point on an edge", "POINT (5 0)"),
    good("points", "MULTIPOINT ((5 5), (10 10), (30 30))"),
    bad("line of one point", written((LINE, [(1.0, 1.0)])), "a line of one point"),
    good("line of no length", "LINESTRING (1 9, 1 9)"),
    good("line of no length on an edge", "LINESTRING (3 5, 3 5)"),
    good("closed line", "LINESTRING (3 3, 7 3, 7 7, 3 7, 3 3)"),
    good("line that crosses itself", "LINESTRING (1 1, 9 9, 9 1, 1 9)"),
    good("lines end to end", "MULTILINESTRING ((1 8, 2 8), (2 8, 2 9), (2 8, 1 9))"),
    good(
        "collection",
        "GEOMETRYCOLLECTION (POINT (5 5), LINESTRING (0 12, 2 8), POLYGON ((8 8, 12 8, 12 12, 8 8)))",
    ),
    good("nested", "GEOMETRYCOLLECTION (GEOMETRYCOLLECTION (MULTIPOINT ((1 1)), POINT EMPTY))"),
    good(
        "overlapping members",
        "GEOMETRYCOLLECTION (POLYGON ((0 0, 4 0, 4 4, 0 0)), POLYGON ((2 0, 6 0, 6 4, 2 0)))",
    ),
    good("Z", "LINESTRING Z (0 5 100, 10 5 -100)"),
    good("M", "POINT M (5 5 3)"),
    good("ZM", "POLYGON ZM ((1 1 1 2, 9 1 3 4, 9 2 5 6, 1 1 1 2))"),
    Row("NaN in Z", shapely.Point(2, 8, math.nan).wkb, shapely.Point(2, 8)),
    bad("NaN", written((LINE, [(1.0, 1.0), (math.nan, 2.0)])), NOT_FINITE),
    bad("infinite", written((POINT, [(math.inf, 2.0)])), NOT_FINITE),
    bad("bow-tie", BOW_TIE, "self-intersection", LOBES),
    bad(
        "bow-tie in a collection",
        f"GEOMETRYCOLLECTION (POINT (9 9), {BOW_TIE})",
        "self-intersection",
        f"GEOMETRYCOLLECTION (POINT (9 9), {LOBES})",
    ),
    bad(
        "unclosed",
        written((POLYGON, [[(0.0, 0.0), (5.0, 0.0), (5.0, 5.0)]])),
        "unclosed ring",
        "POLYGON ((0 0, 5 0, 5 5, 0 0))",
    ),
    bad(
        "overlapping parts",
        "MULTIPOLYGON (((0 0, 6 0, 6 6, 0 6, 0 0)), ((3 3, 9 3, 9 9, 3 9, 3 3)))",
        "self-intersection",
        "POLYGON ((0 0, 6 0, 6 3, 9 3, 9 9, 3 9, 3 6, 0 6, 0 0))",
    ),
    bad(
        "part within a part",
        "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 9, 0 0)), ((3 3, 7 3, 7 7, 3 7, 3 3)))",
        "nested shells",
        "POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0))",
    ),
    bad(
        "spike",
        "POLYGON ((0 0, 2 0, 2 2, 9 9, 2 2, 0 2, 0 0))",
        "self-intersection",
        "POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))",
    ),
    bad("flat polygon", "POLYGON ((0 0, 5 5, 9 9, 0 0))", "a polygon of no area"),
    bad("count past the buffer", SEGMENT[:5] + struct.pack("<I", 2**31) + SEGMENT[9:], "corrupt WKB"),
    bad("cut short", SEGMENT[:-3], "corrupt WKB"),
    Row("big-endian", written((LINE, [(0.0, 0.0), (9.0, 9.0)]), ">"), shapely.from_wkb(SEGMENT)),
    good("far away", "POINT (1000 1000)"),
]
SHAPES = [row.shape for row in CATALOGUE]


def save(path, rows=CATALOGUE):
    """As GeoParquet, with each row's bytes as they are."""
    column = {"encoding": "WKB", "geometry_types": [], "crs": pyproj.CRS(3857).to_json_dict()}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    table = pa.table({"id": [row.name for row in rows], "geometry": [row.wkb for row in rows]})
    table = table.replace_schema_metadata({"geo": json.dumps(geo)})
    pq.write_table(table, path, use_dictionary=False, write_statistics=False)
    return path


def problems(rows=CATALOGUE):
    """The list that a join of `rows` with themselves should give."""
    return [
        [side, number, row.name, "rejected" if row.shape is None else "repaired", row.reason]
        for side in ("source", "target")
        for number, row in enumerate(rows)
        if row.reason
    ]
