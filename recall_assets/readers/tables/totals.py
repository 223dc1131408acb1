"""Rows of totals in a table. Their sums can pass for a point, and "Total" is also the name of a company."""

import math
import re
from collections.abc import Sequence

from recall_assets.readers.format_reader import Shape
from recall_assets.readers.tables.coordinates_text import coordinates_of

_LABEL = re.compile(
    r"((grand|sub)[ -]?)?(total(s|e|es|t)?|totaal|sum(a|me|ma)?|somme|gesamt(summe)?|insgesamt"
    r"|razem|average|mean|итого|всего|合計|合计|总计|합계)( g[ée]n[ée]ral| geral)?\W*(\(.*\))?",
    re.IGNORECASE,
)
_TOLERANCE = 1e-4  # a sum is often shown with fewer decimals than its terms
_MEAN_TOLERANCE = 1e-6  # finer, because a real place may lie near the middle of the others


def has_label(cells: Sequence[str]) -> bool:
    """Whether the first cell that is filled says "Total", or the like."""
    return _LABEL.fullmatch(next(filter(None, cells), "")) is not None


class Totals:
    """Follows the rows of one table in order, and rejects those that sum up the rows above."""

    def __init__(self) -> None:
        self._all, self._group = _Sums(), _Sums()  # the second starts again after each subtotal

    def judge(self, shape: Shape, cells: Sequence[str], lacks_id: bool, is_point: bool) -> Shape:
        labelled = has_label(cells)
        if shape.wkb is None:
            return Shape(None, "row of totals") if labelled else shape
        if not is_point or (point := coordinates_of(shape)) is None:
            return shape
        if (labelled or lacks_id) and any(sums.explain(point, labelled) for sums in (self._all, self._group)):
            self._group = _Sums()
            return Shape(None, "row of totals")
        self._all.add(*point)
        self._group.add(*point)
        return shape


class _Sums:
    x = y = 0.0
    count = 0

    def add(self, x: float, y: float) -> None:
        if math.isfinite(x + y):
            self.x, self.y, self.count = self.x + x, self.y + y, self.count + 1

    def explain(self, point: Sequence[float], or_mean: bool) -> bool:
        def near(divisor: int, tolerance: float) -> bool:
            pairs = zip(point, (self.x, self.y), strict=True)
            return all(math.isclose(value, total / divisor, rel_tol=tolerance) for value, total in pairs)

        return self.count > 1 and (near(1, _TOLERANCE) or (or_mean and near(self.count, _MEAN_TOLERANCE)))
