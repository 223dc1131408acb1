"""The door for WKB: any dialect and any damage in, canonical WKB out.

Canonical WKB is little-endian and two-dimensional, with finite coordinates, closed rings and no empty
member. It is all that later kernels and GEOS ever read, so only this file distrusts its input.
"""

from typing import Any, NamedTuple

import numpy as np

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.compiled import (
    address,
    double_at,
    inlined,
    kernel,
    read_only,
    set_double,
    set_uint32,
    uint32_at,
)

POINT, LINESTRING, POLYGON, COLLECTION = 1, 2, 3, 7
GOOD, UNCLOSED, EMPTY, CORRUPT, NOT_FINITE, ONE_POINT, CURVED, TOO_DEEP = range(8)
REASONS = {
    UNCLOSED: "unclosed ring",
    EMPTY: "null or empty geometry",
    CORRUPT: "corrupt WKB",
    NOT_FINITE: "a coordinate is NaN, infinite or beyond 1e15",
    ONE_POINT: "a line of one point",
    CURVED: "a curve or surface type, which must be made linear first",
}
LARGEST = 1e15  # no CRS comes near this, and products of such numbers stay finite
PUBLISHED = 1e7  # OSM publishes seven decimals of a degree, and TIGER six
NOISE = 1e-12
GROWTH, SPARE_BYTES = 3, 64  # closing its rings at most triples a row
NO_ROOM = -1


class Canonical(NamedTuple):
    wkb: Blobs  # a rejected row is empty
    status: np.ndarray
    moved: int  # coordinates put back on their published value


