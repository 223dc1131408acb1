"""How far into a file its reader has got. Files are opened deep within readers that need not know of this."""

import io
from collections.abc import Callable
from contextvars import Context, ContextVar, copy_context
from pathlib import Path
from typing import Any

Listener = Callable[[Path, int], None]  # is told a file, and the bytes of it that lie behind
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def listening(listener: Listener) -> Context:
    """Whatever is run in this context tells the listener what it reads."""
    context = copy_context()
    context.run(_listener.set, listener)
    return context


def reached(path: Path, position: int) -> None:
    if listener := _listener.get():
        listener(path, position)


class FollowedFile(io.FileIO):
    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        reached(Path(self.name), self.tell())
        return count
