"""Workbooks (.xlsx, .xls and .ods). Each sheet that has geometry is a layer, and is read as a CSV file is."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from recall_assets.arrays.casts import as_text
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.format_reader import NoGeometryError, choose_layer
from recall_assets.readers.packing import BLOCK, damaged, open_bytes, zip_members
from recall_assets.readers.tables.coordinates_text import StoredNumber
from recall_assets.readers.tables.spreadsheet import trim
from recall_assets.readers.tables.table import Row, TableReader

# calamine takes 32 bytes for each cell of the rectangle that a sheet's values span, filled or not.
_FREE_CELLS = 2**24
_XLSX_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br=["\']([A-Za-z]{1,7})(\d{1,10})["\'][^>]*(?<!/)>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/?)>")
_ODS_REPEATS = re.compile(rb'-repeated=["\'](\d{1,18})')


def open_workbook(dataset: Dataset, spec: LayerSpec, limits: Limits) -> TableReader:
    _check_extent(dataset, limits)
    with _opened(dataset) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if not names:
        raise InputError(f"{dataset} has no sheet of cells. Export it again.")

    def open_sheet(name: str, spec: LayerSpec) -> TableReader:
        return TableReader(f"{dataset} (sheet '{name}')", partial(_rows, dataset, name), spec, limits)

    def has_geometry(name: str) -> bool:
        try:
            open_sheet(name, replace(spec, id=None, columns=(), compared=()))
        except InputError as error:  # any other refusal stands until that sheet is chosen
            return not isinstance(error, NoGeometryError)
        return True

    if spec.layer is None and len(names) > 1:
        spatial = [sheet for sheet in sheets if has_geometry(sheet.name)]
        shown = [sheet for sheet in spatial if sheet.visible == SheetVisibleEnum.Visible]
        names = [sheet.name for sheet in shown or spatial or sheets]
    return open_sheet(choose_layer(str(dataset), names, spec), spec)


def workbook_rows(path: Path) -> Iterator[Row]:
    """The rows that are not blank, of one sheet after another, whatever they hold."""
    dataset = Dataset(path, "workbook")
    _check_extent(dataset, Limits())
    with _opened(dataset) as book:
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    for name in names:
        yield from _rows(dataset, name)


@contextmanager
def _opened(dataset: Dataset) -> Iterator[CalamineWorkbook]:
    try:
        # Given a path, calamine would go by its ending.
        with dataset.path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            yield book
    except PasswordError:
        raise InputError(f"{dataset} is protected by a password. Save a copy without one.") from None
    except BaseException as error:  # a panic in Rust is not an Exception
        if isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException":
            raise damaged(dataset, f"as a workbook: {error}") from None
        raise


def _rows(dataset: Dataset, sheet_name: str) -> Iterator[Row]:
    with _opened(dataset) as book:
        sheet = book.get_sheet_by_name(sheet_name)
        if sheet.start is None:
            return
        left = [""] * sheet.start[1]  # so that columns without a header keep their numbers
        for number, values in enumerate(sheet.iter_rows(), 1):
            if any(cells := list(map(_text, values))):
                yield number, left + cells


def _text(value: Any) -> str:
    if isinstance(value, str):
        return trim(value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return StoredNumber(as_text(value) or "")
    return str(value)


def _check_extent(dataset: Dataset, limits: Limits) -> None:
    """Refuses a sheet that a stray cell, or a repeat count, stretches far beyond the size of its file."""
    if not zipfile.is_zipfile(dataset.path):  # an .xls sheet is too small for that
        return
    for member in zip_members(dataset.path, limits):
        if member == "content.xml" or member.lower().startswith("xl/worksheets/"):
            with open_bytes(dataset.path, limits, member) as stream:
                measure = _ods_extent if member == "content.xml" else _xlsx_extent
                rows, columns = measure(_whole_tags(stream))
            with zipfile.ZipFile(dataset.path) as archive:
                size = archive.getinfo(member).file_size
            if rows * columns > max(_FREE_CELLS, size):
                raise InputError(
                    f"A sheet of {dataset} spans {rows:,} rows and {columns:,} columns, far more than it "
                    "stores. Delete the cells that lie far from its table, or save the table as CSV."
                )


def _whole_tags(stream: BinaryIO) -> Iterator[bytes]:
    """Blocks of XML that do not end within a tag."""
    rest = b""
    while block := stream.read(BLOCK):
        whole, sign, rest = (rest[-BLOCK:] + block).rpartition(b">")
        yield whole + sign


def _xlsx_extent(blocks: Iterator[bytes]) -> tuple[int, int]:
    rows = columns = 0
    for block in blocks:
        if cells := _XLSX_CELL.findall(block):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *(_column_number(name) for name in set(letters)))
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _ods_extent(blocks: Iterator[bytes]) -> tuple[int, int]:
    row = column = rows = columns = 0
    for block in blocks:
        for tag, attributes in _ODS_TAG.findall(block):
            repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
            if tag == b"table":
                row = 0
            elif tag == b"table-row":
                row, column = row + repeats, 0
            else:
                column += repeats
                if b"value" in attributes or b"formula" in attributes:
                    rows, columns = max(rows, row), max(columns, column)
    return rows, columns
