"""Numbers and dates, whether a column's type says so or only its text."""

import re
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy, validity
from recall_assets.linking.attributes.spellings import Spellings

SHARE = 0.9  # of a column of text that must be numbers, or dates
MOST_PADDED = 0.01  # if more of its values have leading zeros, they are codes
NEAR_RANKS = 0.05  # two numbers are 1/e alike when this share of all values lies between them
NEAR_SPREAD = 2 * NEAR_RANKS  # the same as a share of the interquartile range, for evenly spread values
FEW = 20  # with this many distinct values, ranks and differences count the same. With more, ranks count more

# A float holds 15 digits. Longer integers are codes.
_NUMBER = (
    r"[-+]?(?:(?:\d{{1,15}}|[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}}){{1,4}})(?:[{1}]\d*)?|[{1}]\d+)(?:[eE][-+]?\d+)?"  # noqa: RUF001
)
_WITH_POINT, _WITH_COMMA = re.compile(_NUMBER.format(",", ".")), re.compile(_NUMBER.format(".", ","))
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '’"), str.maketrans(",", ".", ". '’")  # noqa: RUF001
_PADDED = re.compile(r"0\d+")
_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d(?:[T ].+)?")


class Quantities:
    """A column of numbers or of dates in both layers. Nearness is relative, so units do not matter."""

    def __init__(self, kind: str, source: np.ndarray, target: np.ndarray, released: bool = False) -> None:
        """A missing value is not finite."""
        self.kind, self._values = kind, (source, target)
        self.source_has, self.target_has = np.isfinite(source), np.isfinite(target)
        self.distinct = sum(len(np.unique(each)) for each in self._values)
        known = np.sort(np.concatenate([source[self.source_has], target[self.target_has]]))
        self._ranks = [
            (np.searchsorted(known, each) + np.searchsorted(known, each, "right")) / (2 * len(known) or 1)
            for each in self._values
        ]
        self._spread = 0 if released or not len(known) else np.ptp(np.quantile(known, [0.25, 0.75]))

    def likeness(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        return self.features(source_rows, target_rows)["likeness"]

    def features(self, source_rows: np.ndarray, target_rows: np.ndarray) -> dict[str, np.ndarray]:
        both = self.source_has[source_rows] & self.target_has[target_rows]
        apart = np.where(both, np.abs(self._ranks[0][source_rows] - self._ranks[1][target_rows]), np.inf)
        near = np.exp(-apart / NEAR_RANKS)
        if self._spread:  # ranks suit skewed values, but among a few they cannot tell a step from a leap
            with np.errstate(invalid="ignore", over="ignore"):
                gap = np.abs(self._values[0][source_rows] - self._values[1][target_rows])
                by_gap = np.exp(-np.where(both, gap, np.inf) / (NEAR_SPREAD * self._spread))
            near += (by_gap - near) * FEW / (FEW + self.distinct)
        # A height need only be near, while a postcode must be equal.
        equal = (apart == 0).astype(np.float32)
        return {"likeness": (equal + near.astype(np.float32)) / 2, "equal": equal}


def as_quantities(source: Spellings, target: Spellings, released: bool = False) -> Quantities | None:
    """None unless both hold numbers, or both dates. With `released`, only their types can say so."""
    sides = list(dict.fromkeys([source, target]))
    for kind, from_text in (("number", _numbers), ("date", _dates)):
        values = []
        for side in sides:
            if (typed := _kind_of(side.column.type)) == kind:
                values.append(_as_floats(side.column, released))
            elif typed or released or (read := from_text(side)) is None:
                break
            else:
                values.append(np.array(read, np.float64)[side.of_row])
        else:
            return Quantities(kind, values[0], values[-1], released)
    return None


def _kind_of(kind: pa.DataType) -> str | None:
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    return "date" if pa.types.is_date(kind) or pa.types.is_timestamp(kind) else None


def _as_floats(column: pa.Array | pa.ChunkedArray, released: bool) -> np.ndarray:
    if _kind_of(column.type) == "date":
        column = column.cast(pa.timestamp("s"), safe=False).cast(pa.int64())
    elif not released and (column.type == pa.float32() or pa.types.is_decimal(column.type)):
        column = column.cast(pa.string())  # so that 21.3 is the same number in every type
    return np.where(validity(column), to_numpy(column.cast(pa.float64(), safe=False)), np.nan)


def _numbers(spellings: Spellings) -> list[float | None] | None:
    """ "1,234" is read with the decimal mark that more of the column's values need, or else with a point."""
    numbers = spellings.read(_number, SHARE)
    if numbers is None or spellings.share(_PADDED) > MOST_PADDED:
        return None
    if any("," in text or text.count(".") > 1 for text in spellings) and (
        spellings.share(_WITH_COMMA) > spellings.share(_WITH_POINT)
    ):
        return [_number(text, comma=True) for text in spellings]
    return numbers


def _number(text: str, comma: bool = False) -> float | None:
    if not (comma and _WITH_COMMA.fullmatch(text)) and _WITH_POINT.fullmatch(text):
        return float(text.translate(_FROM_POINT))
    return float(text.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(text) else None


def _dates(spellings: Spellings) -> list[float | None] | None:
    return spellings.read(_seconds, SHARE)


def _seconds(text: str) -> float | None:
    """Since 1970, of an ISO date. One with no time zone is in UTC, as Arrow takes it."""
    try:
        time = datetime.fromisoformat(text.replace("/", "-")) if _DATE.fullmatch(text) else None
    except ValueError:
        return None
    return None if time is None else int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
