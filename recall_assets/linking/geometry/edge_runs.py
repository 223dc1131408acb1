"""Which edges of a short run reach a box, found for all of them at once with vector instructions.

One test for each edge would cost a mispredicted branch for every few of them. The answer is a set of
edges, as bits: take them out one by one with `pop_edge`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros

from recall_assets.arrays.compiled import inlined, intrinsic
from recall_assets.linking.geometry.primitives import Box

RUN_EDGES = 16  # at most. The quickest on the benchmarks' workloads
_LANES = 2 * RUN_EDGES  # an x and a y for each edge, and so two bits of a set, of which the lower is used
_LOWER_BITS = (4**RUN_EDGES - 1) // 3


@inlined
def edges_meeting(xy: np.ndarray, first: int, last: int, box: Box) -> int:
    """The edges from vertex `first` to vertex `last` whose boxes meet `box`. `xy` must be contiguous.

    If the two vertices are one, that point counts as an edge.
    """
    lanes = (1 << 2 * max(last - first, 1)) - 1
    apart = _beyond_box(xy, first, min(first + 1, last), lanes, box)
    return ~(apart | apart >> 1) & lanes & _LOWER_BITS


@inlined
def pop_edge(edges: int, first: int) -> tuple[int, int]:
    """The first vertex of one edge of a set, and the rest of the set. `first` is where the run starts."""
    return first + (trailing_zeros(edges) >> 1), edges & edges - 1  # type: ignore[call-arg]


@inlined
def edges_from(edges: int, first: int, vertex: int) -> int:
    """Those edges of a set that start at `vertex` or later."""
    return edges & -1 << 2 * min(max(vertex - first, 0), RUN_EDGES)


@intrinsic
def _beyond_box(_context: Any, xy: Any, _starts: Any, _ends: Any, _lanes: Any, _box: Any) -> Any:
    """A bit for each of the `lanes` in which an edge's two ends lie beyond the same side of the box."""
    if xy.layout != "C":
        return None

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, starts, ends, lanes, box = arguments
        doubles, bits = ir.VectorType(ir.DoubleType(), _LANES), ir.VectorType(ir.IntType(1), _LANES)
        data, int32 = context.make_array(xy)(context, builder, array).data, ir.IntType(32)
        wanted = builder.bitcast(builder.trunc(lanes, ir.IntType(_LANES)), bits)
        masked_load = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(doubles, [doubles.as_pointer(), int32, bits, doubles]),
            f"llvm.masked.load.v{_LANES}f64.p0",
        )

        def points_from(vertex: Any) -> Any:
            at = builder.bitcast(builder.gep(data, [builder.add(vertex, vertex)]), doubles.as_pointer())
            return builder.call(masked_load, [at, int32(8), wanted, doubles(None)])

        def corner(place: int) -> Any:
            pair = ir.VectorType(ir.DoubleType(), 2)(None)
            for axis in range(2):
                pair = builder.insert_element(pair, builder.extract_value(box, place + axis), int32(axis))
            return builder.shuffle_vector(pair, pair, ir.VectorType(int32, _LANES)([0, 1] * RUN_EDGES))

        both_ends = points_from(starts), points_from(ends)
        below, above = (
            builder.and_(*(builder.fcmp_ordered(test, points, limit) for points in both_ends))
            for test, limit in (("<", corner(0)), (">", corner(2)))
        )
        return builder.zext(builder.bitcast(builder.or_(below, above), ir.IntType(_LANES)), ir.IntType(64))

    return types.int64(xy, types.int64, types.int64, types.int64, types.UniTuple(types.float64, 4)), emit
