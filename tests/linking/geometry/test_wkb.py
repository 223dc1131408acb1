import json
import math
import os
import struct
import subprocess
import sys
from pathlib import Path
from random import Random

import numpy as np
import pytest
import shapely

from recall_assets.arrays.columns import pack
from recall_assets.linking.geometry import wkb
from recall_assets.linking.geometry.shapes import flatten, measure
from tests.inputs.dialects import DIALECTS, LINE, POINT, POLYGON, boxes, nested, random_tree, written

SEGMENT = written((LINE, [(0.0, 0.0), (1.0, 1.0)]))


def without_empty_members(geometry):
    if geometry.is_empty:
        return None
    if not hasattr(geometry, "geoms"):
        return geometry
    return type(geometry)([kept for member in geometry.geoms if (kept := without_empty_members(member))])


def one(row, restore=False, nesting=32):
    result = wkb.canonical(pack([SEGMENT, row, SEGMENT]), restore, nesting)
    assert result.wkb.row(0) == result.wkb.row(2) == SEGMENT
    return result.status[1], result.wkb.row(1), result.moved


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda dialect: "-".join(map(str, dialect.values())))
def test_every_dialect_gives_the_shape_that_shapely_reads(dialect):
    random = Random(str(dialect))
    rows = [written(random_tree(random), **dialect, random=random) for _ in range(150)]
    shapes = np.array([without_empty_members(shape) for shape in shapely.from_wkb(rows)], object)
    expected = shapely.to_wkb(shapes, output_dimension=2, byte_order=1)
    result = wkb.canonical(pack(rows), False, 32)
    assert [result.wkb.row(row) or None for row in range(len(rows))] == list(expected)
    assert list(result.status) == [wkb.GOOD if row else wkb.EMPTY for row in expected]
    measures = measure(flatten(result.wkb))
    np.testing.assert_array_equal(measures.box, boxes(shapes))
    np.testing.assert_array_equal(measures.vertices, shapely.get_num_coordinates(shapes))
    np.testing.assert_allclose(measures.length, np.nan_to_num(shapely.length(shapes)))


def test_every_truncation_is_corrupt():
    random = Random(1)
    rows = [written(random_tree(random), **dialect, random=random) for dialect in DIALECTS * 3]
    cut = [row[:size] for row in rows for size in range(1, len(row))]
    assert set(wkb.canonical(pack(cut), False, 32).status) == {wkb.CORRUPT}


@pytest.mark.parametrize(
    ("row", "status"),
    [
        (b"", wkb.EMPTY),
        (b"POINT (1 1)", wkb.CORRUPT),
        (SEGMENT[:5] + struct.pack("<I", 2**32 - 1) + SEGMENT[9:], wkb.CORRUPT),
        (SEGMENT + SEGMENT[-16:], wkb.CORRUPT),
        (struct.pack("<BII", 1, 4, 1) + SEGMENT, wkb.CORRUPT),
        (struct.pack("<BII", 1, 7, 2**32 - 1) + SEGMENT, wkb.CORRUPT),
        (struct.pack("<BI", 1, 8) + SEGMENT[5:], wkb.CURVED),
        (written((LINE, [(1.0, 1.0)])), wkb.ONE_POINT),
        (written((POINT, [(1.0, math.nan)])), wkb.NOT_FINITE),
        (written((LINE, [(0.0, 0.0), (math.inf, 1.0)]), ">"), wkb.NOT_FINITE),
        (nested(33), wkb.TOO_DEEP),
    ],
    ids=lambda value: value if isinstance(value, int) else "row",
)
def test_a_bad_row_is_emptied_and_its_neighbours_are_not(row, status):
    assert one(row) == (status, b"", 0)


def test_padding_and_nesting_up_to_the_limit_are_kept():
    assert one(SEGMENT + bytes(7)) == (wkb.GOOD, SEGMENT, 0)
    assert one(nested(32)) == (wkb.GOOD, nested(32), 0)


def test_an_open_ring_is_closed():
    corners = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0)]
    assert one(written((POLYGON, [corners]))) == (wkb.UNCLOSED, shapely.Polygon(corners).wkb, 0)


def test_only_noise_is_undone():
    noisy = written((POINT, [(-80.123456 + 1.5e-14, 36.123456 + 1e-11)]))
    assert one(noisy, True) == (wkb.GOOD, shapely.Point(-80.123456, 36.123456 + 1e-11).wkb, 1)
    assert one(noisy, False) == (wkb.GOOD, noisy, 0)


def test_mutated_wkb_stays_in_bounds_and_geos_reads_what_is_kept():
    """RECALL_FUZZ_SECONDS makes it longer."""
    root = Path(__file__).parents[3]
    kernels = root / ".checked_kernels_cache"  # kept, as they take longer to compile than to fuzz
    seconds = os.environ.get("RECALL_FUZZ_SECONDS", "1")
    done = subprocess.run(
        [sys.executable, "-m", "tests.inputs.fuzz_wkb", seconds, "2025"],
        cwd=root,
        env={**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(kernels)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert len(json.loads(done.stdout)["by_status"]) == wkb.TOO_DEEP + 1


def test_a_batch_in_which_every_ring_grows_is_whole():
    rings = [[(0.0, 0.0), (size, 0.0), (0.0, size)] for size in map(float, range(1, 200))]
    result = wkb.canonical(pack([written((POLYGON, [ring])) for ring in rings]), False, 32)
    assert list(map(result.wkb.row, range(len(rings)))) == [shapely.Polygon(ring).wkb for ring in rings]
    assert set(result.status) == {wkb.UNCLOSED}
