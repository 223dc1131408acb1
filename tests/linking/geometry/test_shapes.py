import numpy as np
import shapely

from recall_assets.linking.geometry.shapes import flatten, measure
from recall_assets.linking.geometry.validity import FEW_EDGES, doubtful
from tests.shapes import AWKWARD, as_blobs, landscape, lattice_shapes


def test_measures_match_shapely():
    shapes = np.concatenate([AWKWARD, lattice_shapes(np.random.default_rng(0), 200, 20)])
    measures = measure(flatten(as_blobs(shapes)))
    assert (measures.box == shapely.bounds(shapes)).all()
    assert (measures.vertices == shapely.get_num_coordinates(shapes)).all()
    np.testing.assert_allclose(measures.length, shapely.length(shapes))


def test_the_screen_clears_no_invalid_polygon():
    random = np.random.default_rng(0)

    def ring(reach):
        return random.integers(0, 13 - reach, 2) + random.integers(0, reach + 1, (random.integers(3, 6), 2))

    def polygon():
        shell = (
            [(0, 0), (12, 0), (12, 12), (0, 12)] if random.random() < 0.4 else ring(random.choice([3, 12]))
        )
        return shapely.Polygon(
            shell, [ring(random.choice([2, 8])) for _ in range(random.choice([0, 0, 1, 2]))]
        )

    shapes = np.array(
        [shapely.MultiPolygon([polygon() for _ in range(random.integers(1, 3))]) for _ in range(6000)]
    )
    blobs = landscape()[0].geometry.segmentize(3).to_numpy()
    bent = shapely.transform(blobs, lambda xy: xy + np.sin(xy * 99) * 1.4)
    for polygons in (shapes, shapely.transform(shapes, lambda xy: xy * 0.1 + 7.3), bent):
        cleared, valid = ~doubtful(flatten(as_blobs(polygons))), shapely.is_valid(polygons)
        assert not (cleared & ~valid).any()
        assert cleared.sum() > valid.sum() / 2
        assert (~valid).sum() > 100


def test_the_validity_screen_clears_no_invalid_polygon_and_every_simple_ring():
    random = np.random.default_rng(3)
    rings = [random.integers(0, 5, (random.integers(3, 7), 2)) for _ in range(1500)]
    turns = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    for _ in range(150):  # of many leaves, with one vertex thrown elsewhere
        ring = np.rint(np.column_stack([np.cos(turns), np.sin(turns)]) * random.uniform(900, 999, (300, 1)))
        ring[random.integers(300)] = ring[random.integers(300)] * random.choice([0, 0.5, 1, 1.5])
        rings.append(ring)
    polygons = np.array([shapely.Polygon(ring) for ring in rings])
    doubt, valid = doubtful(flatten(as_blobs(polygons))), shapely.is_valid(polygons)
    assert doubt[~valid].all()
    assert 10 < np.count_nonzero(~doubt[-150:]) == np.count_nonzero(valid[-150:]) < 140


def test_rings_with_and_without_a_tree_are_cleared_exactly_if_they_are_simple():
    random, rings = np.random.default_rng(5), []
    for edges in range(3, 2 * FEW_EDGES):
        for windings in (1, -1, 2, 3):  # a star turns the same way at every vertex
            turns = 2 * np.pi * windings * np.arange(edges) / edges
            circle = np.column_stack([np.cos(turns), np.sin(turns)])
            rings.append(np.rint(circle * 1000))
            rings += [np.rint(circle * random.uniform(0, reach, (edges, 1))) for reach in [4, 12, 99] * 10]
    polygons = random.permutation(np.array([shapely.Polygon(ring) for ring in rings]))
    repeats = np.array([not np.diff(each.exterior.coords, axis=0).any(1).all() for each in polygons])
    cleared = ~doubtful(flatten(as_blobs(polygons)))
    assert (cleared == shapely.is_valid(polygons) & ~repeats).all()
    assert 500 < cleared.sum() < len(polygons) - 500
