"""The parts of the work by region, each against brute force."""

import numpy as np
import pyarrow as pa
import pytest

from recall_assets.arrays.columns import ascending_order
from recall_assets.linking.geometry import grid
from recall_assets.linking.geometry.cells import Cells
from recall_assets.linking.geometry.covers import COVER_CELLS, Nearness, cover_of
from recall_assets.linking.geometry.sweep import swept_matches
from recall_assets.linking.stages.missing import all_by_size
from recall_assets.storage.shifts import shifted, steps_between


def boxes(seed, count, scale=(1, 1), size=0.004):
    random = np.random.default_rng(seed)
    low = random.random((count, 2))
    found = np.hstack([low, low + size * random.pareto(2, (count, 2))]) * np.tile(scale, 2)
    found[::50] = np.nan
    return found


def meet(one, other):
    return ((one[:, None, :2] <= other[:, 2:]) & (other[:, :2] <= one[:, None, 2:])).all(2)


@pytest.mark.parametrize("scale", [(1, 1), (1e6, 1), (0, 1), (0, 0), (1e300, 1e300), (1e-310, 1e-310)])
def test_a_cover_holds_every_box(scale):
    some = boxes(0, 3000, scale)
    cover = cover_of(some)
    held = ((cover[:, :2] <= some[:, None, :2]) & (some[:, None, 2:] <= cover[:, 2:])).all(2).any(1)
    assert np.array_equal(held, ~np.isnan(some[:, 0]))
    assert len(cover) <= 3 * COVER_CELLS


def test_nearness_finds_the_covers_that_a_box_meets():
    covers, asked = [cover_of(boxes(seed, 30 * seed)) for seed in range(6)], boxes(9, 2000)
    found = {pair for piece in Nearness(covers, None, None).of(asked) for pair in zip(*piece, strict=True)}
    assert found == {
        (n, row) for n, cover in enumerate(covers) for row in np.flatnonzero(meet(asked, cover).any(1))
    }


def test_cells_share_out_clustered_rows_and_set_large_ones_apart():
    low = np.random.default_rng(0).normal(size=(20_000, 2)) ** 3
    points = np.hstack([low, low])
    cells = Cells.fitted(points[::5], np.ones(4000), 20)
    counts = np.bincount(cells.of(points))
    assert len(counts) == cells.oversize >= 20
    assert counts.max() < 1.5 * counts.min()
    assert cells.of(np.array([[-9.0, 0, 9, 0]])).tolist() == [cells.oversize]


@pytest.mark.parametrize("size", [0.001, 0.02])
@pytest.mark.parametrize("most", [300, 10**5])
def test_a_sweep_gives_the_pairs_in_order(size, most):
    sources, targets = boxes(0, 3000, size=0.001), boxes(1, 2000, size=size)
    targets[1000:, 2:] += size  # so that the sweep may give way to the plain search half way
    pieces = list(swept_matches(grid.build_grid(sources), sources, targets, most))
    found = [np.concatenate([getattr(piece, side) for piece in pieces]) for side in ("target", "source")]
    assert np.array_equal(found, np.nonzero(meet(targets, sources)))


@pytest.mark.parametrize("count", [0, 1, 2, 7, 5000])
@pytest.mark.parametrize("distinct", [1, 3, 10**6])
def test_sizes_in_chunks_fall_into_numpys_quarters(count, distinct):
    sizes = (np.random.default_rng(count).integers(0, distinct, count) / 7).astype(np.float32)
    cuts = np.quantile(sizes, [0.25, 0.5, 0.75], method="lower") if count else []
    expected = np.bincount(np.searchsorted(cuts, sizes))
    assert [row["found"] for row in all_by_size(lambda: np.array_split(sizes, 3))] == expected[
        expected > 0
    ].tolist()


def test_each_run_of_rows_is_shifted_to_where_it_now_begins():
    table = pa.table({"row": pa.array([10, 19, 20, 35, 90], pa.int32()), "other": [1, 2, 3, 4, 5]})
    moved = shifted(table, {"row": steps_between([10, 20, 30, 80], [0, 10, 50, 80]), "absent": [[0, 1]]})
    assert moved.to_pydict() == {"row": [0, 9, 10, 55, 90], "other": [1, 2, 3, 4, 5]}
    assert moved.schema == table.schema
    assert steps_between([0, 5], [0, 5]) == []


def test_ascending_order_is_a_stable_argsort():
    rows = np.random.default_rng(0).choice([0, 1, 70_000, 2**31 - 1], 1000)
    assert np.array_equal(ascending_order(rows), np.argsort(rows, kind="stable"))
