"""The report of a dataset that is joined exactly, before and after an update."""

import re
from dataclasses import replace

import geopandas
import pandas
import pytest
import shapely

from recall_assets.project import changes
from recall_assets.storage.files import LocalFiles
from recall_assets.storage.store import Store
from tests.platform import materialise, write_project

PARKS = {name: shapely.box(x, 0, x + 10, 10) for name, x in {"a": 0, "b": 100, "c": 200}.items()}
OLD = {"gone": shapely.Point(5, 5), "moved": shapely.Point(105, 5), "same": shapely.Point(201, 1)}
NEW = {"same": OLD["same"], "new": shapely.Point(205, 5), "moved": shapely.Point(110, 5)}


def run(home, benches):
    """The report."""
    for name, shapes in {"parks": PARKS, "benches": benches}.items():
        layer = geopandas.GeoDataFrame({"id": list(shapes)}, geometry=list(shapes.values()), crs=3857)
        layer.to_parquet(home / f"{name}.parquet")
    dataset = {"source": "parks.parquet", "target": "benches.parquet"}
    assert materialise(write_project(home, {"D": dataset}, method="auto"), "D").success
    return (home / "store/results/D/report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def updated(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    return home, run(home, OLD), run(home, NEW)


def stored_changes(home):
    with Store(LocalFiles(home / "store")) as store:
        return store.current("D", changes.CHANGES)


def test_each_change_is_drawn_where_it_is_or_was(updated):
    home, first, second = updated
    points = changes.change_points(stored_changes(home)).to_pylist()
    assert {row["change"]: (row["x"], row["y"]) for row in points} == {
        "removed": (5, 5),
        "changed": (110, 5),
        "added": (205, 5),
    }
    section = second.split('id="changes"')[1].split("</section>")[0]
    legend = dict(re.findall(r'--colour: (#\w+)">(\w+)', section))
    assert sorted(legend.values()) == ["added", "changed", "removed"]
    assert set(re.findall(r'<path stroke="(#\w+)"', section)) == set(legend)
    assert 'id="changes"' not in first
    published = pandas.read_parquet(home / "store/results/D/changes.parquet")
    assert list(published) == ["source_id", "target_id", "change", "de9im", "previous_de9im"]


def test_changes_that_were_stored_without_points_are_still_listed(updated):
    stored = stored_changes(updated[0])
    earlier = replace(stored, parts=tuple(stored.parts_of(changes.CHANGES)))
    assert changes.change_points(earlier) is None and len(changes.first_changes(earlier)) == 3


def test_an_exact_join_says_nothing_of_sampling(updated):
    for page in updated[1:]:
        text = re.sub(r"<[^>]*>", " ", page.split("<body>")[1])
        assert "candidate pairs" in text
        assert not re.search("(?i)sampl|ranker|scores|threshold|training|calibrat", text)


def test_only_some_of_many_changes_are_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(changes, "MOST_POINTS", 2)
    run(tmp_path, OLD)
    assert "2 of the 3 changes" in run(tmp_path, NEW)
