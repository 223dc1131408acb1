"""Keeping compiled kernels on disk for as long as all the source they were compiled from is unchanged.

Numba's own cache watches only a kernel's file, and would miss a change to a primitive in another. It also
writes its index before the code, and reuses file names, so after a failed save it would load the old code.
"""

import pickle
import re
import sys
import time
import uuid
import warnings
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import xxhash
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (recall_assets[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_IMPORTED_AT = time.time()
_SEAL_BYTES = 16


class _CodeFiles:
    """One kernel's machine code, with a file for each signature and processor, and no index.

    A file starts with a seal: the digest of its content and of `stamp`, which says what it was compiled from.
    """

    def __init__(self, stem: Path, stamp: object) -> None:
        self._stem, self._stamp = stem, repr(stamp).encode()

    def load(self, key: tuple[Any, ...]) -> Any:
        stored = self._path(key).read_bytes()
        seal, content = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        if seal != self._seal(content):
            return None
        stored_key, code = pickle.loads(content)
        return code if stored_key == key else None

    def save(self, key: tuple[Any, ...], code: Any) -> None:
        path, content = self._path(key), dumps((key, code))
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._seal(content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor, *_ = key
        name = repr((str(signature), processor)).encode()
        return Path(f"{self._stem}.{xxhash.xxh3_64_hexdigest(name)}.nbc")

    def _seal(self, content: bytes) -> bytes:
        return xxhash.xxh3_128_digest(self._stamp + content)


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
        if (digest := _sources_digest(Path(self._function.__code__.co_filename))) is None:
            return None
        stamp = digest, numba.__version__, getattr(numba.config, "BOUNDSCHECK", None)
        files._cache_file = _CodeFiles(Path(files.cache_path, files._impl.filename_base), stamp)
        return files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method would first import its whole compiler. Machine code needs only the runtime.
        rtsys.initialize(target_context)
        with suppress(OSError):  # no file yet, or another user's
            if self._files and (compiled := self._files._load_overload(sig, target_context)) is not None:
                return compiled
        _say_that_it_compiles()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run its time, and need not end this one
            if self._files:
                self._files.save_overload(sig, cres)


@cache
def _sources_digest(file: Path) -> str | None:
    """A digest of a module, and of every module of this package that it imports, however indirectly.

    None if one was edited while this process ran, which may then hold other code than the file does.
    """
    files, waiting = set(), [file]
    while waiting:
        files.add(next_file := waiting.pop())
        waiting += _imported(next_file) - files
    digest = xxhash.xxh3_128_hexdigest(b"".join(sorted(each.read_bytes() for each in files)))
    return None if any(_IMPORTED_AT < each.stat().st_mtime <= time.time() for each in files) else digest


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
