"""Savings that suit only a process of our own, and so are not made on import."""

import atexit
import ctypes
import gc
import os
import platform
import sys


def hasten(arguments: list[str]) -> None:
    # Imports make a million objects that live to the end. Looking them over again and again frees nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Our matrices are tiny, and idle BLAS threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_freed_memory()
    if arguments[:1] == ["link"] and not any("://" in each or each in ("-h", "--help") for each in arguments):
        _skip_unused_imports()


def _keep_freed_memory() -> None:
    """Each chunk needs buffers like the last one's. Pages handed back in between must be zeroed again."""
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "2000")  # Arrow's allocator, in milliseconds
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # from malloc.h
        ctypes.CDLL(None).mallopt(trim_threshold, 2**27)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def _skip_unused_imports() -> None:
    """Libraries import these only to see whether they are there. Linking local files uses none of them."""
    sys.modules.update(dict.fromkeys(["pandas", "geopandas", "scipy.linalg.cython_blas"]))  # type: ignore[arg-type]
    import numba.np.arraymath  # noqa: F401

    del sys.modules["scipy.linalg.cython_blas"]
