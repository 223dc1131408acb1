"""Asking the grid about targets that come in no order. Cell by cell, they take under half the time."""

from collections.abc import Iterator

import numpy as np

from recall_assets.linking.geometry.grid import Grid, Matches, matches, spans_of

SAMPLED_STEPS = 256  # from one target to the next
FAR = 64  # cells
ROOM = 4  # a block may have so many times the pairs that are usual in a piece


def swept_matches(grid: Grid, sources: np.ndarray, targets: np.ndarray, most: int) -> Iterator[Matches]:
    """The pairs of `matches` with no counting, in the same order."""
    start, step = 0, min(most, 2**20)  # a key has 20 bits for the place, as for a cell's row and column
    while start < len(targets) and _in_no_order(grid, block := targets[start : start + step]):
        cells = spans_of(grid.frame, block).astype(np.int64)
        order = np.sort(cells[:, 1] << 40 | cells[:, 0] << 20 | np.arange(len(block))) & 2**20 - 1
        found = next(matches(grid, sources, block.take(order, 0), ROOM * most, False, False, swept=True))
        if len(found.source) >= ROOM * most:  # with so many pairs for each, the order hardly matters
            break
        pairs = np.sort((order + start)[found.target] << 32 | found.source)
        yield found._replace(source=pairs.astype(np.int32), target=(pairs >> 32).astype(np.int32))
        start += step
    if start < len(targets) or not start:
        for found in matches(grid, sources, targets[start:], most, False):
            yield found._replace(target=found.target + np.int32(start))


def _in_no_order(grid: Grid, targets: np.ndarray) -> bool:
    steps = np.abs(np.diff(targets[:SAMPLED_STEPS, :2], axis=0)) / grid.frame[2:4]
    return 2 * int(np.count_nonzero(steps.max(1, initial=0) > FAR)) > SAMPLED_STEPS
