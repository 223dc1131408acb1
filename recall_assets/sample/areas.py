"""Lakes and parks.

An area is a ladder of rungs. Each rung lies on its own ray from one centre, and the rays turn one way
through less than a full circle. The outline runs up one side of the ladder and down the other, so it
cannot cross itself, however rough it is. A far centre gives a blob or a river, a near one a horseshoe.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.compiled import kernel
from recall_assets.sample.ground import PIXELS, is_free, occupy

GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over [0, 1)
APART, BESIDE, BORDERING = range(3)
ATTEMPTS = 12


class Areas(NamedTuple):
    rungs: np.ndarray  # x, y of the inner end, then x, y of the outer end
    offsets: np.ndarray  # area i has rungs[offsets[i]:offsets[i + 1]]


NO_AREAS = Areas(np.empty((0, 4)), np.zeros(1, np.int64))


@dataclass(frozen=True)
class AreaStyle:
    """Lengths follow a Pareto law, cut off at `longest`. Shares are of all the layer's areas."""

    shortest: float
    longest: float
    tail: float
    girth: float  # the width of an area of length 1; longer ones are more slender
    beside: float = 0.0  # share that lie close to an area of the earlier layer
    bordering: float = 0.0  # share that have a stretch of border in common with one


def draw_areas(
    rng: np.random.Generator, count: int, style: AreaStyle, ground: np.ndarray, earlier: Areas = NO_AREAS
) -> Areas:
    """Draw areas, the largest first, and mark them on `ground`."""
    # Even quantiles in place of random ones: a heavy tail would make one tile unlike the next.
    rank = np.arange(count)
    rarest = (style.shortest / style.longest) ** style.tail
    lengths = style.shortest * (rarest + (1 - rarest) * (rank + 0.5) / count) ** (-1 / style.tail)
    lengths = np.minimum(lengths, 0.6 * len(ground) / PIXELS)
    widths = np.minimum(style.girth * lengths**0.45 * rng.lognormal(0, 0.3, count), 0.8 * lengths)
    detail = 2.9 * (lengths / style.shortest) ** 0.82 * rng.lognormal(0, 0.6, count)
    offsets = np.concatenate([[0], np.cumsum(2 + detail.astype(np.int64))])
    lot = np.where(lengths < 10 * style.shortest, rng.random(count), 1.0)
    roles = np.select(
        [lot < style.bordering, lot < style.bordering + style.beside], [BORDERING, BESIDE], APART
    )
    headings = 2 * np.pi * (rank * GOLDEN % 1)
    return Areas(*_draw(rng, lengths, widths, headings, roles, offsets, ground, *earlier))


