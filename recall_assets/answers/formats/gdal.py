"""What the formats that GDAL writes have in common."""

import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_blobs
from recall_assets.arrays.flat import flat_column
from recall_assets.storage.files import UNFINISHED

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


@contextmanager
def building(draft: Path) -> Iterator[Path]:
    """Where to build a file, in a folder of its own. It is moved to `draft` once it is whole."""
    # pyogrio takes these characters for parts of a URL, so under such a path the file is built elsewhere.
    beside = None if set(str(draft.parent.absolute())) & set("!;?#") else draft.parent.absolute()
    with TemporaryDirectory(prefix=UNFINISHED, dir=beside) as folder:
        yield (built := Path(folder, f"layer{draft.suffix.lower()}"))
        shutil.move(built, draft)


def set_aside(tables: Iterator[pa.Table], path: Path) -> Iterator[pa.Table]:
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


def wkb_types(column: pa.ChunkedArray) -> set[int]:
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


def as_layer(table: pa.Table, geometry: str) -> pa.Table:
    """Columns in types and names that GDAL and SQLite hold without loss, with the geometry last."""
    import pyarrow.compute as pc

    columns: dict[str, pa.ChunkedArray] = {}
    for name in table.drop_columns(geometry).column_names:
        column = flat_column(table[name])
        if column.type == pa.string():  # GDAL would end the text at a NUL
            column = pc.replace_substring(column, "\0", "\N{SYMBOL FOR NULL}")
        too_wide = column.type == pa.uint64() or pa.types.is_decimal(column.type)
        columns[unused(name, columns)] = column.cast(pa.string()) if too_wide else column
    columns[unused("geom", columns)] = table[geometry]
    return pa.table(columns)


def unused(name: str, taken: Iterable[str]) -> str:
    """SQLite takes names that differ only in case for the same."""
    lowered = {other.lower() for other in taken}
    while name.lower() in lowered:
        name += "_"
    return name


def write_layer(
    tables: Iterator[pa.Table], path: Path, layer: str, crs: str | None, kinds: set[int], **options: Any
) -> int:
    """Write tables from `as_layer`, and count their rows. `kinds` are the WKB type codes of all of them."""
    import pyogrio

    first = next(tables)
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

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(first.schema, batches()),
            path,
            layer=layer,
            geometry_name=first.column_names[-1],
            geometry_type=_geometry_type(kinds),
            crs=crs or None,
            **options,
        )
    if interruption:
        raise interruption
    return rows
