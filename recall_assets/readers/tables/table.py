"""Rows of text, from a CSV file or a sheet. The first show where the header, if any, and the geometry are."""

import re
from collections.abc import Callable, Iterator
from itertools import islice

import pyarrow as pa

from recall_assets.arrays.columns import (
    strings,
)
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.column_names import (
    GEOMETRY_NAMES,
    ID_NAMES,
    distinct_names,
    find,
    point_columns,
    simplify,
    well_known,
)
from recall_assets.readers.format_reader import FormatReader, NoGeometryError, Shape, chunks, shape_columns
from recall_assets.readers.tables import geometry_text
from recall_assets.readers.tables.coordinates_text import holds_pairs, looks_like_pair, points_in
from recall_assets.readers.tables.totals import Totals, has_label

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells
_SAMPLE_ROWS = 1000
_TITLE_ROWS = 30  # the most that may lie above a header
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")


class TableReader(FormatReader):
    def __init__(self, name: str, rows: Callable[[], Iterator[Row]], spec: LayerSpec, limits: Limits) -> None:
        """`rows` gives the rows that are not blank, from the first, each time it is called."""
        super().__init__(name, spec, limits)
        self._rows = rows
        sized = (
            (sum(map(len, cells)), (number, cells)) for number, cells in islice(self._rows(), _SAMPLE_ROWS)
        )
        sample: list[Row] = next(chunks(sized, 2**22), [])
        if not sample:
            raise NoGeometryError(f"{self.name} is empty. Download or export it again.")
        header = self._find_header(sample)
        self._headed = header is not None
        if header is not None:
            self._start, names = header[0] + 1, distinct_names([header[1][0].lstrip("# "), *header[1][1:]])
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
        self._geometry = [names.index(name) for name in geometry]
        others = [name for name in names if [name] != geometry]
        first = names[0] if header is None and names[0] not in geometry else None
        self._chosen = {column: names.index(name) for column, name in self.select(others, first).items()}
        self.types = dict.fromkeys(self._chosen, pa.string())

        cells = [[cell_at(row, at) for at in self._geometry] for row in data]
        self._points = points_in(self.name, geometry, cells)
        self._srid = (
            0 if self._points else next(filter(None, (geometry_text.srid(row[0]) for row in cells)), 0)
        )
        if spec.crs is None and (self._srid or (self._points and self._points.in_degrees)):
            self.crs = crs.declared(self._srid or crs.WGS84, self.name, self.option("crs"))
        if self._points and self._points.warning:
            self.warnings.append(self._points.warning)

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
            texts = {column: strings(cells) for column, cells in values.items()}
            ids = values.get("id", [True] * len(rows))
            shapes = [
                totals.judge(shape, row, not id_, self._points is not None)
                for shape, row, id_ in zip(self._shapes(rows), rows, ids, strict=True)
            ]
            doubtful = has_label(rows[-1]) and shapes[-1].wkb is not None
            yield texts | shape_columns(shapes)
        if doubtful:
            self.warnings.append(f"The last row of {self.name} looks like totals, but was read as data.")

    def _shapes(self, rows: list[list[str]]) -> list[Shape]:
        if self._points is not None:
            # A stray delimiter shifts the cells, and any two numbers would pass for a point.
            return [
                Shape(None, "more cells than the header")
                if self._headed and any(row[self._width :])
                else self._points.point([cell_at(row, at) for at in self._geometry])
                for row in rows
            ]
        cells = [cell_at(row, self._geometry[0]) for row in rows]
        if self.spec.crs is None and (others := set(map(geometry_text.srid, cells)) - {0, self._srid}):
            raise InputError(
                f"{self.name} mixes SRID {min(others)} with {self._srid or 'none'}. Export it in one CRS."
            )
        return geometry_text.parse(cells, self.name, self.limits)


def cell_at(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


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
