"""The raster of a shape, and what a partner's walk across it proves and suggests.

The host is drawn over its own box as outside, boundary and inside cells, and the guest's edges are walked
across them, after APRIL (Georgiadis and Mamoulis, 2023). Every walk rounds outward. The host's margin is
the wider one, so whatever comes within the guest's margin of an inside or outside cell truly lies there.
"""

from typing import NamedTuple

import numpy as np

from recall_assets.linking import matrices
from recall_assets.linking.compiled import inlined, kernel
from recall_assets.linking.shapes import (
    AREA,
    CLOSED_LINE,
    DOT,
    HOLE,
    MIXED,
    OPEN_LINE,
    POINTS,
    SHELL,
    Measures,
    Shapes,
)
from recall_assets.predicates import DISJOINT, INTERIORS_MEET, MEETS, SOURCE_ESCAPES, TARGET_ESCAPES

FEATURES = (
    "boundary_cells",  # cells of each kind on the guest's walk
    "inner_boundary_cells",  # boundary cells whose centre is inside
    "inside_cells",
    "outside_cells",
    "shared_vertices",
    "crossings",
    "gap",  # from the guest to the nearest edge it passed, in cells
    "raster_side",
    "target_is_host",
)
SIDES = 8, 256
GUEST_MARGIN, HOST_MARGIN = 1e-6, 4e-6  # in cells
FARTHEST = 1e8  # cells; rounding out there could exceed the margins, so nothing is proved
LONG_WALK = 512  # a target with more vertices than this, and than its source, hosts instead
OUTSIDE, INSIDE, BOUNDARY = 0, 1, 2  # INSIDE is a bit that a boundary cell keeps if its centre is inside
_ENCLOSED = np.full(AREA + 1, matrices.UNKNOWN, np.int32)  # an area against each form in its interior
_ENCLOSED[[POINTS, OPEN_LINE, CLOSED_LINE, AREA]] = [
    matrices.encode(matrix) for matrix in ("0F2FF1FF2", "102FF1FF2", "1F2FF1FF2", "212FF1FF2")
]
# The walk's own facts. They read as if the host were the source.
GUEST_ENCLOSED, HOST_ENCLOSED = 32, 64


class Side(NamedTuple):
    """The shapes of one layer in a chunk of pairs."""

    shapes: Shapes
    measures: Measures
    candidates: np.ndarray  # of each shape in the whole job, so that its raster is the same in any chunk
    of_pair: np.ndarray


class Findings(NamedTuple):
    facts: np.ndarray  # bits from `predicates`
    matrix: np.ndarray  # where it is proved for shapes that meet
    features: np.ndarray


def inspect(source: Side, target: Side) -> Findings:
    """Rasterise one shape of each pair and walk the other across it."""
    source_form, target_form = source.measures.form[source.of_pair], target.measures.form[target.of_pair]
    source_size, target_size = (
        source.measures.vertices[source.of_pair],
        target.measures.vertices[target.of_pair],
    )
    swapped = np.where(
        np.maximum(source_size, target_size) > LONG_WALK,
        target_size > source_size,
        (target_form == AREA) & (source_form != AREA) | (source_form == POINTS) & (target_form != POINTS),
    )
    facts, features = np.zeros(len(swapped), np.uint8), np.zeros((len(swapped), len(FEATURES)), np.float32)
    for host, guest, chosen in ((source, target, ~swapped), (target, source, swapped)):
        pairs = np.flatnonzero(chosen)
        pairs = pairs[np.argsort(host.of_pair[pairs])]
        sides = np.clip(4 * np.sqrt(host.measures.vertices + 4.0 * host.candidates), *SIDES).astype(np.int64)
        _inspect(
            host.shapes,
            host.measures.box,
            sides,
            host.of_pair,
            guest.shapes,
            guest.measures.box,
            guest.of_pair,
            pairs,
            facts,
            features,
        )
    features[:, -1] = swapped

    for one, other in ((TARGET_ESCAPES, SOURCE_ESCAPES), (GUEST_ENCLOSED, HOST_ENCLOSED)):
        differ = swapped & ((facts & one > 0) != (facts & other > 0))
        facts[differ] ^= one | other
    matrix = np.zeros(len(facts), np.int32)
    holds = np.flatnonzero((facts & GUEST_ENCLOSED > 0) & (source_form == AREA))
    matrix[holds] = _ENCLOSED[target_form[holds]]
    held = np.flatnonzero((facts & HOST_ENCLOSED > 0) & (target_form == AREA))
    matrix[held] = matrices.transposed(_ENCLOSED)[source_form[held]]
    facts[(source_form == MIXED) | (target_form == MIXED)] &= DISJOINT | MEETS
    return Findings(facts & (GUEST_ENCLOSED - 1), matrix, features)


