import csv
import datetime
import decimal
import os
import subprocess
import sys

import geopandas
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

from recall_assets.answers.writers import ENDINGS, check_output, needs_geometry, write_links
from recall_assets.errors import InputError

SHAPES = [shapely.box(0, 0, 2, 2), shapely.Point(1, 1), shapely.LineString([(0, 0), (3, 3)])]
ODD_COLUMNS = {
    "source_tags": pa.array([["=a", "b"], [], None]),
    "source_kind": pa.array(["=x", "y", "=x"]).dictionary_encode(),
    "source_view": pa.array(["a", "b", None], pa.string_view()),
    "target_bytes": pa.array([b"\xff\x00", b"", None]),
    "target_map": pa.array([{"a": 1}, {"a": 2}, None]),
    "target_nothing": pa.nulls(3),
    "target_big": pa.array([2**64 - 1, 0, None], pa.uint64()),
    "target_price": pa.array([decimal.Decimal("-1.50"), None, None]),
    "target_day": pa.array([datetime.date(2020, 1, 2), None, None]),
    "target_when": pa.array([datetime.datetime(2020, 1, 2, 3, 4), None, None]),
    "target_wait": pa.array([datetime.timedelta(hours=1), None, None]),
}


def links(path, **columns):
    table = {
        "source_id": ["007", "007", "é"],
        "target_id": [-5, 2**62 + 1, 3],
        "source_row": [4, 4, 0],
        "target_row": [0, 1, 2],
        "de9im": ["2FFF1FFF2", "0F2FF1FF2", "0FFFFF102"],
        "score": pa.array([0.5, 0.25, None], pa.float32()),
        "recall_target": [0.9] * 3,
    } | columns
    if needs_geometry(path):
        table["source_geometry"] = shapely.to_wkb([SHAPES[0], SHAPES[0], SHAPES[1]])
        table["target_geometry"] = shapely.to_wkb(SHAPES)
    return pa.table(table)


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_unusable_outputs_are_refused_and_nothing_is_created(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    causes = {
        "a.parqet": "Did you mean '.parquet'",
        "folder.csv": "is a folder",
        "file/a.csv": "not a folder",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            check_output(tmp_path / name)
    check_output(tmp_path / "new" / "deeper" / "LINKS.GPKG")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "folder.csv"]


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o555)
    with pytest.raises(InputError, match="read-only"):
        check_output(tmp_path / "locked" / "new" / "links.csv")


def test_a_geopackage_with_other_layers_is_not_replaced(tmp_path):
    path, layer = tmp_path / "my #1?.gpkg", geopandas.GeoSeries([shapely.Point(0, 0)], crs=4326)
    layer.to_file(tmp_path / "a.gpkg", layer="links")
    check_output(tmp_path / "a.gpkg")
    layer.to_file(tmp_path / "a.gpkg", layer="parks")
    with pytest.raises(InputError, match=r"other layers.*: parks\."):
        check_output((tmp_path / "a.gpkg").rename(path))


def test_parquet_keeps_every_type(tmp_path):
    path = tmp_path / "new" / "links.PARQUET"
    table = links(path, **ODD_COLUMNS)
    write_links([table.slice(0, 0), table, table], path, None)
    assert pq.read_table(path).to_pylist() == table.to_pylist() * 2