def canonical(wkb: Blobs, restore_precision: bool, nesting: int) -> Canonical:
    sizes = np.diff(wkb.starts)
    size, largest = int(sizes.sum()), int(sizes.max(initial=0))
    starts, status = np.zeros_like(wkb.starts), np.zeros(len(sizes), np.int8)
    depth = min(nesting, (GROWTH * size + SPARE_BYTES) // 9)
    # Few rows grow. The allocator reuses a buffer of about the same size, where a larger needs fresh pages.
    for room in (min(size + size // 16 + GROWTH * largest, GROWTH * size), GROWTH * size):
        data = np.empty(room + SPARE_BYTES, np.uint8)
        moved = _rewrite_rows(*map(read_only, wkb), data, starts, status, restore_precision, depth)
        if moved != NO_ROOM:
            break
    return Canonical(Blobs(data[: starts[-1]], starts), status, moved)


@kernel
def _rewrite_rows(
    data: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
    out_starts: np.ndarray,
    status: np.ndarray,
    restore: bool,
    nesting: int,
) -> int:
    stack = np.empty((nesting + 1, 3), np.int64)
    moved = 0
    for row in range(len(status)):
        if out_starts[row] + GROWTH * (starts[row + 1] - starts[row]) + SPARE_BYTES > len(out):
            return NO_ROOM
        status[row], end, row_moved = _rewrite(
            data, starts[row], starts[row + 1], out, out_starts[row], restore, stack
        )
        kept = status[row] <= UNCLOSED
        out_starts[row + 1] = end if kept else out_starts[row]
        moved += row_moved if kept else 0
    return moved


@inlined
def _rewrite(
    data: np.ndarray, at: int, end: int, out: np.ndarray, to: int, restore: bool, stack: np.ndarray
) -> tuple[int, int, int]:
    """One geometry. A row of `stack` is an open collection: members left, their type, its place in `out`."""
    if at == end:
        return EMPTY, to, 0
    first, depth, status, moved = to, 0, GOOD, 0
    while end - at >= 9 and data[at] <= 1:
        swap, start = data[at] == 0, to
        kind, stride, skip = _decode_type(_count(data, at + 1, swap))
        at += 5 + skip
        if kind > COLLECTION:
            return CURVED, to, 0
        if kind < POINT or end - at < 4 or (depth and stack[depth, 1] not in (kind, COLLECTION - 3)):
            break
        out[to] = 1
        set_uint32(address(out, to + 1, 4), kind)
        if kind > POLYGON:
            depth += 1
            if depth == len(stack):
                return TOO_DEEP, to, 0
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = _count(data, at, swap), kind - 3, to
            set_uint32(address(out, to + 5, 4), 0)
            at, to, start = at + 4, to + 9, to + 9
        else:
            found, at, to, leaf_moved = _rewrite_leaf(data, at, end, out, to + 5, kind, stride, swap, restore)
            if found > EMPTY:
                return found, to, 0
            to = start if found == EMPTY else to
            status, moved = UNCLOSED if found == UNCLOSED else status, moved + leaf_moved
        while depth:  # count the member that just ended, and close the collections it completes
            members = address(out, stack[depth, 2] + 5, 4)
            if to > start:
                set_uint32(members, uint32_at(members) + 1)
            if stack[depth, 0]:
                stack[depth, 0] -= 1
                break
            start = stack[depth, 2]
            to, depth = to if uint32_at(members) else start, depth - 1
        if not depth:
            for rest in range(at, end):  # padding is harmless, but anything else means a count was too small
                if data[rest]:
                    return CORRUPT, to, 0
            return status if to > first else EMPTY, to, moved
    return CORRUPT, to, 0


@inlined
def _rewrite_leaf(
    data: np.ndarray,
    at: int,
    end: int,
    out: np.ndarray,
    to: int,
    kind: int,
    stride: int,
    swap: bool,
    restore: bool,
) -> tuple[int, int, int, int]:
    """A point, a line or a polygon. Returns its status, both new positions and the coordinates moved."""
    rings, rings_at, kept, status, moved = 1, to, 0, GOOD, 0
    if kind == POLYGON:
        rings, at, to = _count(data, at, swap), at + 4, to + 4
    for ring in range(rings):
        points = 1
        if kind != POINT:
            if end - at < 4:
                return CORRUPT, at, to, 0
            points, at = _count(data, at, swap), at + 4
        if points * stride > end - at or (points and ring and not kept):
            return CORRUPT, at, to, 0
        if kind == POINT and np.isnan(_double(data, at, swap)) and np.isnan(_double(data, at + 8, swap)):
            points, at = 0, at + stride  # how WKB spells an empty point
        if points == 0:
            continue
        if points == 1 and kind != POINT:
            return ONE_POINT, at, to, 0
        first = to = to if kind == POINT else to + 4
        for _ in range(points):
            for axis in (0, 8):
                value = _double(data, at + axis, swap)
                if not abs(value) <= LARGEST:
                    return NOT_FINITE, at, to, 0
                if restore:
                    published = np.rint(value * PUBLISHED) / PUBLISHED
                    if published != value and abs(published - value) <= NOISE:
                        value, moved = published, moved + 1
                set_double(address(out, to + axis, 8), value + 0.0)  # adding zero turns -0 into 0
            at, to = at + stride, to + 16
        while kind == POLYGON:
            x, y = _double(out, first, False), _double(out, first + 8, False)
            if points >= 4 and x == _double(out, to - 16, False) and y == _double(out, to - 8, False):
                break
            set_double(address(out, to, 8), x)
            set_double(address(out, to + 8, 8), y)
            points, to, status = points + 1, to + 16, UNCLOSED
        if kind != POINT:
            set_uint32(address(out, first - 4, 4), points)
        kept += 1
    if kind == POLYGON:
        set_uint32(address(out, rings_at, 4), kept)
    return status if kept else EMPTY, at, to, moved


@inlined
def _decode_type(code: int) -> tuple[int, int, int]:
    """Type, bytes in a point, and bytes of SRID, from an ISO or an extended type code."""
    iso, kind = divmod(code & 0x1FFFFFFF, 1000)
    z, m = bool(code & 0x80000000) or iso in (1, 3), bool(code & 0x40000000) or iso in (2, 3)
    return kind if iso <= 3 and kind <= 17 else 0, 16 + 8 * z + 8 * m, 4 if code & 0x20000000 else 0


@inlined
def _count(data: np.ndarray, at: int, swap: bool) -> Any:
    if not swap:
        return np.int64(uint32_at(address(data, at, 4)))
    return (
        np.int64(data[at]) << 24 | np.int64(data[at + 1]) << 16 | np.int64(data[at + 2]) << 8 | data[at + 3]
    )


@inlined
def _double(data: np.ndarray, at: int, swap: bool) -> float:
    if not swap:
        return double_at(address(data, at, 8))
    return np.int64(_count(data, at, True) << 32 | _count(data, at + 4, True)).view(np.float64)
