"""Keeping compiled kernels on disk for as long as all the source they were compiled from is unchanged.

Numba's own cache watches only a kernel's file, and would miss a change to a primitive in another.
"""

import re
import sys
import warnings
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import xxhash
from numba import config
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (recall_assets[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(NullCache):
    """What numba asks before it compiles a kernel, and tells afterwards.

    Where no folder can be written it keeps nothing, and each process compiles its kernels.
    """

    def __init__(self, function: Any) -> None:
        self._function = function

    @cached_property
    def _files(self) -> FunctionCache | None:
        """Found at the first call, since a run calls few of the kernels that it imports."""
        try:
            files = FunctionCache(self._function)
        except RuntimeError:
            _warn_of_no_cache()
            return None
        source = Path(self._function.__code__.co_filename)
        files._cache_file._source_stamp = sources_digest(source), getattr(config, "BOUNDSCHECK", None)
        return files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method would first import its whole compiler. Machine code needs only the runtime.
        rtsys.initialize(target_context)
        with suppress(OSError):  # such as another user's file
            if self._files and (compiled := self._files._load_overload(sig, target_context)) is not None:
                return compiled
        _say_that_it_compiles()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run its time, and need not end this one
            if self._files:
                self._files.save_overload(sig, cres)


@cache
def sources_digest(file: Path) -> str:
    """A digest of a module, and of every module of this package that it imports, however indirectly."""
    files, waiting = set(), [file]
    while waiting:
        files.add(next_file := waiting.pop())
        waiting += _imported(next_file) - files
    return xxhash.xxh3_128_hexdigest(b"".join(sorted(each.read_bytes() for each in files)))


@cache
def _imported(file: Path) -> frozenset[Path]:
    """`from a.b import c` takes a name from the module a/b.py, or else is the module a/b/c.py."""
    modules = [
        module
        for package, names in _IMPORT.findall(file.read_text("utf-8"))
        for module in (package, *(f"{package}.{name}" for name in re.findall(r"\w+", names)))
    ]
    paths = (_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    return frozenset(path for path in paths if path.is_file())


@cache
def _say_that_it_compiles() -> None:
    print("Compiling kernels for this machine. Only a first run waits for this.", file=sys.stderr)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "Neither the installation nor the home folder can be written, so every run compiles its kernels "
        "again. To keep them, set NUMBA_CACHE_DIR to a folder that can be written.",
        stacklevel=2,
    )
