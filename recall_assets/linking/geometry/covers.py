"""Where a run of rows lies, as a few boxes that cover theirs, and which runs lie near each other."""

from collections.abc import Iterator, Sequence

import numpy as np

from recall_assets.arrays.compiled import filling_kernel, kernel, read_only
from recall_assets.linking.geometry import grid as equigrid
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.proximity.reach import reach_of

COVER_CELLS = 256
PAIRS_AT_ONCE = 2**16
WHOLE_EARTH = 1e8  # metres from its centre, for a box that cannot be placed on it


def extent_of(boxes: np.ndarray) -> np.ndarray:
    """The box around boxes (n, 4), of which some may be NaN. NaN if all are."""
    extent = np.array(_extent(read_only(np.ascontiguousarray(boxes))))
    return extent if extent[0] <= extent[2] else np.full(4, np.nan)


@filling_kernel
def _extent(boxes: np.ndarray) -> tuple[float, float, float, float]:
    x0, y0, x1, y1 = np.inf, np.inf, -np.inf, -np.inf
    for row in range(len(boxes)):
        if not np.isnan(boxes[row, 0]):
            x0, y0 = min(x0, boxes[row, 0]), min(y0, boxes[row, 1])
            x1, y1 = max(x1, boxes[row, 2]), max(y1, boxes[row, 3])
    return x0, y0, x1, y1


def centres_of(boxes: np.ndarray) -> np.ndarray:
    return boxes[:, :2] / 2 + boxes[:, 2:] / 2


def cover_of(boxes: np.ndarray) -> np.ndarray:
    """Some hundred boxes, one of which holds each of `boxes` that is not NaN.

    Each is that of the rows whose lower left corners share a square cell.
    """
    x0, y0, x1, y1 = extent_of(boxes)
    if np.isnan(x0):
        return np.empty((0, 4))
    width, height = x1 / 2 - x0 / 2, y1 / 2 - y0 / 2  # halves, which cannot overflow
    side = max(np.sqrt(width) * np.sqrt(height / COVER_CELLS), max(width, height) / COVER_CELLS, 1e-300)
    cover = _by_cell(boxes, x0, y0, side, int(width / side) + 1, int(height / side) + 1)
    return cover[cover[:, 0] <= cover[:, 2]]


@kernel
def _by_cell(boxes: np.ndarray, x: float, y: float, side: float, columns: int, rows: int) -> np.ndarray:
    cover = np.empty((columns * rows, 4))
    for cell in range(len(cover)):
        cover[cell, 0], cover[cell, 1], cover[cell, 2], cover[cell, 3] = np.inf, np.inf, -np.inf, -np.inf
    for row in range(len(boxes)):
        if not np.isnan(boxes[row, 0]):
            cell = int((boxes[row, 1] / 2 - y / 2) / side) * columns + int((boxes[row, 0] / 2 - x / 2) / side)
            for axis in range(2):
                cover[cell, axis] = min(cover[cell, axis], boxes[row, axis])
                cover[cell, axis + 2] = max(cover[cell, axis + 2], boxes[row, axis + 2])
    return cover


class Nearness:
    """Which of some covers a box meets, or may lie within `metres` of. It misses none."""

    def __init__(self, covers: Sequence[np.ndarray], crs: str | None, metres: float | None) -> None:
        boxes = np.concatenate([np.empty((0, 4)), *covers])
        self._owner = np.repeat(np.arange(len(covers)), [len(each) for each in covers])
        self._reach = reach_of(boxes, crs, metres)
        self._boxes = _placed(self._reach.boxes, boxes)
        self._grid = equigrid.build_grid(self._boxes, metres)

    def of(self, boxes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pieces of pairs, some of them repeated: the number of a cover, and a row of `boxes`."""
        asked = _placed(self._reach.towards(boxes).boxes, boxes)
        for found in equigrid.matches(self._grid, self._boxes, asked, PAIRS_AT_ONCE, False, False):
            yield self._owner[found.source], found.target


def _placed(shadows: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    if (lost := np.isnan(shadows[:, 0]) & ~np.isnan(boxes[:, 0])).any():
        shadows[lost] = WHOLE_EARTH * np.array([-1, -1, 1, 1])
    return shadows


class Gaps:
    """How far at least one cover lies from each of some others, in metres."""

    def __init__(self, covers: Sequence[np.ndarray], crs: str | None) -> None:
        self._crs, self._first = crs, np.cumsum([0, *map(len, covers)])
        self._spheres = self._around(np.concatenate([np.empty((0, 4)), *covers]))

    def of(self, cover: np.ndarray) -> np.ndarray:
        """Infinite where either is empty."""
        return _least_gaps(self._around(cover), self._spheres, self._first)

    def _around(self, boxes: np.ndarray) -> np.ndarray:
        spheres = ground_of(self._crs).spheres(boxes)
        spheres[np.isnan(spheres[:, 3])] = 0, 0, 0, WHOLE_EARTH
        return spheres


@kernel
def _least_gaps(spheres: np.ndarray, others: np.ndarray, first: np.ndarray) -> np.ndarray:
    gaps = np.empty(len(first) - 1)
    for cover in range(len(gaps)):
        least = np.inf
        for other in range(first[cover], first[cover + 1]):
            for one in range(len(spheres)):
                squared = 0.0
                for axis in range(3):
                    squared += (spheres[one, axis] - others[other, axis]) ** 2
                least = min(least, np.sqrt(squared) - spheres[one, 3] - others[other, 3])
        gaps[cover] = max(least, 0.0)
    return gaps