def test_parquet_imports_neither_pandas_nor_gdal(tmp_path):
    pq.write_table(links(tmp_path), tmp_path / "in.parquet")
    script = """
import pathlib, sys, pyarrow.parquet as pq
from recall_assets.answers.writers import write_links
write_links([pq.ParquetFile("in.parquet").read()], pathlib.Path("out.parquet"), None)
print(sorted({"pandas", "pyogrio"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b"[]"


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(tmp_path):
    path = tmp_path / "links.csv"
    table = links(path, source_a=["=1+1", "-1.5", "-1+1"], source_b=["@x", " +y", 'a,"b"\nc'], **ODD_COLUMNS)
    write_links([table.slice(0, 1), table.slice(1)], path, None)
    rows = read_csv(path)
    assert [row["source_a"] for row in rows] == ["'=1+1", "-1.5", "'-1+1"]
    assert [row["source_b"] for row in rows] == ["'@x", "' +y", 'a,"b"\nc']
    assert [row["source_id"] for row in rows] == ["007", "007", "é"]
    assert [row["target_id"] for row in rows] == ["-5", str(2**62 + 1), "3"]
    odd = [rows[0][name] for name in ("source_tags", "source_kind", "target_bytes", "target_price")]
    assert odd == ['["=a", "b"]', "'=x", "ff00", "-1.50"]


def test_csv_has_a_byte_order_mark_only_with_accents(tmp_path):
    path = tmp_path / "links.csv"
    write_links([links(path)], path, None)
    assert path.read_text("utf-8").startswith('\ufeff"source_id"')
    write_links([links(path).slice(0, 2)], path, None)
    assert path.read_text("utf-8").startswith('"source_id"')


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("crs", ["EPSG:4269", None])
def test_geopackage_has_links_and_each_source_once(tmp_path, crs):
    path = tmp_path / "mes liens é.GPKG"
    clashing = {"fid": ["a", "a", "b"], "geom": [1, 2, 3], "source_n": [1, 1, 2], "source_N": [3, 3, 4]}
    table = links(path, **clashing, **ODD_COLUMNS)
    write_links([table.slice(0, 1), table.slice(1)], path, crs)
    found = pyogrio.read_dataframe(path, layer="links")
    assert list(found.geometry) == SHAPES
    assert found.crs == crs
    assert list(found["target_id"]) == table["target_id"].to_pylist()
    assert [list(found[name]) for name in ("fid", "geom", "source_n", "source_N_")] == [*clashing.values()]
    assert found["target_big"][0] == str(2**64 - 1)
    sources = pyogrio.read_dataframe(path, layer="sources")
    assert list(zip(sources["source_id"], sources.geometry, strict=True)) == [
        ("é", SHAPES[1]),
        ("007", SHAPES[0]),
    ]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["new!/links.gpkg", "a;b#1?.gpkg"])
def test_a_geopackage_may_have_any_path(tmp_path, name):
    path = tmp_path / name
    write_links([links(path)], path, None)
    assert list(path.parent.iterdir()) == [path]
    assert pyogrio.read_info(path.rename(tmp_path / "plain.gpkg"), layer="links")["features"] == 3


def test_no_links_leave_the_usual_columns(tmp_path):
    for ending in ENDINGS:
        path = tmp_path / f"links{ending}"
        write_links([links(path).slice(0, 0)], path, "EPSG:4326")
    names = links(tmp_path).column_names
    assert pq.read_table(tmp_path / "links.parquet").column_names == names
    assert next(csv.reader((tmp_path / "links.csv").read_text().splitlines())) == names
    info = pyogrio.read_info(tmp_path / "links.gpkg", layer="links")
    assert (info["features"], list(info["fields"])) == (0, names)


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_interruption_leaves_the_old_file(tmp_path, ending):
    path = tmp_path / f"links{ending}"
    path.write_text("old")

    def parts():
        yield links(path)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_links(parts(), path, None)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_full_disk_is_an_os_error_and_leaves_the_old_file(tmp_path, ending):
    path = tmp_path / "out" / f"links{ending}"
    table = pa.concat_tables([links(path)] * 1000).set_column(2, "source_row", [range(3000)])
    pq.write_table(table, tmp_path / "in.parquet")
    # The limit on file size holds for a whole process, so it is set in a child.
    script = """
import pathlib, resource, sys, pyarrow.parquet as pq
from recall_assets.answers.writers import write_links
path, table = pathlib.Path(sys.argv[1]), pq.read_table("in.parquet")
write_links([table], path, "EPSG:4326")
size = path.stat().st_size
path.write_text("old")
for twentieth in range(20):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size * twentieth // 20, size))
    try:
        write_links([table], path, "EPSG:4326")
    except OSError:
        print("refused")
"""
    printed = subprocess.check_output([sys.executable, "-c", script, path], cwd=tmp_path, text=True)
    assert printed.split() == ["refused"] * 20
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
