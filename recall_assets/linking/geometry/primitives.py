"""What every geometric kernel rests on: points, boxes, the exact orientation sign, and point in ring.

These are called from kernels. A point is (x, y), a box is (xmin, ymin, xmax, ymax) and includes its
edges, and `xy` is an array of shape (vertices, 2).
"""

import numpy as np

from recall_assets.arrays.compiled import fused_multiply_add, helper, inlined, int64, stack_doubles

Point = tuple[float, float]
Box = tuple[float, float, float, float]

EMPTY_BOX = (np.inf, np.inf, -np.inf, -np.inf)
INTERIOR, BOUNDARY, EXTERIOR = range(3)  # where a point lies, in the order of DE-9IM's rows

_RELATIVE_ERROR = 3.4e-16  # of the determinant in doubles: (3 + 16 eps) eps, rounded up (Shewchuk, 1997)
_UNDERFLOW = 1e-300  # below this the relative bound does not hold
_SCALE = 2.0**450  # exact, and keeps every product of coordinates from 1e-280 to 1e15 within range


@inlined
def point_at(xy: np.ndarray, vertex: int) -> Point:
    at = np.uint64(vertex)  # unsigned indices spare numba's test for negative ones
    return xy[at, 0], xy[at, 1]


@inlined
def same_point(p: Point, q: Point) -> bool:
    return (p[0] == q[0]) & (p[1] == q[1])


@inlined
def box_at(boxes: np.ndarray, row: int) -> Box:
    at = np.uint64(row)
    return boxes[at, 0], boxes[at, 1], boxes[at, 2], boxes[at, 3]


@inlined
def set_box(boxes: np.ndarray, row: int, box: Box) -> None:
    at = np.uint64(row)
    boxes[at, 0], boxes[at, 1], boxes[at, 2], boxes[at, 3] = box


@inlined
def edge_box(p: Point, q: Point) -> Box:
    return min(p[0], q[0]), min(p[1], q[1]), max(p[0], q[0]), max(p[1], q[1])


@inlined
def box_union(one: Box, other: Box) -> Box:
    return min(one[0], other[0]), min(one[1], other[1]), max(one[2], other[2]), max(one[3], other[3])


# The tests of boxes compare one least margin with zero. Four comparisons would be compiled as four branches,
# each hard to predict. The sign of a difference is exact. No coordinate may be NaN.


@inlined
def boxes_meet(one: Box, other: Box) -> bool:
    return min(min(other[2] - one[0], one[2] - other[0]), min(other[3] - one[1], one[3] - other[1])) >= 0


@inlined
def box_covers(one: Box, other: Box) -> bool:
    return min(min(other[0] - one[0], one[2] - other[2]), min(other[1] - one[1], one[3] - other[3])) >= 0


@inlined
def in_box(p: Point, box: Box) -> bool:
    return box_covers(box, (p[0], p[1], p[0], p[1]))


@inlined
def orientation(a: Point, b: Point, c: Point) -> int:
    """1 if c is left of the line from a to b, -1 if right, and 0 if on it.

    Exact for coordinates that are zero, or between 1e-280 and 1e15 in size.
    """
    left, right = (b[0] - a[0]) * (c[1] - a[1]), (b[1] - a[1]) * (c[0] - a[0])
    if abs(left - right) > _RELATIVE_ERROR * (abs(left) + abs(right)) + _UNDERFLOW:
        return 2 * (left > right) - 1
    if same_point(c, a) | same_point(c, b) | same_point(a, b):
        return 0
    return _exact_orientation(a, b, c)


@helper
def _exact_orientation(a: Point, b: Point, c: Point) -> int:
    """The determinant's six products, summed without rounding as one of Shewchuk's expansions."""
    factors = (a[0], b[1], -a[1], b[0], b[0], c[1], -b[1], c[0], c[0], a[1], -c[1], a[0])
    expansion, size = stack_doubles(12), 0  # terms that do not overlap, smallest first, none of them zero
    for term in range(12):
        one, other = factors[term & ~1] * _SCALE, factors[term | 1] * _SCALE
        total = one * other if term & 1 else fused_multiply_add(one, other, -(one * other))
        kept = 0
        for place in range(size):
            before, total = total, total + expansion[place]
            added = total - before
            expansion[kept] = (before - (total - added)) + (expansion[place] - added)  # Knuth's two-sum
            kept += expansion[kept] != 0
        expansion[kept] = total
        size = kept + (total != 0)
    return 0 if size == 0 else 1 if expansion[size - 1] > 0 else -1


@inlined
def ray_crossing(a: Point, b: Point, p: Point) -> int:
    """1 if the edge ab crosses the ray east from p, else 0; or -1 if p is on it. Its box must meet the ray.

    An edge includes its lower end and not its upper one, so a ring crosses an odd number of times
    exactly if p is inside it.
    """
    side = orientation(a, b, p)
    if (side == 0) & (min(a[0], b[0]) <= p[0]):
        return -1
    return int64((p[1] < max(a[1], b[1])) & ((side > 0) == (b[1] > a[1])))


@inlined
def locate_in_ring(xy: np.ndarray, first: int, last: int, p: Point) -> int:
    """INTERIOR, BOUNDARY or EXTERIOR, for the ring whose vertex `last` repeats its vertex `first`."""
    crossings = 0
    for edge in range(first, last):
        a, b = point_at(xy, edge), point_at(xy, edge + 1)
        if boxes_meet(edge_box(a, b), (p[0], p[1], np.inf, p[1])):
            count = ray_crossing(a, b, p)
            if count < 0:
                return BOUNDARY
            crossings += count
    return INTERIOR if crossings & 1 else EXTERIOR


@helper
def ring_orientation(xy: np.ndarray, first: int, last: int) -> int:
    """1 if a ring that does not cross itself runs anticlockwise, -1 if clockwise, 0 if it has no area.

    The ring is convex at its lowest vertex, so the turn there is the ring's.
    """
    lowest, p = first, point_at(xy, first)
    for vertex in range(first + 1, last):
        q = point_at(xy, vertex)
        if (q[1] < p[1]) | (q[1] == p[1]) & (q[0] < p[0]):
            lowest, p = vertex, q
    before, after = lowest - 1 if lowest > first else last - 1, lowest + 1
    while before > first and same_point(point_at(xy, before), p):
        before -= 1
    while after < last and same_point(point_at(xy, after), p):
        after += 1
    return orientation(point_at(xy, before), p, point_at(xy, after))
