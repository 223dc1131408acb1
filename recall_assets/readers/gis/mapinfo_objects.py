"""How many vertices the objects in a MapInfo .map file state, which GDAL would first decode."""

import struct
from typing import BinaryIO

import numpy as np

from recall_assets.readers.packing import BLOCK

# By the type of an object with 16-bit coordinates; the next number is the same with 32 bits. After its type,
# its id and where its vertices lie, it gives its multipoint's vertices, then the bytes and the sections of
# its regions and lines. Those that it lacks are left out.
_POINTS, _BYTES, _SECTIONS = "points", "bytes", "sections"
_LAYOUTS = {
    0x07: ("I", (_BYTES,)),
    **dict.fromkeys((0x0D, 0x25, 0x2E, 0x31), ("IH", (_BYTES, _SECTIONS))),
    **dict.fromkeys((0x3D, 0x40), ("II", (_BYTES, _SECTIONS))),
    **dict.fromkeys((0x34, 0x43), ("I", (_POINTS,))),
    0x37: ("IIIHH", (_POINTS, _BYTES, _BYTES, _SECTIONS, _SECTIONS)),
    0x46: ("IIIII", (_POINTS, _BYTES, _BYTES, _SECTIONS, _SECTIONS)),
}
_LONGEST_HEAD = 29  # bytes of an object, up to the last of those numbers
_SECTION_BYTES = 30  # at most, for the header of a ring or of a line's part
_SIZE_BITS = 2**31 - 1  # the highest marks a smooth line
SMALLEST_VERTEX = 4  # bytes


def most_vertices(file: BinaryIO, starts: np.ndarray) -> int:
    """The largest object has at least this many. `starts` are from the .id file, and `file` cannot seek."""
    starts = np.unique(starts[starts > 0]).astype(np.int64)
    most, at, data = 0, 0, file.read(BLOCK)
    while data:
        following = file.read(BLOCK)
        block = data + following[:_LONGEST_HEAD].ljust(_LONGEST_HEAD, b"\0")
        for start in (starts[slice(*np.searchsorted(starts, [at, at + len(data)]))] - at).tolist():
            most = max(most, _vertices(block, start))
        at, data = at + len(data), following
    return most


def _vertices(block: bytes, start: int) -> int:
    is_wide = block[start] - 1 in _LAYOUTS
    if (layout := _LAYOUTS.get(block[start] - is_wide)) is None:
        return 0
    totals = dict.fromkeys((_POINTS, _BYTES, _SECTIONS), 0)
    for name, number in zip(layout[1], struct.unpack_from(f"<9x{layout[0]}", block, start), strict=True):
        totals[name] += number & _SIZE_BITS
    vertex_bytes = 2 * SMALLEST_VERTEX if is_wide else SMALLEST_VERTEX
    return totals[_POINTS] + (totals[_BYTES] - _SECTION_BYTES * totals[_SECTIONS]) // vertex_bytes
