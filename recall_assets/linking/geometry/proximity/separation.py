"""The least distance between the outlines of two shapes that do not meet, by branch and bound.

The two trees of boxes are descended together, nearer branch first, and a branch is dropped once it cannot
hold a shorter chord. Two arcs are halved in the same way, until they are as good as straight.
"""

import numpy as np

from recall_assets.arrays.compiled import helper, kernel
from recall_assets.linking.geometry.coordinates.ground import Ellipsoid, geodesic
from recall_assets.linking.geometry.proximity.outlines import BULGE, END, LEAF_ARCS, START, Outlines

Vector = tuple[float, float, float]
Chord = tuple[float, float, float]  # its length, and the z of each end

RELATIVE_BULGE = 2e-5  # arcs are as good as straight if they bulge by this share of the distance,
LEAST_BULGE = 2e-5  # plus this many metres
STACK = 256  # a descent leaves one branch waiting at each level, and two trees have at most 128


@kernel
def separations(
    sources: Outlines,
    source_of: np.ndarray,
    targets: Outlines,
    target_of: np.ndarray,
    ellipsoid: Ellipsoid,
    limit: float,
) -> np.ndarray:
    """Metres over the ground for each pair of shapes. Where that passes `limit`, it may be infinity."""
    result = np.empty(len(source_of))
    nodes, parts = np.empty((STACK, 2), np.int64), np.empty((STACK, 4))
    for pair in range(len(result)):
        length, z1, z2 = _shortest_chord(
            sources, source_of[pair], targets, target_of[pair], limit, nodes, parts
        )
        result[pair] = geodesic(ellipsoid, length, z1, z2) if length < limit else np.inf
    return result


@helper
def _shortest_chord(
    sources: Outlines,
    source: int,
    targets: Outlines,
    target: int,
    limit: float,
    nodes: np.ndarray,
    parts: np.ndarray,
) -> Chord:
    base, other_base = 2 * sources.first_leaf[source], 2 * targets.first_leaf[target]
    leaves = sources.first_leaf[source + 1] - sources.first_leaf[source]
    other_leaves = targets.first_leaf[target + 1] - targets.first_leaf[target]
    best, waiting = (limit, 0.0, 0.0), int(leaves > 0 and other_leaves > 0)
    nodes[0, 0] = nodes[0, 1] = 1
    while waiting:
        waiting -= 1
        one, other = nodes[waiting, 0], nodes[waiting, 1]
        if _squared_gap(sources.boxes, base + one, targets.boxes, other_base + other) >= best[0] ** 2:
            continue
        if one >= leaves and other >= other_leaves:
            first = sources.first_arc[source] + (one - leaves) * LEAF_ARCS
            other_first = targets.first_arc[target] + (other - other_leaves) * LEAF_ARCS
            for arc in range(first, min(first + LEAF_ARCS, sources.first_arc[source + 1])):
                for other_arc in range(
                    other_first, min(other_first + LEAF_ARCS, targets.first_arc[target + 1])
                ):
                    best = _between_arcs(sources.arcs, arc, targets.arcs, other_arc, best, parts)
            continue
        if other >= other_leaves or (
            one < leaves and _size(sources.boxes, base + one) > _size(targets.boxes, other_base + other)
        ):
            near, far = (2 * one, other), (2 * one + 1, other)
        else:
            near, far = (one, 2 * other), (one, 2 * other + 1)
        near_gap = _squared_gap(sources.boxes, base + near[0], targets.boxes, other_base + near[1])
        if near_gap > _squared_gap(sources.boxes, base + far[0], targets.boxes, other_base + far[1]):
            near, far = far, near
        nodes[waiting, 0], nodes[waiting, 1] = far
        nodes[waiting + 1, 0], nodes[waiting + 1, 1] = near
        waiting += 2
    return best


