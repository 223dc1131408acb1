"""A user's verifier function, from a reference such as `judge.py:same_place` or `checks.shops:same_place`."""

import importlib
import inspect
import linecache
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from recall_assets.errors import InputError, suggestion
from recall_assets.storage.store import fingerprint

_LOCK = threading.RLock()  # the import path is the whole process's
_siblings: set[str] = set()  # top-level modules that the last load took from the user's folder


def check_reference(reference: str) -> str:
    """`reference` without surrounding spaces, if it has the right form. Nothing is read or imported.

    >>> check_reference("judge.py:same_place")
    'judge.py:same_place'
    """
    if isinstance(reference, str):
        place, _, name = reference.strip().rpartition(":")  # the last colon, since a drive has one too
        if _is_dotted(name) and (_is_file(place) or _is_dotted(place)):
            return reference.strip()
    raise InputError(
        f"The verifier {reference!r} is not FILE.py:NAME or MODULE:NAME. "
        "Name a file and a function in it, as in judge.py:same_place."
    )


def load_function(reference: str, base: Path | None = None) -> Callable[..., Any]:
    """The function that `reference` names, as its file now has it.

    A relative file, or a module, is looked for from `base`, and by default from the working folder.
    """
    place, _, name = check_reference(reference).rpartition(":")
    folder = Path(base or ".").absolute()
    found: Any = _run_file(place, folder) if _is_file(place) else _import_module(place, folder)
    for part in name.split("."):
        if not hasattr(found, part):
            functions = [each for each in dir(found) if each[0] != "_" and callable(getattr(found, each, 0))]
            raise InputError(f"{place} has no function '{name}'. {suggestion(part, functions)}")
        found = getattr(found, part)
    if not callable(found):
        raise InputError(
            f"'{name}' in {place} is of type {type(found).__name__}, and cannot be called. "
            "Name a function that judges a GeoDataFrame of pairs."
        )
    try:
        inspect.signature(found).bind(None)
    except TypeError:
        raise InputError(f"'{name}' in {place} must take one argument, a GeoDataFrame of pairs.") from None
    except ValueError:  # a built-in that does not say what it takes
        pass
    return found


def _is_file(place: str) -> bool:
    return place.lower().endswith(".py")


def _is_dotted(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def _run_file(place: str, folder: Path) -> ModuleType:
    """Compiled from its text: cached bytecode misses an edit of the same length within a second."""
    try:
        path = (folder / Path(place).expanduser()).resolve()
        source = path.read_bytes()
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"The verifier's file {folder / place} cannot be read ({cause}). Check its name and folder."
        ) from None
    module = ModuleType(f"_verifier_{fingerprint(str(path))}")  # so that json.py hides no other json
    module.__file__ = str(path)
    with _importing(place, path.parent):
        sys.modules[module.__name__] = module  # dataclasses and pickle look for it there
        linecache.cache.pop(str(path), None)
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def _import_module(name: str, folder: Path) -> ModuleType:
    with _importing(name, folder):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):  # it is there, and needs one that is not
                raise
    raise InputError(
        f"The verifier's module '{name}' is neither in {folder} nor installed. "
        "Install it, or name its file, as in judge.py:same_place."
    )


@contextmanager
def _importing(place: str, folder: Path) -> Iterator[None]:
    """Imports look in `folder` first, and read afresh what an earlier load found beside its verifier."""
    with _LOCK:
        for name in [name for name in list(sys.modules) if name.partition(".")[0] in _siblings]:
            del sys.modules[name]
        _siblings.clear()
        importlib.invalidate_caches()
        before, no_bytecode = set(sys.modules), sys.dont_write_bytecode
        sys.path.insert(0, str(folder))
        sys.dont_write_bytecode = True
        try:
            yield
        except (Exception, SystemExit) as error:
            raise InputError(_failure(place, folder, error)) from error
        finally:
            sys.dont_write_bytecode = no_bytecode
            if str(folder) in sys.path:
                sys.path.remove(str(folder))
            if str(folder) not in sys.path:  # for imports inside the function. Last, it hides no library
                sys.path.append(str(folder))
            _siblings.update(name for name in set(sys.modules) - before if _lies_in(folder, name))


def _lies_in(folder: Path, name: str) -> bool:
    """Whether a top-level module or package was loaded from `folder`."""
    spec = None if "." in name else getattr(sys.modules[name], "__spec__", None)
    places = (spec.submodule_search_locations or [spec.origin]) if spec else []
    return any(place and Path(place).parent == folder for place in places)


def _failure(place: str, folder: Path, error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return (
            f"{place} exits while it is imported, so it gives no verifier. "
            'Put what it runs as a script under `if __name__ == "__main__":`.'
        )
    frames = traceback.extract_tb(error.__traceback__)
    own = [each for each in frames if Path(each.filename).parent == folder]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    cause = " ".join(str(error).split()).rstrip(".")
    mend = "Install what it needs" if isinstance(error, ModuleNotFoundError) else "Mend that"
    return f"Importing {place} failed with {type(error).__name__}: {cause}{where}. {mend}, and run again."
