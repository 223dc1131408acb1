"""Private copies of extracts, and the leases that keep a copy in place while a process may read it."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from filelock import FileLock, Timeout

from resources.download_cache import token

# Held until the process ends. The system then frees them, even after a kill.
_leases: dict[Path, FileLock] = {}


@dataclass(frozen=True)
class Copies:
    """One subfolder for each version of a file. The caller holds the lock of the inbox's cache."""

    folder: Path

    def path(self, name: str, version: str) -> Path:
        return self.folder / token(name, version) / PurePosixPath(name).name

    def lease(self, copy: Path) -> None:
        path = copy.parent / f".{os.getpid()}.lease"
        if path not in _leases:
            _leases[path] = FileLock(path, thread_local=False)
            _leases[path].acquire()

    def keep_only(self, copies: list[Path]) -> None:
        """Remove the others, but for those that were given to a process that is still alive."""
        for folder in set(self.folder.glob("*")) - {copy.parent for copy in copies}:
            if not any(map(_is_held, folder.glob(".*.lease"))):
                shutil.rmtree(folder)


def _is_held(lease: Path) -> bool:
    if lease in _leases:
        return True
    try:
        with FileLock(lease, blocking=False):
            return False
    except Timeout:
        return True
