"""Handing freed memory back to the system."""

import ctypes
import platform
from functools import cache

import pyarrow as pa


def give_back() -> None:
    """What one thread has freed is kept for that thread, so another's next arrays would come on top of it."""
    pa.default_memory_pool().release_unused()
    if library := _glibc():
        library.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
