"""The one way kernels are compiled, and unaligned reads and writes for them.

Kernels release the GIL, so the executor's threads run them side by side.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, njit, types
from numba.core import cgutils
from numba.extending import register_jitable

from recall_assets.arrays.kernel_cache import KernelCache

CHECKED = bool(getattr(config, "BOUNDSCHECK", False))  # a constant, so the check costs nothing when off

# Untyped for mypy, which would take these for what they are in Python and not for what they are in a kernel.
intrinsic: Any = extending.intrinsic
int64: Any = np.int64


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    compiled = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)  # type: ignore[call-overload]
    compiled._cache = KernelCache(function)
    return compiled


def filling_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no arrays and fills those it is given. It is spared atomic reference counts."""
    return kernel(function, _nrt=False)


def read_only(array: np.ndarray) -> np.ndarray:
    """A kernel is compiled once for arrays that can be written, and again for those that cannot."""
    view = array.view()
    view.flags.writeable = False
    return view


def helper(function: Callable[..., Any]) -> Any:
    """A function for kernels to call. It makes no arrays, and so needs no atomic reference counts."""
    return _for_kernels(function, forceinline=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is copied into each caller: quicker to run, and slower to compile."""
    return _for_kernels(function, forceinline=True)


def _for_kernels(function: Callable[..., Any], **options: bool) -> Any:
    """Compiled without the wrappers that Python would call it through, which take longer than it does."""
    compiled = njit(
        error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options
    )  # type: ignore[call-overload]
    return _KernelsOnly(compiled(function))


class _KernelsOnly:
    """Numba sees the compiled function in this. Python cannot call it, where it would crash."""

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._numba_type_ = compiled, types.Dispatcher(compiled)


@intrinsic
def fused_multiply_add(_context: Any, _one: Any, _other: Any, _addend: Any) -> Any:
    """one * other + addend, rounded once."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@intrinsic(prefer_literal=True)
def stack_doubles(_context: Any, count: Any) -> Any:
    """Room for a constant number of doubles, until the calling function returns."""

    def emit(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), count.literal_value)

    return types.CPointer(types.float64)(count), emit


@intrinsic
def prefetch(_context: Any, array: Any, _row: Any) -> Any:
    """Start fetching a row of an array into the cache. A row that does not exist does no harm."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        view, int32 = context.make_array(array)(context, builder, arguments[0]), ir.IntType(32)
        offset = builder.mul(arguments[1], builder.extract_value(view.strides, 0))
        at = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [at, int32(0), int32(3), int32(1)])  # to read, into every level, as data
        return context.get_dummy_value()

    return types.void(array, types.intp), emit


def _reader(kind: Any) -> Any:
    @intrinsic
    def read(_context: Any, _address: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            pointer = builder.inttoptr(arguments[0], context.get_value_type(kind).as_pointer())
            return builder.load(pointer, align=1)

        return kind(types.intp), emit

    return read


def _writer(kind: Any) -> Any:
    @intrinsic
    def write(_context: Any, _address: Any, _value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            pointer = builder.inttoptr(arguments[0], context.get_value_type(kind).as_pointer())
            builder.store(arguments[1], pointer, align=1)
            return context.get_dummy_value()

        return types.void(types.intp, kind), emit

    return write


byte_at, uint32_at, double_at = _reader(types.uint8), _reader(types.uint32), _reader(types.float64)
set_uint32, set_double = _writer(types.uint32), _writer(types.float64)


@register_jitable(inline="always")
def address(data: Any, at: int, size: int) -> int:
    """Where `size` bytes start. NUMBA_BOUNDSCHECK=1 checks that they lie within `data`."""
    if CHECKED and not 0 <= at <= len(data) - size:
        raise IndexError("bytes out of bounds")
    return types.intp(data.ctypes.data) + at
