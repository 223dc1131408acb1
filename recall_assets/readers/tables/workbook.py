"""Workbooks (.xlsx, .xls and .ods). Each sheet that has geometry is a layer, and is read as a CSV file is."""

import mmap
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.format_reader import NoGeometryError, choose_layer
from recall_assets.readers.packing import BLOCK, damaged, open_bytes
from recall_assets.readers.tables.cells import Row, as_cell
from recall_assets.readers.tables.merged_cells import Range, filled_down, ods_ranges
from recall_assets.readers.tables.sheet_size import check_size
from recall_assets.readers.tables.table import TableReader

_ODS_MANIFEST = "META-INF/manifest.xml"
_ENCRYPTED = (
    re.compile("EncryptedPackage".encode("utf-16-le")),  # the stream that holds an .xlsx ([MS-OFFCRYPTO])
    # In an .xls, the records BOF, perhaps WriteProtect, and FilePass ([MS-XLS]).
    re.compile(rb"\x09\x08(?:\x10\0.{16}|\x08\0.{8})(?:\x86\0\0\0)?\x2f\0", re.DOTALL),
)


def open_workbook(dataset: Dataset, spec: LayerSpec, limits: Limits) -> TableReader:
    check_size(dataset.path, limits)
    with _opened(dataset) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if not names:
        raise InputError(f"{dataset} has no sheet of cells. Export it again.")
    merged = ods_ranges(dataset.path, limits)

    def open_sheet(name: str, spec: LayerSpec) -> TableReader:
        return TableReader(f"{dataset} (sheet '{name}')", partial(_rows, dataset, name, merged), spec, limits)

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
    check_size(path, Limits())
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
    except BaseException as error:  # a panic in Rust is not an Exception
        if isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException":
            if isinstance(error, CalamineError) and _has_password(dataset.path):
                raise InputError(f"{dataset} is protected by a password. Save a copy without one.") from None
            raise damaged(dataset, f"as a workbook: {error}") from None
        raise


def _has_password(path: Path) -> bool:
    """calamine tells that only if it goes by a file's ending. Otherwise it finds no format at all."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if _ODS_MANIFEST not in archive.namelist():
                return False
        with open_bytes(path, Limits(), _ODS_MANIFEST) as manifest:
            return b"encryption-data" in manifest.read(BLOCK)
    if not path.stat().st_size:
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return any(mark.search(content) for mark in _ENCRYPTED)


def _rows(
    dataset: Dataset, sheet_name: str, merged: Mapping[str, list[Range]] | None = None
) -> Iterator[Row]:
    """`merged` has the ranges of an .ods. Without it, merged cells are left as the file holds them."""
    with _opened(dataset) as book:
        sheet = book.get_sheet_by_name(sheet_name)
        if sheet.start is None:
            return
        left = [""] * sheet.start[1]  # so that columns without a header keep their numbers
        numbered = enumerate((left + list(map(as_cell, values)) for values in sheet.iter_rows()), 1)
        rows = (row for row in numbered if any(row[1]))
        ranges = None if merged is None else merged.get(sheet_name) or sheet.merged_cell_ranges
        yield from filled_down(rows, ranges) if ranges else rows
