"""Workbooks, in each of their formats."""

import pytest

from tests.readers.common import assert_same, read, refusal, save
from tests.readers.workbooks import ods, xls, xlsx

HEADER = ["id", "longitude", "latitude"]
ROWS = [["007", -1.5, 42.125], [12, 1e-7, 3], ["Étang", 2.125, -4]]
POINTS = ["POINT (-1.5 42.125)", "POINT (1e-7 3)", "POINT (2.125 -4)"]
IDS = ["007", "12", "Étang"]


@pytest.fixture(params=[xlsx, ods, xls], ids=lambda write: write.__name__)
def workbook(request, tmp_path):
    def write(**sheets):
        path = tmp_path / f"a.{request.param.__name__}"
        request.param(path, sheets)
        return path

    return write


LAYOUTS = {
    "clean": [HEADER, *ROWS],
    "title, margin and blank rows": [
        [],
        [None, "Wells, 2020"],
        [],
        *([None, *row] for row in (HEADER, ROWS[0], [], *ROWS[1:])),
    ],
    "letter case": [[" ID", "LONGITUDE ", "Latitude (°)"], *ROWS],
    "numbers as text": [HEADER, ["007", "-1,5", " 42.125"], *ROWS[1:]],
    "text of another locale": [["id", "x", "y"], ["007", "-1,5", "42,125"], *ROWS[1:]],
    "wkt": [["wkt", "id"], *zip(POINTS, IDS, strict=True)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(workbook, layout):
    layer = read(workbook(Wells=LAYOUTS[layout]), columns=("*",))
    assert_same(layer, POINTS, IDS)
    assert layer.warnings == []


def test_a_sheet_with_geometry_is_a_layer(workbook):
    sheets = {"Notes": [["Surveyed in May"]], "Blank": [], "Wells": [HEADER, *ROWS]}
    assert_same(read(workbook(**sheets)), POINTS, IDS)
    path = workbook(**sheets, Mills=[HEADER, ROWS[0]])
    assert "several layers: Wells, Mills" in refusal(path)
    assert read(path, layer="mills").ids == ["007"]
    assert "sheet 'Notes'" in refusal(path, layer="Notes")


def test_a_truncated_workbook(workbook):
    path = workbook(Wells=[HEADER, *ROWS])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 4])
    assert "truncated" in refusal(path)


def test_a_sheet_stretched_past_all_memory_is_refused(tmp_path):
    sheets = {"Wells": [HEADER, *ROWS]}
    xlsx(tmp_path / "a.xlsx", sheets, '<c r="XFD1048576" s="1"/>')  # a style alone stretches nothing
    assert_same(read(tmp_path / "a.xlsx"), POINTS, IDS)
    xlsx(tmp_path / "a.xlsx", sheets, '<c r="XFD1048576"><v>1</v></c>')
    cell = '<table:table-cell table:number-columns-repeated="90" office:value-type="float" office:value="1"/>'
    ods(
        tmp_path / "a.ods",
        sheets,
        f'<table:table-row table:number-rows-repeated="999999">{cell}</table:table-row>',
    )
    for name in ("a.xlsx", "a.ods"):
        assert "far from its table" in refusal(tmp_path / name)


def test_text_that_is_named_as_a_workbook(tmp_path):
    assert read(save(tmp_path, "a.xls", "id\tlon\tlat\na\t1\t2\n")).ids == ["a"]
