"""Each limit refuses, in a process whose memory and time are capped."""

import bz2
import gzip
import json
import shutil
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pyogrio
import pytest
import shapely

from recall_assets.errors import InputError
from recall_assets.limits import Limits
from tests.readers.common import lakes, read, reader, refusal, save

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import open_layer
try:
    spec = LayerSpec(sys.argv[1], layer=sys.argv[3] or None)
    for batch in open_layer(spec, Limits(nesting=int(sys.argv[2]))).batches(2**20):
        print(batch.table["problem"].to_pylist())
except InputError as error:
    print(error)
"""
MEGABYTE = 2**20
DEEP = 200_000
DEEP_WKT = "GEOMETRYCOLLECTION (" * DEEP + "POINT (1 2)" + ")" * DEEP


def capped(path, nesting=Limits.nesting, layer="roads"):
    command = [sys.executable, "-c", CAPPED, path, str(nesting), layer]
    return subprocess.check_output(command, text=True, timeout=120)


@pytest.mark.parametrize(
    ("name", "pack", "start"),
    [
        ("roads.csv.gz", gzip.compress, b"id,wkt\n1,"),
        ("roads.geojson.bz2", bz2.compress, b'{"features": ['),
        ("roads.osm.gz", gzip.compress, b'<osm version="0.6">'),
    ],
)
def test_compressed_bombs(tmp_path, name, pack, start):
    assert "'unpack_ratio'" in capped(save(tmp_path, name, pack(start) + pack(b" " * MEGABYTE) * 4096))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_bomb_of_short_rows_is_refused_before_any_row_is_given(tmp_path, pack):
    path = save(tmp_path, "a.csv.z", pack(b"id,lon,lat\n") + pack(b"a,1,2\n" * 2**16) * 200)
    with pytest.raises(InputError, match="'unpack_ratio'"):
        reader(path)


@pytest.mark.parametrize(
    ("start", "vertex"),
    [
        ("wkt\tid\nLINESTRING (", "1 2,"),
        ('{"features": [{"properties": {"a": "\\"]}"}, "geometry": {"paths": [[', "[1,2],"),
        ("<kml><Placemark><LineString><coordinates>", "1,2 "),
    ],
)
def test_vertices_are_counted_before_they_are_parsed(tmp_path, start, vertex):
    text = start + vertex * 400_000 + "</coordinates>"  # which no parser would take
    assert "'geometry_bytes'" in refusal(save(tmp_path, "a.txt", text), Limits(geometry_bytes=5_000_000))


def test_a_long_json_feature_ends_where_its_brackets_do(tmp_path):
    shape = {"type": "LineString", "coordinates": [[1, 2]] * 200_000}
    feature = {"properties": {"id": '{[\\"' * 99}, "geometry": shape}
    path = save(tmp_path, "a.geojson", json.dumps({"features": [feature] * 3}))
    assert list(map(len, read(path, Limits(geometry_bytes=3_300_000)).wkb)) == [9 + 16 * 200_000] * 3


def test_a_zip_bomb(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("roads.shp", bytes(40 * MEGABYTE))
    assert "'unpack_ratio'" in capped(tmp_path / "a.zip")
    assert "'unpacked_bytes'" in refusal(tmp_path / "a.zip", Limits(unpacked_bytes=MEGABYTE))


def test_small_files_may_pack_very_well(tmp_path):
    path = save(tmp_path, "a.csv.bz2", bz2.compress(b"POINT (1 2)\n" * 10_000))
    assert read(path).ids == list(range(10_000))
    assert "'unpacked_bytes'" in refusal(path, Limits(unpacked_bytes=1000))


def test_deep_wkt(tmp_path):
    path = save(tmp_path, "roads.csv", DEEP_WKT)
    assert "'nesting'" in capped(path)
    assert "nested too deeply" in capped(path, nesting=10 * DEEP)


@pytest.mark.parametrize("depth", [33, DEEP])
def test_deep_geojson(tmp_path, depth):
    text = '{"type": "GeometryCollection", "geometries": [' * depth + "]}" * depth
    assert "'nesting'" in capped(save(tmp_path, "roads.geojson", text))


@pytest.mark.parametrize(
    ("name", "start", "vertex"),
    [("roads.csv", b'wkt\n"LINESTRING (', b"1 2,"), ("roads.geojson", b'{"coordinates": [', b"[1,2],")],
)
def test_an_endless_geometry(tmp_path, name, start, vertex):
    block = gzip.compress(vertex * MEGABYTE, 1)  # packs badly enough to pass the limit on the ratio
    assert "'geometry_bytes'" in capped(save(tmp_path, f"{name}.gz", gzip.compress(start) + block * 500))


def test_the_size_of_one_geometry_is_limited_in_every_format(tmp_path):
    lakes().to_parquet(tmp_path / "a.parquet")
    lakes().to_file(tmp_path / "a.gpkg")
    for path in (*tmp_path.iterdir(), lakes()):
        assert "'geometry_bytes'" in refusal(path, Limits(geometry_bytes=100))


@pytest.mark.parametrize(
    "core", [struct.pack("<BIdd", 1, 1, 1, 2), struct.pack("<BII", 1, 8, 0)], ids=["point", "curve"]
)
def test_deep_wkb_in_a_geopackage_does_not_crash_gdal(tmp_path, core):
    lakes().to_file(tmp_path / "roads.gpkg", SPATIAL_INDEX="NO")
    blob = b"GP\0\1" + struct.pack("<I", 4326) + struct.pack("<BII", 1, 7, 1) * DEEP + core
    with closing(sqlite3.connect(tmp_path / "roads.gpkg")) as database, database:
        database.execute("UPDATE roads SET geom = ? WHERE fid = 2", [blob])
    assert capped(tmp_path / "roads.gpkg").count("None") == 3  # passed on, for the check of WKB to refuse


DRIVERS = {"roads.gdb": "OpenFileGDB", "roads.tab": "MapInfo File"}


def saved(folder, name, shapes, **columns):
    folder.mkdir()
    frame = geopandas.GeoDataFrame({"a": range(len(shapes)), **columns}, geometry=shapes, crs=3857)
    frame.astype({"a": "int32"}).to_file(folder / name, driver=DRIVERS.get(name))
    return folder / name


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def huge_geodatabase(folder, vertices):
    """Its row is written by hand, and its vertices are a hole in the file: steps of nothing."""
    path = saved(folder, "roads.gdb", [shapely.LineString([(0, 0), (1, 1)])])
    table = max(path.glob("*.gdbtable"))
    shape = varint(3) + varint(vertices) + varint(1) + bytes(4)  # a polyline of one part, and its box
    size = len(shape) + 2 * vertices
    head, start = b"\xfc" + varint(size) + shape, table.stat().st_size
    row = len(head) + 2 * vertices + 4
    with table.open("r+b") as file:
        for at, layout, number in ((8, "<I", row), (24, "<Q", start + 4 + row), (start, "<I", row)):
            file.seek(at)
            file.write(struct.pack(layout, number))
        file.write(head)
        file.truncate(start + 4 + row)
    with table.with_suffix(".gdbtablx").open("r+b") as file:
        file.seek(16)
        file.write(struct.pack("<I", start))
    return path


def huge_tab(folder, vertices):
    path = saved(folder, "roads.tab", [shapely.LineString([(0, 0), (1e6, 1), (2, 1e6)])])
    (start,) = struct.unpack("<I", path.with_suffix(".id").read_bytes())
    with path.with_suffix(".map").open("r+b") as file:
        file.seek(start + 9)
        file.write(struct.pack("<I", 8 * vertices))
        file.truncate(8 * vertices + MEGABYTE)
    return path


@pytest.mark.parametrize("write", [huge_geodatabase, huge_tab])
def test_a_geometry_that_would_not_fit_in_memory_is_never_decoded(tmp_path, write):
    assert "takes at least 1,600,000,000 bytes" in capped(write(tmp_path / "huge", 100_000_000))


def test_the_row_written_by_hand_is_one_that_gdal_reads(tmp_path):
    assert (
        shapely.get_num_coordinates(pyogrio.read_dataframe(huge_geodatabase(tmp_path / "a", 9)).geometry)[0]
        == 9
    )


@pytest.mark.parametrize("name", [*DRIVERS, "roads.gpkg", "roads.shp"])
@pytest.mark.parametrize("spread", [10, 10**6], ids=["short steps", "long steps"])
@pytest.mark.parametrize("kind", ["line", "lines", "polygon", "heights"])
def test_stated_vertices_are_counted_rightly_bare_and_zipped(tmp_path, name, spread, kind):
    angles = np.linspace(0, 6, 2000)
    xy = spread * np.column_stack([np.cos(angles), np.sin(angles)])
    shape = {
        "line": shapely.LineString(xy),
        "lines": shapely.MultiLineString(list(xy.reshape(4, -1, 2))),
        "polygon": shapely.Polygon(xy),
        "heights": shapely.force_3d(shapely.LineString(xy), 5),
    }[kind]
    columns = {"text": ["é" * 99, None, "x"], "flag": True, "real": 0.5}
    path = saved(tmp_path / "table", name, [shape, None, shape], **columns)
    for given in (path, Path(shutil.make_archive(tmp_path / "packed", "zip", path.parent))):
        with pytest.raises(InputError, match="'geometry_bytes'"):
            reader(given, Limits(geometry_bytes=31_000))
        assert len(read(given, Limits(geometry_bytes=65_000 if kind == "heights" else 32_100)).ids) == 3


def test_a_huge_geometry_in_another_layer_or_a_long_text_does_no_harm(tmp_path):
    path = saved(tmp_path / "a", "roads.gdb", [shapely.Point(1, 2)], text=["x" * 5000])
    line = shapely.LineString(np.arange(2000).reshape(-1, 2))
    geopandas.GeoSeries([line], crs=3857).to_file(path, driver="OpenFileGDB", layer="coast")
    assert read(path, Limits(geometry_bytes=1000), layer="roads").ids == [1]
    assert "'geometry_bytes'" in refusal(path, Limits(geometry_bytes=1000), layer="coast")


@pytest.mark.parametrize(("name", "part"), [("roads.gdb", "*/*9.gdbtable"), ("roads.tab", "*.map")])
def test_a_zip_bomb_in_a_table_of_several_files(tmp_path, name, part):
    folder = saved(tmp_path / "table", name, [shapely.Point(1, 2)]).parent
    with next(folder.glob(part)).open("r+b") as file:
        file.truncate(40 * MEGABYTE)
    path = shutil.make_archive(tmp_path / "packed", "zip", folder)
    assert "'unpack_ratio'" in capped(path)
    assert "'unpacked_bytes'" in refusal(path, Limits(unpacked_bytes=MEGABYTE))


def nested(start, core, end):
    return lambda depth: start * depth + core + end * depth


KML, GML = (
    "<kml><Placemark>{}</Placemark></kml>",
    "<FeatureCollection><member><a><b>{}</b></a></member></FeatureCollection>",
)
LINE = "<LineString><coordinates>1,2 3,4</coordinates></LineString>"
COLLECTION = nested(
    '{"type": "GeometryCollection", "geometries": [', '{"type": "Point", "coordinates": [1, 2]}', "]}"
)
NESTED = {
    "kml": (KML, nested("<MultiGeometry>", LINE, "</MultiGeometry>")),
    "kml's other multiples": (KML, nested("<MultiLineString>", LINE, "</MultiLineString>")),
    "gml": (GML, nested("<MultiGeometry><geometryMember>", LINE, "</geometryMember></MultiGeometry>")),
    "gml's multiples": (GML, nested("<MultiCurve><curveMember>", LINE, "</curveMember></MultiCurve>")),
    "gml's chains": (GML, nested("<CompositeCurve><curveMember>", LINE, "</curveMember></CompositeCurve>")),
    "topojson": ('{{"objects": {{"a": {}}}, "arcs": []}}', COLLECTION),
    "json lines": ('{{"type": "Feature", "geometry": {}}}\n', COLLECTION),
}


@pytest.mark.parametrize("case", NESTED)
def test_nesting_in_each_document(tmp_path, case):
    document, geometry = NESTED[case]
    assert read(save(tmp_path, "a.txt", document.format(geometry(32)))).problems == [None]
    for depth in (35, 280, 480, DEEP):
        assert "'nesting'" in refusal(save(tmp_path, "a.txt", document.format(geometry(depth))))


def deep_flatgeobuf(path, depth, indexed):
    """Two features by GDAL, and in place of the second, FlatBuffers tables written by hand."""
    shapes = geopandas.GeoSeries.from_wkt(["POINT (1 2)"] * 2, crs=3857)
    shapes.to_file(path, SPATIAL_INDEX=indexed, geometry_type="Unknown")
    content = path.read_bytes()
    last = content.rindex(struct.pack("<dd", 1, 2)) - content.rindex(struct.pack("<dd", 1, 2), 0, -20)
    offsets = (6, 8, 4, 0), (20, 12, 0, 0, 0, 0, 0, 0, 8, 4), (20, 12, 0, 4, 0, 0, 0, 0, 8, 0)
    feature = bytearray(struct.pack("<I24HiI", 52, *sum(offsets, ()), 48, 4))
    for _ in range(depth):
        feature += struct.pack("<iIB3xII", len(feature) - 12, 8, 7, 1, 4)
    gap = -len(feature) % 8
    feature += struct.pack(f"<iIB3x{gap}xIdd", len(feature) - 32, 8 + gap, 1, 2, 1, 2)
    path.write_bytes(content[:-last] + struct.pack("<I", len(feature)) + feature)
    return path


@pytest.mark.parametrize("indexed", ["YES", "NO"])
def test_flatgeobuf_names_the_limit_at_which_gdal_stopped(tmp_path, indexed):
    shallow = read(deep_flatgeobuf(tmp_path / "a.fgb", 2, indexed))
    assert shapely.from_wkb(shallow.wkb[1]).wkt == "GEOMETRYCOLLECTION (GEOMETRYCOLLECTION (POINT (1 2)))"
    path = deep_flatgeobuf(tmp_path / "b.fgb", DEEP, indexed)
    assert "'nesting'" in refusal(path)
    assert "'geometry_bytes'" in refusal(path, Limits(geometry_bytes=MEGABYTE))


def test_deep_gpx(tmp_path):
    text = f"<gpx><wpt>{nested('<extensions>', '', '</extensions>')(DEEP)}</wpt></gpx>"
    assert "'nesting'" in refusal(save(tmp_path, "a.gpx", text))


def test_arcs_and_links_count_as_the_vertices_that_they_make(tmp_path):
    circles = {"curvePaths": [[[0, 0], *[{"a": [[0, 0], [1, 1], 0, 1]}] * 200]]}
    arcs = f"<Curve><segments>{'<Circle><posList>0 0 1 1 2 0</posList></Circle>' * 200}</segments></Curve>"
    line = f'<curveMember><LineString id="a"><posList>{"1 2 " * 1000}</posList></LineString></curveMember>'
    links = "<MultiCurve>" + line + '<curveMember href="#a"/>' * 20 + "</MultiCurve>"
    for text in (json.dumps({"features": [{"geometry": circles}]}), GML.format(arcs), GML.format(links)):
        path = save(tmp_path, "a.txt", text)
        assert "'geometry_bytes'" in refusal(path, Limits(geometry_bytes=100_000))
        assert read(path).problems == [None]
