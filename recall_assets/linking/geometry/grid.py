"""The equigrid over the source boxes, as CSR, and the filter that finds the boxes that meet.

Cells have the mean size of the source boxes. A box that spans many of them is indexed on a coarser level,
where each cell is a block of the fine ones, so no box has more than SPAN² entries. Counts of shared cells
are always those of the fine grid.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.compiled import (
    filling_kernel,
    helper,
    inlined,
    kernel,
    prefetch,
    read_only,
    stack_doubles,
)
from recall_assets.linking.geometry.primitives import box_at, boxes_meet

MOST_CELLS = 2**20  # along one axis
LEVEL_BITS = 4  # a cell is 16 times as wide as one on the level below
LEVELS = 6
SPAN = 16
CACHED_CELLS = 2**18  # a grid with more does not fit in the cache, so its cells are fetched ahead
LOOK_AHEAD = 32  # targets
LOOK_AHEAD_CELLS = 3 * LOOK_AHEAD
COUNTS = ("cell_pairs", "partners", "candidates")


class Frame(NamedTuple):
    x: float
    y: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int


class Grid(NamedTuple):
    """Occupied cells only. A band is one row of one level, and holds its cells in order of column."""

    frame: Frame
    first_cell: np.ndarray  # of each band
    column: np.ndarray  # of each cell
    offsets: np.ndarray  # cell i holds the source rows values[offsets[i]:offsets[i + 1]]
    values: np.ndarray
    spans: np.ndarray  # `_cells` of each source


class Matches(NamedTuple):
    """Candidates in order of target and then source, with the cell counts that the features need."""

    source: np.ndarray
    target: np.ndarray
    counted_targets: np.ndarray  # row, cells shared with any source, such sources, candidates
    counted_sources: np.ndarray  # the same for each source, over these targets alone


def fit_frame(boxes: np.ndarray, reach: float = 0.0) -> Frame:
    rejected = np.isnan(boxes[:, 0])
    boxes = boxes[~rejected] if rejected.any() else boxes
    if not len(boxes):
        return Frame(0.0, 0.0, 1.0, 1.0, 1, 1)
    (x, width, columns), (y, height, rows) = (_fit_axis(boxes[:, a], boxes[:, a + 2], reach) for a in (0, 1))
    return Frame(x, y, width, height, columns, rows)


def _fit_axis(low: np.ndarray, high: np.ndarray, reach: float) -> tuple[float, float, int]:
    sizes, extent = high - low, float(high.max() - low.min())
    some = slice(None, None, max(1, len(low) // 10_000))
    # The mean, unless a few huge boxes made it, or the boxes are points or nearly so.
    cell = min(sizes.mean(), 8 * np.quantile(sizes[some], 0.99)) + reach
    spacing = np.ptp(np.quantile(low[some], [0.25, 0.75])) / np.sqrt(len(low))
    cell = max(cell if cell > spacing / 256 else spacing, extent / (MOST_CELLS - 1), 1e-12)
    return float(low.min()), float(cell), int(extent / cell) + 1


def cell_ranges(frame: Frame, boxes: np.ndarray) -> np.ndarray:
    """First column, first row, last column and last row of each box. Off the grid they run on."""
    origin, size = np.array(frame[:2] * 2), np.array(frame[2:4] * 2)
    return np.floor((boxes - origin) / size)


def build_grid(boxes: np.ndarray, reach: float | None = None, frame: Frame | None = None) -> Grid:
    """Where the targets' boxes are grown by a `reach`, so are the cells. A `frame` may be given."""
    frame = frame or fit_frame(boxes, reach or 0.0)
    spans = spans_of(frame, boxes)
    band, column, values = _entries(frame, spans)
    bands = band_count(frame)
    column, band, values = _counting_sort(column, band, values, frame.columns)
    band, column, values = _counting_sort(band, column, values, bands)
    first = np.ones(len(values) + 1, bool)
    first[1:-1] = (band[1:] != band[:-1]) | (column[1:] != column[:-1])
    offsets = np.flatnonzero(first)
    return from_cells(frame, band[offsets[:-1]], column[offsets[:-1]], offsets, values, spans)


def from_cells(
    frame: Frame,
    band: np.ndarray,
    column: np.ndarray,
    offsets: np.ndarray,
    values: np.ndarray,
    spans: np.ndarray,
) -> Grid:
    first_cell = np.append(0, np.cumsum(np.bincount(band, minlength=band_count(frame))))
    return Grid(frame, first_cell, column, offsets, values, spans)


