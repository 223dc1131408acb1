"""The ground that a 3D surface covers: multipatches, TINs and polyhedral surfaces become polygons."""

import re
import struct
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from recall_assets.arrays.casts import convert
from recall_assets.arrays.columns import binaries, to_blobs
from recall_assets.limits import Limits

if TYPE_CHECKING:
    import shapely

_POLYHEDRAL_SURFACE, _TIN, _TRIANGLE = 15, 16, 17  # WKB types
_POLYGON, _MULTIPOLYGON, _COLLECTION = 3, 6, 7
_SURFACE_HEADER = re.compile(b"\x01[\xf7\xf8]\x03\0\0|\x01[\xc7\xc8]\x0b\0\0")  # the first two, with Z and ZM


def wkb_types(wkb: pa.Array) -> np.ndarray:
    """The type of each geometry, without its Z and M. It is 0 where there is none."""
    data, starts = to_blobs(wkb)
    has_type, types = np.diff(starts) >= 5, np.zeros(len(wkb), np.uint16)
    at = starts[:-1][has_type]
    little = data.take(at) == 1
    low, high = data.take(at + np.where(little, 1, 4)), data.take(at + np.where(little, 2, 3))
    types[has_type] = (low + 256 * high.astype(np.uint16)) % 1000
    return types


def with_footprints(wkb: pa.Array, name: str, limits: Limits, multipatch: bool = False) -> pa.Array:
    """`wkb` with each 3D surface replaced. Of a `multipatch` file, multipolygons are such surfaces too."""
    wkb = convert(wkb, pa.large_binary())
    types = wkb_types(wkb)
    surfaces = (types >= (_POLYGON if multipatch else _POLYHEDRAL_SURFACE)) & (types <= _TRIANGLE)
    for row in np.flatnonzero((types == _COLLECTION) & ~surfaces):
        surfaces[row] = _SURFACE_HEADER.search(wkb[row].as_py()) is not None
    if not surfaces.any():
        return wkb
    pairs = zip(wkb.to_pylist(), surfaces, strict=True)
    return binaries([_footprint(value, name, limits) if is_surface else value for value, is_surface in pairs])


def _footprint(wkb: bytes, name: str, limits: Limits) -> bytes:
    """WKB that is not made of faces is left for the usual checks."""
    limits.check_geometry_bytes(len(wkb), name)
    try:
        faces, _ = _faces(wkb, 0, 0, name, limits)
    except (struct.error, _NotFaces):
        return wkb
    return footprint(faces).wkb


def footprint(faces: list[list[np.ndarray]]) -> "shapely.Geometry":
    """The union of some faces, seen from above. Each is a list of rings, of three or more finite vertices."""
    import shapely

    polygons = np.array([shapely.Polygon(rings[0], rings[1:]) for rings in faces], object)
    # Walls have no area from above, or are slivers and bow-ties where rounding makes them lean.
    flat = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    ground = shapely.union_all(flat)
    return shapely.MultiPolygon(polygons.tolist()) if ground.is_empty else ground


class _NotFaces(Exception):
    pass


def _faces(wkb: bytes, at: int, depth: int, name: str, limits: Limits) -> tuple[list[list[np.ndarray]], int]:
    """The rings of each face of the geometry that starts at byte `at`, and where it ends."""
    order = "<" if wkb[at : at + 1] == b"\1" else ">"
    code, count = struct.unpack_from(f"{order}II", wkb, at + 1)
    dimensions, kind = divmod(code & 0xFFFF, 1000)
    width = 2 + dimensions.bit_count() + (code >> 30).bit_count()  # Z and M, as ISO and as PostGIS mark them
    at += 9
    if kind in (_POLYGON, _TRIANGLE):
        rings = []
        for _ in range(count):
            (size,) = struct.unpack_from(f"{order}I", wkb, at)
            start, at = at + 4, at + 4 + 8 * width * size
            if size < 3 or at > len(wkb):
                raise _NotFaces
            rings.append(np.frombuffer(wkb, f"{order}f8", width * size, start).reshape(size, width)[:, :2])
            if not np.isfinite(rings[-1]).all():
                raise _NotFaces
        return [rings] if rings else [], at
    if kind not in (_MULTIPOLYGON, _COLLECTION, _POLYHEDRAL_SURFACE, _TIN):
        raise _NotFaces
    limits.check_nesting(depth, name)
    faces = []
    for _ in range(count):
        more, at = _faces(wkb, at, depth + 1, name, limits)
        faces += more
    return faces, at