@kernel
def _inspect(
    hosts: Shapes,
    host_boxes: np.ndarray,
    sides: np.ndarray,
    host_of: np.ndarray,
    guests: Shapes,
    guest_boxes: np.ndarray,
    guest_of: np.ndarray,
    pairs: np.ndarray,
    facts: np.ndarray,
    features: np.ndarray,
) -> None:
    cells = np.empty(SIDES[1] ** 2, np.int8)
    edges, winding = np.empty(len(cells), np.int64), np.empty(len(cells), np.int32)
    drawn, frame = -1, (0.0, 0.0, 1.0, 1.0, 0)
    for pair in pairs:
        host, guest = host_of[pair], guest_of[pair]
        if host != drawn:
            drawn, frame = host, _frame(host_boxes, host, sides[host])
            _draw(hosts, host, frame, cells, edges, winding)
        found = _walk(guests, guest, hosts.xy, frame, cells, edges, features, pair)
        if found & (DISJOINT | GUEST_ENCLOSED):
            found = _mind_enclosure(found, hosts, host, guests, guest)
        for axis in range(2):
            low = guest_boxes[guest, axis] - host_boxes[host, axis]
            high = host_boxes[host, axis + 2] - guest_boxes[guest, axis + 2]
            found |= (TARGET_ESCAPES if min(low, high) < 0 else 0) | (
                SOURCE_ESCAPES if max(low, high) > 0 else 0
            )
        facts[pair] = found


Frame = tuple[float, float, float, float, int]  # origin x and y, cells to the unit in x and y, side


@inlined
def _frame(boxes: np.ndarray, row: int, side: int) -> Frame:
    """The box with half a cell to spare all round, so that nothing of the host lies off the raster."""
    width, height = boxes[row, 2] - boxes[row, 0], boxes[row, 3] - boxes[row, 1]
    least = max(max(width, height) / 1024, 1e-9)  # a box may have no width
    return boxes[row, 0], boxes[row, 1], (side - 1) / max(width, least), (side - 1) / max(height, least), side


@inlined
def _place(xy: np.ndarray, vertex: int, frame: Frame) -> tuple[float, float]:
    return (xy[vertex, 0] - frame[0]) * frame[2] + 0.5, (xy[vertex, 1] - frame[1]) * frame[3] + 0.5


@inlined
def _cells_between(one: float, other: float, margin: float, side: int) -> tuple[int, int]:
    """The range of cells along one axis that an interval reaches."""
    low, high = min(one, other) - margin, max(one, other) + margin
    return int(min(max(low, 0.0), side)), int(min(max(high + 1, 0.0), side))


@inlined
def _columns(
    x0: float, y0: float, x1: float, y1: float, row: int, margin: float, side: int
) -> tuple[int, int]:
    """The range of cells that an edge reaches in one row."""
    if y0 != y1:
        enters = min(max((row - margin - y0) / (y1 - y0), 0.0), 1.0)
        leaves = min(max((row + 1 + margin - y0) / (y1 - y0), 0.0), 1.0)
        x0, x1 = x0 + enters * (x1 - x0), x0 + leaves * (x1 - x0)
    return _cells_between(x0, x1, margin, side)


