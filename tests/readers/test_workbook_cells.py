"""Merged cells, cells that are not text, and passwords."""

import zipfile
from datetime import datetime, time, timedelta

import geopandas
import numpy as np
import pytest
import shapely

from recall_assets import link
from recall_assets.readers.tables.cells import as_cell
from tests.readers.common import read, refusal
from tests.readers.workbooks import ods, xls, xlsx, zipped


@pytest.fixture(params=[xlsx, ods, xls], ids=lambda write: write.__name__)
def workbook(request, tmp_path):
    def write(rows, merged=()):
        path = tmp_path / f"a.{request.param.__name__}"
        request.param(path, {"Wells": rows}, merged=merged)
        return path

    return write


def points(layer):
    return shapely.get_coordinates(shapely.from_wkb(layer.wkb))


def clock(hours, minutes, seconds):
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


_ = None
HEADERS = {
    "a group over the coordinates": (
        [["id", "county", "Place"], [_, _, "Lat", "Lon"]],
        [(0, 0, 1, 0), (0, 1, 1, 1), (0, 2, 0, 3)],
    ),
    "the same, not merged": ([["id", "county", "Place"], [_, _, "Lat", "Lon"]], []),
    "a group over the others": (
        [["id", "Area", "Lat", "Lon"], [_, "county"]],
        [(0, 0, 1, 0), (0, 2, 1, 2), (0, 3, 1, 3)],
    ),
    "two rows high, under a title": (
        [["Wells of 2020"], ["id", "county", "Lat", "Lon"], []],
        [(0, 0, 0, 3), *((1, at, 2, at) for at in range(4))],
    ),
}


@pytest.mark.parametrize("header", HEADERS)
def test_merged_headers_and_values(workbook, header):
    top, merged = HEADERS[header]
    rows = [["w1", "Kent", 51, 1], ["w2", _, 51.5, 0.5], ["w3", "stale", _, _], ["w4", _, 52, 0], []]
    at = len(top)
    merged = [*merged, (at, 1, at + 2, 1), (at + 1, 2, at + 2, 2), (at + 1, 3, at + 2, 3)]
    layer = read(workbook([*top, *rows], merged), columns=("*",))
    assert (layer.ids, layer.warnings) == (["w1", "w2", "w3", "w4"], [])
    assert layer.table.columns[4].to_pylist() == ["Kent", "Kent", "Kent", None]
    assert points(layer).tolist() == [[1, 51], [0.5, 51.5], [0.5, 51.5], [0, 52]]


def test_a_record_that_is_two_rows_high_is_one_row_and_a_remark_is_no_point(workbook):
    rows = [[], [_, "id", "lat", "lon"], [_, "a", 1, 2], [], [_, "b", 7]]
    layer = read(workbook(rows, [*((2, at, 3, at) for at in (1, 2, 3)), (4, 2, 4, 3)]))
    assert (layer.ids, layer.problems) == (["a", "b"], [None, "coordinate is not a number"])


@pytest.mark.parametrize(
    ("top", "merged"),
    [
        ([["id", "Latitude", _, _, "Longitude"]], [(0, 1, 0, 3), (0, 4, 0, 6)]),
        (
            [["id", "Breite", _, _, "Länge"], [_, *["Grad", "Min.", "Sek."] * 2]],
            [(0, 0, 1, 0), (0, 1, 0, 3), (0, 4, 0, 6)],
        ),
        (
            [["id", "Position"], [_, "Lat", _, _, "Long"], [_, *"DMSDMS"]],
            [(0, 0, 2, 0), (0, 1, 0, 6), (1, 1, 1, 3), (1, 4, 1, 6)],
        ),
    ],
)
def test_split_degrees_under_a_merged_header(workbook, top, merged):
    layer = read(workbook([*top, ["a", -33, 51, 36, 151, 12, 45], ["b", 51, 30, _, -0.0, 7, 30]], merged))
    assert points(layer).tolist() == [[151.2125, -33.86], [-0.125, 51.5]]
    assert (layer.ids, layer.crs, layer.warnings) == (["a", "b"], "EPSG:4326", [])


@pytest.mark.parametrize("names", [["lat", "lon"], ["y", "x"]])
def test_degrees_that_were_taken_for_a_time(workbook, names):
    rows = [
        [clock(40, 42, 45), -clock(74, 3, 4.5)],
        [clock(9, 30, 0), -clock(0, 7, 30)],
        [datetime(2020, 1, 2), 1],
    ]
    layer = read(workbook([names, *rows]))
    assert np.allclose(points(layer), [[-74.05125, 40.7125], [-0.125, 9.5]], rtol=0, atol=1e-9)
    assert (layer.crs, layer.problems[2], layer.warnings) == ("EPSG:4326", "coordinate is not a number", [])


def test_times_in_the_format_of_a_clock_and_those_that_lost_their_degrees(workbook):
    clocks = [time(9, 30), datetime(1900, 1, 2, 0, 45), datetime(1904, 1, 3, 0, 45)]
    assert [as_cell(each).hours for each in clocks] == [9.5, 48.75, 48.75]
    (warning,) = read(workbook([["lat", "lon"], [clock(0, 48, 51.5), clock(0, 2, 17.5)]])).warnings
    assert "times under an hour" in warning


def test_joined_cells_keep_their_types_and_the_links_keep_text(workbook):
    day = datetime(2020, 1, 2, 3, 30)
    header = ["id", "lon", "lat", "people", "share", "seen", "code", "mixed"]
    rows = [
        [1, 1, 1, 10, 0.5, day, "007", "007"],
        [2, 2, 2, 20, _, _, "12", 12],
        [3, 9, 9, 5, 2, day, "x", day],
    ]
    path, area = workbook([header, *rows]), geopandas.GeoSeries([shapely.box(0, 0, 3, 3)], crs=4326)
    result = link(path, area, source_columns="people")
    assert result.links[["source_id", "source_people"]].to_numpy().tolist() == [["1", "10"], ["2", "20"]]
    for joined in (result.join(), link(area, path).join()):
        assert [joined[name].dtype.kind for name in header] == list("iiiifMOO")
        assert (joined["people"].sum(), joined["seen"].max(), joined["share"].count()) == (30, day, 1)
        assert (joined["code"].tolist(), joined["mixed"].tolist()) == (["007", "12"], ["007", 12])
    assert result.unmatched()[header].to_numpy().tolist() == rows[2:]


def test_a_password_is_not_damage(tmp_path):
    sheets = {"Wells": [["lon", "lat"], [1, 2]]}
    xls(tmp_path / "a.xls", sheets, locked=True)
    xls(package := tmp_path / "a.xlsx", {})  # a locked .xlsx is a compound file with a stream of this name
    old, new = (name.encode("utf-16-le").ljust(34, b"\0") for name in ("Workbook", "EncryptedPackage"))
    package.write_bytes(package.read_bytes().replace(old, new))
    ods(tmp_path / "a.ods", sheets)
    with zipfile.ZipFile(tmp_path / "a.ods") as archive:
        members = {"mimetype": archive.read("mimetype"), "content.xml": bytes(range(256))}
    manifest = (
        "<manifest:file-entry><manifest:encryption-data></manifest:encryption-data></manifest:file-entry>"
    )
    zipped(tmp_path / "a.ods", members | {"META-INF/manifest.xml": manifest})
    whole = {"mimetype": members["mimetype"], "encrypted-package": members["content.xml"]}
    zipped(tmp_path / "whole.ods", whole | {"META-INF/manifest.xml": manifest})
    for path in tmp_path.iterdir():
        assert refusal(path) == f"{path} is protected by a password. Save a copy without one."
