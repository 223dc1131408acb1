"""Savings that suit only a process of our own, and so are not made on import. They come to a second."""

import atexit
import gc
import os
import sys


def hasten(arguments: list[str]) -> None:
    # Imports make a million objects that live to the end. Looking them over again and again frees nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Our matrices are tiny, and idle BLAS threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments[:1] == ["link"] and not any("://" in each or each in ("-h", "--help") for each in arguments):
        _skip_unused_imports()


def _skip_unused_imports() -> None:
    """Libraries import these only to see whether they are there. Linking local files uses none of them."""
    sys.modules.update(dict.fromkeys(["pandas", "geopandas", "scipy.linalg.cython_blas"]))  # type: ignore[arg-type]
    import numba.np.arraymath  # noqa: F401

    del sys.modules["scipy.linalg.cython_blas"]
