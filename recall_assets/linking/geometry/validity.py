"""Finding and repairing invalid polygons, on which `relate` answers wrongly without complaint.

Asking GEOS about every polygon would cost as much as the join. A kernel clears those whose rings
touch nowhere and nest as they should, and GEOS judges the few that are left.
"""

import numpy as np
import shapely

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.compiled import filling_kernel, inlined, int64
from recall_assets.linking.geometry.edge_runs import edges_from, edges_meeting, pop_edge
from recall_assets.linking.geometry.edge_tree import (
    EDGES,
    ROOT,
    EdgeTrees,
    edge_trees,
    leaf_vertices,
    next_leaf,
)
from recall_assets.linking.geometry.primitives import (
    EXTERIOR,
    INTERIOR,
    Point,
    box_at,
    boxes_meet,
    edge_box,
    in_box,
    locate_in_ring,
    orientation,
    point_at,
    same_point,
)
from recall_assets.linking.geometry.shapes import HOLE, SHELL, Shapes

MOST_RINGS = 32  # the test of nesting is quadratic in rings; past this many GEOS is quicker
FEW_EDGES = 16  # up to this many, trying each two edges of a ring is quicker than building its tree


def repairs(wkb: Blobs, shapes: Shapes) -> dict[int, tuple[bytes, str]]:
    """For each invalid row, its repaired WKB and what was wrong. A polygon of no area comes back empty."""
    rows = np.flatnonzero(doubtful(shapes))
    geometries = shapely.from_wkb([wkb.row(row) for row in rows.tolist()])
    found = {}
    for place in np.flatnonzero(~shapely.is_valid(geometries)):
        reasons: list[str] = []
        repaired = _repaired(geometries[place], reasons)
        if reasons:
            found[int(rows[place])] = repaired.wkb, reasons[0]
    return found


def _repaired(geometry: shapely.Geometry, reasons: list[str]) -> shapely.Geometry:
    if isinstance(geometry, shapely.GeometryCollection):
        return shapely.GeometryCollection([_repaired(member, reasons) for member in geometry.geoms])
    if shapely.get_dimensions(geometry) < 2 or geometry.is_valid:
        return geometry
    reasons.append(shapely.is_valid_reason(geometry).partition("[")[0].lower())
    return shapely.make_valid(geometry, method="structure", keep_collapsed=False)


def doubtful(shapes: Shapes) -> np.ndarray:
    """False for each shape whose polygons are certainly valid."""
    doubt, needs_tree = np.zeros((2, len(shapes.collection)), bool)
    if (shapes.role == SHELL).any():
        _find_doubts(shapes, doubt, needs_tree)
    if needs_tree.any():
        rows = places = np.flatnonzero(needs_tree)
        if 2 * np.diff(shapes.first_vertex[shapes.first_chain])[rows].sum() < len(shapes.xy):
            shapes, places = _only(shapes, needs_tree), np.arange(len(rows))  # spares the others' trees
        _find_touching(shapes, edge_trees(shapes), places, rows, doubt)
    return doubt


def _only(shapes: Shapes, chosen: np.ndarray) -> Shapes:
    chains, vertices = np.diff(shapes.first_chain), np.diff(shapes.first_vertex)
    kept = np.repeat(chosen, chains)
    return Shapes(
        shapes.xy.compress(np.repeat(kept, vertices), 0),
        np.append(0, np.cumsum(vertices[kept])),
        shapes.role[kept],
        np.append(0, np.cumsum(chains[chosen])),
        shapes.collection[chosen],
    )


@filling_kernel
def _find_doubts(shapes: Shapes, doubt: np.ndarray, needs_tree: np.ndarray) -> None:
    xy, first_vertex, role, first_chain, collection = shapes
    for row in range(len(doubt)):
        first, last = first_chain[row], first_chain[row + 1]
        if collection[row]:
            for chain in range(first, last):
                doubt[row] |= role[chain] == SHELL
        elif first < last and role[first] == SHELL:
            start, end = first_vertex[first], first_vertex[last] - 1
            small = last - first == 1 and end - start <= FEW_EDGES
            doubt[row] = (
                last - first > MOST_RINGS
                or _folds_back(xy, first_vertex, first, last)
                or (small and _ring_touches_itself(xy, start, end))
                or (last - first > 1 and _may_nest_wrongly(xy, first_vertex, role, first, last))
            )
            needs_tree[row] = not (small or doubt[row])


@filling_kernel
def _find_touching(
    shapes: Shapes, trees: EdgeTrees, places: np.ndarray, rows: np.ndarray, doubt: np.ndarray
) -> None:
    for at, place in enumerate(places):
        first, last = shapes.first_chain[place], shapes.first_chain[place + 1]
        root = int64(trees.shapes[place, ROOT])
        doubt[rows[at]] = _edges_touch(trees, root, shapes.first_vertex, first, last)


