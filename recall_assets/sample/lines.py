"""Streams and roads: walks that bend around the areas of a tile, or meet one on purpose."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.compiled import kernel
from recall_assets.sample.areas import GOLDEN, Areas
from recall_assets.sample.ground import PIXELS, is_clear, is_free

PAST, LEAVING, ALONG, INTO, INSIDE, ROAMING = range(6)
BRANCHING = 0.75  # the chance that a roaming line starts at a vertex of the one before
ATTEMPTS = 30
MOST_VERTICES = 2000


class Lines(NamedTuple):
    points: np.ndarray
    offsets: np.ndarray  # line i has points[offsets[i]:offsets[i + 1]]


@dataclass(frozen=True)
class LineStyle:
    """Shares are of all the layer's lines. The rest roam over free ground."""

    vertices: float  # the mean, roughly
    step: float  # the median distance between vertices
    wiggle: float  # the largest turn at a vertex, in radians
    past: float = 0.0  # share that start close to an area and keep off it
    leaving: float = 0.0  # share that start at a vertex of an area
    along: float = 0.0  # share that follow an area's border, vertex for vertex
    into: float = 0.0  # share that cross the border
    inside: float = 0.0  # share that run down the middle


def draw_lines(
    rng: np.random.Generator, count: int, style: LineStyle, ground: np.ndarray, areas: Areas
) -> Lines:
    extra = (style.vertices - 1.5) * rng.lognormal(-0.6, 1.1, count)
    room = np.minimum(2 + extra.astype(np.int64), MOST_VERTICES)
    steps = style.step * rng.lognormal(0, 0.6, count)
    # Roles are dealt evenly, so that a rare one is as common in a small sample as in a large one.
    shares = np.cumsum([style.past, style.leaving, style.along, style.into, style.inside])
    roles = np.searchsorted(shares, np.arange(count) * GOLDEN % 1, side="right")
    owners = np.repeat(np.arange(len(areas.offsets) - 1), np.diff(areas.offsets))
    return Lines(*_draw(rng, roles, room, steps, style.wiggle, ground, *areas, owners))


@kernel
def _draw(
    rng: np.random.Generator,
    roles: np.ndarray,
    room: np.ndarray,
    steps: np.ndarray,
    wiggle: float,
    ground: np.ndarray,
    rungs: np.ndarray,
    area_offsets: np.ndarray,
    owners: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    points = np.empty((room.sum(), 2))
    offsets = np.zeros(len(roles) + 1, np.int64)
    side = len(ground) / PIXELS
    trunk = -1  # the latest roaming line
    for i in range(len(roles)):
        role, step, line = roles[i], steps[i], points[offsets[i] : offsets[i] + room[i]]
        count = attempt = 0
        while count < 2:
            attempt += 1
            rung, end = int(rng.random() * len(rungs)), 2 * int(2 * rng.random())
            if role in (ALONG, INSIDE):
                count = _follow(rng, line, rungs[rung : area_offsets[owners[rung] + 1]], end, role == INSIDE)
                continue
            if role != ROAMING:
                x, y = rungs[rung, end], rungs[rung, end + 1]
                dx, dy = x - rungs[rung, 2 - end], y - rungs[rung, 3 - end]  # away from the area
                if role == INTO:
                    x, y, dx, dy = x - 0.4 * dx, y - 0.4 * dy, 0.5 * dx, 0.5 * dy
                elif role == PAST:
                    away = (0.1 + 0.3 * rng.random()) / math.hypot(dx, dy)
                    x, y, dx, dy = x + away * dx, y + away * dy, -dy, dx
            elif trunk >= 0 and attempt == 1 and rng.random() < BRANCHING:
                k = offsets[trunk] + 1 + int(rng.random() * (offsets[trunk + 1] - offsets[trunk] - 1))
                x, y = points[k, 0], points[k, 1]
                dx, dy = (end - 1) * (points[k - 1, 1] - y), (end - 1) * (x - points[k - 1, 0])
            else:
                x, y = side * rng.random(), side * rng.random()
                dx, dy = rng.standard_normal(), rng.standard_normal()
            line[0, 0], line[0, 1] = x, y
            norm = math.sqrt(dx * dx + dy * dy)
            if role in (LEAVING, INTO) or attempt > ATTEMPTS:
                # The first step ignores the ground, and is long enough to get clear of the shore.
                stride = (norm if role == INTO else 0.0) + max(step, 2.5 / PIXELS)
                line[1, 0], line[1, 1] = x + dx / norm * stride, y + dy / norm * stride
                count = _walk(rng, line, 2, dx / norm, dy / norm, step, wiggle, ground)
            elif is_free(ground, x, y):
                count = _walk(rng, line, 1, dx / norm, dy / norm, step, wiggle, ground)
        offsets[i + 1] = offsets[i] + count
        if role == ROAMING:
            trunk = i
    return points[: offsets[-1]], offsets


@kernel
def _walk(
    rng: np.random.Generator,
    line: np.ndarray,
    count: int,
    dx: float,
    dy: float,
    step: float,
    wiggle: float,
    ground: np.ndarray,
) -> int:
    """Extend a line of `count` vertices until it is full or hemmed in. Returns its new count."""
    blocked = 0
    while count < len(line) and blocked < 5:
        # A rotation by the half-angle formulas, which need no sine.
        half = (rng.random() - 0.5) * (wiggle + 0.5 * blocked)
        cos, sin = (1 - half * half) / (1 + half * half), 2 * half / (1 + half * half)
        ahead_x, ahead_y = dx * cos - dy * sin, dx * sin + dy * cos
        x, y, stride = line[count - 1, 0], line[count - 1, 1], step * (0.4 + 1.2 * rng.random())
        if is_clear(ground, x, y, stride * ahead_x, stride * ahead_y):
            dx, dy, blocked = ahead_x, ahead_y, 0
            line[count, 0], line[count, 1] = x + stride * dx, y + stride * dy
            count += 1
        else:
            blocked += 1
    return count


@kernel
def _follow(rng: np.random.Generator, line: np.ndarray, rungs: np.ndarray, end: int, inside: bool) -> int:
    """Run along one end of the rungs, or between their ends. Returns the number of vertices."""
    if not inside:
        count = min(len(line), len(rungs))
        for k in range(count):
            line[k, 0], line[k, 1] = rungs[k, end], rungs[k, end + 1]
        return count
    count = min(len(line), len(rungs) - 1)
    lane = 0.15 + 0.6 * rng.random()
    for k in range(count):
        across = lane + 0.1 * rng.random()
        for axis in range(2):
            inner = rungs[k, axis] + rungs[k + 1, axis]
            outer = rungs[k, 2 + axis] + rungs[k + 1, 2 + axis]
            line[k, axis] = (inner + across * (outer - inner)) / 2
    return count
