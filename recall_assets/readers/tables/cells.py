"""Rows and cells. Every cell is text, and one that its file holds as something else remembers that."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, Self

from recall_assets.arrays.casts import as_text
from recall_assets.readers.tables.spreadsheet import trim

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells
Sample = Mapping[str, Sequence[str]]  # the first cells of each column, in the order of the columns
SAMPLE_ROWS = 1000
_DURATION = re.compile(r"(-?)PT(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")  # as calamine leaves those of an .ods
_DAYS_ZERO = (datetime(1899, 12, 31), datetime(1904, 1, 1))  # of Excel's two calendars
_FULL_TURN = timedelta(hours=360)


class StoredNumber(str):
    """The text of a cell that is held as a number. Its point is always the decimal mark."""


class StoredTruth(str):
    """TRUE or FALSE."""


class StoredTime(str):
    """The text of a date, a time of day or a duration."""

    value: date | time | timedelta

    @classmethod
    def of(cls, text: str, value: date | time | timedelta) -> Self:
        cell = cls(text)
        cell.value = value
        return cell

    @property
    def hours(self) -> float | None:
        """None for a real date. In the format of a clock, 48 hours come as the second day of the calendar."""
        value = stored_value(self)
        if isinstance(value, time):
            value = datetime.combine(date.min, value) - datetime.min
        elif isinstance(value, datetime):
            value = min(abs(value.replace(tzinfo=None) - zero) for zero in _DAYS_ZERO)
        return value / timedelta(hours=1) if abs(value) <= _FULL_TURN else None


class Covered(str):
    """An empty cell that is merged with the one to its left."""


def cell_at(cells: Sequence[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def as_cell(value: Any) -> str:
    if isinstance(value, str):
        if value.startswith(("PT", "-PT")) and (found := _DURATION.fullmatch(value)):
            length = timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float(found[4]))
            return StoredTime.of(value, -length if found[1] else length)
        return trim(value)
    if isinstance(value, bool):
        return StoredTruth(str(value).upper())
    if isinstance(value, int | float):
        minus_zero = value == 0 and math.copysign(1, value) < 0  # degrees that give their minutes a sign
        return StoredNumber("-0" if minus_zero else as_text(value) or "")
    if isinstance(value, date | time | timedelta):
        return StoredTime.of(str(value), value)
    return as_text(value) or ""


def stored_value(cell: str) -> Any:
    """The value that a cell was made from, or None if it is empty. A date is its midnight, as in pandas."""
    if not cell:
        return None
    if isinstance(cell, StoredNumber):
        number = float(cell)
        return int(number) if number.is_integer() and abs(number) < 2**63 else number
    if isinstance(cell, StoredTruth):
        return cell == "TRUE"
    if isinstance(cell, StoredTime):
        return datetime.combine(cell.value, time()) if type(cell.value) is date else cell.value
    return cell
