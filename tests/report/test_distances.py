"""The report of a join by distance, or of the nearest."""

import re

import geopandas
import numpy as np
import pytest
import shapely

from recall_assets import link
from recall_assets.job import Job, _title
from recall_assets.layer_spec import layer_spec
from recall_assets.report.distances import Distances, count_by_step
from recall_assets.report.maps import point_panels, shape_panel
from recall_assets.settings import Settings
from tests.report.test_render import content


def distances_of(values):
    return Distances(count_by_step(np.array(values, float)), in_metres=True)


@pytest.mark.parametrize(
    ("values", "median", "bands"),
    [
        ([0, 0], "0 m", {"up to 0 m": 2}),
        ([0] * 19 + [7], "0 m", {"up to 0 m": 19, "over 0 m": 1}),
        (
            [200, 200.1, 1201, 3000],
            "210 m",
            {"up to 200 m": 1, "200 m to 500 m": 1, "1 km to 2 km": 1, "over 2 km": 1},
        ),
    ],
)
def test_each_link_is_counted_in_the_band_that_colours_it(values, median, bands):
    distances = distances_of(values)
    assert (distances.within(0.5), distances.bands) == (median, bands)
    assert distances.bands_of(np.array(values)) == [band for band, n in bands.items() for _ in range(n)]


@pytest.mark.parametrize("crs", [32632, None])
@pytest.mark.filterwarnings("ignore:Neither layer has a CRS")
def test_the_nearest_are_told_apart_by_distance_and_the_targets_are_drawn(tmp_path, crs):
    west = 500_000 + np.arange(95, 1000, 100)
    houses = geopandas.GeoDataFrame(geometry=shapely.box(west, 0, west + 9, 9), crs=crs)
    hydrant = geopandas.GeoDataFrame(geometry=[shapely.Point(500_000, 0)], crs=crs)
    link(houses, hydrant, nearest=1, report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8").split("<body>")[1]
    text, unit = " ".join(re.sub(r"<[^>]*>", " ", page).split()), "m" if crs else "units"
    assert f"Half of the links are within 500 {unit}" in text and f"over 500 {unit} 5" in text
    assert "The shapes of 10 links" in text and not re.search("disjoint|What was not linked", text)
    assert all(f'class="{kind}' in page for kind in ("every-target point on-top", "source area", "gap line"))


@pytest.mark.parametrize(("x", "target_x"), [(9.5, 9.6), (179.95, -179.95)])
def test_the_maps_frame_both_ends_of_a_link(x, target_x):
    ends = np.array([(x, 47), (target_x, 47)])
    report = content(
        link_points=ends[:1],
        far_ends=ends[1:],
        link_kinds=["over 5 km"],
        shapes=[tuple(shapely.to_wkb(shapely.points(ends)))],
        distances=distances_of([7600]),
    )
    for panel in (point_panels(report)[0], shape_panel(report)):
        assert panel.window.holds(ends).all() and np.ptp(panel.window.pixels(ends)[:, 0]) > 500


@pytest.mark.parametrize(
    ("source", "target", "other_file", "title"),
    [
        (
            {"layer": "roads"},
            {"tags": "shop=*,amenity=bar"},
            "a.pbf",
            "roads and shop=*, amenity=bar of a.pbf",
        ),
        ({"layer": "roads"}, {}, "b.csv", "roads of a.pbf and b.csv"),
        ({}, {}, "b.csv", "a.pbf and b.csv"),
    ],
)
def test_the_title_names_layers_and_tags(source, target, other_file, title):
    job = Job(layer_spec("source", "a.pbf", **source), layer_spec("target", other_file, **target), Settings())
    assert _title(job, "a.pbf", other_file) == title
