"""What is particular to shapefiles, GeoPackages, Parquet and GeoDataFrames."""

import json
import struct
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

from tests.readers.common import IDS, WKTS, assert_same, lakes, read, reader, refusal, save


@pytest.fixture
def shp(tmp_path):
    lakes().to_file(tmp_path / "lakes.shp")
    return tmp_path / "lakes.shp"


def test_upper_case_endings_bare_and_zipped_among_clutter(shp, tmp_path):
    files = [file.rename(file.with_suffix(file.suffix.upper())) for file in list(tmp_path.iterdir())]
    with zipfile.ZipFile(tmp_path / "LAKES.ZIP", "w") as archive:
        archive.writestr("README.txt", "About")
        for file in files:
            archive.write(file, f"mes données/{file.name}")
            archive.writestr(f"__MACOSX/mes données/._{file.name}", b"\0\5\x16\7")
    for name in ("lakes.SHP", "LAKES.ZIP"):
        layer = read(tmp_path / name)
        assert_same(layer)
        assert layer.crs == "EPSG:4326"


def test_a_zip_of_several_shapefiles_lists_them(shp, tmp_path):
    lakes()[:1].to_file(tmp_path / "ponds.shp")
    files = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for file in files:
            archive.write(file, file.name)
    assert "lakes, ponds" in refusal(tmp_path / "both.zip")
    assert read(tmp_path / "both.zip", layer="ponds").ids == ["007"]


def test_a_changed_byte_in_a_zip_is_noticed(shp, tmp_path):
    files = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for file in files:
            archive.write(file, file.name)
    content = (tmp_path / "a.zip").read_bytes().replace(struct.pack("<d", 6.25), struct.pack("<d", 6.5))
    assert "damaged" in refusal(save(tmp_path, "a.zip", content))


def test_missing_parts_of_a_shapefile(shp):
    dbf = shp.with_suffix(".dbf")
    dbf.write_bytes(dbf.read_bytes()[:-20])
    assert ".dbf file has" in refusal(shp)
    dbf.unlink()
    assert_same(read(shp), ids=[0, 1, 2])
    shp.with_suffix(".shx").unlink()
    assert "no .shx" in refusal(shp)


@pytest.mark.parametrize(
    ("encoding", "word", "cpg", "option"),
    [
        ("UTF-8", "Łódź", None, None),
        ("CP1252", "Œuvre €", None, None),
        ("CP1252", "Étang", "UTF-8", None),
        ("CP1251", "Озеро", "1251", None),
        ("CP1251", "Озеро", None, "cp1251"),
        ("CP932", "琵琶湖", "CP932", None),
    ],
)
def test_shapefile_ids_in_any_encoding(tmp_path, encoding, word, cpg, option):
    lakes().assign(id=["01", word, "x"]).to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    if cpg:
        save(tmp_path, "a.cpg", cpg)
    assert read(tmp_path / "a.shp", encoding=option).ids == ["01", word, "x"]


def test_an_open_ring_in_a_shapefile_stays_open(shp):
    content = shp.read_bytes()
    shp.write_bytes(content[:-8] + struct.pack("<d", -1.25))
    assert read(shp).wkb[2].endswith(struct.pack("<dd", -1, -1.25))


def test_geopackage_layers_and_fids(tmp_path):
    path = tmp_path / "a.gpkg"
    lakes().to_file(path, layer="lakes")
    lakes().drop(columns="id").to_file(path, layer="ponds")
    pyogrio.write_dataframe(pd.DataFrame({"style": ["x"]}), path, layer="layer_styles")
    assert "layers: lakes, ponds. Name one with --source-layer" in refusal(path)
    assert_same(read(path, layer="Lakes"))
    assert_same(read(path, layer="ponds"), ids=[1, 2, 3])


@pytest.mark.filterwarnings("ignore:Registering non-standard")
def test_curves_become_lines(tmp_path):
    arc = struct.pack("<BII6d", 1, 8, 3, -1, 0, 0, 1, 1, 0)
    table = pa.table({"geometry": [shapely.Point(1, 2).wkb, arc, struct.pack("<BII", 1, 7, 1) + arc]})
    pyogrio.write_arrow(
        table, tmp_path / "a.gpkg", geometry_name="geometry", geometry_type="Unknown", crs="EPSG:3857"
    )
    lengths = shapely.length(shapely.from_wkb(read(tmp_path / "a.gpkg").wkb))
    assert lengths == pytest.approx([0, np.pi, np.pi], abs=0.01)


