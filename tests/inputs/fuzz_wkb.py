"""Mutation fuzzing of the WKB kernels: `python -m tests.inputs.fuzz_wkb SECONDS SEED`.

It needs NUMBA_BOUNDSCHECK=1, and a NUMBA_CACHE_DIR that holds no kernel compiled without it.
"""

import json
import math
import struct
import sys
import time
from collections import Counter
from random import Random

import numpy as np
import pytest
import shapely
from numba import njit

from recall_assets.arrays.columns import Blobs, pack
from recall_assets.arrays.compiled import address, double_at
from recall_assets.linking.geometry import validity, wkb
from recall_assets.linking.geometry.shapes import flatten, measure
from tests.inputs.dialects import DIALECTS, boxes, nested, random_tree, written

BATCH, NESTING = 500, 8
COUNTS = (*range(9), 17, 255, 1001, 3007, 2**28, 2**29 + 1, 2**31 - 1, 2**31, 2**32 - 1)
NUMBERS = (0.0, -0.0, 1.0, 5e-324, 1e-300, 1e15, -1e15, 1e308, math.inf, math.nan, 1 + 1e-13)


def prove_that_bounds_are_checked():
    read = njit(lambda data, at: double_at(address(data, at, 8)))
    data = np.zeros(64, np.uint8)[:16]  # an unchecked read would still land in our own memory
    assert read(data, 8) == 0
    for at in (-1, 9, 16):
        with pytest.raises(IndexError):
            read(data, at)
    line = pack([written((2, [(0.0, 0.0), (1.0, 1.0)]))])
    cut = Blobs(line.data[:-1], line.starts)
    with pytest.raises(IndexError):
        wkb.canonical(cut, False, NESTING)
    with pytest.raises(IndexError):
        flatten(cut)


def mutated(random, pool):
    data = bytearray(random.choice(pool))
    for _ in range(random.choice([1, 1, 1, 2, 4])):
        at, order = random.randrange(len(data) + 1), random.choice("<<>")
        match random.randrange(7):
            case 0:
                data[at : at + 1] = random.randbytes(1)
            case 1:
                at = random.choice([at, 1, 5, 9])  # a type and the first counts
                data[at : at + 4] = struct.pack(f"{order}I", random.choice(COUNTS))
            case 2:
                at = max(0, len(data) - 8 * random.randint(1, 12))  # most likely a whole coordinate
                data[at : at + 8] = struct.pack(f"{order}d", random.choice(NUMBERS))
            case 3:
                del data[at:]
            case 4:
                del data[at : at + random.choice([1, 4, 16])]
            case 5:
                data[at:at] = random.choice(pool)[: random.randrange(64)]
            case 6:
                data[:0] = struct.pack("<BII", 1, random.choice([4, 5, 6, 7, 7, 7]), 1)
    return bytes(data)


def check(rows, restore):
    """Returns each row's status."""
    result = wkb.canonical(pack(rows), restore, NESTING)
    # Alone in its buffer, a row that is read past its end trips the bounds check.
    for place, row in enumerate(rows):
        assert wkb.canonical(pack([row]), restore, NESTING).wkb.row(0) == result.wkb.row(place), row.hex()
    kept = result.status <= wkb.UNCLOSED
    shapes = flatten(result.wkb)
    measures, doubt = measure(shapes), validity.doubtful(shapes)
    assert ((measures.vertices > 0) == kept).all()
    clean = [result.wkb.row(row) for row in np.flatnonzero(kept)]
    geometries = shapely.from_wkb(clean)
    assert list(shapely.to_wkb(geometries, byte_order=1)) == clean
    assert (boxes(geometries) == measures.box[kept]).all()
    assert (shapely.get_num_coordinates(geometries) == measures.vertices[kept]).all()
    cleared = geometries[~doubt[kept] & np.isin(shapely.get_type_id(geometries), (3, 6))]
    assert shapely.is_valid(cleared).all(), cleared[~shapely.is_valid(cleared)][0].wkb_hex
    return result.status.tolist()


def fuzz(seconds, seed):
    random, seen, end = Random(seed), Counter(), time.monotonic() + seconds
    while seen.total() < 20 * BATCH or time.monotonic() < end:
        pool = [written(random_tree(random), **random.choice(DIALECTS), random=random) for _ in range(50)]
        pool.append(nested(NESTING))
        for _ in range(4):
            rows = [mutated(random, pool) for _ in range(BATCH)]
            statuses = check(rows, random.random() < 0.5)
            seen.update(statuses)
            pool += [row for row, status in zip(rows, statuses, strict=True) if status <= wkb.UNCLOSED]
    return {"inputs": seen.total(), "by_status": dict(sorted(seen.items()))}


if __name__ == "__main__":
    prove_that_bounds_are_checked()
    print(json.dumps(fuzz(float(sys.argv[1]), int(sys.argv[2]))))
