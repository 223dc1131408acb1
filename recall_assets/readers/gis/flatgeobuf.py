"""Why GDAL stopped short in a FlatGeobuf file. It ends in silence at a feature that it cannot take."""

import struct
from contextlib import suppress
from io import BufferedReader

from recall_assets.limits import Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.packing import BLOCK, damaged, open_bytes

_MAGIC_BYTES, _NODE_BYTES = 8, 40
_COUNT, _NODE_SIZE = 8, 9  # the fields of the Header, in FlatBuffers' numbering
_GEOMETRY, _PARTS = 0, 7  # of a Feature, and of its Geometry
_USUAL_NODE_SIZE = 16


def check_ends_after(rows: int, dataset: Dataset, limits: Limits) -> None:
    """Refuses a file that has more than the `rows` that GDAL gave, by the limit that the next one is past."""
    with open_bytes(dataset.path, limits, dataset.member) as file:
        file.read(_MAGIC_BYTES)
        count, index_bytes = _layout(file.read(_size(file)))
        if count and rows >= count:
            return
        _skip(file, index_bytes)
        for _ in range(rows):
            _skip(file, _size(file))
        size = _size(file)
        if size > limits.geometry_bytes and _skip(file, limits.geometry_bytes):
            limits.check_geometry_bytes(size, str(dataset))
        with suppress(struct.error):
            limits.check_nesting(
                _depth(file.read(min(size, limits.geometry_bytes)), limits.nesting), str(dataset)
            )
    if count or size:  # a file that was written as a stream states no count
        raise damaged(
            dataset, f"it has {rows:,} of {count:,} rows" if count else f"row {rows:,} cannot be read"
        )


def _layout(header: bytes) -> tuple[int, int]:
    """The number of features, and the bytes of the packed R-tree before them."""
    count_at, node_size_at = (_field(header, _target(header, 0), each) for each in (_COUNT, _NODE_SIZE))
    count = struct.unpack_from("<Q", header, count_at)[0] if count_at else 0
    node_size = struct.unpack_from("<H", header, node_size_at)[0] if node_size_at else _USUAL_NODE_SIZE
    if not count or node_size < 2:
        return count, 0
    levels = [count, -(-count // node_size)]
    while levels[-1] > 1:
        levels.append(-(-levels[-1] // node_size))
    return count, _NODE_BYTES * sum(levels)


def _depth(feature: bytes, most: int) -> int:
    """How many geometries with parts lie one within another, counted to just past `most`."""
    geometry = _field(feature, _target(feature, 0), _GEOMETRY)
    level, depth = {_target(feature, geometry)} if geometry else set(), 0
    while depth <= most:
        lists = {_target(feature, parts) for each in level if (parts := _field(feature, each, _PARTS))}
        if not lists:
            break
        places = (
            at + 4 + 4 * part for at in lists for part in range(struct.unpack_from("<I", feature, at)[0])
        )
        level, depth = {_target(feature, place) for place in places}, depth + 1
    return depth


def _field(data: bytes, table: int, number: int) -> int:
    """Where a field of a table lies, or 0 if it is absent."""
    offsets = table - struct.unpack_from("<i", data, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", data, offsets)[0]:
        return 0
    (offset,) = struct.unpack_from("<H", data, offsets + 4 + 2 * number)
    return offset and table + offset


def _target(data: bytes, at: int) -> int:
    return at + struct.unpack_from("<I", data, at)[0]


def _size(file: BufferedReader) -> int:
    return int.from_bytes(file.read(4), "little")


def _skip(file: BufferedReader, size: int) -> bool:
    """Whether that many bytes were left."""
    while size and (block := file.read(min(size, BLOCK))):
        size -= len(block)
    return not size
