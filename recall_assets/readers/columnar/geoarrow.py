"""GeoArrow's nested lists as WKB. Shapely would close rings silently, and stop at a line of one point."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recall_assets.arrays.columns import (
    Blobs,
    binaries,
    from_blobs,
    to_blobs,
    to_numpy,
    validity,
)

# The WKB type at each level of nesting, outermost first. A ring has none.
LEVELS = {
    "point": (),
    "linestring": (2,),
    "polygon": (3, None),
    "multipoint": (4,),
    "multilinestring": (5, 2),
    "multipolygon": (6, 3, None),
}


def to_wkb(array: pa.Array, encoding: str) -> pa.Array:
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    wkb = _encode(array, LEVELS[encoding], as_points=encoding.endswith("point"))
    return from_blobs(to_blobs(wkb), validity(array))


def points(x: pa.Array, y: pa.Array) -> pa.Array:
    """WKB points, null where a coordinate is."""
    wkb = _pack(order=np.ones(len(x), "u1"), type=np.ones(len(x), "<u4"), x=_floats(x), y=_floats(y))
    return from_blobs(to_blobs(wkb), validity(x) & validity(y))


def _encode(array: pa.Array, levels: tuple[int | None, ...], as_points: bool) -> pa.Array:
    count = len(array)
    if not levels:
        if pa.types.is_struct(array.type):
            x, y = _floats(array.field(0)), _floats(array.field(1))
        else:
            width = array.type.list_size
            x, y = _floats(array.values).reshape(-1, width)[array.offset : array.offset + count, :2].T
        if as_points:
            return _pack(order=np.ones(count, "u1"), type=np.ones(count, "<u4"), x=x, y=y)
        return _pack(x=x, y=y)
    starts = to_numpy(array.offsets)
    members = to_blobs(_encode(array.values, levels[1:], as_points))
    bodies = from_blobs(Blobs(members.data, members.starts[starts]), np.ones(count, bool))
    counts = np.diff(starts).astype("<u4")
    if levels[0] is None:
        heads = _pack(count=counts)
    else:
        heads = _pack(order=np.ones(count, "u1"), type=np.full(count, levels[0], "<u4"), count=counts)
    return pc.binary_join_element_wise(heads, bodies, binaries([b""])[0])


def _floats(array: pa.Array) -> np.ndarray:
    values = to_numpy(array.cast(pa.float64(), safe=False))
    return np.where(validity(array), values, np.nan) if array.null_count else values


def _pack(**fields: np.ndarray) -> pa.Array:
    """For each row, the bytes of its fields."""
    rows = np.rec.fromarrays(list(fields.values()), names=list(fields))  # type: ignore[call-overload]
    return from_blobs(
        Blobs(np.frombuffer(rows.tobytes(), np.uint8), np.arange(len(rows) + 1) * rows.itemsize)
    )
