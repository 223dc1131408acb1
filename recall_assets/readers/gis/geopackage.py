"""What GDAL lets pass in a GeoPackage: missing pages, a huge geometry, and tables for other files."""

import re
import shutil
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from recall_assets.errors import InputError
from recall_assets.limits import Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.gis.database import connect, longest, stored_tables
from recall_assets.readers.packing import BLOCK, damaged, open_bytes, zip_members

_READS_A_FILE = re.compile(r"\bVirtual(Shape|Dbf|Text|XL|GeoJSON|OGR|Postgres)\b", re.IGNORECASE)
_LONGEST_PREFIX = 72  # bytes before a geometry's WKB: a header, and an envelope in four dimensions


def is_geopackage(dataset: Dataset, limits: Limits) -> bool:
    """For an SQLite file whose application_id does not say so, as after a dump and restore."""
    with _as_gpkg(dataset, limits) as path, connect(path, dataset) as database:
        tables = stored_tables(database)
    return "gpkg_contents" in tables and "geometry_columns" not in tables


@contextmanager
def checked_geopackage(dataset: Dataset, limits: Limits) -> Iterator[Path]:
    """The path to give GDAL: the very bytes that were checked, under the ending that it knows them by."""
    with _as_gpkg(dataset, limits) as path:
        _check_pages(path, dataset)
        _check_tables(path, dataset)
        yield path


def check_geometry_bytes(path: Path, name: str, table: str, column: str, limits: Limits) -> None:
    """Before GDAL holds a geometry several times over."""
    if path.stat().st_size > limits.geometry_bytes:
        with connect(path, name) as database:
            if table.lower() in stored_tables(database):
                limits.check_geometry_bytes(longest(database, table, column) - _LONGEST_PREFIX, name)


@contextmanager
def _as_gpkg(dataset: Dataset, limits: Limits) -> Iterator[Path]:
    if dataset.member is None and dataset.path.suffix.lower() == ".gpkg":
        yield dataset.path.absolute()
        return
    with TemporaryDirectory(prefix="recall-gpkg-") as folder:
        path = Path(folder) / "layers.gpkg"
        if dataset.member is None:
            path.symlink_to(dataset.path.absolute())
        else:
            _unpack(dataset, path, limits)
        yield path


def _unpack(dataset: Dataset, path: Path, limits: Limits) -> None:
    members = zip_members(dataset.path, limits)
    for suffix in ("", "-wal"):
        if (member := f"{dataset.member}{suffix}") in members:
            with (
                open_bytes(dataset.path, limits, member) as packed,
                Path(f"{path}{suffix}").open("wb") as file,
            ):
                shutil.copyfileobj(packed, file, BLOCK)


def _check_pages(path: Path, name: object) -> None:
    with path.open("rb") as file:
        page_size, pages = struct.unpack(">16xH10xI", file.read(32).ljust(32, b"\0"))
    stated = pages * (2**16 if page_size == 1 else page_size)
    if (size := path.stat().st_size) < stated:
        raise damaged(name, f"it has {size:,} of {stated:,} bytes")


def _check_tables(path: Path, name: object) -> None:
    with connect(path, name) as database:
        for table, definition in database.execute("SELECT name, sql FROM sqlite_master WHERE rootpage = 0"):
            if _READS_A_FILE.search(str(definition)):
                raise InputError(
                    f"The table '{table}' of {name} stands for another file, which was not opened. "
                    "Drop that table, or export the layer to a new GeoPackage."
                )
