"""Rows of text, from a CSV file or a sheet. The first show where the header, if any, and the geometry are."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from recall_assets.arrays.columns import strings
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.column_names import (
    GEOMETRY_NAMES,
    ID_NAMES,
    distinct_names,
    find,
    simplify,
    well_known,
)
from recall_assets.readers.format_reader import FormatReader, NoGeometryError, Shape, chunks, shape_columns
from recall_assets.readers.tables import geometry_text
from recall_assets.readers.tables.cells import SAMPLE_ROWS, Row, cell_at, stored_value
from recall_assets.readers.tables.coordinate_names import point_columns
from recall_assets.readers.tables.coordinates_text import holds_pairs, looks_like_pair
from recall_assets.readers.tables.crs_columns import CrsColumns
from recall_assets.readers.tables.points import points_in
from recall_assets.readers.tables.stacked_header import header_names, joined_downwards
from recall_assets.readers.tables.totals import Totals, has_label

_TITLE_ROWS = 30  # the most that may lie above a header
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")


class TableReader(FormatReader):
    def __init__(self, name: str, rows: Callable[[], Iterator[Row]], spec: LayerSpec, limits: Limits) -> None:
        """`rows` gives the rows that are not blank, from the first, each time it is called."""
        super().__init__(name, spec, limits)
        self._rows = rows
        sized = (
            (sum(map(len, cells)), (number, cells)) for number, cells in islice(self._rows(), SAMPLE_ROWS)
        )
        sample: list[Row] = next(chunks(sized, 2**22), [])
        if not sample:
            raise NoGeometryError(f"{self.name} is empty. Download or export it again.")
        sample[:_TITLE_ROWS] = joined_downwards(sample[:_TITLE_ROWS])
        header = self._find_header(sample)
        self._headed = header is not None
        if header is not None:
            self._start, names = header[0] + 1, distinct_names(header_names(header, sample))
            if not self._names_geometry(names) and not well_known(ID_NAMES, names):
                self.warnings.append(f"Row {header[0]} of {self.name} was taken as its header.")
        else:
            self._start, names = (
                self._first_data_row(sample),
                distinct_names([""] * max(len(row) for _, row in sample)),
            )
        data = [cells for number, cells in sample if number >= self._start]
        self._width = len(names)
        geometry = self.named_geometry(names) or self._find_geometry(names, data)
        others = [name for name in names if [name] != geometry]
        first = names[0] if header is None and names[0] not in geometry else None
        self._chosen = {column: names.index(name) for column, name in self.select(others, first).items()}
        self.types = dict.fromkeys(self._chosen, pa.string())
        self._settle_geometry(
            geometry, {name: [cell_at(row, at) for row in data] for at, name in enumerate(names)}
        )

    def _settle_geometry(self, geometry: list[str], sample: dict[str, list[str]]) -> None:
        """Finds how the columns `geometry` are to be read, and in which CRS."""
        names = list(sample)
        self.points = points = points_in(self, geometry, sample, partial(self._rows_with, names))
        self._geometry = [names.index(name) for name in (points.names if points else geometry)]
        self._srid = 0 if points else next(filter(None, map(geometry_text.srid, sample[geometry[0]])), 0)
        self._crs_columns = CrsColumns(self, {} if self._srid else sample, points)
        self._crs_cells = {name: names.index(name) for name in self._crs_columns.names}
        stated = self._srid or self._crs_columns.crs or (points and points.in_degrees and crs.WGS84)
        if self.spec.crs is None and stated:
            self.crs = crs.declared(stated, self.name, self.option("crs"))

    def _rows_with(self, names: list[str], filled: list[str]) -> Iterator[list[str]]:
        """The rows that have a value in any of the columns `filled`."""
        wanted = list(map(names.index, filled))
        for number, cells in self._rows():
            if number >= self._start and any(cell_at(cells, at) for at in wanted):
                yield [cell_at(cells, at) for at in range(len(names))]

    def _find_header(self, sample: list[Row]) -> Row | None:
        """The fullest row above the data that names a geometry column, or else that reads as names."""
        holding = _geometry_cells
        has_axes = any(point_columns(cells) for _, cells in sample[:_TITLE_ROWS])
        if not has_axes and not any(holding(cells) for _, cells in sample):
            holding = _pair_cells
        first = next((at for at, (_, cells) in enumerate(sample) if holding(cells)), None)
        above = sample[: _TITLE_ROWS if first is None else min(first, _TITLE_ROWS)]
        named = [row for row in above if self._names_geometry(row[1])]
        if not named and first is not None:
            cells = sample[first][1]
            column, fewest = holding(cells)[0], min(2, _filled(cells))
            named = [
                row
                for row in above
                if re.fullmatch(r"[^\W\d][^(]*(\([^\d)]*\w*\))?", cell_at(row[1], column))
                and _filled(row[1]) >= fewest
                and (well_known(ID_NAMES, row[1]) or not _resembles(row[1], cells))
            ]
        elif not named and not (self.spec.geometry or "").replace(",", "").isdigit():
            named = above  # only so that the refusal can list the columns
        return max(named, key=lambda row: _filled(row[1]), default=None)

    def _names_geometry(self, cells: list[str]) -> bool:
        wanted = (self.spec.geometry or "").split(",")
        if all(name and not name.strip().isdigit() and find(name, cells) for name in wanted):
            return True
        return bool(well_known(GEOMETRY_NAMES, cells) or point_columns(cells))

    def _first_data_row(self, sample: list[Row]) -> int:
        """Without a header, a title is a lone first cell of several words, above rows that have more."""
        wide = any(len(cells) > 1 for _, cells in sample)
        for number, cells in sample[:_TITLE_ROWS]:
            title = cells[0].startswith("#") or (wide and _filled(cells) == 1 and " " in cells[0])
            if not title or _geometry_cells(cells):
                if number > sample[0][0]:
                    self.warnings.append(f"The rows of {self.name} above row {number} were taken as a title.")
                return number
        return 1

    def _find_geometry(self, names: list[str], data: list[list[str]]) -> list[str]:
        holding = [
            names[at] for at in sorted({at for row in data for at in _geometry_cells(row) if at < len(names)})
        ]
        if found := [self.one_geometry(holding)] if holding else point_columns(names):
            return found
        if pairs := [
            name for at, name in enumerate(names) if holds_pairs([cell_at(row, at) for row in data])
        ]:
            return [self.one_geometry(pairs)]
        if known := well_known(
            GEOMETRY_NAMES[:-1], names
        ):  # a "shape" with no geometry in it is something else
            return [known]
        raise self.no_geometry(names)

    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        sized = ((sum(map(len, cells)), cells) for number, cells in self._rows() if number >= self._start)
        totals, doubtful = Totals(), False
        for rows in chunks(sized, max_bytes):
            values = {
                column: [cell_at(row, at) or None for row in rows] for column, at in self._chosen.items()
            }
            if rounded := next(
                (id_ for id_ in values.get("id", ()) if id_ and _ROUNDED.fullmatch(id_)), None
            ):
                self.warnings = [
                    *self.warnings[:3],
                    f"{self.name} has ids such as {rounded}, which a spreadsheet seems to have rounded.",
                ]
            for name, at in self._crs_cells.items():
                self._crs_columns.see(name, (cell_at(row, at) for row in rows))
            texts = {column: strings(cells) for column, cells in values.items()}
            ids = values.get("id", [True] * len(rows))
            shapes = [
                totals.judge(shape, row, not id_, self.points is not None)
                for shape, row, id_ in zip(self._shapes(rows), rows, ids, strict=True)
            ]
            doubtful = has_label(rows[-1]) and shapes[-1].wkb is not None
            yield texts | shape_columns(shapes)
        self._crs_columns.conclude()
        if doubtful:
            self.warnings.append(f"The last row of {self.name} looks like totals, but was read as data.")

    def stored_values(self) -> dict[str, list[Any]]:
        """The columns in `types`, with the numbers and dates that `columns` gives as text."""
        values: dict[str, list[Any]] = {column: [] for column in self._chosen}
        for cells in (cells for number, cells in self._rows() if number >= self._start):
            for column, at in self._chosen.items():
                values[column].append(stored_value(cell_at(cells, at)))
        return values

    def _shapes(self, rows: list[list[str]]) -> list[Shape]:
        if self.points is not None:
            # A stray delimiter shifts the cells, and any two numbers would pass for a point.
            return [
                Shape(None, "more cells than the header")
                if self._headed and any(row[self._width :])
                else self.points.point([cell_at(row, at) for at in self._geometry])
                for row in rows
            ]
        cells = [cell_at(row, self._geometry[0]) for row in rows]
        if self.spec.crs is None and (others := set(map(geometry_text.srid, cells)) - {0, self._srid}):
            raise InputError(
                f"{self.name} mixes SRID {min(others)} with {self._srid or 'none'}. Export it in one CRS."
            )
        return geometry_text.parse(cells, self.name, self.limits)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _geometry_cells(cells: list[str]) -> list[int]:
    return [at for at, cell in enumerate(cells) if geometry_text.looks_like_geometry(cell)]


def _pair_cells(cells: list[str]) -> list[int]:
    return [at for at, cell in enumerate(cells) if looks_like_pair(cell)]


def _resembles(cells: list[str], data: list[str]) -> bool:
    """Whether a row reads as data with a bad geometry: it has digits where `data` has them."""
    pairs = zip(cells, data, strict=False)
    return any(
        _NUMBER.fullmatch(cell)
        or (re.search(r"\d", cell) and re.sub(r"\d+", "", cell) == re.sub(r"\d+", "", other))
        for cell, other in pairs
    ) or any(simplify(cell) in ("null", "none", "na") for cell in cells)