@kernel
def _draw(
    shapes: Shapes, shape: int, frame: Frame, cells: np.ndarray, edges: np.ndarray, winding: np.ndarray
) -> None:
    """Fill `cells`, and note in `edges` the end vertex of one edge through each boundary cell."""
    xy, first_vertex, role, first_chain, _ = shapes
    side = frame[4]
    cells[: side * side], winding[: side * side] = OUTSIDE, 0
    for chain in range(first_chain[shape], first_chain[shape + 1]):
        start, end = first_vertex[chain], first_vertex[chain + 1]
        # Winding numbers, not parity, because the polygons of a collection may overlap.
        turn = _turn(xy, start, end) * (-1 if role[chain] == HOLE else 1) if role[chain] >= SHELL else 0
        x0, y0 = _place(xy, start, frame)
        for vertex in range(start + (role[chain] != DOT), end):
            x1, y1 = _place(xy, vertex, frame)
            low, high = _cells_between(y0, y1, HOST_MARGIN, side)
            for row in range(low, high):
                left, right = _columns(x0, y0, x1, y1, row, HOST_MARGIN, side)
                for cell in range(row * side + left, row * side + right):
                    cells[cell], edges[cell] = BOUNDARY, ~vertex if role[chain] == DOT else vertex
                if turn and (y0 > row + 0.5) != (y1 > row + 0.5):
                    column = int(x0 + (row + 0.5 - y0) / (y1 - y0) * (x1 - x0) + 0.5)
                    winding[row * side + min(column, side - 1)] += turn if y0 > y1 else -turn
            x0, y0 = x1, y1
    depth = 0  # each row's crossings add up to nothing
    for cell in range(side * side):
        depth += winding[cell]
        cells[cell] |= depth > 0


@inlined
def _turn(xy: np.ndarray, start: int, end: int) -> int:
    """1 for an anticlockwise ring. One so thin that rounding decides has no inside cell to get wrong."""
    area, x, y = 0.0, xy[start, 0], xy[start, 1]
    for vertex in range(start + 1, end - 1):
        area += (xy[vertex, 0] - x) * (xy[vertex + 1, 1] - y) - (xy[vertex + 1, 0] - x) * (xy[vertex, 1] - y)
    return 1 if area > 0 else -1


@kernel
def _walk(
    shapes: Shapes,
    shape: int,
    host_xy: np.ndarray,
    frame: Frame,
    cells: np.ndarray,
    edges: np.ndarray,
    features: np.ndarray,
    pair: int,
) -> int:
    """The facts that the guest's edges prove. What a guest's area encloses is not yet counted."""
    xy, first_vertex, role, first_chain, _ = shapes
    side = frame[4]
    boundary = inner = inside = outside = shared = crossings = 0
    gap, off_raster, too_far = 4.0, False, False
    for chain in range(first_chain[shape], first_chain[shape + 1]):
        start = before = first_vertex[chain]
        x0, y0 = _place(xy, start, frame)
        for vertex in range(start + (role[chain] != DOT), first_vertex[chain + 1]):
            x1, y1 = _place(xy, vertex, frame)
            left, right, low, high = min(x0, x1), max(x0, x1), min(y0, y1), max(y0, y1)
            off_raster |= (min(left, low) < 0) | (max(right, high) > side)
            if (right >= 0) & (left <= side) & (high >= 0) & (low <= side):
                too_far |= max(right - left, high - low) > FARTHEST
                seen = -1 << 62
                first_row, end_row = _cells_between(y0, y1, GUEST_MARGIN, side)
                for row in range(first_row, end_row):
                    first, end = _columns(x0, y0, x1, y1, row, GUEST_MARGIN, side)
                    for cell in range(row * side + first, row * side + end):
                        kind = cells[cell]
                        inside, outside = inside + (kind == INSIDE), outside + (kind == OUTSIDE)
                        if kind >= BOUNDARY:
                            boundary, inner = boundary + 1, inner + (kind & INSIDE)
                            if edges[cell] != seen:
                                seen = edges[cell]
                                a, b = (seen - 1, seen) if seen >= 0 else (~seen, ~seen)
                                shared += _share_a_vertex(xy, before, vertex, host_xy, a, b)
                                ax, ay = _place(host_xy, a, frame)
                                bx, by = _place(host_xy, b, frame)
                                distance = _squared_distance(x0, y0, x1, y1, ax, ay, bx, by)
                                gap, crossings = min(gap, max(distance, 0.0)), crossings + (distance < 0)
            x0, y0, before = x1, y1, vertex
    for place, count in enumerate((boundary, inner, inside, outside, shared, crossings)):
        features[pair, place] = count
    features[pair, 6], features[pair, 7] = np.sqrt(gap), side
    if too_far:
        return 0
    escapes = TARGET_ESCAPES if outside or off_raster else 0
    if inside:
        return MEETS | INTERIORS_MEET | escapes | (0 if boundary or escapes else GUEST_ENCLOSED)
    return escapes | (MEETS if shared or crossings else 0 if boundary else DISJOINT)


