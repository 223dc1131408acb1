import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import shapely

from tests.inputs.command import command
from tests.inputs.reference import found, frame, indexed
from tests.servers import http_server

LINK = ("link", "lakes.parquet", "roads.parquet", "-o", "out/links.parquet")
REQUIRED = {
    *("status", "candidates", "links", "checks", "recall_target", "recall_lower_bound"),
    *("threshold", "rejected", "seconds"),
}


@pytest.fixture(scope="module")
def layers():
    x, y, width, height = np.random.default_rng(0).integers(1, [[60], [60], [9], [9]], (4, 600))
    return frame(shapely.box(x, y, x + width, y + height)[:300]), frame(
        shapely.linestrings(np.stack([[x, y], [x + width, y + height]]).transpose(2, 0, 1)[300:])
    )


@pytest.fixture(autouse=True)
def folder(layers, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RECALL_HOME", raising=False)
    layers[0].to_parquet("lakes.parquet")
    layers[1].to_parquet("roads.parquet")
    layers[1].set_crs(None, allow_override=True).to_parquet("no-crs.parquet")
    Path("more").mkdir()
    frame(["POINT (35 139)"], 4326).to_parquet("more/swapped.parquet")
    return tmp_path


def test_columns_may_be_repeated(layers):
    layers[0].assign(a=1, b=2, c=3).to_parquet("lakes.parquet")
    assert command(*LINK, "--source-columns", "a,b", "--source-columns", "c").code == 0
    assert list(pandas.read_parquet("out/links.parquet"))[-3:] == ["source_a", "source_b", "source_c"]


def test_the_checks_of_an_exact_join_are_foretold():
    assert (
        command(*LINK, "--json").json()["checks_exact"]
        == command(*LINK, "--json", "--recall", "1").json()["checks"]
        > 0
    )


def everything(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("options", "status", "code"),
    [
        ("", "met", 0),
        ("--recall 1", "met", 0),
        ("--recall 0.01 --recall 0.5", "met", 0),
        ("--method paper", "met", 0),
        ("--predicate touches --budget 0", "budget_exhausted", 3),
        ("--predicate touches --budget 10 --recall 1", "budget_exhausted", 3),
        ("--method paper --budget 0", "budget_exhausted", 3),
        ("--review batches", "awaiting_review", 4),
    ],
)
def test_json_is_one_strict_object_whatever_the_outcome(options, status, code):
    done = command(*LINK, "--json", *options.split())
    summary = done.json()
    assert (done.code, summary["status"]) == (code, status)
    assert summary.keys() >= REQUIRED
    assert "Reading the source" in done.err
    if status == "awaiting_review":
        assert not Path("out").exists()
    else:
        assert len(pandas.read_parquet("out/links.parquet")) == summary["links"]
    if "paper" in options:
        assert summary["recall_lower_bound"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ponds.shp roads.parquet", "ponds.shp does not exist"),
        ("lakes.parquet *.gpkg", "matches no file"),
        ("lakes.parquet no-crs.parquet", "--target-crs"),
        ("lakes.parquet more", "swapped"),
        ("lakes.parquet more -o more/links.parquet", "input folder"),
        ("-o roads.parquet", "one of the inputs"),
        ("-o links.docx", "names no format"),
        ("--report report.pdf", "ends in .html"),
        ("--report lakes.parquet/report.html", "not a folder"),
        ("--review lakes.parquet", "not a folder"),
        ("--store lakes.parquet", "not a folder"),
        ("--store ftp://127.0.0.1/store", "gs://"),
        ("--recall 90", "Did you mean 0.9?"),
        ("--recall nan", "above 0"),
        ("--confidence 1", "below 1"),
        ("--budget -1", "whole number"),
        ("--method papr", "Did you mean 'paper'?"),
        ("--predicate intersect", "Did you mean 'intersects'?"),
        ("--source-id nmae", "nmae"),
        ("--source-crs metres", "not a known CRS"),
        ("--crs mercator", "not a known CRS"),
        ("--crs 4326 --simplify 0.1", "in degrees"),
        ("--memory 2", "Give a unit"),
        ("--limit nesting", "as in --limit nesting=64"),
        ("--limit candidate=5", "Did you mean 'candidates'?"),
        ("--limit candidates=5", "--limit candidates=N"),
    ],
)
def test_a_refusal_is_one_message_and_writes_nothing(folder, arguments, message):
    before = everything(folder)
    layers = LINK[1:3] if arguments.startswith("-") else ()
    done = command("link", *layers, *LINK[3:], "--json", *arguments.split())
    assert (done.code, done.out, done.err.count("Error:")) == (2, "", 1)
    assert message in done.err.splitlines()[-1]
    assert everything(folder) == before


def test_a_real_process_exits_with_2_and_no_traceback():
    done = subprocess.run(
        [sys.executable, "-m", "recall_assets", "link", "ponds.shp", *LINK[2:]],
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "Error: ponds.shp does not exist. Check the path.\n"


def test_the_list_of_problems_is_safe_to_open_and_never_stale():
    frame([None, "POINT (5 5)"], id=["=1+1", "b"]).to_parquet("dirty.parquet")
    assert "Rows rejected: 1." in command("link", "dirty.parquet", *LINK[2:]).out
    assert list(pandas.read_csv("out/links.problems.csv").id) == ["'=1+1"]
    assert command(*LINK).code == 0
    assert os.listdir("out") == ["links.parquet"]  # noqa: PTH208


def test_a_layer_may_be_a_url(layers):
    with http_server({"/lakes.parquet": Path("lakes.parquet").read_bytes()}) as site:
        missing = command("link", site.url("/ponds.parquet"), *LINK[2:])
        assert (missing.code, Path("out").exists()) == (2, False)
        assert "ponds.parquet" in missing.err
        assert command("link", site.url("/lakes.parquet"), *LINK[2:], "--recall", 1).code == 0
    assert found(pandas.read_parquet("out/links.parquet")) == indexed(*(each.geometry for each in layers))[1]
