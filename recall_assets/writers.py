"""Links out, in the format that the file's ending names: Parquet, CSV or GeoPackage."""

import codecs
import json
import os
import shutil
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from recall_assets.arrays.columns import to_blobs
from recall_assets.errors import InputError, suggestion
from recall_assets.storage.files import UNFINISHED, replacing

ENDINGS = (".parquet", ".csv", ".gpkg")

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NEGATIVE_NUMBER = r"^-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GEOMETRY_TYPES = {
    1: "Point",
    2: "LineString",
    3: "Polygon",
    4: "MultiPoint",
    5: "MultiLineString",
    6: "MultiPolygon",
    7: "GeometryCollection",
}
_HAS_Z = 0x80000000  # in a type code, as GEOS writes it


def check_output(path: Path) -> None:
    """Refuse a path that links could not be written to, before any work is spent. Creates nothing."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where a parent is closed to us)
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'links.parquet'}.")
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: its ending names no format for links. {suggestion(path.suffix, ENDINGS)}")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise InputError(f"{path} cannot be written: {folder} is not a folder. Choose another place.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path} cannot be written: {folder} is read-only to you. Choose another place.")
    if needs_geometry(path) and (others := _other_layers(path)):
        raise InputError(
            f"{path} holds other layers, which writing the links would remove: {', '.join(others)}. "
            "Choose another name."
        )


def _other_layers(path: Path) -> list[str]:
    query = "SELECT table_name FROM gpkg_contents WHERE table_name NOT IN ('links', 'sources', 'unmatched')"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            return [name for (name,) in database.execute(query)]
    except sqlite3.Error:  # nothing is there, or no GeoPackage
        return []


def needs_geometry(path: Path) -> bool:
    """Whether `write_links` wants the columns `source_geometry` and `target_geometry` for this path."""
    return path.suffix.lower() == ".gpkg"


def write_links(parts: Iterable[pa.Table], path: Path, crs: str | None) -> None:
    """Stream one or more tables of links into `path`, which is replaced whole or not at all."""
    check_output(path)
    with replacing(path) as draft:
        if needs_geometry(path):
            _write_geopackage(_alike(parts), draft, crs)
        elif path.suffix.lower() == ".csv":
            _write_csv(_alike(parts), draft)
        else:
            _write_parquet(_alike(parts), draft)


def write_unmatched(table: pa.Table, path: Path, crs: str | None) -> None:
    """Write rows whose last column is `geometry`, as WKB in `crs`. A CSV goes without it."""
    from recall_assets.linking.geometry.coordinates.crs import geoparquet_metadata

    with replacing(path) as draft:
        if needs_geometry(path):
            _write_unmatched_layer(table, draft, crs)
        elif path.suffix.lower() == ".csv":
            _write_csv(iter([table.drop_columns("geometry")]), draft)
        else:
            _write_parquet(iter([table.replace_schema_metadata({"geo": geoparquet_metadata(crs)})]), draft)


def spreadsheet_safe(table: pa.Table) -> pa.Table:
    """A table fit for CSV, with an apostrophe before text that a spreadsheet would run as a formula.

    >>> spreadsheet_safe(pa.table({"id": ["=1+1", "-5", "lake"]}))["id"].to_pylist()
    ["'=1+1", '-5', 'lake']
    """
    columns = [_defused(flat_column(column)) for column in table.columns]
    return pa.table(columns, names=table.column_names)


def flat_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers, booleans and dates as they are, and all else as text: nested values as JSON, bytes as hex."""
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        return flat_column(column.cast(kind.value_type))
    if types.is_float16(kind):
        return column.cast(pa.float32())
    plain = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_date)
    if any(test(kind) for test in plain) or types.is_timestamp(kind):
        return column
    if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null()) or types.is_time(kind):
        return column.cast(pa.string())
    return pa.chunked_array([[_as_text(value) for value in column.to_pylist()]], pa.string())


