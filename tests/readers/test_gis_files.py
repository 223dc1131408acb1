"""MapInfo, SpatiaLite and multipatches."""

import shutil
import sqlite3
import struct
import zipfile
import zlib
from contextlib import closing
from datetime import datetime
from itertools import pairwise

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

from recall_assets import link
from recall_assets.limits import Limits
from tests.readers.common import IDS, WKTS, assert_same, canonical, lakes, read, refusal, save
from tests.readers.test_xml_formats import SHAPES


@pytest.mark.parametrize("name", ["a.tab", "a.mif"])
def test_mapinfo_bare_in_a_folder_by_glob_and_zipped(tmp_path, name):
    folder = tmp_path / "table"
    folder.mkdir()
    lakes().to_file(folder / name, driver="MapInfo File")
    for path in (folder / name, folder, f"{folder}/*", shutil.make_archive(tmp_path / "a", "zip", folder)):
        layer = read(path, columns=("*",))
        found, expected = (
            shapely.from_wkb(canonical(g)) for g in (shapely.from_wkb(layer.wkb), shapely.from_wkt(WKTS))
        )
        assert shapely.equals_exact(found, expected, 1e-6).all()  # a .tab has a grid
        assert (layer.ids, layer.crs, layer.table["attr:depth"].to_pylist()) == (IDS, "EPSG:4326", [1, 2, 3])
    (folder / ("a.dat" if name == "a.tab" else "a.mid")).unlink()
    assert "Copy all parts" in refusal(folder / name)


@pytest.mark.parametrize("part", ["a.mif", "a.mid", "a.map", "a.dat", "a.id"])
def test_a_truncated_part_of_a_mapinfo_table(tmp_path, part):
    path = tmp_path / ("a.mif" if ".mi" in part else "a.tab")
    lakes().iloc[[0, 1, 2] * 100].to_file(path, driver="MapInfo File")
    whole = (tmp_path / part).read_bytes()
    save(tmp_path, part, whole[: len(whole) // 2])
    assert "truncated" in refusal(path)


def test_a_mif_is_refused_by_the_length_that_it_states(tmp_path):
    path = save(tmp_path, "a.mif", "Version 300\nColumns 0\nData\nRegion 1\n  20000000\n1 2\n")
    assert "'geometry_bytes'" in refusal(path)


def test_tab_separated_text_may_end_in_tab(tmp_path):
    assert_same(read(save(tmp_path, "a.tab", "id\twkt\nx\tPOINT (1 2)\n")), ["POINT (1 2)"], ["x"])


@pytest.mark.parametrize("with_height", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"FORMAT": "WKT"}, {"SPATIALITE": "YES"}, {"SPATIALITE": "YES", "COMPRESS_GEOM": "YES"}]
)
def test_sqlite_in_each_encoding(tmp_path, options, with_height):
    shapes = shapely.force_3d(shapely.from_wkt(SHAPES), 9) if with_height else shapely.from_wkt(SHAPES)
    frame = geopandas.GeoDataFrame({"depth": np.arange(7) / 2}, geometry=shapes, crs=25832)
    frame.to_file(tmp_path / "a b#.sqlite", driver="SQLite", INIT_WITH_EPSG="NO", **options)
    layer = read(tmp_path / "a b#.sqlite", columns=("*",))
    assert canonical(shapely.force_2d(shapely.from_wkb(layer.wkb))) == canonical(shapely.from_wkt(SHAPES))
    assert (layer.ids, layer.crs) == ([1, 2, 3, 4, 5, 6, 7], "EPSG:25832")
    assert layer.table["attr:depth"].to_pylist() == list(frame["depth"])


def test_spatialite_layers_corrupt_rows_and_limits(tmp_path):
    path = tmp_path / "a.sqlite"
    lakes().to_file(path, driver="SQLite", layer="lakes")
    lakes().to_file(path, driver="SQLite", layer="ponds")
    assert "several layers: lakes, ponds" in refusal(path)
    assert "'geometry_bytes'" in refusal(path, Limits(geometry_bytes=100), layer="ponds")
    endless = b"\0\1" + bytes(36) + b"\x7c" + struct.pack("<II", 2, 2**31) + b"\xfe"
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE ponds SET geometry = ? WHERE depth = 2", [endless])
    assert read(path, layer="ponds").problems == [None, "corrupt SpatiaLite geometry", None]
    assert "truncated" in refusal(save(tmp_path, "b.sqlite", path.read_bytes()[:-5000]), layer="ponds")


def building(ground, kind):
    """The floor, walls and roof over a polygon, as a TIN (1016) or a polyhedral surface (1015)."""
    triangles = [
        shapely.get_coordinates(each)[:3] for each in shapely.constrained_delaunay_triangles(ground).geoms
    ]
    faces = [[(*xy, height) for xy in corners] for corners in triangles for height in (0, 9)]
    corners = shapely.get_coordinates(ground.exterior)
    faces += [[(*a, 0), (*b, 0), (*b, 9)] for a, b in pairwise(corners)]
    head = struct.pack("<BIII", 1, 1017 if kind == 1016 else 1003, 1, 4)
    return struct.pack("<BII", 1, kind, len(faces)) + b"".join(
        head + np.array([*face, face[0]], float).tobytes() for face in faces
    )


