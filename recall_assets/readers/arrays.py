"""Arrow arrays to and from plain values. `pa.array` and `to_numpy` would import pandas, at 0.5 s."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa


def bitmap(valid: np.ndarray) -> pa.Buffer | None:
    return None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))


def from_offsets(offsets: np.ndarray, data: object, valid: np.ndarray | None = None) -> pa.Array:
    """A large binary array over `data`, without a copy."""
    buffers = [
        None if valid is None else bitmap(valid),
        pa.py_buffer(np.ascontiguousarray(offsets, np.int64)),
        pa.py_buffer(data),
    ]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def binaries(values: Sequence[bytes | None]) -> pa.Array:
    present = [value or b"" for value in values]
    valid = np.array([value is not None for value in values], bool)
    return from_offsets(np.cumsum([0, *map(len, present)]), b"".join(present), valid)


def strings(values: Sequence[str | None]) -> pa.Array:
    encoded = [None if value is None else value.encode(errors="replace") for value in values]
    return binaries(encoded).cast(pa.string())


def integers(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    buffers = [None if valid is None else bitmap(valid), pa.py_buffer(np.ascontiguousarray(values, np.int64))]
    return pa.Array.from_buffers(pa.int64(), len(values), buffers)


def numbers(array: pa.Array, dtype: type) -> np.ndarray:
    """The values of a primitive array. Null slots hold anything."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def offsets_of(array: pa.Array) -> np.ndarray:
    """Where each value of a large binary array starts, and where the last one ends."""
    if not len(array):
        return np.zeros(1, np.int64)
    return np.frombuffer(array.buffers()[1], np.int64, len(array) + 1, 8 * array.offset)


def validity(array: pa.Array) -> np.ndarray:
    if not array.null_count:
        return np.ones(len(array), bool)
    return numbers(array.is_valid().cast(pa.uint8()), np.uint8).astype(bool)


def plain_type(kind: pa.DataType) -> pa.DataType:
    """One type for each kind of value, whatever its layout in the file."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return plain_type(kind.value_type)
    if kind in (pa.large_string(), pa.string_view()):
        return pa.string()
    return pa.binary() if kind in (pa.large_binary(), pa.binary_view()) else kind


def convert(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """`array` as `kind`. Anything can become text, and a whole number does so without '.0' or 'e+15'."""
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if array.type == kind:
        return array
    source = plain_type(array.type)
    if kind == pa.string() and not (source == kind or pa.types.is_integer(source)):
        return strings([as_text(value) for value in array.to_pylist()])
    return array.cast(kind, safe=False)


def as_text(value: object) -> str | None:
    if value is None or value != value:
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.hex() if isinstance(value, bytes) else str(value)
