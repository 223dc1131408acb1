"""Overlaps, against Shapely's intersections as pyproj measures them."""

from functools import cache

import numpy as np
import pyproj
import pytest
import shapely

from recall_assets import InputError, match
from tests.inputs.reference import frame, link
from tests.linking.geometry.test_distance import PLACES, degrees, scattered
from tests.platform import materialise, summary_of, write_project
from tests.shapes import AWKWARD, lattice_shapes

COLUMNS = ["overlap", "source_share", "target_share"]
EQUAL_AREA = [("EPSG:3035", 25, 65), ("EPSG:6933", 100, 70), ("ESRI:54009", 150, 60)]


def parts(shape, dimension):
    single = shapely.get_parts(shapely.get_parts(shapely.get_parts(shape)))
    return single[(shapely.get_dimensions(single) == dimension) & ~shapely.is_empty(single)]


@cache
def size(shape, dimension, crs):
    chosen = parts(shape, dimension)
    if dimension == 0:
        return len(chosen)
    if crs is None or not len(chosen):
        return (shapely.area if dimension == 2 else shapely.length)(chosen).sum()
    to_degrees, geod = degrees(crs)
    dense = shapely.orient_polygons(shapely.segmentize(chosen, shapely.length(chosen) / 2000))
    placed = shapely.transform(dense, to_degrees.transform, interleaved=False)
    if dimension == 1:
        return sum(geod.line_length(*shapely.get_coordinates(line).T) for line in placed)
    rings = (map(shapely.get_coordinates, shapely.get_rings(polygon)) for polygon in placed)
    return sum(abs(sum(geod.polygon_area_perimeter(*xy.T)[0] for xy in each)) for each in rings)


def expected(source, target, crs):
    shapes, common = shapely.union_all([[source], [target]], axis=1), source.intersection(target)
    own = shapely.get_dimensions(shapes)
    shares = (
        size(common, each, crs) / size(shape, each, crs) for shape, each in zip(shapes, own, strict=True)
    )
    return size(common, min(own), crs) * (min(own) > 0), *shares


def assert_right(sources, targets, crs, **tolerance):
    links = link(frame(sources, crs), frame(targets, crs), overlap=True).links
    true = [
        expected(sources[s], targets[t], crs) for s, t in zip(links.source_row, links.target_row, strict=True)
    ]
    assert np.count_nonzero(links.overlap)
    np.testing.assert_allclose(links[COLUMNS], true, **tolerance)


@pytest.mark.parametrize(("crs", "longitude", "latitude"), [*PLACES, *EQUAL_AREA])
@pytest.mark.parametrize("metres", [30, 2000, 500_000])
def test_areas_and_lengths_are_pyprojs(crs, longitude, latitude, metres):
    rng = np.random.default_rng(1)
    xy = scattered(rng, crs, longitude, latitude, metres, 40)
    if crs in ("EPSG:4326", "EPSG:3857"):  # a shape keeps to one side of the map's edge
        xy[:, 0] = np.abs(xy[:, 0])
    hulls = shapely.convex_hull(shapely.multipoints(xy[:30].reshape(5, 6, 2)))
    holed = hulls[0] - hulls[0].centroid.buffer(hulls[0].area ** 0.5 / 9)
    assert_right(
        [holed, hulls[1]],
        [*hulls[1:], *shapely.linestrings(xy[30:].reshape(2, 5, 2))],
        crs,
        rtol=2e-4,
        atol=1e-9,
    )