@pytest.mark.filterwarnings("ignore:Registering non-standard")
@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.gdb", "a.parquet"])
def test_3d_buildings_give_their_footprints(tmp_path, name):
    courtyard = shapely.box(0, 0, 5, 5) - shapely.box(1, 1, 2, 2) - shapely.box(3, 3, 6, 6)
    wkb = np.array([building(courtyard, 1016), building(courtyard, 1015)], object)
    if name == "a.parquet":
        pq.write_table(pa.table({"geometry": wkb}), tmp_path / name)
    else:
        options = {"a.shp": {"SHPT": "MULTIPATCH"}, "a.gdb": {"CREATE_MULTIPATCH": "YES"}}.get(name)
        kind, driver = ("MultiPolygon Z", "OpenFileGDB") if name == "a.gdb" else ("Unknown", None)
        pyogrio.raw.write(
            tmp_path / name,
            wkb,
            [],
            [],
            driver=driver,
            geometry_type=kind,
            crs="EPSG:25832",
            layer_options=options,
        )
    found = shapely.from_wkb(read(tmp_path / name).wkb)
    assert shapely.is_valid(found).all()
    assert shapely.area(shapely.symmetric_difference(found, courtyard)).max() < 1e-3


def test_compressed_columns_that_are_damaged_or_huge(tmp_path):
    path = tmp_path / "a.sqlite"
    lakes().to_file(path, driver="SQLite", COMPRESS_COLUMNS="id")
    assert_same(read(path))
    for blob, cause in (
        (zlib.compress(b"text")[:-3], "damaged"),
        (zlib.compress(bytes(2000)), "'geometry_bytes'"),
    ):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("UPDATE a SET id = ?", [blob])
        assert cause in refusal(path, Limits(geometry_bytes=1000))


@pytest.mark.parametrize("name", ["a.gpkg", "a.sqlite", "a"])
def test_a_geopackage_without_its_application_id_bare_and_zipped(tmp_path, name):
    (folder := tmp_path / "bare").mkdir()
    lakes().to_file(tmp_path / "lakes.gpkg")
    content = (tmp_path / "lakes.gpkg").read_bytes()
    paths = [save(folder, name, content[:68] + bytes(4) + content[72:])]
    for path in paths + [shutil.make_archive(tmp_path / "a", "zip", folder)] * ("." in name):
        layer = read(path)
        assert_same(layer)
        assert (layer.crs, layer.warnings) == ("EPSG:4326", [])


def test_a_truncated_geopackage_in_a_zip(tmp_path):
    lakes().to_file(tmp_path / "a.gpkg")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.gpkg", (tmp_path / "a.gpkg").read_bytes()[:-4096])
    assert "a.zip (a.gpkg) is truncated or damaged (it has" in refusal(tmp_path / "a.zip")


def with_times(path, quarter_hours):
    """GDAL counts a zone in quarter hours from 100, and has 0 for none."""
    clocks = np.array(["2021-01-02T03:04:05.250", "NaT", "2021-07-02T23:30:00"], "M8[ms]")
    in_gdb = {"driver": "OpenFileGDB", "layer_options": {"TARGET_ARCGIS_VERSION": "ARCGIS_PRO_3_2_OR_LATER"}}
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapely.points(range(3), 0)),
        [clocks],
        ["seen"],
        geometry_type="Point",
        crs="EPSG:4326",
        gdal_tz_offsets={"seen": np.array(quarter_hours)},
        **(in_gdb if path.suffix == ".gdb" else {"layer_options": {"SPATIAL_INDEX": "NO"}}),
    )
    return path


@pytest.mark.filterwarnings("ignore:.*Non-conformant content")  # a GeoPackage should have only UTC
@pytest.mark.parametrize("name", ["a.fgb", "a.gpkg", "a.gdb"])
def test_times_with_zones_are_the_same_instants(tmp_path, name):
    result = link(
        with_times(tmp_path / name, [108, 0, 78]),
        lakes().assign(geometry=shapely.box(-1, -1, 5, 1))[:1],
        source_columns="seen",
    )
    expected = pd.to_datetime(["2021-01-02T01:04:05.250Z", None, "2021-07-03T05:00:00.000Z"]).tolist()
    assert result.links["source_seen"].tolist() == result.join()["seen"].tolist() == expected


@pytest.mark.parametrize("name", ["a.fgb", "a.gpkg"])
def test_times_without_a_zone_are_given_none(tmp_path, name):
    def seen(zones):
        return read(with_times(tmp_path / name, zones), columns=("seen",)).table["attr:seen"].to_pylist()

    assert seen([0, 0, 0]) == [datetime(2021, 1, 2, 3, 4, 5, 250_000), None, datetime(2021, 7, 2, 23, 30)]
    assert seen([0, 0, 104]) == ["2021-01-02T03:04:05.250", None, "2021-07-02T23:30:00+01:00"]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ("2021-01-02 03:04:05.123456", datetime(2021, 1, 2, 3, 4, 5, 123_456)),
        ("2021-01-02T03:04:05.123456+01:00", pd.Timestamp("2021-01-02T02:04:05.123456Z")),
        ("unknown", "unknown"),
    ],
)
def test_times_that_another_program_stored_in_a_geopackage(tmp_path, stored, expected):
    path = with_times(tmp_path / "a.gpkg", [0, 0, 0])
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE a SET seen = ?", [stored])
    assert read(path, columns=("seen",)).table["attr:seen"].to_pylist() == [expected] * 3
