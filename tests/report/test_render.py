import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pyproj
import pytest
import shapely

from recall_assets.report.charts import bar_chart, line_chart
from recall_assets.report.content import Example, ReportContent
from recall_assets.report.maps import point_panels, shape_panel
from recall_assets.report.render import render_report
from tests.browser import page_of

MARKUP = "<script>alert(1)</script>"
SQUARE, POINT = shapely.box(0, 0, 1, 1), shapely.Point(2, 1)
SUMMARY = {
    "status": "met",
    "method": "certified",
    "exact": False,
    "predicate": "intersects",
    "sources": 500,
    "targets": 700,
    "candidates": 10_000,
    "links": 1840,
    "checks": 2500,
    "looks": 2500,
    "mistakes": 0.0,
    "compared": [],
    "new_pairs": None,
    "checks_by_stage": {"training": 500, "final": 2000},
    "checks_without": 10_000,
    "checks_exact": 4000,
    "judged": False,
    "question": None,
    "recall_target": 0.9,
    "confidence": 0.95,
    "recall_lower_bound": 0.90196,
    "recall_estimate": 0.92,
    "links_upper_bound": 2040,
    "threshold": 0.4,
    "rejected": 0,
    "repaired": 0,
    "moved": 0,
    "device": "cpu",
    "seconds": 75.0,
    "seconds_by_stage": {"read": 5.0, "verify": 70.0},
    "warnings": [],
    "notes": [],
    "recall_by_relation": [{"group": "touches", "found": 40, "missing": 60.2, "recall": 0.399}],
    "recall_by_size": [],
    "by_target": [],
    "precision_target": 1.0,
    "precision_lower_bound": 1.0,
    "linked_sources": 450,
    "linked_targets": 600,
    "known_verdicts": 0,
    "scope": "Only pairs whose shapes intersect were considered.",
    "crs": "EPSG:4326",
    "inputs": [],
    "changes": None,
}
UNCERTIFIED = {"recall_lower_bound": None, "links_upper_bound": None}


def content(summary=None, **changes):
    fields = {
        "title": "Parks and roads",
        "summary": SUMMARY | (summary or {}),
        "curve": [(500, 100), (2500, 1840)],
        "link_points": np.array([[0.5, 0.5]]),
        "shapes": [(SQUARE.wkb, shapely.LineString([(0, 0), (2, 1)]).wkb)],
        "crs": "EPSG:4326",
        "problems": [],
    } | changes
    return ReportContent(**{"link_kinds": ["crosses"] * len(fields["link_points"])} | fields)


def words(report):
    """The report's text, as a reader sees it."""
    return " ".join(re.sub(r"<[^>]*>", " ", render_report(report).split("<body>")[1]).split())


def test_it_leads_with_links_recall_and_savings():
    text = words(content())
    order = ["Links found 1,840", "certified ≥ 90.1%", "Checks saved 1,500 37.5%", "shapes intersect were"]
    order += ["may have a link that was not found", "random order"]
    order += ["About 160 links", "no more than 200", "touches 40", "Where the", "No row was", "1 min 10 s"]
    places = [text.index(phrase) for phrase in order]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("summary", "said", "unsaid"),
    [
        ({"exact": True, "recall_estimate": None}, "no link is missing", "confidence"),
        ({"method": "paper"} | UNCERTIFIED, "certified None The paper's method", "confidence"),
        (
            {"status": "budget_exhausted", "recall_lower_bound": 0.4},
            "short of the target",
            "no link is missing",
        ),
        ({"status": "budget_exhausted", "exact": True} | UNCERTIFIED, "budget ran out", "no link is missing"),
        ({"recall_estimate": None}, "Links against checks", "random order"),
        ({"recall_lower_bound": 0.99999}, "≥ 99.9%", "≥ 100"),
        ({"checks": 10_500}, "Checks saved 0 10,500 made", "-6,500"),
        ({"threshold": 1}, "final 2,000", "proven links were enough"),
        ({"threshold": 1, "checks_by_stage": {"final": 0}}, "proven links were enough", "no link is missing"),
    ],
)
def test_it_claims_no_more_than_holds(summary, said, unsaid):
    text = words(content(summary))
    assert said in text
    assert unsaid not in text


def test_an_exact_join_leads_with_what_was_not_linked():
    unlinked = {"source": [{"id": "Long Lake"}], "target": []}
    text = words(content({"exact": True, "threshold": 1}, unlinked=unlinked))
    assert "Sources with no link 50 of 500" in text and "Targets with no link 100 of 700" in text
    assert "Long Lake" in text
    assert not re.search("saved|threshold|may have a link", text)


