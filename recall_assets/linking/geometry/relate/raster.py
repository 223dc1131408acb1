"""The raster of a shape, and what a partner's walk across it proves and suggests.

The host is drawn over its own box as outside, boundary and inside cells, and the guest's edges are walked
across them, after APRIL (Georgiadis and Mamoulis, 2023). Every walk rounds outward. The host's margin is
the wider one, so whatever comes within the guest's margin of an inside or outside cell truly lies there.
A boundary cell also remembers one edge through it, which the guest may properly cross or share a vertex with.

In this file the host counts as the source. `proofs` turns the facts round where it is the target.
"""

from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import ascending_order
from recall_assets.arrays.compiled import filling_kernel, inlined, prefetch
from recall_assets.linking.geometry.primitives import INTERIOR, Point, locate_in_ring, ring_orientation
from recall_assets.linking.geometry.shapes import HOLE, LONE_POINT, SHELL, Shapes, Side
from recall_assets.predicates import DISJOINT, INTERIORS_MEET, MEETS, SOURCE_NOT_COVERED, TARGET_NOT_COVERED

FEATURES = (
    "boundary_cells",  # cells of each kind on the guest's walk
    "inner_boundary_cells",  # boundary cells whose centre is inside
    "inside_cells",
    "outside_cells",
    "shared_vertices",
    "crossings",
    "gap",  # from the guest to the nearest edge it passed, in cells
    "raster_side",
)
SIDES = 8, 256
GUEST_MARGIN, HOST_MARGIN = 1e-6, 4e-6  # in cells
LONGEST = 1e8  # cells; along a longer edge rounding could exceed the margins, so nothing is proved
TARGET_ENCLOSED, SOURCE_ENCLOSED = 32, 64  # two more facts: one shape lies wholly in the other's interior

Frame = tuple[float, float, float, float, int]  # origin x and y, cells to the unit in x and y, side
MOST_CHAINS = 127  # of a collection, whose polygons may pile up; a cell's depth is one byte


class Raster(NamedTuple):
    """Cells column by column."""

    boundary: np.ndarray
    depth: np.ndarray  # positive where the cell's centre is inside
    edge: np.ndarray  # in a boundary cell, the end vertex of one edge, or its complement for a lone point


def walk_pairs(
    host: Side, guest: Side, pairs: np.ndarray, enough: int, facts: np.ndarray, features: np.ndarray
) -> None:
    """Fill in the facts and features of `pairs`. A walk may stop once it has any of the facts `enough`."""
    # Finer cells prove more, which repays the drawing where there are many edges or many candidates.
    wanted = 3 * np.sqrt(host.measures.vertices + 4.0 * host.counts[:, -1])
    sides = np.clip(wanted, *SIDES).astype(np.int64)
    raster = Raster(*(np.empty(SIDES[1] ** 2, kind) for kind in (np.uint8, np.int8, np.int32)))
    by_host = pairs[ascending_order(host.of_pair[pairs])]
    _walk_pairs(host, guest, by_host, sides, raster, enough, facts, features)


@filling_kernel
def _walk_pairs(
    hosts: Side,
    guests: Side,
    pairs: np.ndarray,
    sides: np.ndarray,
    raster: Raster,
    enough: int,
    facts: np.ndarray,
    features: np.ndarray,
) -> None:
    host_boxes, guest_boxes = hosts.measures.box, guests.measures.box
    drawn, frame = -1, (0.0, 0.0, 1.0, 1.0, 0)
    for place, pair in enumerate(pairs):
        _fetch_ahead(guests, pairs, place)
        prefetch(features, pairs[min(place + 2, len(pairs) - 1)])
        host, guest, found = hosts.of_pair[pair], guests.of_pair[pair], 0
        for axis in range(2):
            low = guest_boxes[guest, axis] - host_boxes[host, axis]
            high = host_boxes[host, axis + 2] - guest_boxes[guest, axis + 2]
            found |= TARGET_NOT_COVERED * (min(low, high) < 0) | SOURCE_NOT_COVERED * (max(low, high) > 0)
        chains = hosts.shapes.first_chain[host + 1] - hosts.shapes.first_chain[host]
        if not found & enough and not (hosts.shapes.collection[host] and chains > MOST_CHAINS):
            if host != drawn:
                drawn, frame = host, _frame(host_boxes, host, sides[host])
                _draw(hosts.shapes, host, frame, raster)
            walked = _walk(guests.shapes, guest, hosts.shapes.xy, frame, raster, enough, features[pair])
            if walked & (DISJOINT | TARGET_ENCLOSED):
                walked = _mind_enclosure(walked, hosts.shapes, host, guests.shapes, guest, guest_boxes)
            found |= walked
        facts[pair] = found


