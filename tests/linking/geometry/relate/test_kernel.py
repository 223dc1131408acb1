import numpy as np
import pytest
import shapely

from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.predicates import NAMES, parse_predicate
from tests.exact_relate import exact_relate, grid_shapes, kernel_matrices
from tests.shapes import AWKWARD, as_blobs, landscape


def every_pair(shapes):
    return np.indices((len(shapes), len(shapes))).reshape(2, -1)


def assert_right(shapes, i, j):
    """Each matrix is GEOS's, or else that of rational arithmetic."""
    found = kernel_matrices(shapes, i, j)
    for pair in np.flatnonzero(found != shapely.relate(shapes[i], shapes[j])):
        source, target = shapes[i[pair]], shapes[j[pair]]
        assert found[pair] == exact_relate(source, target), (source.wkt, target.wkt)
    return found


@pytest.mark.parametrize("steps", [2, 3, 4, 6])
def test_shapes_on_a_small_grid_have_their_true_matrices(steps):
    shapes = grid_shapes(np.random.default_rng(steps), 110, steps)
    assert len(set(assert_right(shapes, *every_pair(shapes)))) > 100


@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 77.1234567), (0.7, 3e6), (1 / 3, -5)])
def test_vertices_within_rounding_of_an_edge_are_on_the_side_that_they_are_on(scale, shift):
    shapes = shapely.transform(grid_shapes(np.random.default_rng(7), 50, 5), lambda xy: xy * scale + shift)
    shapes = shapes[shapely.is_valid(shapes)]
    assert len(set(assert_right(shapes, *every_pair(shapes)))) > 50


@pytest.mark.parametrize("lattice", [None, 12])
def test_small_rings_have_their_true_matrices(lattice):
    random, shapes = np.random.default_rng(9), []
    for corners in random.integers(3, 10, 150):
        turn = np.exp(1j * np.sort(random.uniform(0, 2 * np.pi, corners)))[:: random.choice([-1, 1])]
        ring = random.random(2) @ [1, 1j] + turn * random.uniform(0.2, 1, corners) * random.choice(
            [0.1, 0.5, 2]
        )
        xy = np.c_[ring.real, ring.imag]
        shapes.append(shapely.Polygon(np.round(xy * lattice) if lattice else xy))
    shapes = np.array(shapes)[shapely.is_valid(shapes)]
    found = set(assert_right(shapes, *every_pair(shapes)))
    assert found > {"212101212", "212FF1FF2", "2FF1FF212", "FF2FF1212"}


def test_the_rational_judge_agrees_where_geos_and_the_kernel_do():
    shapes = grid_shapes(np.random.default_rng(8), 200, 3)
    i, j = np.arange(200).reshape(2, -1)
    assert kernel_matrices(shapes, i, j).tolist() == list(map(exact_relate, shapes[i], shapes[j]))


def test_edges_that_cross_at_a_vertex_of_another_ring_or_part():
    shapes = shapely.from_wkt(
        [
            "POLYGON ((0 0, 8 0, 8 8, 0 8, 0 0), (4 0, 6 4, 2 4, 4 0))",
            "MULTIPOLYGON (((0 0, 8 0, 8 8, 0 8, 0 0)), ((4 0, 2 -4, 6 -4, 4 0)))",
            "LINESTRING (4 -2, 4 2)",
            "MULTILINESTRING ((3 0, 5 0), (4 0, 5 1))",
        ]
    )
    found = kernel_matrices(shapes, np.array([0, 1, 3]), np.array([2, 2, 2]))
    assert found.tolist() == ["FF20F1102", "1020F1FF2", "FF10F0102"]


def test_large_shapes_of_many_parts_in_no_order():
    random = np.random.default_rng(9)
    corners = np.array(list(np.ndindex(24, 24)))

    def some(share):
        return random.permutation(corners[random.random(len(corners)) < share])

    areas = [shapely.union_all(shapely.box(*at.T, *at.T + 1)) for at in (some(0.3), some(0.8))]
    lines = shapely.multilinestrings([[at, np.add(at, (1, 0))] for at in some(0.5)])
    small = shapely.transform(grid_shapes(random, 60, 3), lambda xy: xy + 9)
    shapes = np.array([*areas, areas[1].buffer(-0.25), lines, shapely.multipoints(some(0.2)), *small])
    i, j = every_pair(shapes)
    with_large = np.minimum(i, j) < 5
    i, j = i[with_large], j[with_large]
    assert kernel_matrices(shapes, i, j).tolist() == shapely.relate(shapes[i], shapes[j]).tolist()


def test_only_collections_and_lines_of_no_length_are_left_to_geos():
    i, j = every_pair(AWKWARD)
    checked = Chunk(as_blobs(AWKWARD), i, as_blobs(AWKWARD), j).check(parse_predicate("intersects"))
    rare = (shapely.get_type_id(AWKWARD) == 7) | ~shapely.is_valid(AWKWARD)
    assert (checked.by_geos == rare[i] | rare[j]).all()
    meet = ~shapely.relate_pattern(AWKWARD[i], AWKWARD[j], "FF*FF****")
    assert (checked.holds == meet).all()
    assert matrices.as_text(checked.matrix[meet]).to_pylist() == list(
        shapely.relate(AWKWARD[i], AWKWARD[j])[meet]
    )


@pytest.mark.parametrize("name", NAMES)
def test_named_predicates_are_shapelys(name):
    shapes = grid_shapes(np.random.default_rng(10), 50, 2)
    i, j = every_pair(shapes)
    checked = Chunk(as_blobs(shapes), i, as_blobs(shapes), j).check(parse_predicate(name))
    assert (checked.holds == getattr(shapely, name)(shapes[i], shapes[j])).all()


@pytest.mark.parametrize("least", [0.01, 0.25, 0.5, 1])
def test_iou_is_shapelys_and_geos_is_asked_only_at_the_threshold(least):
    blobs = landscape(areas=150, lines=1)[0].geometry.to_numpy()
    shapes = np.concatenate([grid_shapes(np.random.default_rng(11), 70, 3), blobs])
    shapes = shapes[shapely.area(shapes) > 0]
    i, j = shapely.STRtree(shapes).query(shapes)
    checked = Chunk(as_blobs(shapes), i, as_blobs(shapes), j).check(parse_predicate(f"iou>={least}"))
    one, other = shapes[i], shapes[j]
    ratio = shapely.area(shapely.intersection(one, other)) / shapely.area(shapely.union(one, other))
    assert (checked.holds == (ratio >= least) | shapely.equals(one, other)).all()
    assert (abs(ratio[checked.by_geos] - least) < 1e-6).all()
