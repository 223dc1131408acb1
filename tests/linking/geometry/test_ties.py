"""Targets at the same distance, to a micrometre, go to the earlier row."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely

from recall_assets import link
from recall_assets.linking.geometry.proximity import nearest


@pytest.mark.parametrize("most", [1, 2, 5])
def test_noise_never_decides_whichever_way_the_pairs_are_cut(most, monkeypatch):
    monkeypatch.setattr(nearest, "LEAST_HELD", 50)
    rng = np.random.default_rng(most)
    source, target = np.divmod(rng.permutation(2400)[:2000].astype(np.int32), 60)
    true = rng.integers(1, 6, 2000) * 10.5e-6  # every other one lies on a step of rounding
    metres = true + rng.uniform(-4e-7, 4e-7, 2000)
    ranked = sorted(zip(source, true, target, strict=True))
    expected = [(s, t) for each in range(40) for s, _, t in [r for r in ranked if r[0] == each][:most]]
    whole = nearest.Best(most, 40)
    for chunk in np.array_split(np.arange(2000), 4):
        best = nearest.Best(most, 40)
        for piece in np.array_split(chunk, 7):
            best.add(nearest.Scored(source, target, metres, metres).only(piece))
        whole.add(best.contenders())
    kept = whole.pairs()
    assert sorted(zip(kept.source, kept.target, strict=True)) == sorted(expected)


def test_exact_ties_are_not_held():
    best = nearest.Best(2, 1)
    best.add(nearest.Scored(np.zeros(99, np.int32), np.arange(99, dtype=np.int32)[::-1], *np.zeros((2, 99))))
    assert sorted(best.contenders().target) == [0, 1]


@pytest.mark.parametrize("compare", [None, "name"])
def test_a_ring_of_targets_gives_its_first_rows(compare):
    rng = np.random.default_rng(0)
    centres = np.column_stack([np.arange(30) * 5.1 - 70, rng.uniform(-70, 70, 30)])
    metres = np.tile([40.001, 40, 40, 40, 40, 40], 30)  # a millimetre is no tie
    x, y, _ = pyproj.Geod(ellps="WGS84").fwd(*centres.repeat(6, 0).T, rng.uniform(0, 360, 180), metres)
    source, target = (
        geopandas.GeoDataFrame(geometry=points, crs=4326).assign(name="Mill")
        for points in (shapely.points(centres), shapely.points(x, y))
    )
    links = link(source, target, distance="100m", nearest=2, compare=compare).links
    assert sorted(links["target_row"]) == [6 * ring + row for ring in range(30) for row in (1, 2)]


@pytest.mark.filterwarnings("ignore:Neither layer has a CRS")
def test_without_a_crs_a_millionth_of_the_unit_may_be_far():
    source = geopandas.GeoSeries(shapely.points([(0.3, 0), (5, 0)]))
    target = geopandas.GeoSeries(shapely.points([(0.301, 0), (0.299, 0), (5.0010005, 0), (4.999, 0)]))
    assert sorted(link(source, target, distance=0.01, nearest=1).links["target_row"]) == [0, 3]
