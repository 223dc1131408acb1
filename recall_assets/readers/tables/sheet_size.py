"""Refuses a workbook that would take far more memory than its file, before calamine holds all of a sheet."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from recall_assets.errors import InputError
from recall_assets.limits import VERTEX_BYTES, Limits
from recall_assets.readers.packing import BLOCK, check_unpacked, open_bytes, zip_members

ODS_CONTENT = "content.xml"
# calamine takes 32 bytes for each cell of the rectangle that a sheet's values span, filled or not.
_FREE_CELLS = 2**24
_FREE_TEXT = 2**28  # bytes. It also copies a text for each cell that shares or repeats it
_LONG_TEXT = 256  # bytes. Copies of a shorter one take no more than a few times their cells' XML
_CELL_ENDS = re.compile(rb"</(?:\w+:)?(?:c|si|table-cell)>")
_XLSX_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br=["\']([A-Za-z]{1,7})(\d{1,10})["\'][^>]*(?<!/)>')
_XLSX_SHARED = re.compile(rb'\bt=["\']s["\'][^>]*>\s*<(?:\w+:)?v>\s*(\d{1,10})')
_XLSX_STRING = re.compile(rb"<(?:\w+:)?si\b")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/?)>")
_ODS_REPEATS = re.compile(rb'-repeated=["\'](\d{1,18})')
_ODS_SPACES = re.compile(rb'<text:s\s[^>]*?text:c=["\'](\d{1,18})')


class Size(NamedTuple):
    rows: int
    columns: int
    text: int  # bytes, with every copy counted


class OdsCell(NamedTuple):
    """A run of equal cells, in a run of equal rows."""

    sheet: bytes  # its attributes
    row: int  # the first, from 0
    column: int
    rows: int
    columns: int
    attributes: bytes
    content: bytes


def check_size(path: Path, limits: Limits) -> None:
    if not zipfile.is_zipfile(path):  # an .xls sheet is too small for that
        return
    members, shared = zip_members(path, limits), {}
    for member in (each for each in members if each.lower() == "xl/sharedstrings.xml"):
        shared = _long_strings(whole_cells(path, member, limits))
    for member in members:
        if member == ODS_CONTENT:
            size = _ods_size(ods_cells(whole_cells(path, member, limits)))
        elif member.lower().startswith("xl/worksheets/"):
            size = _xlsx_size(whole_cells(path, member, limits), shared)
        else:
            continue
        with zipfile.ZipFile(path) as archive:
            stored = archive.getinfo(member).file_size
        if size.rows * size.columns > max(_FREE_CELLS, stored):
            raise InputError(
                f"A sheet of {path} spans {size.rows:,} rows and {size.columns:,} columns, far more than it "
                "stores. Delete the cells that lie far from its table, or save the table as CSV."
            )
        if size.text > min(_FREE_TEXT, limits.unpacked_bytes):
            check_unpacked(path, size.text, path.stat().st_size, limits)


def whole_cells(path: Path, member: str, limits: Limits) -> Iterator[bytes]:
    """Blocks of XML that do not end within a cell. One that is longer than any geometry is refused."""
    held: list[bytes] = []
    vertices = 0  # at least, in the cell that is being held
    with open_bytes(path, limits, member) as stream:
        while block := stream.read(BLOCK):
            if end := _last_cell_end(block):
                yield b"".join([*held, block[:end]])
                held, vertices = [], 0
            elif len(block) == BLOCK:
                vertices += block.count(b",")
                limits.check_geometry_bytes(vertices * VERTEX_BYTES, str(path))
            held.append(block[end:])
            if (len(held) - 1) * BLOCK > max(limits.geometry_bytes, BLOCK):
                raise limits.exceeded("geometry_bytes", f"A cell of {path} is too long")
    yield b"".join(held)


def _last_cell_end(block: bytes) -> int:
    """Where the block's last cell ends, or 0. Rows of empty cells have no end tags but their own."""
    for start in (max(len(block) - 4096, 0), 0):
        if ends := [found.end() for found in _CELL_ENDS.finditer(block, start)]:
            return ends[-1]
    return block.rfind(b"row>") + 4 if b"row>" in block else 0


def _long_strings(blocks: Iterator[bytes]) -> dict[int, int]:
    """The length of each long text in the table that the cells of an .xlsx share, by its number."""
    lengths = (len(item) for block in blocks for item in _XLSX_STRING.split(block)[1:])
    return {number: length for number, length in enumerate(lengths) if length > _LONG_TEXT}


def _xlsx_size(blocks: Iterator[bytes], shared: dict[int, int]) -> Size:
    rows = columns = text = 0
    for block in blocks:
        if cells := _XLSX_CELL.findall(block):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *(_column_number(name) for name in set(letters)))
        if shared:
            text += sum(shared.get(int(number), 0) for number in _XLSX_SHARED.findall(block))
    return Size(rows, columns, text)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _ods_size(cells: Iterator[OdsCell]) -> Size:
    rows = columns = text = 0
    for cell in cells:
        if b"value" in cell.attributes or b"formula" in cell.attributes:
            rows, columns = max(rows, cell.row + cell.rows), max(columns, cell.column + cell.columns)
            spaces = sum(map(int, _ODS_SPACES.findall(cell.content)))
            text += (len(cell.attributes) + len(cell.content) + spaces) * cell.rows * cell.columns
    return Size(rows, columns, text)


def ods_cells(blocks: Iterator[bytes]) -> Iterator[OdsCell]:
    sheet, row, rows, column = b"", 0, 0, 0
    for block in blocks:
        pieces = _ODS_TAG.split(block)
        for tag, attributes, content in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
            repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
            if tag == b"table":
                sheet, row, rows = attributes, 0, 0
            elif tag == b"table-row":
                row, rows, column = row + rows, repeats, 0
            else:
                yield OdsCell(sheet, row, column, rows, repeats, attributes, content)
                column += repeats
