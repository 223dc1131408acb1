"""A node is a vertex of either shape that lies on the other. The order of the edges round it gives cells.

Every edge that reaches the node counts, from whichever ring or part, so holes that touch their shell,
parts that touch each other and lines that cross themselves need no rule of their own.
"""

from typing import NamedTuple

import numpy as np

from recall_assets.arrays.compiled import helper, inlined, int64
from recall_assets.linking.geometry.edge_runs import edges_meeting, pop_edge
from recall_assets.linking.geometry.edge_tree import (
    EDGES,
    FLAGS,
    INTERIOR_ON_LEFT,
    EdgeTrees,
    leaf_vertices,
    next_leaf,
)
from recall_assets.linking.geometry.primitives import (
    BOUNDARY,
    EXTERIOR,
    INTERIOR,
    Point,
    edge_box,
    in_box,
    orientation,
    point_at,
    same_point,
)
from recall_assets.linking.geometry.relate.cells import (
    ALONG,
    BETWEEN,
    cell,
    edge_location,
    stretch,
    transposed,
)


class Shape(NamedTuple):
    root: int  # of its edge tree
    dimension: int


class Scratch(NamedTuple):
    node_of: np.ndarray  # for each vertex, the last pair in which it lay on a node
    # Edges as they leave a node: twice the vertex that each leads to, plus 1 if the interior is on its left.
    rays: np.ndarray


@helper
def node_cells(trees: EdgeTrees, scratch: Scratch, pair: int, one: Shape, other: Shape, node: Point) -> int:
    """The cells shown by a node and all that leaves it. Marks the vertices that lie there."""
    middle = _add_rays(trees, scratch, pair, one.root, node, int64(0))
    end = _add_rays(trees, scratch, pair, other.root, node, middle)
    # A line that passes through has two rays, so an odd number of rays is an odd number of ends.
    row = BOUNDARY if middle & 1 else edge_location(one.dimension)
    column = BOUNDARY if (end - middle) & 1 else edge_location(other.dimension)
    forward, backward = cell(row, column, 0), 0
    for ray in range(end):
        first, last = (middle, end) if ray < middle else (0, middle)
        own, others = (one.dimension, other.dimension) if ray < middle else (other.dimension, one.dimension)
        found = stretch(
            own, others, _place_of_ray(trees.xy, scratch.rays, ray, first, last, node, others == 2)
        )
        forward, backward = forward | found * (ray < middle), backward | found * (ray >= middle)
    return forward | transposed(backward)


@inlined
def _add_rays(trees: EdgeTrees, scratch: Scratch, pair: int, root: int, node: Point, count: int) -> int:
    """Append a shape's rays from a node to the `count` that there are. Returns the new count."""
    leaf = root + 1
    while True:
        leaf = next_leaf(trees, root, leaf, edge_box(node, node), EDGES)
        if leaf < 0:
            break
        first, last = leaf_vertices(trees, leaf)
        left = trees.nodes[leaf, FLAGS] & INTERIOR_ON_LEFT != 0
        edges = edges_meeting(trees.xy, first, last, edge_box(node, node))
        while edges:
            edge, edges = pop_edge(edges, first)
            end = min(edge + 1, last)
            a, b = point_at(trees.xy, edge), point_at(trees.xy, end)
            at_a, at_b = same_point(a, node), same_point(b, node)
            if at_a | at_b or orientation(a, b, node) == 0:
                if at_a:
                    scratch.node_of[edge] = pair
                else:
                    scratch.rays[count], count = 2 * edge + (not left), count + 1
                if at_b:
                    scratch.node_of[end] = pair
                else:
                    scratch.rays[count], count = 2 * end + left, count + 1
    return count


@inlined
def _place_of_ray(
    xy: np.ndarray, rays: np.ndarray, ray: int, first: int, last: int, node: Point, of_area: bool
) -> int:
    """Where a ray lies among rays[first:last], the other shape's: on one, or left of the next clockwise."""
    q = point_at(xy, rays[ray] >> 1)
    place, nearest, nearest_side = EXTERIOR, node, -2
    for other in range(first, last):
        r = point_at(xy, rays[other] >> 1)
        side = 0 if same_point(q, r) else orientation(node, r, q)
        if side == 0 and not in_box(node, edge_box(q, r)):
            return BETWEEN if (rays[ray] ^ rays[other]) & 1 else ALONG
        # Turning clockwise from q, the rays that have it on their left come first.
        if of_area and (side > nearest_side or (side == nearest_side and orientation(node, nearest, r) > 0)):
            place, nearest, nearest_side = INTERIOR if rays[other] & 1 else EXTERIOR, r, side
    return place
