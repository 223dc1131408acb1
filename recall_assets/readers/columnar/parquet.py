"""GeoParquet, Parquet's own geometry type, and plain Parquet with WKB, WKT or coordinates."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from recall_assets.arrays.casts import plain_type
from recall_assets.arrays.columns import strings, to_arrow
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.column_names import GEOMETRY_NAMES, well_known
from recall_assets.readers.columnar import geoarrow, nested
from recall_assets.readers.columnar.pandas_values import (
    from_stored,
    has_repeats,
    index_outranks,
    level_name,
    saved_index,
)
from recall_assets.readers.columnar.parquet_metadata import geometry_columns
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.format_reader import FormatReader, shape_columns
from recall_assets.readers.gis.footprints import with_footprints
from recall_assets.readers.packing import BLOCK, damaged
from recall_assets.readers.tables.cells import SAMPLE_ROWS, Sample, as_cell
from recall_assets.readers.tables.coordinate_names import in_degrees, label, point_columns
from recall_assets.readers.tables.coordinates_text import PointColumns, holds_pairs
from recall_assets.readers.tables.crs_columns import CrsColumns, is_crs_column
from recall_assets.readers.tables.points import points_in

_PAGE_BYTES = 2**14  # at most, of headers and statistics that a column holds besides its values
_MAX_ROWS = 2**17  # repeated values take little room in the file, so its sizes alone do not bound a chunk


class ParquetReader(FormatReader):
    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        super().__init__(str(dataset), spec, limits)
        self._path = dataset.path
        with self._open() as file:
            schema, count = file.schema_arrow, file.metadata.num_rows
            self.stated_rows = count
            try:
                described = geometry_columns(file)
                boxes = {
                    about["covering"]["bbox"]["xmin"][0]
                    for about in described.values()
                    if about.get("covering")
                }
            except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError):
                raise damaged(self.name, "its geometry metadata cannot be understood") from None
        known = next(iter(described), None) or well_known(GEOMETRY_NAMES, schema.names)
        self._geometry = self.named_geometry(schema.names) or (
            [known] if known else point_columns(schema.names) or self._pair_column(schema)
        )
        if not self._geometry:
            raise self.no_geometry(schema.names)
        about = described.get(self._geometry[0], {"crs": crs.WGS84 if in_degrees(self._geometry) else None})
        self._encoding = self._find_encoding(schema, about)
        self.points: PointColumns | None = None
        self._crs_columns = CrsColumns(self, {}, None)
        if self._geometry[0] not in described and (stated := self._look_at_values(schema)):
            about = {"crs": stated}
        self._may_have_surfaces = not about.get("geometry_types")  # which GeoParquet cannot list
        if spec.crs is None and (declared := about.get("crs", crs.WGS84)) is not None:
            self.crs = crs.declared(declared, self.name, self.option("crs"))
        if about.get("edges", "planar") != "planar":
            self.warnings.append(
                f"{self.name} declares curved edges on a sphere. They are taken as straight."
            )
        hidden = {*described, *boxes, *(self._geometry if len(self._geometry) == 1 else ())}
        self._choose_columns(schema, [name for name in schema.names if name not in hidden], count)

    def _choose_columns(self, schema: pa.Schema, names: list[str], count: int) -> None:
        levels, self._ranges = saved_index(schema, count)
        self._inner = nested.resolve(self, names, lambda name: pa.nulls(0, schema.field(name).type))
        default_id = next(iter([*levels, *self._ranges]), None) if len(levels) < 2 else None
        self._chosen = self.select([*names, *self._ranges], default_id, on_request=list(self._inner))
        self._levels = levels if self._ids_are_tuples(levels) else []
        if self._levels:
            self._chosen.pop("id", None)
        empty = pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)
        self.types = {column: array.type for column, array in self._carried(empty, 0).items()}

    def _ids_are_tuples(self, levels: list[str]) -> bool:
        """Whether the ids come from a saved MultiIndex, as they would from the frame itself."""
        if len(levels) < 2 or self.spec.id is not None:
            return False
        if (chosen := self._chosen.get("id")) is None:
            return True
        if not index_outranks(chosen, list(map(level_name, levels))):
            return False
        with self._open() as file:
            table = file.read(list({chosen, *levels}), use_threads=False)
        return has_repeats(table[chosen]) and not has_repeats(_tuples(table, levels))

    def _carried(self, rows: pa.RecordBatch, first_row: int) -> dict[str, pa.Array]:
        """The ids and attributes of some rows."""
        columns = {"id": _tuples(rows, self._levels)} if self._levels else {}
        for column, name in self._chosen.items():
            if name in self._ranges:
                span = self._ranges[name][first_row : first_row + len(rows)]
                columns[column] = to_arrow(np.arange(span.start, span.stop, span.step))
            elif name in self._inner:
                columns[column] = nested.pick(rows[self._inner[name].column], self._inner[name].steps)
            else:
                columns[column] = from_stored(rows[name], rows.schema.field(name), is_id=column == "id")
            columns[column].validate(full=True)  # Parquet does not check that text is UTF-8
        return columns

    def _sample(self, names: list[str]) -> Sample:
        if not names:
            return {}
        with self._open() as file:
            rows = next(file.iter_batches(SAMPLE_ROWS, columns=names, use_threads=False), None)
            return {name: [] if rows is None else _cells(rows[name]) for name in names}

    def _rows_with(self, names: list[str], filled: list[str]) -> Iterator[tuple[str, ...]]:
        """The cells of `names`, in the rows that have a value in any of the columns `filled`."""

        def has_values(rows: pa.RecordBatch) -> bool:
            return any(any(_cells(rows[name].unique())) for name in filled)

        wanted = list(map(names.index, filled))
        with self._open() as file:
            if not any(map(has_values, file.iter_batches(columns=filled, use_threads=False))):
                return  # without having read the other columns
            for rows in filter(has_values, file.iter_batches(SAMPLE_ROWS, columns=names, use_threads=False)):
                cells = zip(*(_cells(rows[name]) for name in names), strict=True)
                yield from (row for row in cells if any(row[at] for at in wanted))

    def _pair_column(self, schema: pa.Schema) -> list[str]:
        texts = [field.name for field in schema if plain_type(field.type) == pa.string()]
        pairs = [name for name in texts if holds_pairs(self._sample([name])[name])]
        return [self.one_geometry(pairs)] if pairs else []

    def _look_at_values(self, schema: pa.Schema) -> str | None:
        """In a plain table, finds how coordinates are to be read. Returns the CRS that its cells show."""
        plain = [each.name for each in schema if _is_plain(each.type) and schema.names.count(each.name) == 1]
        wanted = set(plain if self._encoding == "xy" else filter(_describes_geometry, plain))
        wanted.update(self._geometry if self._encoding != "wkb" else ())
        sample = self._sample([name for name in schema.names if name in wanted])
        rows_with = partial(self._rows_with, list(sample))
        points = None if self._encoding == "wkb" else points_in(self, self._geometry, sample, rows_with)
        self._crs_columns = CrsColumns(self, sample, points)
        if points and [_is_number(schema.field(name).type) for name in points.names] != [True, True]:
            self.points, self._geometry = points, points.names  # two columns of numbers need no parsing
        return self._crs_columns.crs or (crs.WGS84 if points and points.in_degrees else None)

    def _find_encoding(self, schema: pa.Schema, about: dict[str, Any]) -> str:
        kinds = [plain_type(schema.field(name).type) for name in self._geometry]
        if len(kinds) == 2:
            return "xy"
        if kinds[0] in (pa.binary(), pa.null()):
            return "wkb"
        if kinds[0] == pa.string():
            return "text"
        if (encoding := str(about.get("encoding")).lower()) in geoarrow.LEVELS:
            return encoding
        raise InputError(
            f"The column '{self._geometry[0]}' of {self.name} holds {kinds[0]}, not geometry. "
            f"Name the right one with {self.option('geometry')}."
        )

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with pa.OSFile(str(self._path)) as source:
                yield pq.ParquetFile(
                    source, buffer_size=BLOCK, pre_buffer=False, page_checksum_verification=True
                )
        except (OSError, pa.ArrowException, UnicodeError) as error:
            if isinstance(error, MemoryError):
                raise
            raise damaged(self.name, error) from None

    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        carried = (
            self._inner[name].column if name in self._inner else name for name in self._chosen.values()
        )
        names = [
            name
            for name in dict.fromkeys([*self._geometry, *self._levels, *self._crs_columns.names, *carried])
            if name not in self._ranges
        ]
        first_row = 0
        with self._open() as file:
            for number in range(file.num_row_groups):
                group = file.metadata.row_group(number)
                count = min(max(max_bytes * group.num_rows // max(_size(group, names), 1), 1), _MAX_ROWS)
                # Some geometry is at least as large as their mean, which is known before any is unpacked.
                self.limits.check_geometry_bytes(
                    _size(group, self._geometry) // max(group.num_rows, 1) - _PAGE_BYTES, self.name
                )
                for rows in file.iter_batches(count, [number], names, use_threads=False):
                    for name in self._crs_columns.names:
                        self._crs_columns.see(name, _cells(rows[name].unique()))
                    yield self._carried(rows, first_row) | self._shapes(
                        [rows[name] for name in self._geometry]
                    )
                    first_row += len(rows)
        self._crs_columns.conclude()

    def _shapes(self, columns: list[pa.Array]) -> dict[str, pa.Array]:
        if self.points is not None:
            return shape_columns(list(map(self.points.point, zip(*map(_cells, columns), strict=True))))
        if self._encoding == "xy":
            return {"geometry": geoarrow.points(*columns)}
        (array,) = columns
        if self._encoding == "wkb":
            return {
                "geometry": with_footprints(array, self.name, self.limits)
                if self._may_have_surfaces
                else array
            }
        if self._encoding in geoarrow.LEVELS:
            return {"geometry": geoarrow.to_wkb(array, self._encoding)}
        from recall_assets.readers.tables import geometry_text

        return shape_columns(geometry_text.parse(array.to_pylist(), self.name, self.limits))


def _size(group: pq.RowGroupMetaData, names: list[str]) -> int:
    leaves = map(group.column, range(group.num_columns))
    return sum(leaf.total_uncompressed_size for leaf in leaves if leaf.path_in_schema.split(".")[0] in names)


def _describes_geometry(name: str) -> bool:
    return is_crs_column(name) or label(name).part == "hemisphere"


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


def _is_plain(kind: pa.DataType) -> bool:
    return _is_number(plain_type(kind)) or pa.types.is_decimal(kind) or plain_type(kind) == pa.string()


def _cells(column: pa.Array) -> list[str]:
    """As a sheet has them."""
    return list(map(as_cell, column.to_pylist()))


def _tuples(rows: pa.RecordBatch | pa.Table, levels: list[str]) -> pa.Array:
    """The text of each row's index, such as "('way', 5)"."""
    return strings(list(map(str, zip(*(rows[name].to_pylist() for name in levels), strict=True))))