@inlined
def _fetch_ahead(guests: Side, pairs: np.ndarray, place: int) -> None:
    """Guests come in any order. Each step of the way to a guest's vertices is fetched some pairs ahead."""
    shapes, of_pair, last = guests.shapes, guests.of_pair, len(pairs) - 1
    prefetch(of_pair, pairs[min(place + 8, last)])
    prefetch(shapes.first_chain, of_pair[pairs[min(place + 6, last)]])
    guest = of_pair[pairs[min(place + 4, last)]]
    prefetch(guests.measures.box, guest)
    prefetch(shapes.first_vertex, shapes.first_chain[guest])
    vertex = shapes.first_vertex[shapes.first_chain[of_pair[pairs[min(place + 2, last)]]]]
    for step in range(0, 16, 4):  # a cache line holds four vertices
        prefetch(shapes.xy, vertex + step)


@inlined
def _frame(boxes: np.ndarray, row: int, side: int) -> Frame:
    """The box with half a cell to spare all round, so that nothing of the host lies off the raster."""
    width, height = boxes[row, 2] - boxes[row, 0], boxes[row, 3] - boxes[row, 1]
    least = max(max(width, height) / 1024, 1e-9)  # a box may have no width
    return boxes[row, 0], boxes[row, 1], (side - 1) / max(width, least), (side - 1) / max(height, least), side


@inlined
def _place(xy: np.ndarray, vertex: int, frame: Frame) -> Point:
    at = np.uint64(vertex)  # unsigned indices spare numba's test for negative ones
    return (xy[at, 0] - frame[0]) * frame[2] + 0.5, (xy[at, 1] - frame[1]) * frame[3] + 0.5


@inlined
def _cells_between(one: float, other: float, margin: float, side: int) -> tuple[int, int]:
    """The range of cells along one axis that an interval reaches."""
    low, high = min(one, other) - margin, max(one, other) + margin
    return int(min(max(low, 0.0), float(side))), int(min(max(high + 1, 0.0), float(side)))


@inlined
def _upward(p: Point, q: Point) -> tuple[Point, Point, float]:
    """An edge's lower end, its upper end, and the inverse of its height."""
    low, high = (
        (p[0] if p[1] <= q[1] else q[0], min(p[1], q[1])),
        (q[0] if p[1] <= q[1] else p[0], max(p[1], q[1])),
    )
    return low, high, 1 / (high[1] - low[1] + 1e-200)


@inlined
def _columns(low: Point, high: Point, inverse: float, row: int, margin: float, side: int) -> tuple[int, int]:
    """The range of cells that an upward edge reaches in one row."""
    enters = min(max((row - margin - low[1]) * inverse, 0.0), 1.0)
    leaves = min(max((high[1] - row - 1 - margin) * inverse, 0.0), 1.0)
    width = high[0] - low[0]
    return _cells_between(low[0] + enters * width, high[0] - leaves * width, margin, side)


