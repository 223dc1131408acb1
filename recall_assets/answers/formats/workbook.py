"""Workbooks, through XlsxWriter. Text is always a text cell, so nothing in it is run or reinterpreted."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, datetime
from itertools import chain, count, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from recall_assets.arrays.flat import flat_column
from recall_assets.errors import InputError
from recall_assets.storage.files import UNFINISHED

# Excel's limits. It counts characters in UTF-16.
SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 2**20, 2**14, 2**15 - 1
MOST_DIGITS = 15
FIRST_DAY = date(1900, 3, 1)  # before it, spreadsheets disagree about the calendar
_OTHER_FORMAT = "Write a .csv, .gpkg or .parquet file instead."


def sheets_in(path: Path) -> list[str]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with CalamineWorkbook.from_path(path) as book:
            return book.sheet_names
    except (CalamineError, OSError):  # nothing is there, or no workbook
        return []


def write_workbook(parts: Iterator[pa.Table], draft: Path, name: str) -> None:
    """Rows that one sheet cannot hold go on in the sheets "`name` 2", "`name` 3" and so on."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    first = next(parts)
    if first.num_columns > SHEET_COLUMNS:
        raise InputError(
            f"A workbook holds {SHEET_COLUMNS:,} columns, not {first.num_columns:,}. {_OTHER_FORMAT}"
        )
    rows = chain.from_iterable(map(_rows, chain([first], parts)))
    with TemporaryDirectory(prefix=UNFINISHED, dir=draft.parent) as folder, ExitStack() as row_files:
        book = Workbook(draft, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        styles = {
            str: book.add_format({"num_format": "@"}),  # so that it stays text when somebody edits it
            date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        for number in count(1):
            head = list(islice(rows, 1))
            if number > 1 and not head:
                break
            sheet = book.add_worksheet(name if number == 1 else f"{name} {number}")
            row_files.callback(sheet.row_data_fh.close)  # XlsxWriter does so only for a finished workbook
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, first.num_columns - 1, 19)  # a time is shown as ### in a narrower one
            for row, values in enumerate(islice(chain([first.column_names], head, rows), SHEET_ROWS)):
                for column, value in enumerate(values):
                    if value is not None and not _write_cell(sheet, row, column, value, styles):
                        raise InputError(
                            f"A workbook's cell holds {CELL_CHARACTERS:,} characters, and a value of "
                            f"'{first.column_names[column][:80]}' has more. {_OTHER_FORMAT}"
                        )
        try:
            book.close()
        except FileCreateError as error:
            raise OSError(f"The workbook could not be written in {draft.parent} ({error}).") from error


def _rows(part: pa.Table) -> Iterator[tuple[Any, ...]]:
    return zip(*map(_values, part.columns), strict=True)


def _values(column: pa.ChunkedArray) -> list[Any]:
    """Numbers, truth values and dates where a cell holds them exactly, and text otherwise."""
    column = flat_column(column)
    kind = column.type
    if pa.types.is_integer(kind):
        return [str(each) if each and abs(each) >= 10**MOST_DIGITS else each for each in column.to_pylist()]
    if pa.types.is_floating(kind):
        numbers = column if kind == pa.float64() else column.cast(pa.string()).cast(pa.float64())
        return [_finite(each) for each in numbers.to_pylist()]
    if kind == pa.bool_():
        return column.to_pylist()
    texts = column.cast(pa.string()).to_pylist()
    if pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and not kind.tz):
        return [text and _moment(text) for text in texts]
    return texts


def _finite(number: float | None) -> float | str | None:
    if number is None or math.isfinite(number):
        return number
    return None if math.isnan(number) else str(number)


def _moment(text: str) -> date | str:
    """A date, or a time in whole seconds, from its ISO text. Any other stays text."""
    whole, _, fraction = text.partition(".")
    try:
        moment = datetime.fromisoformat(whole)
    except ValueError:  # a year that Python has not
        return text
    if moment.date() < FIRST_DAY or fraction.strip("0"):
        return text
    return moment if " " in whole else moment.date()


def _write_cell(sheet: Any, row: int, column: int, value: Any, styles: dict[type, Any]) -> bool:
    """Whether the value fits."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, date):
        sheet.write_datetime(row, column, value, styles[type(value)])
    elif not isinstance(value, str):
        sheet.write_number(row, column, value)
    elif 2 * len(value) > CELL_CHARACTERS and len(value.encode("utf-16-le")) > 2 * CELL_CHARACTERS:
        return False
    elif value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter would take it for its own XML
        sheet.write_rich_string(row, column, value[0], value[1], value[2:], styles[str])
    else:
        sheet.write_string(row, column, value, styles[str])
    return True