@kernel
def _draw(
    rng: np.random.Generator,
    lengths: np.ndarray,
    widths: np.ndarray,
    headings: np.ndarray,
    roles: np.ndarray,
    room: np.ndarray,
    ground: np.ndarray,
    host_rungs: np.ndarray,
    host_offsets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    rungs = np.empty((room[-1], 4))
    offsets = np.zeros_like(room)
    for i in range(len(lengths)):
        own = rungs[offsets[i] : offsets[i] + room[i + 1] - room[i]]
        if roles[i] == BORDERING:
            host = int(rng.random() * (len(host_offsets) - 1))
            own = _border(rng, own, host_rungs[host_offsets[host] : host_offsets[host + 1]], widths[i])
        else:
            _ladder(rng, own, lengths[i], widths[i], headings[i])
            _place(rng, own, ground, host_rungs if roles[i] == BESIDE else host_rungs[:0], lengths[i])
        occupy(ground, own)
        offsets[i + 1] = offsets[i] + len(own)
    return rungs[: offsets[-1]], offsets


@kernel
def _ladder(rng: np.random.Generator, rungs: np.ndarray, length: float, width: float, heading: float) -> None:
    """Fill `rungs` with an area that lies around the origin."""
    count = len(rungs)
    most_bend = min(0.45 * count, 4.5 if length < 5 else 1.2)
    radius = length / (0.05 + most_bend * rng.random() ** 2)
    memory = math.exp(-min(length / width, 12.0) * 1.5 / count)  # of the shore, from one rung to the next
    jolt = math.sqrt(1 - memory**2)
    inner, outer = rng.standard_normal(), rng.standard_normal()
    waves, phase = (1 + rng.random()) * math.sqrt(length / width) * 2, 2 * math.pi * rng.random()
    sway = min(0.06 * length, 1.2 * width) if count > 4 else 0.0
    centre_x, centre_y = -radius * math.cos(heading), -radius * math.sin(heading)
    for k in range(count):
        t = (k + 0.2 + 0.6 * rng.random()) / count
        inner = memory * inner + jolt * rng.standard_normal()
        outer = memory * outer + jolt * rng.standard_normal()
        # Areas of few rungs keep blunt ends, like fields.
        half = width / 2 * (2 * math.sqrt(t * (1 - t)) if count > 4 else 1.0)
        middle = sway * (math.sin(waves * t + phase) + 0.5 * math.sin(2.7 * waves * t))
        near = _from_centre(radius, middle - half * max(0.15, 1 + 0.45 * inner))
        far = _from_centre(radius, middle + half * max(0.15, 1 + 0.45 * outer))
        angle = heading + (t - 0.5) * length / radius
        cos, sin = math.cos(angle), math.sin(angle)
        rungs[k, 0], rungs[k, 1] = centre_x + near * cos, centre_y + near * sin
        rungs[k, 2], rungs[k, 3] = centre_x + far * cos, centre_y + far * sin


@kernel
def _from_centre(radius: float, offset: float) -> float:
    """About radius + offset, but clear of the centre, where the rays crowd too close for seven decimals."""
    return radius + (offset if offset > 0 else offset / (1 - offset / (0.75 * radius)))


@kernel
def _place(
    rng: np.random.Generator, rungs: np.ndarray, ground: np.ndarray, shores: np.ndarray, length: float
) -> None:
    """Move an area into the tile: near one of `shores` if there are any, and to free ground if it can."""
    side = len(ground) / PIXELS
    points = rungs.reshape(-1, 2)
    left, right = -points[:, 0].min(), side - points[:, 0].max()
    bottom, top = -points[:, 1].min(), side - points[:, 1].max()
    x = y = 0.0
    for _ in range(ATTEMPTS):
        if len(shores):
            shore, end = int(rng.random() * len(shores)), 2 * int(2 * rng.random())
            x = min(max(shores[shore, end] + 0.7 * length * rng.standard_normal(), left), right)
            y = min(max(shores[shore, end + 1] + 0.7 * length * rng.standard_normal(), bottom), top)
        else:
            x, y = left + (right - left) * rng.random(), bottom + (top - bottom) * rng.random()
        k = 0
        while k < len(points) and is_free(ground, points[k, 0] + x, points[k, 1] + y):
            k += 1
        if k == len(points):
            break
    for k in range(len(points)):
        points[k, 0] += x
        points[k, 1] += y


@kernel
def _border(rng: np.random.Generator, rungs: np.ndarray, host: np.ndarray, width: float) -> np.ndarray:
    """Carry some of the host's rungs on outwards. Returns the part of `rungs` that this fills."""
    count = min(len(rungs), len(host))
    first = int(rng.random() * (len(host) - count + 1))
    for k in range(count):
        shore = host[first + k]
        dx, dy = shore[2] - shore[0], shore[3] - shore[1]
        reach = (
            width * (0.6 + 0.5 * rng.random()) * math.sin(math.pi * (k + 0.5) / count) / math.hypot(dx, dy)
        )
        rungs[k, 0], rungs[k, 1] = shore[2], shore[3]
        rungs[k, 2], rungs[k, 3] = shore[2] + reach * dx, shore[3] + reach * dy
    return rungs[:count]