def test_a_match_leads_with_both_bounds_its_scope_and_its_verdicts():
    match = {
        "judged": True,
        "precision_target": 0.95,
        "precision_lower_bound": 0.9512,
        "checks": 340,
        "looks": 340,
    }
    pair = Example((SQUARE.wkb, shapely.Point(2, 1).wkb), [("name", "Café Nord", MARKUP)], True, None, 12.4)
    report = content(match, examples={"doubtful": [pair]})
    order = ["Recall certified ≥ 90.1%", "Precision certified ≥ 95.1%", "Verdicts spent 340", "Scope"]
    places = [words(report).index(phrase) for phrase in [*order, "by the model, 12 m apart", "Café Nord"]]
    assert places == sorted(places)
    assert MARKUP not in render_report(report)


@pytest.mark.parametrize(
    ("shapes", "distance", "pictures", "said"),
    [
        ((POINT, shapely.Point(2, 1.0001)), 11.1, 0, "11 m apart"),
        ((POINT, POINT), 0, 0, "at the same spot"),
        ((POINT, None), None, 0, "the target has no coordinates"),
        ((SQUARE, POINT), 111_000, 1, "111 km apart"),
    ],
)
def test_a_pair_of_points_has_its_distance_and_no_picture(shapes, distance, pictures, said):
    pair = Example(tuple(each.wkb if each else b"" for each in shapes), [], True, None, distance)
    page = render_report(content({"judged": True}, examples={"doubtful": [pair]}))
    section = page.split('id="examples"')[1].split("</section>")[0]
    assert said in section
    assert section.count("<svg") == section.count('class="scale"') == pictures


def test_a_doubtful_match_shows_among_sure_ones_and_points_have_no_close_up():
    kinds = ["sure"] * 5 + ["doubtful"]
    report = content(
        {"judged": True}, link_points=np.ones((6, 2)), link_kinds=kinds, shapes=[(POINT.wkb, POINT.wkb)]
    )
    assert len(point_panels(report)[0].dots) == 2
    assert shape_panel(report) is None


def test_a_sampled_run_that_ends_up_complete_keeps_its_stages():
    summary = {"exact": True, "ranker": "linear", "seconds_by_stage": {"ranker": 3.0}}
    assert re.search("ranker 3.00 s.*training 500", words(content(summary)))


def test_the_changes_of_a_match_show_no_matrix():
    row = {"source_id": "S1", "target_id": "T1", "change": "added", "de9im": "FF0FFF0F2"}
    summary = {"judged": True, "changes": {"added": 1, "removed": 0, "changed": 0}}
    text = words(content(summary, changes=[row]))
    assert "S1 T1 added" in text and not re.search("de9im|FF0F", text)


def test_it_fits_a_phone_and_its_labels_stay_legible(browser, tmp_path):
    long = "unbroken_" * 20
    summary = {"changes": {"added": 1, "removed": 0, "changed": 0}, "warnings": [long], "rejected": 1}
    summary["recall_by_relation"] = [{"group": "overlaps", "found": 4e7, "missing": 6e6, "recall": 0.87}]
    summary["by_target"] = [
        {"recall_target": each, "status": "budget_exhausted", "links": 4e7, "recall_lower_bound": 0.4}
        for each in (0.5, 0.9)
    ]
    report = content(
        summary,
        title=long,
        problems=[{"layer": "source", "row": 3, "id": long, "outcome": "rejected", "reason": long}],
        unlinked={"source": [{"id": long}]},
        examples={"doubtful": [Example((SQUARE.wkb, POINT.wkb), [(long, long, long)], True, None, 12.4)]},
        changes=[{"source_id": long}],
        change_points=np.array([[0.5, 0.5]]),
        change_kinds=["added"],
    )
    (tmp_path / "report.html").write_text(render_report(report), "utf-8")
    with page_of(browser, width=420) as page:
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 420
        labels = page.locator("svg text:visible, .scale span").all()
        boxes = [label.bounding_box() for label in labels]
        assert len(boxes) > 10 and all(box["height"] >= 11 and box["x"] > 10 for box in boxes)


def test_an_empty_run_has_no_chart_or_map():
    nothing = dict.fromkeys(["candidates", "links", "checks", "checks_without"], 0)
    nothing |= {"exact": True, "checks_by_stage": {"final": 0}, "threshold": None, "device": None}
    report = content(nothing, curve=[], link_points=np.empty((0, 2)), shapes=[])
    assert "there is no link to find" in words(report)
    assert "<svg" not in render_report(report)


def test_it_works_offline_and_markup_stays_text(browser, tmp_path):
    problem = {"layer": MARKUP, "row": 3, "id": MARKUP, "outcome": "rejected", "reason": MARKUP}
    summary = {"warnings": [MARKUP], "notes": [MARKUP], "predicate": MARKUP, "rejected": 300}
    path = tmp_path / "report.html"
    report = content(summary, title=MARKUP, problems=[problem], link_kinds=[MARKUP])
    path.write_text(render_report(report), "utf-8")
    with page_of(browser) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.locator("script").count() == 0
        assert page.inner_text("body").count(MARKUP) == 8
        assert "shows the first 1." in page.inner_text("#problems")
        assert page.locator(".source.area").bounding_box()["height"] > 200
    assert requests == [path.as_uri()]


