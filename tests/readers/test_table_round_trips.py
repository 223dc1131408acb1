"""Random shapes and attributes, saved by GDAL, GeoPandas or pandas, come back as they were."""

import csv

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from tests.readers.common import read

ROWS = 25
KINDS = ("point", "line", "polygon", "points", "lines", "polygons", "collection")
CHARACTERS = [*"abcXYZ0123456789 ,;|'\"\t\n<&>()=éß湖", "😀"]
pytestmark = pytest.mark.parametrize(("seed", "dimensions"), [(0, 2), (1, 3), (2, 2), (3, 3)])


def shape(rng, kind, dimensions):
    """Of ten decimals, which the fifteen digits of GDAL's text keep."""

    def vertices(count):
        return rng.uniform(-80, 80, (count, dimensions)).round(10)

    def several(*kinds):
        return [shape(rng, rng.choice(kinds), dimensions) for _ in range(rng.integers(1, 4))]

    return {
        "point": lambda: shapely.Point(vertices(1)[0]),
        "line": lambda: shapely.LineString(vertices(rng.integers(2, 9))),
        "polygon": lambda: shapely.Polygon(vertices(5), [vertices(3) for _ in range(rng.integers(3))]),
        "points": lambda: shapely.MultiPoint(several("point")),
        "lines": lambda: shapely.MultiLineString(several("line")),
        "polygons": lambda: shapely.MultiPolygon(several("polygon")),
        "collection": lambda: shapely.GeometryCollection(several(*KINDS[:-1])),
    }[kind]()


def layer_of(seed, dimensions, kinds=KINDS):
    rng = np.random.default_rng(seed)
    shapes = [shape(rng, rng.choice(kinds), dimensions) for _ in range(ROWS)]
    names = [f"a{''.join(rng.choice(CHARACTERS, rng.integers(9)))}z" for _ in range(ROWS)]
    shapes[rng.integers(ROWS)] = names[rng.integers(ROWS)] = None
    columns = {"id": [f"{code:05}" for code in rng.permutation(ROWS)], "name": names}
    columns |= {"people": rng.integers(-(10**9), 10**9, ROWS), "share": rng.normal(size=ROWS).round(6)}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=4258)


def assert_comes_back(saved, frame, **fields):
    layer = read(saved, max_bytes=2000, columns=("name", "people", "share"), **fields)
    ours, theirs = (
        shapely.force_2d(shapes) for shapes in (shapely.from_wkb(layer.wkb), frame.geometry.array)
    )
    assert list(shapely.to_wkb(ours)) == list(shapely.to_wkb(theirs))
    assert layer.problems == ["no geometry" if each is None else None for each in theirs]
    assert (layer.ids, layer.warnings) == (frame["id"].tolist(), [])
    assert layer.table["attr:name"].to_pylist() == frame["name"].tolist()
    for name in ("people", "share"):
        assert list(map(float, layer.table[f"attr:{name}"].to_pylist())) == frame[name].tolist()
    return layer


def as_text(frame, texts):
    return pd.DataFrame(frame).assign(geometry=texts)


def with_coordinates(frame):
    return pd.DataFrame(frame).drop(columns="geometry").assign(lat=frame.geometry.y, lon=frame.geometry.x)


@pytest.mark.parametrize("separator", ["COMMA", "SEMICOLON", "TAB"])
def test_text_from_gdal(tmp_path, seed, dimensions, separator):
    coordinates = "AS_XYZ" if dimensions == 3 else "AS_XY"
    for geometry, kinds in (("AS_WKT", KINDS), (coordinates, ["point"])):
        frame, path = layer_of(seed, dimensions, kinds), tmp_path / f"{geometry}.csv"
        pyogrio.write_dataframe(frame, path, layer_options={"GEOMETRY": geometry, "SEPARATOR": separator})
        assert_comes_back(path, frame)


@pytest.mark.parametrize("separator", ",\t")
def test_text_from_pandas(tmp_path, seed, dimensions, separator):
    frame, path = layer_of(seed, dimensions), tmp_path / "a.csv"
    shapes = np.asarray(frame.geometry)
    spellings = [
        ([wkt and f"SRID=4258;{wkt}" for wkt in shapely.to_wkt(shapes, -1)], "EPSG:4258"),
        (shapely.to_wkb(shapely.set_srid(shapes, 4258), hex=True, include_srid=True), "EPSG:4258"),
        (shapely.to_wkb(shapes, hex=True, flavor="iso", byte_order=seed // 2), None),
        (shapely.to_geojson(shapes), None),
    ]
    for texts, crs in spellings:
        quoting = csv.QUOTE_ALL if seed % 2 else csv.QUOTE_MINIMAL
        as_text(frame, texts).to_csv(path, sep=separator, index=False, quoting=quoting)
        assert assert_comes_back(path, frame).crs == crs
    frame = layer_of(seed, dimensions, ["point"])
    with_coordinates(frame).to_csv(path, sep=separator, index=False)
    assert_comes_back(path, frame)


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_workbooks_from_gdal(tmp_path, seed, dimensions, ending):
    shapes, points = (layer_of(seed, dimensions, kinds) for kinds in (KINDS, ["point"]))
    for name, frame, table in (
        ("wkt", shapes, as_text(shapes, shapely.to_wkt(shapes.geometry.array, -1))),
        ("points", points, with_coordinates(points)),
    ):
        pyogrio.write_dataframe(table, path := tmp_path / f"{name}.{ending}")
        assert_comes_back(path, frame)


def test_parquet_from_geopandas_and_pandas(tmp_path, seed, dimensions):
    path = tmp_path / "a.parquet"
    for encoding, kinds in (("WKB", KINDS), *(("geoarrow", [kind]) for kind in KINDS[:-1])):
        frame = layer_of(seed, dimensions, kinds)
        frame.to_parquet(path, geometry_encoding=encoding, row_group_size=7, write_covering_bbox=seed > 1)
        assert assert_comes_back(path, frame).crs == "EPSG:4258"
    frame = layer_of(seed, dimensions, ["point"])
    for table in (with_coordinates(frame), as_text(frame, frame.geometry.to_wkt(rounding_precision=-1))):
        table.to_parquet(path)
        assert_comes_back(path, frame)


def test_frames(seed, dimensions):
    frame = layer_of(seed, dimensions)
    assert assert_comes_back(frame, frame).crs == "EPSG:4258"
    assert_comes_back(frame.rename_geometry("outline").set_index("id")[::-2], frame[::-2])
