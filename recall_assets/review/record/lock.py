"""One run at a time in a review folder. Two would ask the same pairs, and each spend the whole confidence."""

import os
import socket
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from recall_assets.errors import InputError

LOCK, HOLDER = ".lock", ".holder"


class FolderLock:
    """The system drops it when its process ends, however that happens."""

    def __init__(self, folder: Path, who: str) -> None:
        """`who` says what kind of run this is, to any that is refused meanwhile."""
        folder.mkdir(parents=True, exist_ok=True)
        self._lock, self._holder = FileLock(folder / LOCK, thread_local=False), folder / HOLDER
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            holder = "another run"
            with suppress(OSError):
                holder = self._holder.read_text("utf-8", "replace") or holder
            raise InputError(
                f"The review folder {folder} is in use by {holder}. Wait until that ends, or stop it."
            ) from None
        since = time.strftime("%Y-%m-%d %H:%M:%S")
        with suppress(OSError):  # on a full disk, the record will say so
            self._holder.write_text(
                f"{who}: process {os.getpid()} on {socket.gethostname()}, since {since}", "utf-8"
            )

    def release(self) -> None:
        if self._lock.is_locked:
            self._holder.unlink(missing_ok=True)
            self._lock.release()
