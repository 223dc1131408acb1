"""The DE-9IM matrix of two shapes, from exact orientation signs alone. No intersection is ever computed.

Where two shapes' edges meet, they cut each other into stretches, each wholly in the other's interior,
on its edge or in its exterior. The matrix follows from those stretches, since every face lies beside one.
Each stretch either leaves a node (see `nodes`), or leaves a crossing of two edges that is no vertex, or is
a whole ring, line or point that meets nothing. JTS's RelateNG (Davis, 2024) reasons in the same way.

Polygons must be valid. Lines may cross themselves, and any vertex may be repeated.
"""

import numpy as np

from recall_assets.arrays.compiled import filling_kernel, helper, inlined, int64, prefetch
from recall_assets.linking.geometry.edge_runs import edges_meeting, pop_edge
from recall_assets.linking.geometry.edge_tree import (
    BOUNDARY_POINTS,
    CHAINS,
    DIMENSION,
    EDGES,
    FIRST,
    FIRST_IS_BOUNDARY,
    FLAGS,
    LAST_IS_BOUNDARY,
    ROOT,
    STARTS_CHAIN,
    SUBTREE,
    EdgeTrees,
    leaf_vertices,
    locate_in_area,
    next_leaf,
)
from recall_assets.linking.geometry.primitives import (
    BOUNDARY,
    EXTERIOR,
    INTERIOR,
    Point,
    box_at,
    box_covers,
    edge_box,
    in_box,
    orientation,
    point_at,
    same_point,
)
from recall_assets.linking.geometry.relate.cells import as_code, cell, edge_location, stretch, transposed
from recall_assets.linking.geometry.relate.matrices import EQUAL_AREAS, UNKNOWN
from recall_assets.linking.geometry.relate.nodes import Scratch, Shape, node_cells
from recall_assets.linking.geometry.relate.small_rings import Ring, of_small_rings

LOOK_AHEAD = 4  # pairs. Sources come in any order, and waiting for memory would cost more than relating
_ANY_END = STARTS_CHAIN | FIRST_IS_BOUNDARY | LAST_IS_BOUNDARY


