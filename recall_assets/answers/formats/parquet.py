"""Parquet, which keeps every type."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

GROUP_BYTES = 2**22  # smaller parts are joined, since each row group costs time and room
# These are nearly unique, so building a dictionary for them costs time and saves nothing.
_VARIED = {"source_id", "target_id", "source_row", "target_row", "score", "distance_m", "overlap"}


def write_parquet(parts: Iterator[pa.Table], draft: Path) -> None:
    first = next(parts)
    repeating = [name for name in first.column_names if name not in _VARIED]
    with (
        pa.OSFile(str(draft), "wb") as file,
        pq.ParquetWriter(file, first.schema, use_dictionary=repeating) as writer,
    ):
        for group in _joined(chain([first], parts)):
            writer.write_table(group)


def _joined(parts: Iterator[pa.Table]) -> Iterator[pa.Table]:
    held, size = [], 0
    for part in parts:
        held.append(part)
        size += part.nbytes
        if size >= GROUP_BYTES:
            yield pa.concat_tables(held)
            held, size = [], 0
    if held:
        yield pa.concat_tables(held)
