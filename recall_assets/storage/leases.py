"""Leases: a running process's note of the outputs it uses, which cleaning must leave alone."""

import json
import logging
import threading
import time
import uuid

from recall_assets.storage.files import Files

LEASES = "leases"
RENEW_SECONDS = 30
STALE_SECONDS = 600  # a killed run's lease lapses after this long

log = logging.getLogger(__name__)


class Lease:
    def __init__(self, files: Files) -> None:
        self._files = files
        self.name = f"{LEASES}/{uuid.uuid4().hex}.json"
        self._folders: list[str] = []
        self._lock = threading.Lock()
        self._released = threading.Event()

    def hold(self, folder: str) -> None:
        """Call this before looking for the output, so that a cleaner sees the lease or we see no output."""
        if folder in self._folders:
            return
        self._folders.append(folder)
        self._write()
        if len(self._folders) == 1:
            threading.Thread(target=self._renew, daemon=True).start()

    def release(self) -> None:
        with self._lock:
            self._released.set()
            if self._folders:
                self._files.delete(self.name)

    def _write(self) -> None:
        with self._lock:
            if not self._released.is_set():
                self._files.write(self.name, json.dumps(self._folders).encode())

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            try:
                self._write()
            except Exception as error:  # the next renewal may get through
                log.warning("Could not renew the lease on the store: %s", error)


def leased_folders(files: Files) -> set[str]:
    """The outputs that running processes hold. Lapsed leases are removed on the way."""
    folders: set[str] = set()
    for name, _, changed in files.listing(LEASES):
        if time.time() - changed > STALE_SECONDS:
            files.delete(name)
            continue
        try:
            folders.update(json.loads(bytes(files.read(name))))
        except (FileNotFoundError, ValueError):  # just released, or the draft of a renewal
            continue
    return folders
