"""Merged cells. A file holds their value in the first, and a reader of the sheet sees it in every row."""

import html
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from recall_assets.limits import Limits
from recall_assets.readers.tables.cells import Covered, Row, cell_at
from recall_assets.readers.tables.sheet_size import ODS_CONTENT, ods_cells, whole_cells

Range = tuple[tuple[int, int], tuple[int, int]]  # the row and column of its first and last cell, from 0
_SPANNED = re.compile(rb'number-(rows|columns)-spanned=["\'](\d{1,9})')
_SHEET_NAME = re.compile(rb'table:name=(["\'])(.*?)\1')


def filled_down(rows: Iterable[Row], ranges: Iterable[Range]) -> Iterator[Row]:
    """The rows that are not blank, each with the values that are merged down into it.

    A value is not copied across, where it would make a header of a title, or a point of a remark.
    """
    starting: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
    for (top, left), (bottom, right) in ranges:
        starting[top + 1].append((left, right, bottom + 1))
    running: dict[int, tuple[str, int]] = {}  # by column, a value and the number of its last row
    for number, cells in rows:
        running = {at: held for at, held in running.items() if held[1] >= number}
        for at in running:
            cells[at] = ""  # some programs keep what a cell held before it was covered
        is_blank = not any(cells)
        for at, (value, _) in running.items():
            cells[at] = value
        for left, right, last in starting.get(number, ()):
            if value := cell_at(cells, left):
                running[left] = value, last
                for at in range(left + 1, min(right + 1, len(cells))):
                    cells[at] = cells[at] or Covered()
        if not is_blank:
            yield number, cells


def ods_ranges(path: Path, limits: Limits) -> dict[str, list[Range]]:
    """Those of each sheet of an .ods, for which calamine gives none. Any other workbook has none here."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if ODS_CONTENT not in archive.namelist():
            return {}
    if not any(b"-spanned=" in block for block in whole_cells(path, ODS_CONTENT, limits)):
        return {}
    ranges: dict[str, list[Range]] = defaultdict(list)
    for cell in ods_cells(whole_cells(path, ODS_CONTENT, limits)):
        if (spans := dict(_SPANNED.findall(cell.attributes))) and (name := _SHEET_NAME.search(cell.sheet)):
            last = cell.row + int(spans.get(b"rows", 1)) - 1, cell.column + int(spans.get(b"columns", 1)) - 1
            ranges[html.unescape(name[2].decode(errors="replace"))].append(((cell.row, cell.column), last))
    return ranges