def test_areas_that_go_round_the_world():
    def band(south, north):
        """Between two parallels, from the equal-area map."""
        to_map = pyproj.Transformer.from_crs(4326, 6933, always_xy=True).transform
        return np.prod(np.subtract(to_map(180, north), to_map(-180, south)))

    bands = frame(shapely.box(-180, [-90, -60, 80], 180, [90, 60, 90]), 4326)
    links = link(bands[:1], bands, overlap=True).links
    assert list(links.overlap) == pytest.approx([band(-90, 90), band(-60, 60), band(80, 90)], rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_crs_every_kind_of_shape_is_shapelys(seed):
    rng = np.random.default_rng(seed)
    assert_right(lattice_shapes(rng, 35, 8), lattice_shapes(rng, 35, 8), None, atol=1e-9)


def test_awkward_shapes_and_a_line_that_turns_back():
    shapes = np.array(
        [each for each in AWKWARD if each.is_valid and max(each.bounds) < 1e9]
        + [shapely.from_wkt("LINESTRING (1 1, 5 1, 2 1)")]
    )
    assert_right(shapes, shapes, None, rtol=1e-4, atol=1e-9)


def test_the_one_pass_and_the_stages_agree_and_the_links_stay_the_same(tmp_path):
    rng = np.random.default_rng(4)
    layers = [frame(lattice_shapes(rng, 200, 40), 3035) for _ in range(2)]
    links = link(*layers, overlap=True).links
    assert links.equals(link(*layers, overlap=True, store=tmp_path, memory="1MB").links)
    assert links.drop(columns=COLUMNS).equals(link(*layers).links)


@pytest.mark.parametrize("options", [{}, {"memory": "1MB", "threads": 3}, {"predicate": "overlaps"}])
def test_the_largest_is_the_first_of_the_greatest_and_never_a_touch(options):
    rng = np.random.default_rng(5)
    low, sides = rng.integers(0, 90, (700, 2)), rng.integers(1, 8, (700, 2))
    sources, targets = np.split(shapely.box(*low.T, *(low + sides).T), [300])
    areas = shapely.area(shapely.intersection(sources[:, None], targets))
    if "predicate" in options:
        areas *= shapely.overlaps(sources[:, None], targets)
    result = link(frame(sources, None), frame(targets, None), largest=True, **options)
    links, linked = result.links.sort_values("source_row"), np.flatnonzero(areas.max(1))
    tied = np.count_nonzero((areas == areas.max(1, keepdims=True)).sum(1)[linked] > 1)
    assert f"inside another: {tied}. " in "".join(result.summary["warnings"])
    assert (list(links.source_row), list(links.target_row)) == (list(linked), list(areas.argmax(1)[linked]))
    assert list(links.overlap) == pytest.approx(areas.max(1)[linked])


def test_a_border_stays_a_border_in_another_crs():
    west = 5e5 + np.random.default_rng(6).uniform(0, 20, 50) + 100 * np.arange(50)
    parcels, zones = (frame(shapely.box(west + at, 55e5, west + at + 30, 55e5 + 30), 25832) for at in (0, 30))
    assert link(parcels, zones.to_crs(4326), largest=True).links.empty


@pytest.mark.parametrize("turned", [False, True])
def test_many_shapes_on_the_edge_of_a_huge_one(turned):
    """Reading all its vertices for each would take minutes."""
    rng = np.random.default_rng(7)
    angles = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    huge = shapely.Polygon(1000 * np.column_stack([np.cos(angles), np.sin(angles)]))
    ring = shapely.get_coordinates(huge)
    along = shapely.linestrings([ring[at : at + 4] for at in range(0, 90_000, 900)])
    across = shapely.linestrings(ring[::10, None] + rng.uniform(-2, 2, (len(ring[::10]), 3, 2)))
    lines = np.append(along, across)
    links = link(*(frame(each, None) for each in ([huge], lines)[:: 1 - 2 * turned]), overlap=True).links
    rows = links["source_row" if turned else "target_row"].to_numpy()
    assert list(links.overlap[:100]) == pytest.approx(shapely.length(along))
    assert list(links.overlap[::300]) == pytest.approx(shapely.length(huge.intersection(lines[rows[::300]])))


def test_how_a_huge_shape_is_cut_does_not_depend_on_the_other_pairs():
    rng = np.random.default_rng(8)
    huge = shapely.Polygon(
        rng.uniform(900, 1000, (5000, 1))
        * shapely.get_coordinates(
            shapely.Point(0, 0).buffer(1).exterior.interpolate(np.arange(5000) / 5000, normalized=True)
        )
    )
    lines = frame(
        shapely.linestrings(shapely.get_coordinates(huge)[::9, None] + rng.uniform(-9, 9, (556, 2, 2)))
    )
    whole, some = (link(frame([huge]), each, overlap=True).links.overlap for each in (lines, lines[:40]))
    assert list(whole[: len(some)]) == list(some) and some.any()


def test_the_largest_of_lines_and_points():
    zones = frame(shapely.box([0, 10], 0, [10, 20], 10), None)
    others = frame(
        ["LINESTRING (8 1, 15 1)", "LINESTRING (1 2, 9 2)", "POINT (12 5)", "LINESTRING (20 1, 30 1)"], None
    )
    links = link(others, zones, largest=True).links
    assert links[["source_row", "target_row", *COLUMNS]].values == pytest.approx(
        np.array([[1, 0, 8, 1, 0], [0, 1, 5, 5 / 7, 0], [2, 1, 0, 1, 0]])
    )
    assert list(link(zones, others, largest=True).links.target_row) == [0, 1]


def test_shapes_that_lie_apart_or_have_no_place_overlap_by_nothing():
    source = frame([shapely.box(0, 0, 2, 2), None], None, name=["Old Mill", "Rose Cottage"])
    target = frame(shapely.box([1, 5], 0, [3, 6], 2), None, name=["Old Mill", "Rose Cottage"])
    assert list(link(source, target, nearest=2, overlap=True).links.overlap) == pytest.approx([2, 0])
    with pytest.warns(UserWarning):
        assert list(match(source, target, overlap=True).links.overlap) == pytest.approx([2, 0])


def test_a_shape_that_runs_off_the_map_is_refused_and_one_beyond_it_is_rejected():
    parcel = frame([shapely.box(4e6, 3e6, 5e6, 4e6)], 3035)
    with pytest.raises(InputError, match="overlap cannot be measured"):
        link(parcel, frame([shapely.box(4e6, 3e6, 9e7, 9e7)], 3035), overlap=True)
    result = link(parcel, frame([*parcel.geometry, shapely.box(8e7, 8e7, 9e7, 9e7)], 3035), overlap=True)
    assert (len(result.links), list(result.problems.row)) == (1, [1])


def test_datasets_take_the_options_and_notice_a_displaced_link(tmp_path):
    layers = {side: tmp_path / f"{side}.parquet" for side in ("source", "target")}
    frame([shapely.box(0, 0, 10, 10)], kind=["a"], share=[50]).to_parquet(layers["source"])
    datasets = {"L": {**layers, "largest": True}, "N": {**layers, "nearest": 1, "on_attribute": "kind"}}
    home = write_project(tmp_path / "home", datasets)
    for west, kinds in ((8, ["a", "a"]), (1, ["b", "a"])):
        zones = frame(shapely.box([5, west], 0, 20, 10), kind=kinds, id=[1, 2])
        zones.to_parquet(layers["target"])
        for name in datasets:
            assert all(check.passed for check in materialise(home, name).get_asset_check_evaluations())
    for name in datasets:
        assert summary_of(home, name)["changes"] == {"added": 1, "removed": 1, "changed": 0}
