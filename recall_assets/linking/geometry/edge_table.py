"""A shape as a plain table of edges in metres, and the approximate measures that matching takes of it.

These are for ranking only. They round, and they thin out large shapes, so no link ever rests on them.
"""

import numpy as np

from recall_assets.arrays.compiled import helper
from recall_assets.linking.geometry.shapes import HOLE, SHELL, Shapes

COLUMNS = 6
X0, Y0, X1, Y1, LENGTH, SIGN = range(COLUMNS)  # SIGN makes shells count as area and holes against it
MOST_VERTICES = 1024  # of a larger shape every so many are taken, since some measures are quadratic
SAME_VERTEX = 1e-3  # metres


@helper
def place(
    shapes: Shapes, row: int, scale: np.ndarray, east: float, north: float, edges: np.ndarray
) -> tuple[int, int]:
    """Fills `edges` with a shape whose first vertex is put at (east, north). Returns their number, and
    the shape's dimension. A point is an edge of no length; a collection is its parts of most dimensions."""
    xy, first_vertex, role, first_chain, _ = shapes
    origin, dimension, count = first_vertex[first_chain[row]], 0, 0
    stride = 1 + (first_vertex[first_chain[row + 1]] - origin) // MOST_VERTICES
    for chain in range(first_chain[row], first_chain[row + 1]):
        dimension = max(dimension, min(role[chain], SHELL))
    for chain in range(first_chain[row], first_chain[row + 1]):
        if min(role[chain], SHELL) != dimension:
            continue
        first, last, start = first_vertex[chain], first_vertex[chain + 1] - 1, count
        step = max(1, min(stride, (last - first) // 4))  # a small ring keeps some area
        x0 = y0 = twice_area = 0.0
        for vertex in range(first, last + step, step):
            dx, dy = xy[min(vertex, last), 0] - xy[origin, 0], xy[min(vertex, last), 1] - xy[origin, 1]
            x, y = scale[0, 0] * dx + scale[0, 1] * dy + east, scale[1, 0] * dx + scale[1, 1] * dy + north
            if vertex == first:
                x0, y0 = x, y
            if vertex > first or first == last:
                edges[count, X0], edges[count, Y0], edges[count, X1], edges[count, Y1] = x0, y0, x, y
                edges[count, LENGTH] = np.sqrt((x - x0) ** 2 + (y - y0) ** 2)
                count, twice_area = count + 1, twice_area + x0 * y - x * y0
            x0, y0 = x, y
        for edge in range(start, count):
            edges[edge, SIGN] = 0 if dimension < 2 else 1 if (twice_area > 0) != (role[chain] == HOLE) else -1
    return count, dimension


@helper
def move(edges: np.ndarray, east: float, north: float) -> None:
    for edge in range(len(edges)):
        edges[edge, X0] += east
        edges[edge, X1] += east
        edges[edge, Y0] += north
        edges[edge, Y1] += north


@helper
def bounds(edges: np.ndarray) -> tuple[float, float, float, float]:
    west, south, east, north = np.inf, np.inf, -np.inf, -np.inf
    for edge in range(len(edges)):
        x0, y0, x1, y1 = edges[edge, X0], edges[edge, Y0], edges[edge, X1], edges[edge, Y1]
        west, south, east, north = (
            min(west, x0, x1),
            min(south, y0, y1),
            max(east, x0, x1),
            max(north, y0, y1),
        )
    return west, south, east, north


@helper
def summary(edges: np.ndarray) -> tuple[float, float, float, float, float]:
    """Area, length, the centroid's x and y, and the outline's root mean square distance from that."""
    area = area_x = area_y = length = weight = mean_x = mean_y = squares = 0.0
    for edge in range(len(edges)):
        length += edges[edge, LENGTH]
    for edge in range(len(edges)):
        x0, y0, x1, y1 = edges[edge, X0], edges[edge, Y0], edges[edge, X1], edges[edge, Y1]
        triangle, own = edges[edge, SIGN] * (x0 * y1 - x1 * y0) / 2, edges[edge, LENGTH] if length else 1.0
        area, area_x, area_y = area + triangle, area_x + triangle * (x0 + x1), area_y + triangle * (y0 + y1)
        weight, mean_x, mean_y = weight + own, mean_x + own * (x0 + x1) / 2, mean_y + own * (y0 + y1) / 2
        squares += own * (x0 * x0 + x0 * x1 + x1 * x1 + y0 * y0 + y0 * y1 + y1 * y1) / 3
    mean_x, mean_y = mean_x / weight, mean_y / weight
    x, y = (area_x / (3 * area), area_y / (3 * area)) if area > 0 else (mean_x, mean_y)
    variance = squares / weight - 2 * (x * mean_x + y * mean_y) + x * x + y * y
    return max(area, 0.0), length, x, y, np.sqrt(max(variance, 0.0))


@helper
def common_area(a: np.ndarray, b: np.ndarray) -> float:
    """An area is a signed sum of the trapezoids below its edges, so an intersection is one over pairs of
    edges. No crossing has to be found or ordered, and shared edges are no special case."""
    a_west, a_south, a_east, a_north = bounds(a)
    b_west, b_south, b_east, b_north = bounds(b)
    if a_west >= b_east or b_west >= a_east or a_south >= b_north or b_south >= a_north:
        return 0.0
    total = 0.0
    for i in range(len(a)):
        ax0, ax1 = a[i, X0], a[i, X1]
        if ax0 == ax1 or max(ax0, ax1) <= b_west or min(ax0, ax1) >= b_east:
            continue
        a_slope = (a[i, Y1] - a[i, Y0]) / (ax1 - ax0)
        for j in range(len(b)):
            bx0, bx1 = b[j, X0], b[j, X1]
            west, east = max(min(ax0, ax1), min(bx0, bx1)), min(max(ax0, ax1), max(bx0, bx1))
            if west < east:
                b_slope = (b[j, Y1] - b[j, Y0]) / (bx1 - bx0)
                a0, a1 = a[i, Y0] + a_slope * (west - ax0), a[i, Y0] + a_slope * (east - ax0)
                b0, b1 = b[j, Y0] + b_slope * (west - bx0), b[j, Y0] + b_slope * (east - bx0)
                gap0, gap1 = abs(a0 - b0), abs(a1 - b1)
                crossing = (a0 - b0) * (a1 - b1) < 0
                mean_gap = (gap0**2 + gap1**2) / (2 * (gap0 + gap1)) if crossing else (gap0 + gap1) / 2
                lower = (a0 + a1 + b0 + b1) / 4 - mean_gap / 2  # min(p, q) is (p + q - |p - q|) / 2
                sign = a[i, SIGN] * b[j, SIGN] * (1 if (ax0 < ax1) == (bx0 < bx1) else -1)
                total += sign * lower * (east - west)
    return max(total, 0.0)


@helper
def _nearest(x: float, y: float, edges: np.ndarray) -> tuple[float, int, float, bool]:
    """The distance to the nearest edge, that edge, how far the place lies beyond its ends, and whether the
    place is inside the area."""
    least, nearest, beyond, winding = np.inf, 0, 0.0, 0.0
    for edge in range(len(edges)):
        px, py = x - edges[edge, X0], y - edges[edge, Y0]
        dx, dy = edges[edge, X1] - edges[edge, X0], edges[edge, Y1] - edges[edge, Y0]
        along = (px * dx + py * dy) / max(dx * dx + dy * dy, 1e-300)
        clamped = min(max(along, 0.0), 1.0)
        squared = (px - clamped * dx) ** 2 + (py - clamped * dy) ** 2
        if squared < least:
            least, nearest, beyond = squared, edge, abs(along - clamped) * edges[edge, LENGTH]
        if (x < edges[edge, X0]) != (x < edges[edge, X1]) and (dx * py < dy * px) == (dx > 0):
            winding += edges[edge, SIGN] * (-1 if dx > 0 else 1)
    return np.sqrt(least), nearest, beyond, winding > 0


@helper
def follow(
    a: np.ndarray, length: float, b: np.ndarray, reach: float, samples: int
) -> tuple[float, float, float, float]:
    """Walks `a`, of that length, in even steps. Returns the means of: the distance to b's outline, being
    inside b, running alongside b (1 on it and parallel, 0 at `reach` or across it), and being parallel."""
    samples = samples if length else min(samples, len(a))
    distance = inside = alongside = parallel = walked = 0.0
    edge = 0
    for sample in range(samples):
        goal = (sample + 0.5) / samples * length
        while length and edge < len(a) - 1 and walked + a[edge, LENGTH] < goal:
            edge, walked = edge + 1, walked + a[edge, LENGTH]
        edge = edge if length else sample * len(a) // samples
        dx, dy = a[edge, X1] - a[edge, X0], a[edge, Y1] - a[edge, Y0]
        share = (goal - walked) / max(a[edge, LENGTH], 1e-300)
        apart, other, beyond, within = _nearest(a[edge, X0] + share * dx, a[edge, Y0] + share * dy, b)
        lengths = a[edge, LENGTH] * b[other, LENGTH]
        dot = dx * (b[other, X1] - b[other, X0]) + dy * (b[other, Y1] - b[other, Y0])
        cos_squared = (dot / lengths) ** 2 if lengths else 1.0
        distance, inside, parallel = distance + apart, inside + within, parallel + cos_squared
        if apart < reach and (
            beyond <= apart / 2 or not lengths
        ):  # the next stretch of a road is not beside it
            alongside += (1 - apart / reach) * cos_squared
    return distance / samples, inside / samples, alongside / samples, parallel / samples


@helper
def shared_vertices(a: np.ndarray, b: np.ndarray) -> float:
    """The share of the vertices of the shape with fewer that the other has too."""
    few, many = (a, b) if len(a) <= len(b) else (b, a)
    found = 0
    for i in range(len(few)):
        x, y = few[i, X0], few[i, Y0]
        for j in range(len(many)):
            start, end = (
                abs(x - many[j, X0]) + abs(y - many[j, Y0]),
                abs(x - many[j, X1]) + abs(y - many[j, Y1]),
            )
            if min(start, end) < SAME_VERTEX:
                found += 1
                break
    return found / len(few)
