"""The report of `match`, from real runs on lists in which some rows are misplaced or have no shape."""

import html
import re

import matplotlib.figure
import pandas
import pytest
import shapely

from recall_assets import link, match
from tests.review.common import same_name, shops
from tests.review.misplaced import FAR, NO_SHAPE, ROWS, lists

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def reported(tmp_path):
    """The summary of a match, and the text of its report."""

    def run(*layers, job=match, **options):
        summary = job(*layers, report=tmp_path / "report.html", distance="100m", **options).summary
        body = (tmp_path / "report.html").read_text("utf-8").split("<body>")[1]
        return summary, html.unescape(" ".join(re.sub(r"<[^>]*>", " ", body).split()))

    return run


def test_an_estimate_says_so_and_keeps_links_by_text_off_its_maps(reported):
    summary, text = reported(*lists())
    assert summary["links"] == ROWS
    order = ["not certified", "--review", "Chosen from the data: --compare name", "Surest", "Score 0.9"]
    order += ["Least sure"]
    places = [text.index(phrase) for phrase in order]
    assert places == sorted(places)
    assert not re.search(r"(?i)saved|sampl|exact join|rejected|confidence|\bnan\b", text)
    assert "has no coordinates" in text and "by its text alone" in text and "text only" in text
    assert f"Not drawn: {len(FAR) + len(NO_SHAPE)} links" in text
    assert set(re.findall(r"around (\d+)\.\d+° N, (\d+)\.\d+° E", text)) == {("50", "10")}


def test_one_list_is_counted_once(reported):
    source, target = lists()
    both = pandas.concat([source, target[:-3]], ignore_index=True)
    _, text = reported(both)
    assert f"one list of {len(both)} rows" in text and f"Places {ROWS + 1} in {len(both)} rows" in text
    assert "5 rows with no link" in text  # in one list, a name alone does not join two continents
    assert not re.search(r"(?i)(sources|targets) with no link", text)


def test_the_plot_leaves_out_a_row_whose_degrees_are_out_of_range():
    source, target = lists()
    source.loc[9, "geometry"] = shapely.Point(-5170, 8990)
    axes = match(source, target, distance="100m").plot(matplotlib.figure.Figure().subplots())
    assert 50 < axes.get_ylim()[1] < 90


def test_an_unfinished_review_shows_the_best_links_so_far(reported, tmp_path):
    summary, text = reported(*lists(), review=tmp_path / "verdicts")
    assert summary["status"] == "awaiting_review"
    assert "best so far" in text and "batch-001.html" in text and f"Matches found {ROWS}" in text


def test_likely_links_are_not_called_verified(reported):
    summary, text = reported(*lists(), verifier=same_name, precision=1, budget=10, cardinality="one-to-one")
    assert summary["status"] == "budget_exhausted" and summary["precision_lower_bound"] < 1
    assert "short of the target of 100%" in text and "The links are one-to-one" in text
    assert not re.search("Every link has a verdict|are sound", text)


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ({}, ["sure match"]),
        ({"verifier": same_name, "budget": 30}, ["verified match", "match on the model's word"]),
        ({"job": link, "verifier": same_name, "recall": 1}, ["verified match"]),
        ({"job": link, "verifier": same_name, "recall": 0.8, "ranker": "linear"}, ["verified match"]),
        ({"job": link, "compare": "name", "nearest": 1}, ["best candidate"]),
    ],
)
def test_the_map_of_matches_speaks_of_no_relation(reported, options, kinds):
    source, target = shops(300)
    source.loc[0, ["name", "geometry"]] = "bakery", shapely.Point(-300, 0)
    target.loc[0, ["name", "geometry"]] = "tyre depot", shapely.Point(0, -300)
    _, text = reported(source, target, **options)
    legend = text.split("Where the")[1]
    assert all(kind in legend for kind in [*kinds, "source with no link", "target with no link"])
    assert not re.search("disjoint|equals|Relation|How the shapes meet", text)
