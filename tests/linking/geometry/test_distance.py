"""Distances and the pairs within one, against pyproj's geodesic and Shapely."""

from functools import cache

import numpy as np
import pyproj
import pytest
import shapely

from recall_assets.arrays.columns import pack
from recall_assets.linking.geometry import grid
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.proximity import distance, nearest
from recall_assets.linking.geometry.proximity.distance import distances
from recall_assets.linking.geometry.proximity.reach import reach_of
from recall_assets.linking.geometry.relate.check import Chunk

PLACES = [  # CRS, and the longitude and latitude of a place in it
    ("EPSG:4326", 11, 48),
    ("EPSG:4326", 180, -17),
    ("EPSG:4326", 30, 89.999),
    ("EPSG:3857", 180, 78),
    ("EPSG:2263", -74, 40.7),  # in feet
    ("EPSG:3031", 0, -90),
    ("EPSG:3413", 180, 70),
    ("EPSG:4807", 2, 47),  # in grads
    ("EPSG:27572", 2, 47),  # in metres, over grads
    ("EPSG:2053", 29, -26),  # west and south
    ("EPSG:7405", -1, 52),  # with heights
]


def chunk(sources, targets, source_rows, target_rows):
    return Chunk(pack(shapely.to_wkb(sources)), source_rows, pack(shapely.to_wkb(targets)), target_rows)


def each_to_each(sources, targets, crs):
    rows = np.indices((len(sources), len(targets))).reshape(2, -1)
    return distances(chunk(sources, targets, *rows), crs).reshape(len(sources), -1)


def within(sources, targets, crs, limit):
    reach = reach_of(shapely.bounds(sources), crs, limit)
    near, found = reach.towards(shapely.bounds(targets)), []
    for piece in grid.matches(grid.build_grid(reach.boxes), reach.boxes, near.boxes, 5000):
        kept, metres = near.keep(chunk(sources, targets, piece.source, piece.target))
        found += zip(zip(piece.source[kept], piece.target[kept], strict=True), metres, strict=True)
    assert len(dict(found)) == len(found)
    return dict(found)


@cache
def degrees(crs):
    """The transformer to degrees on the same ellipsoid, and its geodesics."""
    geod = pyproj.CRS(crs).get_geod()
    return pyproj.Transformer.from_crs(crs, f"+proj=longlat +a={geod.a} +b={geod.b}", always_xy=True), geod


def scattered(rng, crs, longitude, latitude, metres, count):
    to_degrees, geod = degrees(crs)
    centre = np.full(count, longitude), np.full(count, latitude)
    x, y, _ = geod.fwd(*centre, rng.uniform(0, 360, count), metres * rng.uniform(0, 1, count))
    return np.column_stack(to_degrees.transform(x, y, direction="INVERSE"))


def geodesics(crs, one, other):
    to_degrees, geod = degrees(crs)
    ends = np.broadcast_arrays(
        *np.array(to_degrees.transform(*one.T))[..., None], *to_degrees.transform(*other.T)
    )
    return geod.inv(*ends)[2]


def between_edges(crs, one, other):
    """By closing in on the nearest of many points along two edges."""
    shares = [np.linspace(0, 1, 41)] * 2
    for _ in range(8):
        along = (
            edge[0] + each[:, None] * (edge[1] - edge[0])
            for edge, each in zip((one, other), shares, strict=True)
        )
        metres = geodesics(crs, *along)
        best = np.unravel_index(metres.argmin(), metres.shape)
        shares = [
            np.linspace(s[max(at - 4, 0)], s[min(at + 4, 40)], 41) for s, at in zip(shares, best, strict=True)
        ]
    return metres.min()


def assorted(rng, count):
    """Shapes of every type, on whole numbers so that many pairs lie exactly at a whole distance."""
    shapes = []
    for kind, corner in enumerate(rng.integers(0, 100, (count, 2))):
        xy = corner + rng.integers(0, 12, (12, 2))
        frame = shapely.box(*corner, *corner + 24) - shapely.box(*corner + 2, *corner + 22)
        point, line, hull = (
            shapely.Point(xy[0]),
            shapely.LineString(xy[1:4]),
            shapely.MultiPoint(xy[4:]).convex_hull,
        )
        both = shapely.GeometryCollection([point, hull])
        shapes.append([point, line, hull, frame, shapely.MultiPoint(xy), both][kind % 6])
    return np.array(shapes)


@pytest.mark.parametrize(("crs", "longitude", "latitude"), PLACES)
@pytest.mark.parametrize("limit", [500, 400_000])
def test_points_within_a_distance_are_pyprojs(crs, longitude, latitude, limit):
    rng = np.random.default_rng(1)
    one, other = (scattered(rng, crs, longitude, latitude, 2 * limit, 60) for _ in range(2))
    true, found = geodesics(crs, one, other), within(shapely.points(one), shapely.points(other), crs, limit)
    assert set(found) == set(zip(*np.nonzero(true <= limit), strict=True))
    assert list(found.values()) == pytest.approx([true[pair] for pair in found], rel=1e-5)


