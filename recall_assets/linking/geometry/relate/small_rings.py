"""The matrix of two polygons of a few edges each, as most buildings are, where no three points line up.

Their rings then meet only where two edges cross. So they overlap, lie apart, or one holds the other.
"""

import numpy as np

from recall_assets.arrays.compiled import inlined
from recall_assets.linking.geometry.primitives import INTERIOR, locate_in_ring, orientation, point_at
from recall_assets.linking.geometry.relate.matrices import UNKNOWN, encode

MOST_EDGES = 7  # a byte then has a bit for each vertex, and a word a byte for each edge
LINED_UP = -1
OVERLAPS, CONTAINS, WITHIN, APART = map(encode, ("212101212", "212FF1FF2", "2FF1FF212", "FF2FF1212"))
Ring = tuple[int, int]  # its first vertex, and its last, which repeats the first


@inlined
def of_small_rings(xy: np.ndarray, one: Ring, other: Ring) -> int:
    """UNKNOWN if either has too many edges, or a vertex lies on the line through an edge of the other."""
    if max(one[1] - one[0], other[1] - other[0]) > MOST_EDGES:
        return UNKNOWN
    forward = _straddles(xy, one, other)
    backward = LINED_UP if forward == LINED_UP else _straddles(xy, other, one)
    if backward == LINED_UP:
        return UNKNOWN
    crossings = 0
    for edge in range(one[1] - one[0]):
        for later in range(other[1] - other[0]):
            crossings |= forward >> 8 * edge + later & backward >> 8 * later + edge
    if crossings & 1:
        return OVERLAPS
    if locate_in_ring(xy, one[0], one[1], point_at(xy, other[0])) == INTERIOR:
        return CONTAINS
    return WITHIN if locate_in_ring(xy, other[0], other[1], point_at(xy, one[0])) == INTERIOR else APART


@inlined
def _straddles(xy: np.ndarray, one: Ring, other: Ring) -> int:
    """Bit 8i + j says whether edge j of the other has an end on each side of edge i of the one."""
    bits, edges = 0, other[1] - other[0]
    for edge in range(one[1] - one[0]):
        a, b, left = point_at(xy, one[0] + edge), point_at(xy, one[0] + edge + 1), 0
        for vertex in range(edges):
            side = orientation(a, b, point_at(xy, other[0] + vertex))
            if side == 0:
                return LINED_UP
            left |= (side + 1) >> 1 << vertex
        bits |= (left ^ (left >> 1 | (left & 1) << edges - 1)) << 8 * edge
    return bits