@inlined
def _draw(shapes: Shapes, shape: int, frame: Frame, raster: Raster) -> None:
    xy, first_vertex, role, first_chain, _ = shapes
    (boundary, depth, edge), side = raster, frame[4]
    for cell in range(np.uint64(side * side)):
        boundary[cell], depth[cell] = 0, 0
    for chain in range(first_chain[shape], first_chain[shape + 1]):
        start, end, is_point = first_vertex[chain], first_vertex[chain + 1], role[chain] == LONE_POINT
        # Winding numbers, not parity, because the polygons of a collection may overlap.
        turn = (
            ring_orientation(xy, start, end - 1) * (-1 if role[chain] == HOLE else 1)
            if role[chain] >= SHELL
            else 0
        )
        p = _place(xy, start, frame)
        for vertex in range(start + (not is_point), end):
            q = _place(xy, vertex, frame)
            low, high, inverse = _upward(p, q)
            first_row, end_row = _cells_between(low[1], high[1], HOST_MARGIN, side)
            name = ~vertex if is_point else vertex
            for row in range(first_row, end_row):
                first, last = _columns(low, high, inverse, row, HOST_MARGIN, side)
                for at in (np.uint64(first * side + row), np.uint64((last - 1) * side + row)):
                    boundary[at], edge[at] = 1, name
                for column in range(first + 1, last - 1):  # seldom any, which keeps the branch predictable
                    boundary[column * side + row], edge[column * side + row] = 1, name
                if (low[1] <= row + 0.5) & (high[1] > row + 0.5):
                    column = int(low[0] + (row + 0.5 - low[1]) * inverse * (high[0] - low[0]) + 0.5)
                    depth[np.uint64(min(column, side - 1) * side + row)] += turn if p[1] > q[1] else -turn
            p = q
    stride = np.uint64(side)
    for cell in range(stride, stride * stride):
        depth[cell] += depth[cell - stride]


@inlined
def _walk(
    shapes: Shapes,
    shape: int,
    host_xy: np.ndarray,
    frame: Frame,
    raster: Raster,
    enough: int,
    features: np.ndarray,
) -> int:
    """The facts that the guest's edges prove. What a guest's area encloses is not yet counted."""
    xy, first_vertex, role, first_chain, _ = shapes
    (marked, depth, edges), side = raster, frame[4]
    cells = boundary = inner = inside = shared = crossings = 0
    gap, off_raster = 4.0, False
    for chain in range(first_chain[shape], first_chain[shape + 1]):
        start = first_vertex[chain]
        q = _place(xy, start, frame)
        for vertex in range(start + (role[chain] != LONE_POINT), first_vertex[chain + 1]):
            p, q = q, _place(xy, vertex, frame)
            left, right, bottom, top = min(p[0], q[0]), max(p[0], q[0]), min(p[1], q[1]), max(p[1], q[1])
            off_raster |= (min(left, bottom) < 0) | (max(right, top) > side)
            if (min(right, top) < 0) | (max(left, bottom) > side):
                continue
            if max(right - left, top - bottom) > LONGEST:
                return 0
            first_row, end_row = _cells_between(bottom, top, GUEST_MARGIN, side)
            first, last = _cells_between(left, right, GUEST_MARGIN, side)
            if _in_the_clear(marked, side, first, last, first_row, end_row):
                cells, inside = cells + 1, inside + (depth[np.uint64(first * side + first_row)] > 0)
                continue
            low, high, inverse = _upward(p, q)
            before, seen = max(vertex - 1, start), 0
            for row in range(first_row, end_row):
                first, last = _columns(low, high, inverse, row, GUEST_MARGIN, side)
                if _in_the_clear(marked, side, first, last, row, row + 1):
                    cells, inside = cells + 1, inside + (depth[np.uint64(first * side + row)] > 0)
                    continue
                for column in range(first, last):
                    cell = np.uint64(column * side + row)
                    cells += 1
                    if not marked[cell]:
                        inside += depth[cell] > 0
                        continue
                    boundary, inner, edge = boundary + 1, inner + (depth[cell] > 0), edges[cell]
                    if (edge != seen) & (crossings == 0):
                        seen, end = edge, max(edge, -1 - edge)
                        ends = end - (edge > 0), end
                        a, b = _place(host_xy, ends[0], frame), _place(host_xy, ends[1], frame)
                        shared += _share_a_vertex(xy, before, vertex, host_xy, ends)
                        crossings += _straddles(p, q, a, b) & _straddles(a, b, p, q)
                        gap = min(gap, _to_edge(q, a, b), _to_edge(p, a, b), _to_edge(b, p, q))
            if boundary > 0 and _met(inside, shared + crossings) & enough:
                return _met(inside, shared + crossings)
    outside = cells - boundary - inside
    for place, count in enumerate((boundary, inner, inside, outside, shared, crossings)):
        features[place] = count
    features[6], features[7] = np.sqrt(gap) * (crossings == 0), side
    uncovered = TARGET_NOT_COVERED if outside or off_raster else 0
    clear = 0 if boundary else DISJOINT if not inside else 0 if uncovered else TARGET_ENCLOSED
    return _met(inside, shared + crossings) | uncovered | clear