def test_of_far_apart_clusters_each_has_a_map_of_its_own():
    cloud = np.random.default_rng(0).uniform(-0.05, 0.05, (900, 2))
    points = cloud + np.repeat([(1.5, 42.5), (7.4, 43.7), (-65, 18)], [500, 300, 100], axis=0)
    panels = point_panels(content(link_points=points))
    for panel, cluster in zip(panels, np.split(points, [500, 800]), strict=True):
        assert panel.window.holds(cluster).all()
        assert np.ptp(panel.window.pixels(cluster), axis=0).min() > 200


def test_the_antimeridian_does_not_split_the_map():
    points = np.array([(179.995, -17.0), (-179.995, -17.0)])
    west, east = shapely.box(179.99, -17, 180, -16.99), shapely.box(-180, -17, -179.99, -16.99)
    report = content(link_points=points, shapes=[(west.wkb, west.wkb), (east.wkb, east.wkb)])
    assert point_panels(report)[0].window.scale_bar[1] == "100 m"
    close_up = shape_panel(report)
    assert (len(close_up.shapes), close_up.window.scale_bar[1]) == (4, "200 m")


@pytest.mark.parametrize(("crs", "x", "y"), [(3857, 1e6, 8.4e6), (2263, 1e6, 2e5), (4326, 10, -60)])
def test_a_scale_bar_is_as_long_as_it_says_on_the_ground(crs, x, y):
    points = np.array([x, y]) * [[1], [1.001]]
    window = point_panels(content(link_points=points, crs=f"EPSG:{crs}"))[0].window
    pixels, label = window.scale_bar
    ends = window.centre + np.array([[0, 0], [pixels / window.zoom[0], 0]])
    degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*ends.T)
    number, unit = label.split()
    said = float(number) * {"m": 1, "km": 1000}[unit]
    assert pyproj.Geod(ellps="WGS84").line_length(*degrees) == pytest.approx(said, rel=0.02)
    assert point_panels(content(link_points=points, crs=None))[0].window.scale_bar[1].endswith(" units")


def test_points_holes_and_collections_are_drawn():
    point, ring = shapely.Point(0, 0), shapely.box(-1, -1, 2, 2) - SQUARE
    mixture = shapely.GeometryCollection([shapely.MultiPoint([point]), shapely.LineString([(-1, 0), (2, 2)])])
    drawn = dict(shape_panel(content(shapes=[(ring.wkb, mixture.wkb)], crs=None)).shapes)
    assert {kind: path.count("M") for kind, path in drawn.items()} == {
        "source area": 2,
        "target line": 1,
        "target point": 1,
    }
    assert len(shape_panel(content(shapes=[(point.wkb, point.wkb)])).shapes) == 2


def test_a_sliver_that_leaves_the_map_is_drawn():
    sliver = shapely.Polygon([(45, 45), (54, 45), (54, 45 + 1e-9)])
    speck = shapely.box(45, 45, 45 + 1e-7, 45 + 1e-7)
    drawn = dict(shape_panel(content(shapes=[(sliver.wkb, speck.wkb)])).shapes)
    assert sorted(kind.split()[0] for kind in drawn) == ["source", "target"]


def test_the_largest_content_makes_a_small_file():
    rng = np.random.default_rng(0)
    discs = shapely.to_wkb(shapely.buffer(shapely.points(rng.random((3000, 2))), 0.1, quad_segs=64))
    report = content(
        link_points=rng.random((50_000, 2)), shapes=list(zip(discs[::2], discs[1::2], strict=True))
    )
    assert len(render_report(report).encode()) < 1_500_000


def test_it_imports_nothing_slow():
    script = "import sys, recall_assets.report.render; print({'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"set()"


@pytest.mark.parametrize("values", [[], [0], [3, 3], [0.2, float("nan"), -0.1], [1e9, 1]])
def test_charts_are_standalone_svg_whatever_the_values(values):
    lines = ElementTree.fromstring(line_chart({MARKUP: list(enumerate(values))}, title=MARKUP))
    bars = ElementTree.fromstring(bar_chart([MARKUP] * len(values), values))
    drawn = [pair for line in lines.findall("{*}polyline") for pair in line.get("points").split()]
    assert len(drawn) == len(bars.findall("{*}rect/{*}title")) == np.isfinite(values).sum()
    assert all(0 < float(pair.split(",")[1]) < 320 for pair in drawn)


def test_it_says_what_its_time_covers_and_what_a_largest_overlap_is():
    text = words(content({"exact": True}, largest=True))
    assert "the target that it overlaps most" in text and "1 min 15 s, not counting start-up" in text


def test_a_budget_that_ran_out_saved_nothing():
    text = words(content({"status": "budget_exhausted"}))
    assert "Checks spent 2,500 against 4,000" in text and "saved" not in text
