import doctest
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import shapely

from recall_assets import InputError, Settings, link
from recall_assets.api import LinkOptions
from recall_assets.settings import NAMES
from tests.inputs.reference import frame
from tests.servers import http_server

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("recall_assets", "resources", "schemas")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
PARKS, ROADS = frame([shapely.box(0, 0, 2, 2)]), frame(["LINESTRING (1 1, 3 1)"])


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstring_examples_run(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted
    assert not outcome.failed


def test_link_is_light_and_works_beside_modules_named_like_ours(tmp_path):
    for name in ("schemas", "resources"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user`s own module was imported')")
    PARKS.to_parquet(tmp_path / "parks.parquet")
    ROADS.to_parquet(tmp_path / "roads.parquet")
    (tmp_path / "script.py").write_text("""
import sys
from recall_assets import InputError, link
print(*link("parks.parquet", "roads.parquet", output="links.gpkg").links.de9im)
print(sorted({"dagster", "torch", "pandera"} & set(sys.modules)))
try:
    link("parks.parquet", "roads.parquet", device="xla")
except InputError as error:
    print(error)
""")
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    said = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True)
    matrix, heavy, refusal = said.splitlines()
    assert (matrix, heavy) == ("1020F1102", "[]")
    assert "resources.py hides" in refusal


def test_an_editor_can_complete_every_keyword():
    keywords = set(NAMES)
    for side in ("source", "target"):
        keywords |= {
            f"{side}_{name}"
            for name in ("layer", "id", "crs", "columns", "geometry", "encoding", "rules", "tags")
        }
    assert set(LinkOptions.__annotations__) == keywords


def test_options_change_the_settings_given():
    result = link(
        PARKS, ROADS, np.array([0.8, 0.5]), settings=Settings(predicate="touches", confidence=0.5), seed=1
    )
    assert [row["recall_target"] for row in result.summary["by_target"]] == [0.5, 0.8]
    assert (result.summary["predicate"], result.summary["confidence"], len(result.links)) == (
        "touches",
        0.5,
        0,
    )


def test_frames_are_left_as_they_were_and_rows_are_positions():
    roads = frame(["POINT (9 9)", "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))"]).set_axis([70, 30]).to_crs(4326)
    before = roads.copy()
    links = link(PARKS.geometry, roads).links
    assert (list(links.target_id), list(links.target_row)) == ([30], [1])
    assert roads.to_wkb().equals(before.to_wkb())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": None}, "must be a path"),
        ({"source": ""}, "must be a path"),
        ({"source": pandas.DataFrame({"x": [1]})}, "must be a path"),
        ({"source": [shapely.Point(0, 0)]}, "must be a path"),
        ({"recall": 90}, "Did you mean 0.9"),
        ({"source_colums": "name"}, "Did you mean 'source_columns'"),
        ({"source_columns": 5}, "list of names"),
        ({"target_id": 5}, "must be text"),
        ({"settings": {"seed": 1}}, "must be a Settings"),
        ({"verifier": "ask"}, "must be a function"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        link(**{"source": PARKS, "target": ROADS, **arguments})


def test_urls(tmp_path, monkeypatch):
    monkeypatch.setenv("RECALL_HOME", str(tmp_path))
    PARKS.to_parquet(tmp_path / "parks.parquet")
    with http_server({"/parks.parquet": (tmp_path / "parks.parquet").read_bytes()}) as site:
        assert list(link(site.url("/parks.parquet"), ROADS).links.de9im) == ["1020F1102"]
        with pytest.raises(InputError, match="ponds"):
            link(site.url("/ponds.parquet"), ROADS)
