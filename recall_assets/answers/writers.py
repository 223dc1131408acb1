"""Links and rows out, in the format that the file's ending names."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from recall_assets.answers.formats.delimited import write_csv
from recall_assets.answers.formats.flatgeobuf import write_flatgeobuf
from recall_assets.answers.formats.geojson import write_geojson
from recall_assets.answers.formats.geopackage import layers_in, write_geopackage, write_link_layers
from recall_assets.answers.formats.parquet import write_parquet
from recall_assets.answers.formats.workbook import sheets_in, write_workbook
from recall_assets.arrays.columns import from_blobs, to_blobs
from recall_assets.errors import InputError, suggestion
from recall_assets.storage.files import replacing

ENDINGS = (".parquet", ".csv", ".gpkg", ".geojson", ".fgb", ".xlsx")
PART_ROWS = 2**17  # written at a time, so that their text is never all in memory
_OWN_LAYERS = ("links", "sources", "unmatched", "merged")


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
    if others := _other_layers(path):
        raise InputError(
            f"{path} holds other layers, which writing it would remove: {', '.join(others)}. "
            "Choose another name."
        )


def needs_geometry(path: Path) -> bool:
    """Whether `write_links` wants the columns `source_geometry` and `target_geometry` for this path."""
    return path.suffix.lower() in (".gpkg", ".geojson", ".fgb")


def write_links(parts: Iterable[pa.Table], path: Path, crs: str | None) -> None:
    """Stream one or more tables of links into `path`, which is replaced whole or not at all."""
    check_output(path)
    tables = map(_with_null_shapes, _alike(parts)) if needs_geometry(path) else _alike(parts)
    with replacing(path) as draft:
        if path.suffix.lower() == ".gpkg":
            write_link_layers(tables, draft, crs)
        else:
            _write(map(_with_target_shape, tables) if needs_geometry(path) else tables, draft, "links", crs)


def write_rows(table: pa.Table, path: Path, layer: str, crs: str | None, located: bool = True) -> None:
    """Write rows whose last column is `geometry`, as WKB in `crs`, whole or not at all.

    A CSV file or a workbook gets columns for the location instead, or nothing unless `located`.
    """
    from recall_assets.answers.formats.locations import with_location
    from recall_assets.linking.geometry.coordinates.crs import geoparquet_metadata

    check_output(path)
    if path.suffix.lower() == ".parquet":
        table = table.replace_schema_metadata({"geo": geoparquet_metadata(crs)})
    elif not needs_geometry(path):
        table = with_location(table, crs) if located else table.drop_columns("geometry")
    with replacing(path) as draft:
        if path.suffix.lower() == ".gpkg":
            write_geopackage(table, draft, layer, crs)
        else:
            starts = range(0, len(table) or 1, PART_ROWS)
            _write((table.slice(start, PART_ROWS) for start in starts), draft, layer, crs)


def write_unmatched(table: pa.Table, path: Path, crs: str | None) -> None:
    write_rows(table, path, "unmatched", crs, located=False)


def _write(parts: Iterator[pa.Table], draft: Path, layer: str, crs: str | None) -> None:
    """In a format of one layer. Where that has shapes, they are the last column, `geometry`."""
    match draft.suffix.lower():
        case ".parquet":
            write_parquet(parts, draft)
        case ".csv":
            write_csv(parts, draft)
        case ".xlsx":
            write_workbook(parts, draft, layer)
        case ".geojson":
            write_geojson(parts, draft, layer, crs)
        case ".fgb":
            write_flatgeobuf(parts, draft, layer, crs)


def _other_layers(path: Path) -> list[str]:
    """The layers or sheets of an existing file that no job writes."""
    if path.suffix.lower() == ".gpkg":
        return [name for name in layers_in(path) if name not in _OWN_LAYERS]
    sheets = sheets_in(path) if path.suffix.lower() == ".xlsx" else []
    return [name for name in sheets if re.sub(r" \d+$", "", name) not in _OWN_LAYERS]


def _with_null_shapes(links: pa.Table) -> pa.Table:
    """WKB of no bytes is no shape."""
    for name in ("source_geometry", "target_geometry"):
        links = links.set_column(links.column_names.index(name), name, from_blobs(to_blobs(links[name])))
    return links


def _with_target_shape(links: pa.Table) -> pa.Table:
    attributes = links.drop_columns(["source_geometry", "target_geometry"])
    return attributes.append_column("geometry", links["target_geometry"])


def _alike(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Every part in the schema of the first."""
    rest = iter(parts)
    first = next(rest)
    yield first
    for part in rest:
        yield part if part.schema == first.schema else part.cast(first.schema)
