"""Ids and carried columns, from the input to each kind of output."""

import csv
import sqlite3
from contextlib import closing

import pandas
import pyarrow.parquet as pq
import pytest
import shapely

from tests.inputs.reference import frame, link

IDS = {
    "zeros": pandas.array(["007", "07", "7", "Étang"], "string"),
    "wide": pandas.array([2**63 - 1, 2**53 + 1, -(2**63) + 1, 0], "Int64"),
    "unsigned": pandas.array([2**64 - 1, 2**63, 1, 0], "UInt64"),
    "null numbers": pandas.array([2**53 + 1, None, 5, 5], "Int64"),
    "null text": pandas.array(["a", None, "a", "NA"], "string"),
}


def squares(**columns):
    return frame([shapely.box(3 * step, 0, 3 * step + 1, 1) for step in range(4)], **columns)


def as_text(values):
    return ["" if pandas.isna(value) else str(value) for value in values]


def read(path):
    """Each column as text, by readers that guess no types."""
    if path.suffix == ".parquet":
        rows = pq.read_table(path).to_pylist()
    elif path.suffix == ".csv":
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    else:
        with closing(sqlite3.connect(path)) as database:
            database.row_factory = sqlite3.Row
            rows = list(map(dict, database.execute("SELECT * FROM links")))
    return {name: as_text(row[name] for row in rows) for name in rows[0]}


@pytest.mark.parametrize("ending", ["parquet", "csv", "gpkg"])
@pytest.mark.parametrize("kind", IDS)
def test_ids_arrive_intact(tmp_path, kind, ending):
    layer, output = squares(id=IDS[kind]), tmp_path / "mes liens" / f"été.{ending}"
    layer.to_parquet(tmp_path / "mon étang.parquet")
    result = link(tmp_path / "mon étang.parquet", layer, output=output)
    for column in ("source_id", "target_id"):
        assert read(output)[column] == as_text(result.links[column]) == as_text(IDS[kind])


@pytest.mark.parametrize("ending", ["parquet", "csv", "gpkg"])
def test_carried_columns_never_displace_the_usual_ones(tmp_path, ending):
    names = ["id", "id_", "row", "geometry", "length", "xmin", "fid", "depth"]
    layer = squares(key=list("abcd")).rename_geometry("outline")
    layer = layer.assign(**{name: [f"{name} {row}" for row in range(4)] for name in names})
    output = tmp_path / f"links.{ending}"
    link(
        layer,
        layer,
        source_id="key",
        source_columns=layer.columns[2:],
        target_columns="depth, row,",
        output=output,
    )
    columns = read(output)
    assert (columns["source_id"], columns["source_row"]) == (list("abcd"), list("0123"))
    renamed = ["id_", "id__", "row_", "geometry_", *names[4:]]
    for name, carried in zip(names, renamed, strict=True):
        assert columns[f"source_{carried}"] == list(layer[name])
    assert (columns["target_depth"], columns["target_row_"]) == (list(layer.depth), list(layer.row))


def test_ids_that_look_like_code_stay_text(tmp_path):
    ids = ["=1+1", "<script>alert(1)</script>", "@SUM(A1)", '"><img src=x>']
    layer = squares(id=ids)
    layer.to_parquet(source := tmp_path / "<img src=x>.parquet")
    broken = pandas.concat([layer, frame([None] * 4, id=ids)])
    result = link(source, broken, output=tmp_path / "links.csv", report=tmp_path / "report.html")
    assert list(result.links.source_id) == list(result.problems.id) == ids
    assert read(tmp_path / "links.csv")["source_id"] == ["'=1+1", ids[1], "'@SUM(A1)", ids[3]]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;img src=x&gt;" in page
    assert "<script>alert" not in page
    assert "<img src=x" not in page
