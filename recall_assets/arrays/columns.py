"""Between NumPy arrays and Arrow columns, without copies and without importing pandas (half a second)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa


class Blobs(NamedTuple):
    """Byte strings end to end: row i is data[starts[i]:starts[i + 1]]. A null is empty."""

    data: np.ndarray
    starts: np.ndarray

    def row(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.starts[index + 1]].tobytes()


def to_numpy(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A column of numbers or booleans, as a view where it has one chunk. A null's place holds anything."""
    column = _one_chunk(column)
    if column.type == pa.bool_():
        return to_numpy(column.cast(pa.uint8())).view(bool)
    if not len(column):
        return np.empty(0, _dtype(column.type))
    return np.frombuffer(column.buffers()[1], _dtype(column.type), column.offset + len(column))[
        column.offset :
    ]


def to_arrow(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """A column of numbers or booleans, null where `valid` is false."""
    if values.dtype == bool:
        return to_arrow(values.view(np.uint8), valid).cast(pa.bool_())
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [_bitmap(valid), buffer])


def validity(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Which rows are not null."""
    return to_numpy(column.is_valid()) if column.null_count else np.ones(len(column), bool)


def to_table(columns: Mapping[str, np.ndarray | pa.Array | pa.ChunkedArray]) -> pa.Table:
    arrays = [to_arrow(each) if isinstance(each, np.ndarray) else each for each in columns.values()]
    fields = [  # a column that cannot hold nulls is quicker to write
        pa.field(name, array.type, nullable=array is given)
        for (name, given), array in zip(columns.items(), arrays, strict=True)
    ]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def to_blobs(column: pa.Array | pa.ChunkedArray) -> Blobs:
    column = _one_chunk(column.cast(pa.large_binary()))
    _, starts, data = column.buffers()
    if not len(column):
        return Blobs(np.empty(0, np.uint8), np.zeros(1, np.int64))
    bounds = np.frombuffer(starts, np.int64, column.offset + len(column) + 1)[column.offset :]
    return Blobs(np.frombuffer(data or b"", np.uint8), bounds)


def from_blobs(blobs: Blobs, valid: np.ndarray | None = None) -> pa.Array:
    """A large binary column, null where `valid` is false or, without it, where a row is empty."""
    starts = np.ascontiguousarray(blobs.starts, np.int64)
    present = _bitmap(np.diff(starts) > 0 if valid is None else valid)
    buffers = [present, pa.py_buffer(starts), pa.py_buffer(blobs.data)]
    return pa.Array.from_buffers(pa.large_binary(), len(blobs.starts) - 1, buffers)


def take_blobs(blobs: Blobs, rows: np.ndarray) -> pa.Array:
    """Some rows as a large binary column, in a time that does not grow with the others."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(blobs.starts, np.int64)), pa.py_buffer(blobs.data)]
    return pa.Array.from_buffers(pa.large_binary(), len(blobs.starts) - 1, buffers).take(to_arrow(rows))


def pack(rows: Sequence[bytes]) -> Blobs:
    starts = np.zeros(len(rows) + 1, np.int64)
    np.cumsum([len(row) for row in rows], out=starts[1:])
    return Blobs(np.frombuffer(bytearray().join(rows), np.uint8), starts)


def binaries(values: Sequence[bytes | None]) -> pa.Array:
    valid = np.array([value is not None for value in values], bool)
    return from_blobs(pack([value or b"" for value in values]), valid)


def strings(words: Sequence[str | None]) -> pa.Array:
    encoded = [None if word is None else word.encode(errors="replace") for word in words]
    return binaries(encoded).cast(pa.string())


def distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and where each of `values` stands among them."""
    if not len(values) or (spread := values.max() - (least := values.min())) > 16 * len(values):
        return np.unique(values, return_inverse=True)
    if not spread:
        return values[:1].copy(), np.zeros(len(values), np.int64)
    present, offsets = np.zeros(spread + 1, bool), (values - least).astype(np.int64)
    present[offsets] = True
    return (np.flatnonzero(present) + least).astype(values.dtype), (np.cumsum(present) - 1)[offsets]


def ascending_order(rows: np.ndarray) -> np.ndarray:
    """A stable `argsort` of row numbers. Sorting each with its place is several times as fast."""
    keys = rows.astype(np.int64) << 32
    keys |= np.arange(len(rows), dtype=np.uint32)
    keys.sort()
    keys &= 2**32 - 1
    return keys


def counting_within(counts: np.ndarray) -> np.ndarray:
    """0, 1, 2, 0, 1 for the counts 3 and 2."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _one_chunk(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    return (
        column.chunk(0)
        if column.num_chunks == 1
        else pa.concat_arrays(column.chunks or [pa.nulls(0, column.type)])
    )


def _bitmap(valid: np.ndarray | None) -> pa.Buffer | None:
    return None if valid is None or valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))


def _dtype(kind: pa.DataType) -> np.dtype:
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    return np.dtype(f"{letter}{kind.bit_width // 8}")