def test_points_all_over_the_globe():
    rng = np.random.default_rng(2)
    one, other = rng.uniform([-180, -90], [180, 90], (2, 200, 2))
    true, found = (
        geodesics(4326, one, other),
        within(shapely.points(one), shapely.points(other), "EPSG:4326", 3e7),
    )
    assert len(found) == true.size
    np.testing.assert_allclose(list(found.values()), [true[pair] for pair in found], rtol=1e-3)


@pytest.mark.parametrize(("crs", "longitude", "latitude"), PLACES)
@pytest.mark.parametrize("size", [300, 900_000])
def test_edges_follow_their_crs_on_the_ground(crs, longitude, latitude, size):
    rng = np.random.default_rng(3)
    edges = scattered(rng, crs, longitude, latitude, size, 12).reshape(2, 3, 2, 2)
    sources, targets = shapely.linestrings(edges)
    found = each_to_each(sources, targets, crs)
    for row in range(3):
        true = 0 if sources[row].intersects(targets[row]) else between_edges(crs, *edges[:, row])
        assert found[row, row] == pytest.approx(true, rel=2e-4)
    limit = np.sort(found, None)[6] * 1.01
    assert set(within(sources, targets, crs, limit)) == set(zip(*np.nonzero(found <= limit), strict=True))


@pytest.mark.parametrize("latitude", [0, 49, 89.9])
@pytest.mark.parametrize("metres", [0.1, 3, 5000])
def test_a_point_or_a_line_just_off_a_very_long_edge(latitude, metres):
    north = pyproj.Geod(ellps="WGS84").fwd(0, latitude, 0, metres)[1]
    others = [shapely.Point(-17.3217, north), shapely.LineString([(3.21, north), (5, north)])]
    found = within([shapely.box(-170, -60, 175, latitude)], others, "EPSG:4326", 1.01 * metres)
    assert list(found.values()) == pytest.approx([metres, metres], rel=1e-3)


@pytest.mark.parametrize("limit", [0, 2.5, 5])
def test_with_no_crs_the_pairs_are_shapelys(limit, monkeypatch):
    monkeypatch.setattr(distance, "MOST_ARCS", 300)
    rng = np.random.default_rng(4)
    sources, targets = assorted(rng, 120), assorted(rng, 120)
    found = within(sources, targets, None, limit)
    assert set(found) == set(zip(*np.nonzero(shapely.dwithin(sources[:, None], targets, limit)), strict=True))
    assert list(found.values()) == pytest.approx([sources[s].distance(targets[t]) for s, t in found])


def test_two_huge_shapes_are_not_compared_edge_by_edge():
    """That would be billions of steps for each pair, and this test would not end."""
    rng = np.random.default_rng(5)
    angles = np.linspace(0, 2 * np.pi, 50_000)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    sources = [shapely.LineString(100 * circle), shapely.multipoints(rng.permutation(100 * circle))]
    targets = [shapely.LineString(101 * circle), shapely.multipoints(rng.permutation(101 * circle))]
    rows = np.arange(2)
    assert distances(chunk(sources, targets, rows, rows), None) == pytest.approx([1, 1])


@pytest.mark.parametrize(("crs", "longitude", "latitude"), PLACES)
def test_local_metres_keep_distances(crs, longitude, latitude):
    origin, one, other = scattered(np.random.default_rng(6), crs, longitude, latitude, 2000, 30).reshape(
        3, -1, 2
    )
    apart = ground_of(crs).local(one, origin) - ground_of(crs).local(other, origin)
    assert np.hypot(*apart.T) == pytest.approx(geodesics(crs, one, other).diagonal(), rel=1e-5)


@pytest.mark.parametrize("most", [1, 3, 40, 10**12])
def test_the_best_pairs_are_those_of_a_full_sort_in_any_order(most, monkeypatch):
    monkeypatch.setattr(nearest, "LEAST_HELD", 100)
    rng = np.random.default_rng(7)
    rows = np.divmod(rng.permutation(3000)[:2000].astype(np.int32), 60)
    pairs = nearest.Scored(*rows, *rng.integers(0, 4, (2, 2000)).astype(float))
    ranked = sorted(zip(pairs.source, pairs.cost, pairs.metres, pairs.target, strict=True))
    expected = {(s, t) for source in range(50) for s, _, _, t in [r for r in ranked if r[0] == source][:most]}
    best = nearest.Best(most, 50)
    for piece in np.array_split(np.arange(2000), 30):
        best.add(pairs.only(piece))
    kept = best.pairs()
    assert sorted(zip(kept.source, kept.target, strict=True)) == sorted(expected)
