"""GeoJSON, FlatGeobuf and workbooks, read back by other libraries, and locations as columns."""

import datetime
import json

import openpyxl
import pyarrow as pa
import pyogrio
import pytest
import shapely
from python_calamine import CalamineWorkbook

from recall_assets.answers.formats import workbook
from recall_assets.answers.origin import Origin
from recall_assets.answers.writers import check_output, write_links, write_rows
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from tests.answers.test_writers import ODD_COLUMNS, SHAPES, links

TEXTS = [
    *("007", "1e5", "=1+1", "{=1}", "+44 20", "2020-01-02", "12:30", '{"a": 1}', "[1]", str(2**63), "TRUE"),
    *("\x01\x1f\r\n\t.", " x ", "_x0041_", "<r>a&</r>", "😀", "x" * 32_767),
]


def rows(wkts, **columns):
    wkb = [wkt and shapely.from_wkt(wkt).wkb for wkt in wkts]
    return pa.table({"n": range(len(wkts)), **columns, "geometry": pa.array(wkb, pa.large_binary())})


def records(path):
    if path.suffix == ".geojson":
        return [feature["properties"] for feature in json.loads(path.read_text("utf-8"))["features"]]
    if path.suffix == ".xlsx":
        names, *values = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        return [dict(zip(names, each, strict=True)) for each in values]
    return pyogrio.read_dataframe(path).to_dict("records")


@pytest.mark.parametrize("ending", ["geojson", "fgb", "gpkg", "xlsx"])
def test_text_stays_text(tmp_path, ending):
    texts, path = [*TEXTS, "a\0b"], tmp_path / f"a;b#1?.{ending}"
    write_rows(rows([None] * len(texts), text=texts, big=[2**53 + 1] * len(texts)), path, "merged", None)
    found = records(path.rename(path.with_stem("plain")))
    assert [row["text"] for row in found] == [*TEXTS, "a␀b" if ending in ("fgb", "gpkg") else "a\0b"]
    assert int(found[0]["big"]) == 2**53 + 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["geojson", "fgb", "xlsx"])
def test_links_of_every_type_have_their_targets_shape(tmp_path, ending):
    table = links(path := tmp_path / f"links.{ending}", **ODD_COLUMNS)
    write_links([table.slice(0, 0), table.slice(0, 1), table.slice(1)], path, "EPSG:4326")
    found = records(path)
    assert [row["source_id"] for row in found] == ["007", "007", "é"]
    assert [int(row["target_id"]) for row in found] == [-5, 2**62 + 1, 3]
    odd = [found[0][f"target_{name}"] for name in ("map", "bytes", "price", "big")]
    assert odd == ['{"a": 1}', "ff00", "-1.50", str(2**64 - 1)]
    assert ending == "xlsx" or list(pyogrio.read_dataframe(path).geometry) == SHAPES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["geojson", "fgb", "gpkg"])
def test_a_linked_row_needs_no_shape(tmp_path, ending):
    table = links(path := tmp_path / f"links.{ending}")
    wkb = pa.array([None, b"", shapely.Point().wkb])
    table = table.set_column(7, "source_geometry", wkb).set_column(8, "target_geometry", wkb)
    write_links([table], path, "EPSG:3857")
    found = pyogrio.read_dataframe(path, layer="links")
    assert list(found["target_row"]) == [0, 1, 2] and not any(found.geometry)


def test_a_workbook_has_typed_cells_and_no_formula(tmp_path):
    when = [datetime.datetime(2020, 1, 2, 3, 4), datetime.datetime(2020, 1, 2, 3, 4, 5, 6)]
    day = [datetime.date(2020, 1, 2), datetime.date(1850, 1, 2)]
    table = rows([None] * 2, when=when, day=day, size=[0.5, float("inf")], **{"=A1": ["=1+1", "{=1}"]})
    write_rows(table, tmp_path / "a.xlsx", "merged", None, located=False)
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["merged"]
    assert list(sheet.values)[1:] == [
        (0, when[0], datetime.datetime(2020, 1, 2), 0.5, "=1+1"),
        (1, "2020-01-02 03:04:05.000006", "1850-01-02", "inf", "{=1}"),
    ]
    assert [cell.data_type for cell in sheet["E"]] == ["s"] * 3


@pytest.mark.parametrize(("count", "sheets"), [(0, 1), (4, 2), (5, 3)])
def test_a_full_sheet_goes_on_in_another(tmp_path, monkeypatch, count, sheets):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    for _ in range(2):  # the second replaces the first
        write_rows(rows([None] * count), tmp_path / "a.xlsx", "merged", None, located=False)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["merged", "merged 2", "merged 3"][:sheets]
    assert [n for sheet in book for (n,) in list(sheet.values)[1:]] == list(range(count))


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("a.xlsx", rows([None], note=["😀" * 16_384]), "32,767 characters.*'note'"),
        ("a.xlsx", rows([None], **{f"c{n}": [1] for n in range(3)}), "holds 5 columns"),
        ("a.fgb", rows(["POINT Z (1 2 3)", "POINT (1 2)"]), "heights"),
    ],
)
def test_what_a_format_would_lose_is_refused(tmp_path, monkeypatch, name, table, message):
    monkeypatch.setattr(workbook, "SHEET_COLUMNS", 5)
    with pytest.raises(InputError, match=message):
        write_rows(table, tmp_path / name, "merged", None)
    assert not list(tmp_path.iterdir())


def test_a_workbook_with_other_sheets_is_not_replaced(tmp_path):
    openpyxl.Workbook().save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"other layers.*: Sheet\."):
        check_output(tmp_path / "a.xlsx")


def test_geojson_follows_the_rfc(tmp_path):
    clockwise_over_the_antimeridian = "POLYGON ((3.2e6 0, 3.2e6 1e5, 3.5e6 1e5, 3.5e6 0, 3.2e6 0))"
    table = rows(["POINT Z (0 0 7)", clockwise_over_the_antimeridian, "POINT (nan 1)"])
    write_rows(table, path := tmp_path / "a.geojson", "merged", "EPSG:3832")
    document = json.loads(path.read_text())
    point, polygon, nowhere = (feature["geometry"] for feature in document["features"])
    assert "crs" not in document and nowhere is None
    assert point["coordinates"] == pytest.approx([150, 0, 7])
    parts = shapely.geometry.shape(polygon).geoms
    assert [(part.area < 2, part.exterior.is_ccw) for part in parts] == [(True, True)] * 2


@pytest.mark.parametrize("ending", ["csv", "xlsx", "geojson", "fgb"])
@pytest.mark.parametrize("crs", ["EPSG:27700", None])
@pytest.mark.parametrize("shape", ["POINT (400000.5 300000)", "LINESTRING (4e5 3e5, 400100 300100.25)"])
def test_our_readers_find_the_location_among_columns_that_resemble_it(tmp_path, ending, crs, shape):
    rivals = {name: [1] * 5 for name in ("Longitude", "lat", "x", "geometry_")}
    wkts = [shape, None, None, shape, None]
    write_rows(rows(wkts, **rivals), path := tmp_path / f"a.{ending}", "merged", crs)
    table, shapes = Origin.of(LayerSpec(path), Limits()).table()
    assert list(shapes.isna()) == [wkt is None for wkt in wkts]
    back = (shapes.to_crs(crs) if crs else shapes).dropna()
    assert back.geom_equals_exact(shapely.from_wkt(shape), 0.01).all()
    assert sum(str(column[0]) == "1" for column in table.columns) == len(rivals)