@inlined
def _folds_back(xy: np.ndarray, first_vertex: np.ndarray, first: int, last: int) -> bool:
    """Whether an edge of any of these rings has no length, or runs back along the one before."""
    for ring in range(first, last):
        start, end = first_vertex[ring], first_vertex[ring + 1] - 1
        b, c = point_at(xy, end - 1), point_at(xy, start)
        for vertex in range(start + 1, end + 1):
            a, b, c = b, c, point_at(xy, vertex)
            if (orientation(a, b, c) == 0) and (in_box(c, edge_box(a, b)) | in_box(a, edge_box(b, c))):
                return True
    return False


@inlined
def _ring_touches_itself(xy: np.ndarray, start: int, end: int) -> bool:
    """Whether any two edges meet, other than those that follow each other."""
    for edge in range(start, end - 2):
        p, q = point_at(xy, edge), point_at(xy, edge + 1)
        for later in range(edge + 2, end - (edge == start)):
            a, b = point_at(xy, later), point_at(xy, later + 1)
            if boxes_meet(edge_box(p, q), edge_box(a, b)) and _straddle(p, q, a, b):
                return True
    return False


@inlined
def _edges_touch(
    trees: EdgeTrees, root: int, first_vertex: np.ndarray, first_ring: int, last_ring: int
) -> bool:
    """Whether any two edges may meet, other than those that follow each other."""
    xy, leaf = trees.xy, root + 1
    while True:
        leaf = next_leaf(trees, root, leaf, box_at(trees.boxes, root), EDGES)
        if leaf < 0:
            return False
        near = leaf + 1  # so each two leaves are met once
        while True:
            near = next_leaf(trees, root, near, box_at(trees.boxes, leaf), EDGES)
            if near < 0:
                break
            one, other = leaf_vertices(trees, near), leaf_vertices(trees, leaf)
            (first, last), (later_first, later_last) = (one, other) if one[0] < other[0] else (other, one)
            if near == leaf and _is_monotone(xy, first, last):
                continue
            edges = edges_meeting(xy, first, last, box_at(trees.boxes, leaf if first == one[0] else near))
            while edges:
                edge, edges = pop_edge(edges, first)
                p, q = point_at(xy, edge), point_at(xy, edge + 1)
                others = edges_meeting(xy, later_first, later_last, edge_box(p, q))
                others = edges_from(others, later_first, edge + 2)
                while others:
                    later, others = pop_edge(others, later_first)
                    a, b = point_at(xy, later), point_at(xy, later + 1)
                    if same_point(p, b) and _is_ring(first_vertex, first_ring, last_ring, edge, later + 1):
                        continue
                    if _straddle(p, q, a, b):
                        return True


@inlined
def _is_monotone(xy: np.ndarray, first: int, last: int) -> bool:
    """Whether every edge of a run gains ground east, west, north or south. Only neighbours can then meet."""
    directions = 15
    for vertex in range(first, last):
        p, q = point_at(xy, vertex), point_at(xy, vertex + 1)
        directions &= (q[0] > p[0]) | (q[0] < p[0]) << 1 | (q[1] > p[1]) << 2 | (q[1] < p[1]) << 3
    return directions != 0


@inlined
def _is_ring(first_vertex: np.ndarray, first_ring: int, last_ring: int, start: int, end: int) -> bool:
    found = False
    for ring in range(first_ring, last_ring):
        found |= (first_vertex[ring] == start) & (first_vertex[ring + 1] == end + 1)
    return found


@inlined
def _straddle(p: Point, q: Point, a: Point, b: Point) -> bool:
    """Whether each of the edges pq and ab reaches the line through the other."""
    return (
        orientation(p, q, a) * orientation(p, q, b) <= 0 and orientation(a, b, p) * orientation(a, b, q) <= 0
    )


@inlined
def _may_nest_wrongly(
    xy: np.ndarray, first_vertex: np.ndarray, role: np.ndarray, first: int, last: int
) -> bool:
    """False if each hole lies in its own shell alone, and each shell in no ring."""
    shell = first
    for ring in range(first, last):
        shell = shell if role[ring] == HOLE else ring
        vertex = first_vertex[ring]
        for other in range(first, last):
            if other == ring:
                continue
            place = locate_in_ring(xy, first_vertex[other], first_vertex[other + 1] - 1, point_at(xy, vertex))
            if place != (INTERIOR if other == shell else EXTERIOR):
                return True
    return False