@pytest.mark.parametrize(
    "wkt",
    [
        "POINT Z (1 2 3)",
        "LINESTRING (0 0, 1 2)",
        "MULTIPOINT (0 0, 1 2)",
        "MULTILINESTRING ((0 0, 1 2), (3 3, 4 4, 5 3))",
        WKTS[0],
        "MULTIPOLYGON Z (((0 0 1, 1 0 1, 1 1 1, 0 0 1)), ((2 2 1, 3 2 1, 3 3 1, 2 2 1)))",
    ],
)
def test_geoarrow_gives_the_wkb_that_shapely_does(tmp_path, wkt):
    shapes = geopandas.GeoSeries.from_wkt([wkt, None, wkt], crs=4326)
    shapes.to_frame("geometry").to_parquet(tmp_path / "a.parquet", geometry_encoding="geoarrow")
    for max_bytes in (1, 2**20):
        assert read(tmp_path / "a.parquet", max_bytes=max_bytes).wkb == list(shapes.force_2d().to_wkb())


def test_geoparquet_without_a_crs_key_is_wgs84_and_open_rings_stay_open(tmp_path):
    geo = {"primary_column": "g", "columns": {"g": {"encoding": "polygon"}}}
    ring = [{"x": 0.0, "y": 0.0}, {"x": 1.0, "y": 0.0}, {"x": 1.0, "y": 1.0}]
    pq.write_table(pa.table({"g": [[ring]]}, metadata={"geo": json.dumps(geo)}), tmp_path / "a.parquet")
    layer = read(tmp_path / "a.parquet")
    assert (layer.crs, layer.wkb) == ("EPSG:4326", [struct.pack("<BIII6d", 1, 3, 1, 3, 0, 0, 1, 0, 1, 1)])


def test_plain_parquet(tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"ID": pa.array(IDS).dictionary_encode(), "WKT": WKTS}), path)
    assert_same(read(path))
    pq.write_table(pa.table({"id": pa.array([2**64 - 1], pa.uint64()), "lat": [2.5], "lon": [1]}), path)
    assert_same(read(path), ["POINT (1 2.5)"], [2**64 - 1])
    assert read(path).crs == "EPSG:4326"
    pq.write_table(pa.table({"id": [1]}), path)
    assert "--source-geometry" in refusal(path)


def test_frames_take_ids_from_a_column_or_else_the_index():
    assert_same(read(lakes(), max_bytes=1))
    assert_same(read(lakes().set_index("id").geometry))
    assert_same(read(lakes().drop(columns="id").iloc[[2, 0]]), [WKTS[2], WKTS[0]], [2, 0])
    assert_same(read(lakes().set_index("depth"), id="depth"), ids=[1, 2, 3])
    assert_same(read(lakes().assign(id=[1, "a", 1e15])), ids=["1", "a", "1000000000000000"])
    assert len(set(read(lakes().drop(columns="id").explode(index_parts=True)).ids)) == 3
    assert reader(lakes(), side="target").name == "the target GeoDataFrame"
    assert "GeoDataFrame" in refusal(pd.DataFrame({"a": [1]}))


def test_the_digest_of_a_frame_follows_its_content():
    frames = [
        lakes(),
        lakes("EPSG:3857"),
        lakes().assign(id=list("abc")),
        lakes().set_geometry(lakes().envelope),
    ]
    assert len({reader(frame).digest() for frame in frames}) == len(frames)
    assert reader(lakes()).digest() == reader(lakes().assign(depth=0), side="target").digest()


def test_a_prj_in_a_legacy_encoding_is_named(shp):
    prj = shp.with_suffix(".prj")
    prj.write_bytes(prj.read_bytes().replace(b"GCS_WGS", b"R\xe9seau"))
    assert ".prj file" in refusal(shp)
