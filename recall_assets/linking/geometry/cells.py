"""Cutting the plane into cells of about equal weight: into columns, and each of those into rows."""

import math
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.compiled import kernel
from recall_assets.linking.geometry.covers import centres_of


class Cells(NamedTuple):
    """Cell `column * side + row` lies between two of `x`, and two of that column's `y`."""

    x: np.ndarray  # (side + 1,)
    y: np.ndarray  # (side, side + 1)

    @staticmethod
    def fitted(sample: np.ndarray, weights: np.ndarray, wanted: float) -> "Cells":
        """At least `wanted` cells, from some boxes and the weight that each stands for."""
        side, (x, y) = math.ceil(math.sqrt(max(wanted, 1))), centres_of(sample).T
        cuts = _even_cuts(x, weights, side)
        column = np.searchsorted(cuts[1:-1], x, "right")
        return Cells(
            cuts, np.array([_even_cuts(y[column == n], weights[column == n], side) for n in range(side)])
        )

    @property
    def oversize(self) -> int:
        """What a box gets that is larger than the cell of its centre. The cells have the numbers below."""
        return len(self.y) ** 2

    def of(self, boxes: np.ndarray) -> np.ndarray:
        """The cell of each box. None may be NaN."""
        return _cells_of(self.x, self.y, boxes)


def _even_cuts(values: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    if not len(values):
        return np.zeros(parts + 1)
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return values[order[np.searchsorted(total, np.linspace(0, total[-1], parts + 1))]]


@kernel
def _cells_of(x: np.ndarray, y: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    cells, side = np.empty(len(boxes), np.int64), len(y)
    for at in range(len(boxes)):
        x0, y0, x1, y1 = boxes[at, 0], boxes[at, 1], boxes[at, 2], boxes[at, 3]
        column = row = 0
        for cut in range(1, side):
            column += x[cut] <= x0 / 2 + x1 / 2
        for cut in range(1, side):
            row += y[column, cut] <= y0 / 2 + y1 / 2
        fits = x1 - x0 <= x[column + 1] - x[column] and y1 - y0 <= y[column, row + 1] - y[column, row]
        cells[at] = column * side + row if fits else side * side
    return cells