@inlined
def _in_the_clear(
    boundary: np.ndarray, side: int, first: int, last: int, first_row: int, end_row: int
) -> bool:
    """Whether a block of at most two by two cells has no boundary cell. Most edges are settled so."""
    if (np.uint64(last - first - 1) | np.uint64(end_row - first_row - 1)) > 1:
        return False
    one, other, low, high = (
        np.uint64(first * side),
        np.uint64((last - 1) * side),
        np.uint64(first_row),
        np.uint64(end_row - 1),
    )
    return not boundary[one + low] | boundary[one + high] | boundary[other + low] | boundary[other + high]


@inlined
def _met(inside_cells: int, edges_met: int) -> int:
    return MEETS | INTERIORS_MEET if inside_cells else MEETS if edges_met else 0


@inlined
def _share_a_vertex(xy: np.ndarray, one: int, other: int, host_xy: np.ndarray, ends: tuple[int, int]) -> bool:
    p, q, found = (xy[one, 0], xy[one, 1]), (xy[other, 0], xy[other, 1]), False
    for x, y in ((host_xy[ends[0], 0], host_xy[ends[0], 1]), (host_xy[ends[1], 0], host_xy[ends[1], 1])):
        found |= (x == p[0]) & (y == p[1]) | (x == q[0]) & (y == q[1])
    return found


@inlined
def _straddles(p: Point, q: Point, a: Point, b: Point) -> bool:
    """Whether p and q lie on either side of the line through a and b, beyond any rounding."""
    dx, dy = b[0] - a[0], b[1] - a[1]
    one, other = dx * (p[1] - a[1]) - dy * (p[0] - a[0]), dx * (q[1] - a[1]) - dy * (q[0] - a[0])
    error = GUEST_MARGIN * (abs(dx) + abs(dy) + abs(q[0] - p[0]) + abs(q[1] - p[1]) + 1)
    return (min(one, other) < -error) & (max(one, other) > error)


@inlined
def _to_edge(p: Point, a: Point, b: Point) -> float:
    """The squared distance from a point to an edge."""
    dx, dy = b[0] - a[0], b[1] - a[1]
    along = min(max(((p[0] - a[0]) * dx + (p[1] - a[1]) * dy) * (1 / (dx * dx + dy * dy + 1e-200)), 0.0), 1.0)
    return (a[0] + along * dx - p[0]) ** 2 + (a[1] + along * dy - p[1]) ** 2


@inlined
def _mind_enclosure(
    found: int, hosts: Shapes, host: int, guests: Shapes, guest: int, boxes: np.ndarray
) -> int:
    """The guest met no boundary cell, so each of the host's chains is wholly in its area or wholly out."""
    xy, first_vertex, role, first_chain, collection = guests
    if role[first_chain[guest]] < SHELL and not collection[guest]:
        return found
    first, last = hosts.first_chain[host], hosts.first_chain[host + 1]
    enclosed = 0
    for chain in range(first, last):
        x, y = hosts.xy[hosts.first_vertex[chain], 0], hosts.xy[hosts.first_vertex[chain], 1]
        if not (boxes[guest, 0] < x < boxes[guest, 2] and boxes[guest, 1] < y < boxes[guest, 3]):
            continue
        depth = 0
        for ring in range(first_chain[guest], first_chain[guest + 1]):
            inside = locate_in_ring(xy, first_vertex[ring], first_vertex[ring + 1] - 1, (x, y)) == INTERIOR
            depth += inside * ((role[ring] == SHELL) - (role[ring] == HOLE))
        enclosed += depth > 0
    if not enclosed:
        return found
    whole = SOURCE_ENCLOSED if enclosed == last - first and found & DISJOINT else 0
    return found & TARGET_NOT_COVERED | MEETS | INTERIORS_MEET | whole
