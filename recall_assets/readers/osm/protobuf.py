"""The wire format of Protocol Buffers, for many messages at once.

`data` is an array of bytes, and `spans`, of shape (n, 2), says where each message or field starts and
ends in it. Bytes that break the format raise ValueError. See https://protobuf.dev/programming-guides/encoding.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recall_assets.arrays.columns import Blobs, binaries, from_blobs, to_arrow, to_blobs
from recall_assets.arrays.compiled import inlined, kernel
from recall_assets.readers.osm.lists import Lists

_VARINT, _FIXED_64, _DELIMITED, _FIXED_32 = 0, 1, 2, 5
_LONGEST_VARINT = 10  # bytes, of seven bits each


def whole(data: np.ndarray) -> np.ndarray:
    return np.array([[0, len(data)]])


@inlined
def _varint(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """The number that starts at `at`, and where it ends."""
    value: Any = 0
    shift = 0
    while at < end and shift < 64:
        byte = np.int64(data[at])
        value |= (byte & 0x7F) << shift
        at += 1
        if byte < 0x80:
            return value, at
        shift += 7
    raise ValueError("a number does not end")


@inlined
def _field(data: np.ndarray, at: int, end: int) -> tuple[int, int, int]:
    """The number of the field that starts at `at`, and where its content starts and ends."""
    tag, at = _varint(data, at, end)
    wire_type, size = tag & 7, -1
    if wire_type == _VARINT:
        size = _varint(data, at, end)[1] - at
    elif wire_type == _DELIMITED:
        size, at = _varint(data, at, end)
    elif wire_type == _FIXED_64:
        size = 8
    elif wire_type == _FIXED_32:
        size = 4
    if tag < 8 or not 0 <= size <= end - at:
        raise ValueError("a field does not fit its message")
    return tag >> 3, at, at + size


@kernel
def fields(data: np.ndarray, spans: np.ndarray, highest: int) -> np.ndarray:
    """The spans of the messages' fields, by field number up to `highest`. An absent field is empty."""
    found = np.zeros((highest + 1, len(spans), 2), np.int64)
    for message in range(len(spans)):
        at, end = spans[message, 0], spans[message, 1]
        while at < end:
            number, start, at = _field(data, at, end)
            if number <= highest:
                found[number, message, 0], found[number, message, 1] = start, at
    return found


def repeated(data: np.ndarray, spans: np.ndarray, number: int) -> np.ndarray:
    """The spans of every field of that number, in all of the messages."""
    found = np.empty((_find(data, spans, number, np.empty((0, 2), np.int64)), 2), np.int64)
    _find(data, spans, number, found)
    return found


@kernel
def _find(data: np.ndarray, spans: np.ndarray, wanted: int, found: np.ndarray) -> int:
    count = 0
    for message in range(len(spans)):
        at, end = spans[message, 0], spans[message, 1]
        while at < end:
            number, start, at = _field(data, at, end)
            if number == wanted:
                if count < len(found):
                    found[count, 0], found[count, 1] = start, at
                count += 1
    return count


def numbers(data: np.ndarray, spans: np.ndarray, deltas: bool = False) -> Lists:
    """The varints in each span. With `deltas` they are signed differences, and are added up."""
    most = int((spans[:, 1] - spans[:, 0]).sum())
    values, starts = np.empty(most, np.int64), np.zeros(len(spans) + 1, np.int64)
    _decode(data, spans, deltas, values, starts)
    return Lists(values[: starts[-1]], starts)


@kernel
def _decode(
    data: np.ndarray, spans: np.ndarray, deltas: bool, values: np.ndarray, starts: np.ndarray
) -> None:
    count = 0
    for span in range(len(spans)):
        at, end, total = spans[span, 0], spans[span, 1], 0
        while at < end:
            value, at = _varint(data, at, end)
            total += np.int64(np.uint64(value) >> np.uint64(1)) ^ -(value & 1)
            values[count] = total if deltas else value
            count += 1
        starts[span + 1] = count


def number(data: np.ndarray, spans: np.ndarray, default: int = 0, signed: bool = False) -> np.ndarray:
    """The one varint in each span, or `default` where it is empty."""
    found, present = np.full(len(spans), default), spans[:, 0] < spans[:, 1]
    if present.any():
        values, starts = numbers(data, spans, signed)
        found[present] = values[starts[:-1][present]]
    return found


def count(data: np.ndarray) -> int:
    """How many varints the bytes hold."""
    return int(np.count_nonzero(data < 0x80))


def texts(data: np.ndarray, spans: np.ndarray) -> pa.Array:
    """The bytes of each span. The spans are in order."""
    bounds = np.append(spans, len(data))
    with_gaps = from_blobs(Blobs(data, bounds), np.ones(len(bounds) - 1, bool))
    return with_gaps.take(to_arrow(np.arange(0, len(with_gaps), 2)))


def number_field(field: int, values: np.ndarray) -> pa.Array:
    """For each value, the bytes of a field that holds it. Field numbers here and below are under 16."""
    return joined(_constant(bytes([field << 3 | _VARINT])), _encoded(Lists.singles(values), False))


def list_field(field: int, lists: Lists, deltas: bool = False) -> pa.Array:
    return bytes_field(field, _encoded(lists, deltas))


def bytes_field(field: int, contents: pa.Array) -> pa.Array:
    sizes = _encoded(Lists.singles(np.diff(to_blobs(contents).starts)), False)
    return joined(_constant(bytes([field << 3 | _DELIMITED])), sizes, contents)


def joined(*columns: pa.Array | pa.Scalar) -> pa.Array:
    """The bytes of each row, column after column."""
    return pc.binary_join_element_wise(*columns, _constant(b""))


def as_one(rows: pa.Array) -> pa.Array:
    """The bytes of all rows, as a single row."""
    data, starts = to_blobs(rows)
    return from_blobs(Blobs(data, starts[[0, -1]]), np.ones(1, bool))


def _constant(content: bytes) -> pa.Scalar:
    return binaries([content])[0]


def _encoded(lists: Lists, deltas: bool) -> pa.Array:
    data, starts = np.empty(_LONGEST_VARINT * len(lists.values), np.uint8), np.zeros_like(lists.starts)
    _encode(lists.values.astype(np.int64, copy=False), lists.starts, deltas, data, starts)
    return from_blobs(Blobs(data, starts), np.ones(len(starts) - 1, bool))


@kernel
def _encode(
    values: np.ndarray, bounds: np.ndarray, deltas: bool, data: np.ndarray, starts: np.ndarray
) -> None:
    at = 0
    for row in range(len(bounds) - 1):
        previous = 0
        for place in range(bounds[row], bounds[row + 1]):
            step, previous = values[place] - previous, values[place]
            rest = np.uint64(step << 1 ^ step >> 63 if deltas else previous)
            while rest >= np.uint64(0x80):
                data[at] = rest | np.uint64(0x80)
                rest >>= np.uint64(7)
                at += 1
            data[at] = rest
            at += 1
        starts[row + 1] = at
