"""CSV and TSV."""

import re
from collections.abc import Iterator

from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.packing import look_ahead
from recall_assets.readers.tables import geometry_text
from recall_assets.readers.tables.cells import Row, cell_at
from recall_assets.readers.tables.spreadsheet import is_legacy, read_rows
from recall_assets.readers.tables.table import TableReader

_PAIR = re.compile(r"\(-?\d+\.\d+,-?\d+\.\d+\)")


def open_delimited(dataset: Dataset, spec: LayerSpec, limits: Limits) -> TableReader:
    def rows() -> Iterator[Row]:
        for number, cells in read_rows(dataset.path, spec.encoding, limits, dataset.member):
            yield number, _rejoin(cells)

    look_ahead(dataset.path, limits)
    reader = TableReader(str(dataset), rows, spec, limits)
    if spec.encoding is None and is_legacy(dataset.path, limits, dataset.member):
        reader.guessed_encoding()
    return reader


def _rejoin(cells: list[str]) -> list[str]:
    """Puts together WKT or a pair that was not quoted, and so was split at its own commas or semicolon."""
    joined: list[str] = []
    at = 0
    while at < len(cells):
        cell, at = cells[at], at + 1
        if cell.startswith("SRID=") and cell[5:].isdigit() and geometry_text.WKT.match(cell_at(cells, at)):
            cell, at = f"{cell};{cells[at]}", at + 1
        if cell.startswith("(") and _PAIR.fullmatch(f"{cell},{cell_at(cells, at)}"):
            cell, at = f"{cell}, {cells[at]}", at + 1
        if "(" in cell and (depth := cell.count("(") - cell.count(")")) > 0 and geometry_text.WKT.match(cell):
            for end in range(at, len(cells)):
                depth += cells[end].count("(") - cells[end].count(")")
                if depth <= 0:
                    cell, at = ",".join([cell, *cells[at : end + 1]]), end + 1
                    break
            else:  # never closed: leave the rest of the row as it is
                return [*joined, cell, *cells[at:]]
        joined.append(cell)
    return joined
