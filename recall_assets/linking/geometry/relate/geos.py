"""DE-9IM matrices from the GEOS that Shapely ships, called straight from a kernel.

Shapely holds the GIL in `from_wkb` and `relate`, so its threads take turns. Calling the same library
through its re-entrant C interface uses every core, and frees each geometry as soon as it is done with.
"""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from llvmlite import binding
from numba import types

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.compiled import address, byte_at, inlined, kernel, read_only
from recall_assets.linking.geometry.relate.matrices import UNKNOWN


def _open_library() -> ctypes.CDLL:
    if shapely.geos_version < (3, 13, 0):
        raise ImportError("recall-assets needs GEOS 3.13 or newer, which Shapely's wheels include.")
    # On Linux and macOS, a look-up in Shapely's extension reaches the libraries that it links.
    bundled = Path(shapely.__file__).parents[1].glob("shapely.libs/geos_c*.dll")
    return ctypes.CDLL(str(next(bundled, shapely.lib.__file__)))


def _function(name: str, arguments: int, returns: Any = types.intp) -> Any:
    binding.add_symbol(name, ctypes.cast(getattr(_library, name), ctypes.c_void_p).value)
    return types.ExternalFunction(name, returns(*[types.intp] * arguments))


_library = _open_library()
_init, _finish = _function("GEOS_init_r", 0), _function("GEOS_finish_r", 1, types.void)
_from_wkb, _destroy = _function("GEOSGeomFromWKB_buf_r", 3), _function("GEOSGeom_destroy_r", 2, types.void)
_prepare, _unprepare = _function("GEOSPrepare_r", 2), _function("GEOSPreparedGeom_destroy_r", 2, types.void)
_relate, _relate_prepared = _function("GEOSRelate_r", 3), _function("GEOSPreparedRelate_r", 3)
_free = _function("GEOSFree_r", 2, types.void)


def relate(first: Blobs, rows: np.ndarray, second: Blobs, other_rows: np.ndarray) -> np.ndarray:
    """The matrix of each pair of canonical geometries, or UNKNOWN where GEOS fails.

    Each first geometry is built and prepared once for all its pairs.
    """
    first, second = (Blobs(*map(read_only, each)) for each in (first, second))
    order = np.argsort(rows)
    codes = np.empty(len(rows), np.int32)
    codes[order] = _relate_runs(
        first, rows[order].astype(np.int64), second, other_rows[order].astype(np.int64)
    )
    return codes


@kernel
def _relate_runs(first: Blobs, rows: np.ndarray, second: Blobs, other_rows: np.ndarray) -> np.ndarray:
    codes = np.full(len(rows), UNKNOWN, np.int32)
    context, pair = _init(), 0
    while pair < len(rows):
        row, run_end = rows[pair], pair
        while run_end < len(rows) and rows[run_end] == row:
            run_end += 1
        shape = _build(context, first, row)
        prepared = _prepare(context, shape) if shape and run_end - pair > 1 else 0
        for each in range(pair, run_end):
            other = _build(context, second, other_rows[each]) if shape else 0
            if other:
                text = (
                    _relate_prepared(context, prepared, other) if prepared else _relate(context, shape, other)
                )
                if text:
                    for place in range(9):
                        symbol = byte_at(text + place)
                        codes[each] = codes[each] << 2 | (0 if symbol == ord("F") else symbol - ord("0") + 1)
                    _free(context, text)
                _destroy(context, other)
        if prepared:
            _unprepare(context, prepared)
        if shape:
            _destroy(context, shape)
        pair = run_end
    _finish(context)
    return codes


@inlined
def _build(context: int, wkb: Blobs, row: int) -> int:
    size = wkb.starts[row + 1] - wkb.starts[row]
    return _from_wkb(context, address(wkb.data, wkb.starts[row], size), size)
