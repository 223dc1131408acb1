"""What a run keeps in memory between chunks."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from recall_assets.storage.store import Output

T = TypeVar("T")


class Memo:
    """Each run has its own, which its threads share. A copy that is sent to a worker starts empty."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads  # that loading may use
        self._slots: dict[str, tuple[str, Any]] = {}
        self._locks: dict[str, threading.Lock] = {}  # so that threads which load one slot may use others

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self.threads,)

    def get(self, slot: str, output: Output, load: Callable[[], T]) -> T:
        """Load something from an output once. A slot keeps only its latest output's."""
        with self._locks.setdefault(slot, threading.Lock()):
            if slot not in self._slots or self._slots[slot][0] != output.folder:
                self.release(slot)
                self._slots[slot] = output.folder, load()
            return self._slots[slot][1]

    def release(self, *slots: str) -> None:
        """Some slots, or by default all."""
        for slot in slots or list(self._slots):
            self._slots.pop(slot, None)