def renumbered(grid: Grid, boxes: np.ndarray) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid and its boxes with the sources numbered in the order of the cells, and the row of each number.

    What a target meets then lies together in memory.
    """
    values, rows = np.empty_like(grid.values), np.empty(len(boxes), np.int32)
    rows = rows[: _first_come(read_only(grid.values), np.full(len(boxes), -1, np.int32), values, rows)]
    return grid._replace(values=values, spans=grid.spans.take(rows, 0)), boxes.take(rows, 0), rows


@filling_kernel
def _first_come(values: np.ndarray, numbers: np.ndarray, numbered: np.ndarray, rows: np.ndarray) -> int:
    count = 0
    for entry, row in enumerate(values):
        if numbers[row] < 0:
            numbers[row], rows[count], count = count, row, count + 1
        numbered[entry] = numbers[row]
    return count


def band_count(frame: Frame) -> int:
    return sum((frame.rows >> LEVEL_BITS * level) + 1 for level in range(LEVELS))


def matches(
    grid: Grid,
    sources: np.ndarray,
    targets: np.ndarray,
    most: int,
    counting: bool = True,
    ordered: bool = True,
    swept: bool = False,
) -> Iterator[Matches]:
    """Every pair whose closed boxes meet, once, in pieces of about `most` that never split a target.

    Without `counting` the search is quicker, and the counts are left empty. It is quicker still if a
    target's sources need not be `ordered`. Nothing is fetched ahead for targets that are `swept` in order.
    """
    counts = np.zeros((len(sources) * counting, 3), np.int64)  # untouched pages cost nothing
    touched = np.empty(len(counts), np.int32)
    start, ahead = 0, len(grid.column) > CACHED_CELLS and not swept
    while True:
        source, target = (np.empty(most + len(sources) + 1, np.int32) for _ in range(2))
        counted = np.empty((min(most, len(targets)) + 1, 4), np.int64)
        start, pairs, rows, reached = _query(
            grid, sources, targets, start, most, ordered, ahead, source, target, counted, counts, touched
        )
        reached_rows = touched[:reached]
        yield Matches(
            source[:pairs],
            target[:pairs],
            counted[:rows],
            np.column_stack([reached_rows, counts[reached_rows]]),
        )
        if start == len(targets):
            return
        counts[reached_rows] = 0


@inlined
def _cells(frame: Frame, boxes: np.ndarray, row: int) -> tuple[int, int, int, int]:
    """`cell_ranges` of one box, cut off at the grid's edges. Off the grid, first exceeds last."""
    x0, x1 = (boxes[row, 0] - frame.x) / frame.cell_width, (boxes[row, 2] - frame.x) / frame.cell_width
    y0, y1 = (boxes[row, 1] - frame.y) / frame.cell_height, (boxes[row, 3] - frame.y) / frame.cell_height
    if not (x1 >= 0 and y1 >= 0 and x0 < frame.columns and y0 < frame.rows):  # so also NaN
        return 0, 0, -1, -1
    return int(max(x0, 0.0)), int(max(y0, 0.0)), int(min(x1, frame.columns - 1)), int(min(y1, frame.rows - 1))


@kernel
def spans_of(frame: Frame, boxes: np.ndarray) -> np.ndarray:
    spans = np.empty((len(boxes), 4), np.int32)
    for row in range(len(boxes)):
        spans[row, 0], spans[row, 1], spans[row, 2], spans[row, 3] = _cells(frame, boxes, row)
    return spans