def _as_text(value: Any) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=_as_text)
    if isinstance(value, bytes):
        return value.hex()
    return None if value is None else str(value)


def _defused(column: pa.ChunkedArray) -> pa.ChunkedArray:
    import pyarrow.compute as pc

    if column.type != pa.string():
        return column
    guarded = pc.replace_substring_regex(column, _FORMULA, r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(column, _NEGATIVE_NUMBER), column, guarded)


def _alike(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Every part in the schema of the first."""
    rest = iter(parts)
    first = next(rest)
    yield first
    for part in rest:
        yield part if part.schema == first.schema else part.cast(first.schema)


def _write_parquet(parts: Iterator[pa.Table], draft: Path) -> None:
    first = next(parts)
    # These are nearly unique, so building a dictionary for them costs time and saves nothing.
    varied = {"source_id", "target_id", "source_row", "target_row", "score"}
    repeating = [name for name in first.column_names if name not in varied]
    with (
        pa.OSFile(str(draft), "wb") as file,
        pq.ParquetWriter(file, first.schema, use_dictionary=repeating) as writer,
    ):
        for part in chain([first], parts):
            writer.write_table(part)


def _write_csv(parts: Iterator[pa.Table], draft: Path) -> None:
    from pyarrow import csv

    only_ascii = True
    with draft.open("wb") as file:
        for number, part in enumerate(parts):
            buffer = pa.BufferOutputStream()
            csv.write_csv(spreadsheet_safe(part), buffer, csv.WriteOptions(include_header=number == 0))
            text = buffer.getvalue().to_pybytes()
            only_ascii &= text.isascii()
            file.write(text)
    if not only_ascii:
        # Excel garbles accents without a byte-order mark. Some scripts trip on one, so ASCII goes without.
        with replacing(draft, durable=False) as marked, marked.open("wb") as file, draft.open("rb") as body:
            file.write(codecs.BOM_UTF8)
            shutil.copyfileobj(body, file)


def _write_geopackage(parts: Iterator[pa.Table], draft: Path, crs: str | None) -> None:
    """The layer `links` has each link with its target's shape, and `sources` each linked source once."""
    sources: list[pa.Table] = []
    kinds: set[int] = set()

    def links() -> Iterator[pa.Table]:
        for part in parts:
            of_source = part.select([name for name in part.column_names if name.startswith("source_")])
            sources.append(_each_source_once(_as_layer(of_source, "source_geometry")))
            kinds.update(_wkb_types(part["target_geometry"]))
            yield _as_layer(part.drop_columns("source_geometry"), "target_geometry")

    with _building(draft) as built:
        # A layer declares its geometry type before its first row, so the links wait in a file.
        waiting = _set_aside(links(), built.with_name("links.arrows"))
        _write_layer(waiting, built, "links", crs, kinds)
        each_once = _each_source_once(pa.concat_tables(sources))
        _write_layer(iter([each_once]), built, "sources", crs, _wkb_types(each_once.columns[-1]))


def _write_unmatched_layer(table: pa.Table, draft: Path, crs: str | None) -> None:
    """Rejected rows are among these, so a shape may be missing, empty or nowhere."""
    import shapely

    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(table["geometry"].to_numpy())
    coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
    placed = np.setdiff1d(owners, owners[~np.isfinite(coordinates).all(axis=1)])
    with _building(draft) as built:
        layer, kinds = _as_layer(table, "geometry"), _wkb_types(table["geometry"])
        _write_layer(iter([layer]), built, "unmatched", crs, kinds, unplaced=len(table) - len(placed))


@contextmanager
def _building(draft: Path) -> Iterator[Path]:
    """Where to build a GeoPackage, in a folder of its own. It is moved to `draft` once it is whole."""
    # pyogrio takes these characters for parts of a URL, so under such a path the file is built elsewhere.
    beside = None if set(str(draft.parent.absolute())) & set("!;?#") else draft.parent.absolute()
    with TemporaryDirectory(prefix=UNFINISHED, dir=beside) as folder:
        yield (built := Path(folder, "links.gpkg"))
        shutil.move(built, draft)


def _set_aside(tables: Iterator[pa.Table], path: Path) -> Iterator[pa.Table]:
    """Writes all of `tables` to `path` at once, and gives them back one by one."""
    first = next(tables)
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, first.schema, options=options) as writer:
        for table in chain([first], tables):
            writer.write_table(table)

    def read() -> Iterator[pa.Table]:
        with pa.OSFile(str(path)) as file:
            yield from (pa.Table.from_batches([batch]) for batch in pa.ipc.open_stream(file))

    return chain([first.slice(0, 0)], read())