@inlined
def _share_a_vertex(xy: np.ndarray, one: int, other: int, host_xy: np.ndarray, a: int, b: int) -> bool:
    found = False
    for vertex in (one, other):
        x, y = xy[vertex, 0], xy[vertex, 1]
        found |= (x == host_xy[a, 0]) & (y == host_xy[a, 1]) | (x == host_xy[b, 0]) & (y == host_xy[b, 1])
    return found


@inlined
def _squared_distance(
    x0: float, y0: float, x1: float, y1: float, ax: float, ay: float, bx: float, by: float
) -> float:
    """Between two edges, in cells, or -1 where they cross with the margin to spare at all four ends."""
    nearest = min(
        _to_edge(x0, y0, ax, ay, bx, by),
        _to_edge(x1, y1, ax, ay, bx, by),
        _to_edge(ax, ay, x0, y0, x1, y1),
        _to_edge(bx, by, x0, y0, x1, y1),
    )
    if _straddles(x0, y0, x1, y1, ax, ay, bx, by) and _straddles(ax, ay, bx, by, x0, y0, x1, y1):
        return -1.0
    return nearest


@inlined
def _straddles(
    x0: float, y0: float, x1: float, y1: float, ax: float, ay: float, bx: float, by: float
) -> bool:
    """Whether the first edge's ends lie on either side of the second's line, beyond any rounding."""
    one, other = (bx - ax) * (y0 - ay) - (by - ay) * (x0 - ax), (bx - ax) * (y1 - ay) - (by - ay) * (x1 - ax)
    error = GUEST_MARGIN * (abs(bx - ax) + abs(by - ay) + abs(x1 - x0) + abs(y1 - y0) + 1)
    return (min(one, other) < -error) & (max(one, other) > error)


@inlined
def _to_edge(x: float, y: float, ax: float, ay: float, bx: float, by: float) -> float:
    dx, dy = bx - ax, by - ay
    along = min(max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
    return (ax + along * dx - x) ** 2 + (ay + along * dy - y) ** 2


@kernel
def _mind_enclosure(found: int, hosts: Shapes, host: int, guests: Shapes, guest: int) -> int:
    """The guest's edges met no boundary cell, so each chain of the host is wholly in its area or wholly out."""
    xy, first_vertex, role, first_chain, _ = guests
    first, last = hosts.first_chain[host], hosts.first_chain[host + 1]
    enclosed = 0
    if role[first_chain[guest]] >= SHELL or guests.collection[guest]:
        for chain in range(first, last):
            x, y = hosts.xy[hosts.first_vertex[chain], 0], hosts.xy[hosts.first_vertex[chain], 1]
            depth = 0
            for ring in range(first_chain[guest], first_chain[guest + 1]):
                inside = False
                for a in range(first_vertex[ring], first_vertex[ring + 1] - 1):
                    ax, ay, bx, by = xy[a, 0] - x, xy[a, 1] - y, xy[a + 1, 0] - x, xy[a + 1, 1] - y
                    if (ay > 0) != (by > 0):
                        inside ^= (ax * by > ay * bx) == (by > ay)
                depth += inside * ((role[ring] == SHELL) - (role[ring] == HOLE))
            enclosed += depth > 0
    if not enclosed:
        return found
    whole = HOST_ENCLOSED if enclosed == last - first and found & DISJOINT else 0
    return found & TARGET_ESCAPES | MEETS | INTERIORS_MEET | whole