def relate(trees: EdgeTrees, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The matrix of each pair of rows of `trees`, or UNKNOWN where either has no one dimension."""
    codes = np.full(len(sources), UNKNOWN, np.int32)
    # An edge gives two rays at most, for each side that it is on. Untouched pages cost nothing.
    scratch = Scratch(np.zeros(len(trees.xy), np.int32), np.empty(4 * len(trees.xy), np.int64))
    _relate_pairs(trees, sources, targets, scratch, codes)
    return codes


@filling_kernel
def _relate_pairs(
    trees: EdgeTrees, sources: np.ndarray, targets: np.ndarray, scratch: Scratch, codes: np.ndarray
) -> None:
    shapes = trees.shapes
    for place in range(len(codes)):
        _prefetch_shapes(trees, sources, place)
        source, target, pair = np.uint64(sources[place]), np.uint64(targets[place]), place + 1
        one = Shape(int64(shapes[source, ROOT]), int64(shapes[source, DIMENSION]))
        other = Shape(int64(shapes[target, ROOT]), int64(shapes[target, DIMENSION]))
        if min(one.dimension, other.dimension) < 0:
            continue
        if one.dimension + other.dimension == 4 and shapes[source, CHAINS] + shapes[target, CHAINS] == 2:
            ring, other_ring = leaf_vertices(trees, one.root), leaf_vertices(trees, other.root)
            same = _are_one_ring(trees.xy, ring, other_ring)
            codes[place] = EQUAL_AREAS if same else of_small_rings(trees.xy, ring, other_ring)
            if codes[place] != UNKNOWN:
                continue
        contacts = 0
        if abs(one.dimension - other.dimension) < 2:  # locating a point in an area finds its contact too
            contacts = _contact_cells(trees, scratch, pair, one, other)
        forward = _end_cells(trees, scratch, pair, source, one, other, contacts != 0)
        backward = _end_cells(trees, scratch, pair, target, other, one, contacts != 0)
        codes[place] = as_code(contacts | forward | transposed(backward))


@inlined
def _prefetch_shapes(trees: EdgeTrees, rows: np.ndarray, place: int) -> None:
    """A shape's row leads to its root, and that to its vertices. So each is asked for in its turn."""
    last = len(rows) - 1
    prefetch(trees.shapes, rows[min(place + 3 * LOOK_AHEAD, last)])
    root = trees.shapes[rows[min(place + 2 * LOOK_AHEAD, last)], ROOT]
    prefetch(trees.nodes, root)
    prefetch(trees.boxes, root)
    root = trees.shapes[rows[min(place + LOOK_AHEAD, last)], ROOT]
    for step in range(2, 6, 2):  # a cache line holds two boxes, or four vertices
        prefetch(trees.boxes, root - step)
    for step in range(0, 16, 4):
        prefetch(trees.xy, trees.nodes[max(root, 0), FIRST] + step)


@inlined
def _are_one_ring(xy: np.ndarray, one: Ring, other: Ring) -> bool:
    """Whether both are the same, vertex for vertex, as in two versions of a layer."""
    step, same = 0, one[1] - one[0] == other[1] - other[0]
    while same and step < one[1] - one[0]:
        same, step = same_point(point_at(xy, one[0] + step), point_at(xy, other[0] + step)), step + 1
    return same


@inlined
def _contact_cells(trees: EdgeTrees, scratch: Scratch, pair: int, one: Shape, other: Shape) -> int:
    """The cells shown by every node and crossing. A lone point counts as an edge of no length."""
    xy, boxes, nodes, _ = trees
    found, crossed = 0, False
    small, large = one.root, other.root
    if small - nodes[small, SUBTREE] > large - nodes[large, SUBTREE]:
        small, large = large, small
    leaf = small + 1
    while True:
        leaf = next_leaf(trees, small, leaf, box_at(boxes, large), EDGES)
        if leaf < 0:
            break
        first, last = leaf_vertices(trees, leaf)
        near = large + 1
        while True:
            near = next_leaf(trees, large, near, box_at(boxes, leaf), EDGES)
            if near < 0:
                break
            near_first, near_last = leaf_vertices(trees, near)
            edges = edges_meeting(xy, first, last, box_at(boxes, near))
            while edges:
                edge, edges = pop_edge(edges, first)
                edge_end = min(edge + 1, last)
                p, q = point_at(xy, edge), point_at(xy, edge_end)
                box = edge_box(p, q)
                near_edges = edges_meeting(xy, near_first, near_last, box)
                while near_edges:
                    near_edge, near_edges = pop_edge(near_edges, near_first)
                    near_end = min(near_edge + 1, near_last)
                    a, b = point_at(xy, near_edge), point_at(xy, near_end)
                    p_side, q_side = orientation(a, b, p), orientation(a, b, q)
                    if p_side * q_side > 0:
                        continue
                    a_side, b_side = orientation(p, q, a), orientation(p, q, b)
                    if a_side * b_side > 0:
                        continue
                    if p_side * q_side * a_side * b_side:
                        crossed = crossed or not _has_vertex_at_crossing(trees, small, large, p, q, a, b)
                        continue
                    touching = (
                        edge if (p_side == 0) & in_box(p, edge_box(a, b)) else -1,
                        edge_end if (q_side == 0) & in_box(q, edge_box(a, b)) else -1,
                        near_edge if (a_side == 0) & in_box(a, box) else -1,
                        near_end if (b_side == 0) & in_box(b, box) else -1,
                    )
                    for vertex in touching:
                        if vertex >= 0 and scratch.node_of[vertex] != pair:
                            found |= node_cells(trees, scratch, pair, one, other, point_at(xy, vertex))
    return found | _crossing_cells(one.dimension, other.dimension) if crossed else found


@helper
def _has_vertex_at_crossing(
    trees: EdgeTrees, one: int, other: int, p: Point, q: Point, a: Point, b: Point
) -> bool:
    """Whether the edges pq and ab cross at a vertex of either tree. If so, that is a node like any other."""
    box, other_box = edge_box(p, q), edge_box(a, b)
    common = (
        max(box[0], other_box[0]),
        max(box[1], other_box[1]),
        min(box[2], other_box[2]),
        min(box[3], other_box[3]),
    )
    for root in (one, other):
        leaf = root + 1
        while True:
            leaf = next_leaf(trees, root, leaf, common, EDGES)
            if leaf < 0:
                break
            first, last = leaf_vertices(trees, leaf)
            edges = edges_meeting(trees.xy, first, last, common)
            while edges:
                edge, edges = pop_edge(edges, first)
                for vertex in range(edge, min(edge + 1, last) + 1):
                    v = point_at(trees.xy, vertex)
                    if in_box(v, common) and orientation(p, q, v) == 0 and orientation(a, b, v) == 0:
                        return True
    return False


@inlined
def _crossing_cells(one: int, other: int) -> int:
    """The cells shown where edges of shapes of these dimensions cross, away from any vertex.

    A valid area has only that edge there. A line may have more, so nothing is said of its exterior.
    """
    found = cell(edge_location(one), edge_location(other), 0)
    for place in (INTERIOR, EXTERIOR):
        found |= stretch(one, other, place) if other == 2 else 0
        found |= transposed(stretch(other, one, place)) if one == 2 else 0
    return found


@inlined
def _end_cells(
    trees: EdgeTrees, scratch: Scratch, pair: int, row: int, one: Shape, other: Shape, in_contact: bool
) -> int:
    """The cells shown by the start of each chain and by each boundary point of a line, nodes aside."""
    chains, boundary_points = trees.shapes[row, CHAINS], trees.shapes[row, BOUNDARY_POINTS]
    other_box = box_at(trees.boxes, other.root)
    if not in_contact and (other.dimension < 2 or chains == 1):  # all of the shape lies in one place
        place = EXTERIOR
        if other.dimension == 2 and box_covers(other_box, box_at(trees.boxes, one.root)):
            vertex = leaf_vertices(trees, one.root)[0]
            place = locate_in_area(trees, other.root, point_at(trees.xy, vertex))
        return stretch(one.dimension, other.dimension, place) | cell(BOUNDARY, place, 0) * (
            boundary_points > 0
        )
    found, leaf = 0, one.root + 1
    while True:
        leaf = next_leaf(trees, one.root, leaf, other_box, _ANY_END)
        if leaf < 0:
            break
        flags, ends = trees.nodes[leaf, FLAGS], leaf_vertices(trees, leaf)
        for end in range(2):
            starts = (end == 0) & (flags & STARTS_CHAIN != 0)
            is_boundary = flags & (LAST_IS_BOUNDARY if end else FIRST_IS_BOUNDARY) != 0
            chains, boundary_points = chains - starts, boundary_points - is_boundary
            if starts | is_boundary and scratch.node_of[ends[end]] != pair:
                p, place = point_at(trees.xy, ends[end]), EXTERIOR
                if other.dimension == 2 and in_box(p, other_box):
                    place = locate_in_area(trees, other.root, p)
                found |= (
                    stretch(one.dimension, other.dimension, place) | cell(BOUNDARY, place, 0) * is_boundary
                )
    # Those that the search did not come by are outside the other's box.
    found |= stretch(one.dimension, other.dimension, EXTERIOR) * (chains > 0)
    return found | cell(BOUNDARY, EXTERIOR, 0) * (boundary_points > 0)
