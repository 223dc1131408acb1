"""XXH64 of index || stratum, for whole arrays. It is the only source of randomness in a sample."""

import numpy as np

from recall_assets.linking.compiled import inlined, kernel

# Each use adds its own number to the seed, so that its keys are independent of the others'.
TRAINING, XDS, TIES, CALIBRATION = 0, 1, 2**40, 2**41
_P1, _P2, _P3, _P4, _P5 = (
    np.uint64(prime)
    for prime in (
        0x9E3779B185EBCA87,
        0xC2B2AE3D27D4EB4F,
        0x165667B19E3779F9,
        0x85EBCA77C2B2AE63,
        0x27D4EB2F165667C5,
    )
)


def hash_keys(index: np.ndarray, seed: int, stratum: np.ndarray | int = 0) -> np.ndarray:
    """The hash of each index and its stratum, both as eight little-endian bytes."""
    strata = (
        np.full(len(index), stratum, np.uint64) if isinstance(stratum, int) else stratum.astype(np.uint64)
    )
    return _xxh64(index.astype(np.int64, copy=False), strata, np.uint64(seed % 2**64))


def smallest(keys: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` smallest keys, smallest first."""
    places = np.argpartition(keys, count)[:count] if count < len(keys) else np.arange(len(keys))
    return places[np.argsort(keys[places])]


@kernel
def _xxh64(index: np.ndarray, strata: np.ndarray, seed: np.uint64) -> np.ndarray:
    """Overwrites `strata` with the keys."""
    for place in range(len(index)):
        state = seed + _P5 + np.uint64(16)
        for lane in (np.uint64(index[place]), strata[place]):
            state = _rotate(state ^ _rotate(lane * _P2, 31) * _P1, 27) * _P1 + _P4
        state = (state ^ state >> np.uint64(33)) * _P2
        state = (state ^ state >> np.uint64(29)) * _P3
        strata[place] = state ^ state >> np.uint64(32)
    return strata


@inlined
def _rotate(value: np.uint64, bits: int) -> np.uint64:
    return value << np.uint64(bits) | value >> np.uint64(64 - bits)
