import numpy as np
import xxhash

from recall_assets.arrays.columns import pack
from recall_assets.arrays.digests import digests


def test_digests_match_xxhash_at_every_length():
    random = np.random.default_rng(0)
    strings = [random.bytes(length) for length in range(200)]
    rows = random.integers(200, size=1000)
    assert digests(pack(strings), rows).tolist() == [xxhash.xxh64_intdigest(strings[row]) for row in rows]
