"""Links out, in the format that the file's ending names: Parquet, CSV or GeoPackage."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from recall_assets.answers.formats.delimited import write_csv
from recall_assets.answers.formats.geopackage import other_layers, write_geopackage, write_unmatched_layer
from recall_assets.answers.formats.parquet import write_parquet
from recall_assets.errors import InputError, suggestion
from recall_assets.storage.files import replacing

ENDINGS = (".parquet", ".csv", ".gpkg")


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
    if needs_geometry(path) and (others := other_layers(path)):
        raise InputError(
            f"{path} holds other layers, which writing the links would remove: {', '.join(others)}. "
            "Choose another name."
        )


def needs_geometry(path: Path) -> bool:
    """Whether `write_links` wants the columns `source_geometry` and `target_geometry` for this path."""
    return path.suffix.lower() == ".gpkg"


def write_links(parts: Iterable[pa.Table], path: Path, crs: str | None) -> None:
    """Stream one or more tables of links into `path`, which is replaced whole or not at all."""
    check_output(path)
    with replacing(path) as draft:
        if needs_geometry(path):
            write_geopackage(_alike(parts), draft, crs)
        elif path.suffix.lower() == ".csv":
            write_csv(_alike(parts), draft)
        else:
            write_parquet(_alike(parts), draft)


def write_unmatched(table: pa.Table, path: Path, crs: str | None) -> None:
    """Write rows whose last column is `geometry`, as WKB in `crs`. A CSV goes without it."""
    from recall_assets.linking.geometry.coordinates.crs import geoparquet_metadata

    with replacing(path) as draft:
        if needs_geometry(path):
            write_unmatched_layer(table, draft, crs)
        elif path.suffix.lower() == ".csv":
            write_csv(iter([table.drop_columns("geometry")]), draft)
        else:
            write_parquet(iter([table.replace_schema_metadata({"geo": geoparquet_metadata(crs)})]), draft)


def _alike(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Every part in the schema of the first."""
    rest = iter(parts)
    first = next(rest)
    yield first
    for part in rest:
        yield part if part.schema == first.schema else part.cast(first.schema)