@kernel
def _entries(frame: Frame, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Band, column and source row of every cell of every box. The first pass counts, the second fills."""
    entries = np.empty((3, 0), np.int32)
    for filling in (False, True):
        count = 0
        for source in range(len(spans)):
            x0, y0, x1, y1 = spans[source, 0], spans[source, 1], spans[source, 2], spans[source, 3]
            first_band, rows = 0, frame.rows
            while max(x1 - x0, y1 - y0) >= SPAN:
                x0, y0, x1, y1 = x0 >> LEVEL_BITS, y0 >> LEVEL_BITS, x1 >> LEVEL_BITS, y1 >> LEVEL_BITS
                first_band, rows = first_band + rows + 1, rows >> LEVEL_BITS
            for row in range(y0, y1 + 1):
                for column in range(x0, x1 + 1):
                    if filling:
                        entries[0, count], entries[1, count], entries[2, count] = (
                            first_band + row,
                            column,
                            source,
                        )
                    count += 1
        if not filling:
            entries = np.empty((3, count), np.int32)
    return entries[0], entries[1], entries[2]


@kernel
def _counting_sort(
    keys: np.ndarray, one: np.ndarray, other: np.ndarray, buckets: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All three, stably sorted by key."""
    starts = np.zeros(buckets + 1, np.uint64)
    for key in keys:
        starts[key + 1] += np.uint64(1)
    for key in range(buckets):
        starts[key + 1] += starts[key]
    result = np.empty((3, len(keys)), np.int32)
    for place, key in enumerate(keys):
        to = starts[np.uint32(key)]
        result[0, to], result[1, to], result[2, to] = key, one[place], other[place]
        starts[np.uint32(key)] = to + np.uint64(1)
    return result[0], result[1], result[2]


@filling_kernel
def _query(
    grid: Grid,
    sources: np.ndarray,
    targets: np.ndarray,
    start: int,
    most: int,
    ordered: bool,
    ahead: bool,
    out_source: np.ndarray,
    out_target: np.ndarray,
    counted: np.ndarray,
    counts: np.ndarray,
    touched: np.ndarray,
) -> tuple[int, int, int, int]:
    frame, first_cell, columns, offsets, values, spans = grid
    pairs, rows, reached, counting = 0, 0, 0, len(counts) > 0
    for target in range(start, len(targets)):
        if pairs >= most:
            return target, pairs, rows, reached
        if ahead and target % LOOK_AHEAD == 0:
            _fetch_ahead(grid, sources, counts, targets, target, not ordered)
        x0, y0, x1, y1 = _cells(frame, targets, target)
        box = box_at(targets, target)
        first_pair, all_shared, partners, first_band = pairs, 0, 0, 0
        for shift in range(0, LEVELS * LEVEL_BITS, LEVEL_BITS):
            for row in range(y0 >> shift, (y1 >> shift) + 1):
                cell, end = first_cell[first_band + row], first_cell[first_band + row + 1]
                cell = _first_at_least(columns, cell, end, x0 >> shift)
                while cell < end and columns[cell] <= x1 >> shift:
                    for entry in range(np.uint64(offsets[cell]), np.uint64(offsets[cell + 1])):
                        source = np.uint32(values[entry])  # unsigned, to spare the test for a negative index
                        left, low = max(x0, spans[source, 0]), max(y0, spans[source, 1])
                        right, high = min(x1, spans[source, 2]), min(y1, spans[source, 3])
                        # A pair counts in one cell only: the one with its overlap's lower left corner.
                        elsewhere = (left >> shift ^ columns[cell]) | (low >> shift ^ row)
                        meets = boxes_meet(box_at(sources, source), box)
                        out_source[np.uint64(pairs)], out_target[np.uint64(pairs)] = source, target
                        pairs += meets & (elsewhere == 0)
                        if counting and (elsewhere == 0) & (left <= right) & (low <= high):
                            shared = (right - left + 1) * (high - low + 1)
                            if not counts[source, 1]:
                                touched[reached], reached = source, reached + 1
                            counts[source, 0] += shared
                            counts[source, 1] += 1
                            counts[source, 2] += meets
                            all_shared, partners = all_shared + shared, partners + 1
                    cell += 1
            first_band += (frame.rows >> shift) + 1
            if first_cell[first_band] == len(columns):  # the coarser levels are empty
                break
        if ordered:
            _sort(out_source, first_pair, pairs)
        if counting and pairs > first_pair:
            counted[rows, 0], counted[rows, 1] = target, all_shared
            counted[rows, 2], counted[rows, 3] = partners, pairs - first_pair
            rows += 1
    return len(targets), pairs, rows, reached


@helper
def _fetch_ahead(
    grid: Grid, sources: np.ndarray, counts: np.ndarray, targets: np.ndarray, first: int, crowded: bool
) -> None:
    """Bring into the cache what the next targets will need, most of which is in their first two bands.

    Where the search is `crowded`, as within a distance, that is three bands and many entries of each.
    A search waits for memory at each step: cell, entries, source. Here each step is taken for all
    the targets before the next, so that the waits overlap.
    """
    frame, first_cell, columns, offsets, values, spans = grid
    cells, count = stack_doubles(LOOK_AHEAD_CELLS), 0
    for target in range(first, min(first + LOOK_AHEAD, len(targets))):
        x0, y0, _, y1 = _cells(frame, targets, target)
        for row in range(y0, min(y1, y0 + 1 + crowded) + 1):
            cell = _first_at_least(columns, first_cell[row], first_cell[row + 1], x0)
            prefetch(offsets, cell)
            cells[count], count = cell, count + 1
    for place in range(count):
        prefetch(values, offsets[int(cells[place])])
    for place in range(count):
        entry = offsets[int(cells[place])]
        for step in range(0, 16, 2) if crowded else range(3):
            source = values[min(entry + step, len(values) - 1)]
            prefetch(spans, source)
            prefetch(sources, source)
            prefetch(counts, source)


@inlined
def _first_at_least(values: np.ndarray, low: int, high: int, wanted: int) -> int:
    """A binary search with no branch to mispredict."""
    size = high - low
    while size > 1:
        half = size >> 1
        low, size = low + (half & -int(values[np.uint64(low + half - 1)] < wanted)), size - half
    return low + (size > 0 and values[low] < wanted)


@inlined
def _sort(values: np.ndarray, start: int, end: int) -> None:
    """Shell sort in place. Nearly every run has a handful of values, where numba's own sort is slow."""
    gap = end - start
    while gap > 1:
        gap = gap // 3 + 1 if gap > 8 else 1
        for place in range(start + gap, end):
            value = values[place]
            while place - gap >= start and values[place - gap] > value:
                values[place], place = values[place - gap], place - gap
            values[place] = value