def _wkb_types(column: pa.ChunkedArray) -> set[int]:
    """The type codes in a column of little-endian WKB."""
    data, starts = to_blobs(column.drop_null())
    codes = data[starts[:-1][np.diff(starts) > 0, None] + np.arange(1, 5)]
    return set(np.unique(codes.view("<u4")).tolist())


def _geometry_type(kinds: set[int]) -> str:
    """pyogrio's name for the one type of a layer with these WKB type codes."""
    flat = {kind & ~_HAS_Z for kind in kinds}
    if len(flat) != 1 or (name := _GEOMETRY_TYPES.get(min(flat))) is None:
        return "Unknown"
    return name if flat == kinds else f"{name} Z"


def _each_source_once(table: pa.Table) -> pa.Table:
    return table.take(np.unique(table["source_row"].to_numpy(), return_index=True)[1])


def _as_layer(table: pa.Table, geometry: str) -> pa.Table:
    """Columns in types and names that SQLite holds without loss, with the geometry last."""
    columns: dict[str, pa.ChunkedArray] = {}
    for name in table.drop_columns(geometry).column_names:
        column = flat_column(table[name])
        too_wide = column.type == pa.uint64() or pa.types.is_decimal(column.type)
        columns[_unused(name, columns)] = column.cast(pa.string()) if too_wide else column
    columns[_unused("geom", columns)] = table[geometry]
    return pa.table(columns)


def _unused(name: str, taken: Iterable[str]) -> str:
    """SQLite takes names that differ only in case for the same."""
    lowered = {other.lower() for other in taken}
    while name.lower() in lowered:
        name += "_"
    return name


def _write_layer(
    tables: Iterator[pa.Table], draft: Path, layer: str, crs: str | None, kinds: set[int], unplaced: int = 0
) -> None:
    """`kinds` are the WKB type codes of all the rows. `unplaced` rows have no box for the spatial index."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    first = next(tables)
    geometry = first.column_names[-1]
    rows = 0
    interruption: BaseException | None = None

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal rows, interruption
        try:
            for table in chain([first], tables):
                rows += len(table)
                yield from table.to_batches()
        except (Exception, KeyboardInterrupt) as error:  # GDAL would flatten it into a message of its own
            interruption = error

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(first.schema, batches()),
                draft,
                layer=layer,
                driver="GPKG",
                geometry_name=geometry,
                geometry_type=_geometry_type(kinds),
                crs=crs or None,
                dataset_options={"VERSION": "1.2"},  # older QGIS warns about later versions
                layer_options={"FID": _unused("fid", first.column_names), "GEOMETRY_NAME": geometry},
            )
        if interruption:
            raise interruption
        # GDAL commits and builds the spatial index on closing, where a full disk raises nothing.
        with closing(sqlite3.connect(draft)) as database:
            for name, least in ((layer, rows), (f"rtree_{layer}_{geometry}", rows - unplaced)):
                if database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] < least:
                    raise sqlite3.DataError(f"rows of '{name}' are missing")
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        raise OSError(
            f"The GeoPackage could not be written in {draft.parents[1]} ({error}). Is the disk full?"
        ) from error
