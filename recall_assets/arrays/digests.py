"""XXH64 of many byte strings at once, after the specification in the xxHash repository."""

import numpy as np

from recall_assets.arrays.columns import Blobs, distinct
from recall_assets.arrays.compiled import (
    address,
    filling_kernel,
    inlined,
    read_only,
    uint32_at,
)

_P1, _P2, _P3 = np.uint64(0x9E3779B185EBCA87), np.uint64(0xC2B2AE3D27D4EB4F), np.uint64(0x165667B19E3779F9)
_P4, _P5, _ZERO = np.uint64(0x85EBCA77C2B2AE63), np.uint64(0x27D4EB2F165667C5), np.uint64(0)


def digests(blobs: Blobs, rows: np.ndarray | None = None) -> np.ndarray:
    """A uint64 for each of `rows`, or of all, with seed 0.

    Equal shapes have equal canonical WKB, and so one digest.
    """
    each, place = (slice(None), slice(None)) if rows is None else distinct(rows)
    starts, ends = blobs.starts[:-1][each], blobs.starts[1:][each]
    result = np.empty(len(starts), np.uint64)
    _xxh64(*map(read_only, (blobs.data, starts, ends)), result)
    return result[place]


@filling_kernel
def _xxh64(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, result: np.ndarray) -> None:
    for row in range(len(starts)):
        at, end, state = starts[row], ends[row], _P5
        if end - at >= 32:
            a, b, c, d = _P1 + _P2, _P2, _ZERO, _ZERO - _P1
            while end - at >= 32:
                a, b = _mixed(a, _word(data, at)), _mixed(b, _word(data, at + 8))
                c, d = _mixed(c, _word(data, at + 16)), _mixed(d, _word(data, at + 24))
                at += 32
            state = _rotated(a, 1) + _rotated(b, 7) + _rotated(c, 12) + _rotated(d, 18)
            for lane in (a, b, c, d):
                state = (state ^ _mixed(_ZERO, lane)) * _P1 + _P4
        state += np.uint64(end - starts[row])
        while end - at >= 8:
            state, at = _rotated(state ^ _mixed(_ZERO, _word(data, at)), 27) * _P1 + _P4, at + 8
        if end - at >= 4:
            half = np.uint64(uint32_at(address(data, at, 4)))
            state, at = _rotated(state ^ half * _P1, 23) * _P2 + _P3, at + 4
        for rest in range(at, end):
            state = _rotated(state ^ np.uint64(data[rest]) * _P5, 11) * _P1
        state = (state ^ state >> np.uint64(33)) * _P2
        state = (state ^ state >> np.uint64(29)) * _P3
        result[row] = state ^ state >> np.uint64(32)


@inlined
def _word(data: np.ndarray, at: int) -> np.uint64:
    start = address(data, at, 8)
    return np.uint64(uint32_at(start)) | np.uint64(uint32_at(start + 4)) << np.uint64(32)


@inlined
def _mixed(state: np.uint64, word: np.uint64) -> np.uint64:
    return _rotated(state + word * _P2, 31) * _P1


@inlined
def _rotated(value: np.uint64, bits: int) -> np.uint64:
    return value << np.uint64(bits) | value >> np.uint64(64 - bits)
