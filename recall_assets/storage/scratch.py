"""The temporary store behind `link`. After a kill or a full disk, a run on the same inputs takes it up."""

import getpass
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from recall_assets.errors import InputError
from recall_assets.storage.files import NO_ROOM

KEEP_SECONDS = 3600  # how long a killed run's store waits for its successor


@contextmanager
def scratch_folder(key: str, resumable: bool = True) -> Iterator[Path]:
    """Unless it is `resumable`, it goes even when the disk has filled."""
    root = _private_root()
    with FileLock(root / "lock"):  # nobody sweeps between our making a folder and locking it
        folders = (root / f"{key}-{attempt}" for attempt in count())
        folder, lock = next((each, held) for each in folders if (held := _claim(each)))
        for other in root.glob("*-*"):
            with suppress(FileNotFoundError):
                if time.time() - other.stat().st_mtime > KEEP_SECONDS and (unused := _claim(other)):
                    shutil.rmtree(other, ignore_errors=True)
                    unused.release()
    kept = False
    try:
        yield folder
    except OSError as error:
        kept = resumable and error.errno in NO_ROOM
        if error.errno in NO_ROOM and str(error.filename).startswith(str(folder)):
            error.strerror = f"{error.strerror} for temporary files (TMPDIR chooses their place)"
        raise
    finally:
        with FileLock(root / "lock"):
            if not kept:
                shutil.rmtree(folder, ignore_errors=True)
            lock.release()


def _claim(folder: Path) -> FileLock | None:
    folder.mkdir(exist_ok=True)
    lock = FileLock(folder / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        return None
    return lock


def _private_root() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    root = Path(tempfile.gettempdir()) / f"recall-assets-{user}"
    root.mkdir(0o700, exist_ok=True)
    if isinstance(user, int) and root.lstat().st_uid != user:
        raise InputError(f"{root} belongs to another user. Set TMPDIR to a folder of your own.")
    return root