@helper
def _squared_gap(boxes: np.ndarray, node: int, others: np.ndarray, other: int) -> float:
    total = 0.0
    for axis in range(3):
        below, above = (
            others[other, axis] - boxes[node, axis + 3],
            boxes[node, axis] - others[other, axis + 3],
        )
        total += max(below, above, 0.0) ** 2
    return total


@helper
def _size(boxes: np.ndarray, node: int) -> float:
    return boxes[node, 3] - boxes[node, 0] + boxes[node, 4] - boxes[node, 1] + boxes[node, 5] - boxes[node, 2]


@helper
def _between_arcs(
    arcs: np.ndarray, arc: int, others: np.ndarray, other: int, best: Chord, parts: np.ndarray
) -> Chord:
    """`best`, or a shorter chord between two arcs. A row of `parts` has from and to, as shares of each."""
    bulge, other_bulge = _length(_vector(arcs, arc, BULGE)), _length(_vector(others, other, BULGE))
    parts[0, 0], parts[0, 1], parts[0, 2], parts[0, 3] = 0.0, 1.0, 0.0, 1.0
    waiting = 1
    while waiting:
        waiting -= 1
        s0, s1, t0, t1 = parts[waiting, 0], parts[waiting, 1], parts[waiting, 2], parts[waiting, 3]
        a, b, c, d = (
            _along(arcs, arc, s0),
            _along(arcs, arc, s1),
            _along(others, other, t0),
            _along(others, other, t1),
        )
        # Segments that do not cross are nearest at an end of one of them.
        found = _shorter(
            _shorter(_to_segment(a, c, d), _to_segment(b, c, d)),
            _shorter(_to_segment(c, a, b), _to_segment(d, a, b)),
        )
        own, others_own = bulge * (s1 - s0) ** 2, other_bulge * (t1 - t0) ** 2
        doubt = own + others_own
        if doubt <= RELATIVE_BULGE * found[0] + LEAST_BULGE:
            best = _shorter(best, found)
        elif found[0] - doubt < best[0]:
            best = _shorter(best, (found[0] + doubt, found[1], found[2]))
            parts[waiting + 1, 0], parts[waiting + 1, 1] = s0, s1
            parts[waiting + 1, 2], parts[waiting + 1, 3] = t0, t1
            if own > others_own:
                parts[waiting, 0] = parts[waiting + 1, 1] = (s0 + s1) / 2
            else:
                parts[waiting, 2] = parts[waiting + 1, 3] = (t0 + t1) / 2
            waiting += 2
    return best


@helper
def _shorter(one: Chord, other: Chord) -> Chord:
    return other if other[0] < one[0] else one


@helper
def _along(arcs: np.ndarray, arc: int, share: float) -> Vector:
    start, end = _vector(arcs, arc, START), _vector(arcs, arc, END)
    on_chord = end if share == 1 else _moved(start, _moved(end, start, -1.0), share)
    return _moved(on_chord, _vector(arcs, arc, BULGE), 4 * share * (1 - share))


@helper
def _to_segment(point: Vector, start: Vector, end: Vector) -> Chord:
    along, offset = _moved(end, start, -1.0), _moved(point, start, -1.0)
    reached, whole = _dot(offset, along), _dot(along, along)
    if reached >= whole:
        return _length(_moved(point, end, -1.0)), point[2], end[2]
    share = max(reached, 0.0) / whole
    return _length(_moved(offset, along, -share)), point[2], start[2] + share * along[2]


@helper
def _vector(arcs: np.ndarray, arc: int, column: int) -> Vector:
    return arcs[arc, column], arcs[arc, column + 1], arcs[arc, column + 2]


@helper
def _moved(point: Vector, by: Vector, times: float) -> Vector:
    return point[0] + times * by[0], point[1] + times * by[1], point[2] + times * by[2]


@helper
def _dot(one: Vector, other: Vector) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@helper
def _length(vector: Vector) -> float:
    return np.sqrt(_dot(vector, vector))
