from fractions import Fraction

import numpy as np
import pytest
import shapely

from recall_assets.arrays.compiled import kernel
from recall_assets.linking.geometry.primitives import (
    BOUNDARY,
    EXTERIOR,
    INTERIOR,
    locate_in_ring,
    orientation,
    point_at,
    ring_orientation,
)


@kernel
def turn(xy):
    return orientation(point_at(xy, 0), point_at(xy, 1), point_at(xy, 2))


@kernel
def place_and_direction(ring, x, y):
    return locate_in_ring(ring, 0, len(ring) - 1, (x, y)), ring_orientation(ring, 0, len(ring) - 1)


@pytest.mark.parametrize("scale", [1e-270, 1e-160, 1e-7, 1, 1e14])
def test_the_orientation_of_nearly_collinear_points_is_that_of_rational_arithmetic(scale):
    random, seen = np.random.default_rng(0), set()
    for _ in range(600):
        start, step = random.integers(-9, 9, (2, 2)) / random.choice([1, 10, 7e5], (2, 1))
        xy = (start + random.integers(-4, 5, (3, 1)) * step) * (scale / 64)
        (ax, ay), (bx, by), (cx, cy) = (map(Fraction, each) for each in xy)
        exact = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        assert turn(xy) == (exact > 0) - (exact < 0)
        seen.add(turn(xy))
    assert seen == {-1, 0, 1}


def test_points_are_located_and_rings_directed_as_by_shapely():
    random, seen = np.random.default_rng(1), set()
    for polygon in shapely.polygons(random.integers(0, 5, (1500, 5, 2))):
        if polygon.is_valid:
            ring = np.repeat(shapely.get_coordinates(polygon), 2, 0)[random.integers(2) :]
            point = shapely.Point(random.integers(0, 9, 2) / 2)
            place = INTERIOR if polygon.contains(point) else BOUNDARY if polygon.touches(point) else EXTERIOR
            assert place_and_direction(ring, point.x, point.y) == (place, 2 * polygon.exterior.is_ccw - 1)
            seen.add(place)
    assert len(seen) == 3
