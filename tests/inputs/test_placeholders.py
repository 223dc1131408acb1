"""Missing coordinates that were saved as a point."""

import re

import geopandas
import numpy as np
import pytest
import shapely

from recall_assets import link
from recall_assets.linking.geometry.coordinates.placeholders import placeholder_warnings, spots_of
from tests.inputs.command import command

DEGREES, UTM = "EPSG:4326", "EPSG:25832"


def around(x, y, spread, count=2000):
    return np.random.default_rng(count).normal((x, y), spread, (count, 2))


def at(x, y, count):
    return np.tile([float(x), y], (count, 1))


PARIS, SITES = around(2.35, 48.85, 0.05), around(500_000, 5_700_000, 4000)
WORLD = np.random.default_rng(0).uniform((-180, -60), (180, 70), (2000, 2))
GRID = np.mgrid[-50:51:5, -50:51:5].reshape(2, -1).T.astype(float)
BRITAIN = np.random.default_rng(0).uniform((200_000, 50_000), (600_000, 600_000), (2000, 2))
LAYERS = {
    "zeros": (DEGREES, [PARIS, at(0, 0, 12)], [12]),
    "one zero": (DEGREES, [PARIS[:2], at(-0.0, 0, 1)], [1]),
    "mostly zeros": (DEGREES, [PARIS[:5], at(0, 0, 3000)], [3000]),
    "only zeros": (DEGREES, [at(0, 0, 4)], [4]),
    "a zero amid the world": (DEGREES, [WORLD, at(0, 0, 1)], [1]),
    "zeros in metres": (UTM, [SITES, at(0, 0, 2)], [2]),
    "no CRS": (None, [SITES, at(0, 0, 2), at(-9999, -9999, 700)], [2, 700]),
    "a country's centre": (DEGREES, [PARIS, at(2.21, 46.23, 40)], [40]),
    "a continent": (DEGREES, [around(-95, 38, 8), at(1, 1, 40)], [40]),
    "two, and a slip": (DEGREES, [PARIS, at(-1, -1, 9), at(90, 90, 30), at(-170, -80, 1)], [30, 9]),
    "among flats": (DEGREES, [PARIS[:200].repeat(30, 0), at(-1, -1, 10)], [10]),
    "zeros off a national grid": ("EPSG:27700", [BRITAIN, at(0, 0, 4)], [4]),
    "zeros off a country, with no CRS": (None, [around(-95, 38, 8), at(0, 0, 4)], [4]),
    "flats": (DEGREES, [PARIS, at(2.3, 48.9, 3000)], []),
    "flats out of town": (DEGREES, [around(2, 48, 0.002), at(2.1, 48.1, 80)], []),
    "flats in a second town": (DEGREES, [PARIS, around(5.4, 43.3, 0.02, 6), at(5.41, 43.31, 80)], []),
    "readings at three stations": (DEGREES, [at(2, 48, 20), at(2.1, 48, 20), at(5, 43, 20)], []),
    "one far place": (DEGREES, [PARIS, at(-61.5, 16.2, 1)], []),
    "a grid of degrees": (DEGREES, [GRID], []),
    "a plan from its corner": (None, [np.abs(around(0, 0, 10)), at(0, 0, 5)], []),
    "a sketch": (None, [at(0, 0, 1), at(10, 10, 1), at(11, 10, 1)], []),
    "a plan around its origin": (None, [around(0, 0, 10), at(0, 0, 5)], []),
}


def counted(warnings):
    return [
        int(found[1].replace(",", ""))
        for text in warnings
        if (found := re.search(r": ([\d,]+)\. That", text))
    ]


@pytest.mark.parametrize("name", LAYERS)
def test_the_count_is_right_in_any_order_and_any_batches(name):
    crs, parts, expected = LAYERS[name]
    boxes = np.tile(np.vstack([*parts, [[np.nan] * 2]]), 2)
    for rows in (boxes, np.random.default_rng(1).permutation(boxes)):
        for batches in (1, 3, 50):
            spots = [spot for batch in np.array_split(rows, batches) for spot in spots_of(batch)]
            assert counted(placeholder_warnings(spots, crs)) == expected


@pytest.mark.filterwarnings("ignore:The layers' extents do not meet")
def test_both_sides_are_warned_of_in_one_pass_and_from_the_store(tmp_path):
    source = geopandas.GeoSeries(shapely.points([*PARIS[:50], *at(0, 0, 3)]), crs=DEGREES)
    target = geopandas.GeoSeries(shapely.points([*SITES[:50], *at(0, 0, 7)]), crs=UTM)
    with pytest.warns(UserWarning, match=r"Rows at the coordinates \(0, 0\)"):
        expected = link(source, target, distance="1m").summary["warnings"]
    assert counted(expected) == [3, 7]
    source.to_file(one := tmp_path / "a.geojson")
    target.to_file(other := tmp_path / "b.gpkg")
    for _ in range(2):
        options = ("--distance", "1m", "--store", tmp_path / "store", "--json", "-o", tmp_path / "links.csv")
        assert command("link", one, other, *options).json()["warnings"] == expected
