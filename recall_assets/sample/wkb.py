"""Areas and lines as WKB, written straight into Arrow buffers."""

import numpy as np
import pyarrow as pa

from recall_assets.arrays.compiled import inlined, kernel
from recall_assets.sample.areas import Areas
from recall_assets.sample.lines import Lines

DEGREES = 0.003  # to a unit: a standard tile is about 33 km from south to north
LINESTRING, POLYGON, MULTIPOLYGON = 2, 3, 6
HOLED, SPLIT = 0.12, 0.06  # shares of the areas that have rungs enough
ENOUGH_RUNGS = 8


def encode_lines(lines: Lines, corner: tuple[float, float]) -> pa.Array:
    """`corner` is where the tile's origin lies, in degrees."""
    return _column(*_lines(_on_earth(lines.points, *corner), lines.offsets))


def encode_areas(areas: Areas, corner: tuple[float, float], rng: np.random.Generator) -> pa.Array:
    """The areas in a random order. Some get a hole, and some are cut in two."""
    return _column(*_areas(rng, *areas, rng.permutation(len(areas.offsets) - 1), *corner))


def _column(offsets: np.ndarray, data: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(
        pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    )


@kernel
def _on_earth(points: np.ndarray, west: float, south: float) -> np.ndarray:
    """The bytes of the points in degrees, on seven decimals. Equal points stay equal."""
    degrees = np.empty(2 * len(points))
    for k in range(len(points)):
        degrees[2 * k] = np.rint((west + points[k, 0] * DEGREES) * 1e7) / 1e7
        degrees[2 * k + 1] = np.rint((south + points[k, 1] * DEGREES) * 1e7) / 1e7
    return degrees.view(np.uint8)


@inlined
def _count(data: np.ndarray, at: int, number: int) -> int:
    for byte in range(4):
        data[at + byte] = number >> 8 * byte & 255
    return at + 4


@inlined
def _header(data: np.ndarray, at: int, kind: int, number: int) -> int:
    data[at] = 1  # little-endian
    return _count(data, _count(data, at + 1, kind), number)


@inlined
def _copy(data: np.ndarray, at: int, raw: np.ndarray) -> int:
    into = data[at : at + len(raw)]
    for byte in range(len(raw)):
        into[byte] = raw[byte]
    return at + len(raw)


@kernel
def _lines(raw: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts = (9 * np.arange(len(offsets)) + 16 * offsets).astype(np.int32)
    data = np.empty(starts[-1], np.uint8)
    for i in range(len(offsets) - 1):
        at = _header(data, starts[i], LINESTRING, offsets[i + 1] - offsets[i])
        _copy(data, at, raw[16 * offsets[i] : 16 * offsets[i + 1]])
    return starts, data


@kernel
def _ring(data: np.ndarray, at: int, rungs: np.ndarray, inset: float, west: float, south: float) -> int:
    """The outline of the rungs, each shortened at both ends by the share `inset`."""
    count = len(rungs)
    ring = np.empty((2 * count + 1, 2))
    for k in range(count):
        for axis in range(2):
            margin = inset * (rungs[k, 2 + axis] - rungs[k, axis])
            ring[k, axis] = rungs[k, 2 + axis] - margin
            ring[2 * count - 1 - k, axis] = rungs[k, axis] + margin
    ring[-1, 0], ring[-1, 1] = ring[0, 0], ring[0, 1]
    return _copy(data, _count(data, at, len(ring)), _on_earth(ring, west, south))


@kernel
def _areas(
    rng: np.random.Generator,
    rungs: np.ndarray,
    offsets: np.ndarray,
    order: np.ndarray,
    west: float,
    south: float,
) -> tuple[np.ndarray, np.ndarray]:
    starts = np.zeros(len(offsets), np.int32)
    data = np.empty(64 * len(rungs) + 80 * len(order), np.uint8)  # room for a hole in every area
    at = 0
    for row, i in enumerate(order):
        own = rungs[offsets[i] : offsets[i + 1]]
        lot = rng.random() if len(own) >= ENOUGH_RUNGS else 1.0
        cut = 2 + int(rng.random() * (len(own) - 5))
        if lot < SPLIT:
            at = _header(data, at, MULTIPOLYGON, 2)
            at = _ring(data, _header(data, at, POLYGON, 1), own[:cut], 0.0, west, south)
            at = _ring(data, _header(data, at, POLYGON, 1), own[cut:], 0.0, west, south)
        elif lot < SPLIT + HOLED:
            at = _ring(data, _header(data, at, POLYGON, 2), own, 0.0, west, south)
            at = _ring(data, at, own[cut : min(cut + 2 + len(own) // 8, len(own) - 1)], 0.3, west, south)
        else:
            at = _ring(data, _header(data, at, POLYGON, 1), own, 0.0, west, south)
        starts[row + 1] = at
    return starts, data[:at]
