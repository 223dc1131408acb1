"""XXH64 of key || stratum, for whole arrays. It is the only source of randomness in a sample."""

import numpy as np

# Each use adds its own number to the seed, so that its hashes are independent of the others'.
TRAINING, XDS, TIES, CALIBRATION, TWINS, CLOCKS, REPEATS = 0, 1, 2**40, 2**41, 2**42, 2**43, 2**44
_BLOCK = 2**13  # keys hashed at a time, so that the temporary arrays stay in the processor's cache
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


def hash_keys(keys: np.ndarray, seed: int, stratum: np.ndarray | int = 0) -> np.ndarray:
    """The hash of each key and its stratum, both as eight little-endian bytes."""
    hashes, strata = np.empty(len(keys), np.uint64), np.broadcast_to(stratum, len(keys))
    for start in range(0, len(keys), _BLOCK):
        block = slice(start, start + _BLOCK)
        hashes[block] = _xxh64(keys[block].astype(np.uint64), strata[block].astype(np.uint64), seed)
    return hashes


def uniforms(keys: np.ndarray, seed: int) -> np.ndarray:
    """A number between 0 and 1 for each 64-bit key, from its hash."""
    return ((hash_keys(keys, seed) >> 12) + 0.5) * 2.0**-52


def exponentials(keys: np.ndarray, seed: int) -> np.ndarray:
    return -np.log1p(-uniforms(keys, seed))


def seed_for(seed: int, *digests: int) -> int:
    """The seed of a judged sample of data that have these 64-bit digests.

    With the user's seed alone, data that were mended after an audit would be sampled where they were mended.
    """
    state = np.array([seed], np.uint64)
    for digest in digests:
        state = _xxh64(state, np.array([digest], np.uint64), 0)
    return int(state[0]) >> 16  # which leaves room for each use's own number


def made_distinct(keys: np.ndarray) -> np.ndarray:
    """`keys` (uint64), with each repeat of a key hashed together with its number among those repeats.

    Twin pairs share a key, and would be sampled all together or not at all. No bound allows for that.
    """
    repeated = np.sort(keys)
    repeated = np.unique(repeated[1:][repeated[1:] == repeated[:-1]])
    if not len(repeated):
        return keys
    low_bits = np.zeros(2**22, bool)  # a sieve, which spares nearly every key a search
    low_bits[repeated.astype(np.uint32) >> 10] = True
    twins = np.flatnonzero(low_bits[keys.astype(np.uint32) >> 10])
    twins = twins[np.argsort(keys[twins], kind="stable")]
    number = np.arange(len(twins)) - np.searchsorted(keys[twins], keys[twins])
    result = keys.copy()
    result[twins[number > 0]] = hash_keys(keys[twins[number > 0]], TWINS, number[number > 0])
    return result


def smallest(keys: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` smallest keys, smallest first."""
    places = np.argpartition(keys, count)[:count] if count < len(keys) else np.arange(len(keys))
    return places[np.argsort(keys[places])]


def ascending(hashes: np.ndarray) -> np.ndarray:
    """`np.argsort` of distinct hashes, several times as fast: each carries its place in its lowest bits."""
    bits = len(hashes).bit_length()
    packed = hashes >> bits << bits
    packed |= np.arange(len(hashes), dtype=np.uint64)
    packed.sort()
    tied = np.flatnonzero((packed[1:] ^ packed[:-1]) < 2**bits)  # in the bits that are left
    packed &= 2**bits - 1
    order, tied = packed.view(np.int64), np.union1d(tied, tied + 1)
    order[tied] = order[tied][np.argsort(hashes[order[tied]])]
    return order


def _xxh64(first: np.ndarray, second: np.ndarray, seed: int) -> np.ndarray:
    """XXH64 of sixteen bytes, given as two arrays of uint64."""
    state = np.full(len(first), (seed + int(_P5) + 16) % 2**64, np.uint64)
    for lane in (first, second):
        state = _rotate(state ^ _rotate(lane * _P2, 31) * _P1, 27) * _P1 + _P4
    state = (state ^ state >> 33) * _P2
    state = (state ^ state >> 29) * _P3
    return state ^ state >> 32


def _rotate(values: np.ndarray, bits: int) -> np.ndarray:
    return values << bits | values >> 64 - bits
