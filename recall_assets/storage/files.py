"""Whole files under one root: the protocol that the store needs, and its form on a local disk."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import xxhash

UNFINISHED = ".unfinished-"


class Files(Protocol):
    """Names are relative and use "/". An object can be pickled, and used from many threads."""

    def url(self, name: str) -> str:
        """Where a person finds the file."""

    def write(self, name: str, data: Any) -> str:
        """Make a bytes-like object appear whole or not at all. Returns its checksum."""

    def read(self, name: str) -> Any:
        """The content as a bytes-like object. Raises FileNotFoundError."""

    def checksum(self, name: str) -> str | None:
        """The checksum of what is stored now, or None where nothing is."""

    def listing(self, folder: str) -> list[tuple[str, int, float]]:
        """Name, size and time of last change (epoch seconds) of every file below a folder."""

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its place if the block finishes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{UNFINISHED}{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        yield draft
        if durable:
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@dataclass(frozen=True)
class LocalFiles:
    root: Path

    def url(self, name: str) -> str:
        return str(self.root / name)

    def write(self, name: str, data: Any) -> str:
        # No fsync: a part that a power cut damages fails its checksum, and is rebuilt.
        with replacing(self.root / name, durable=False) as draft:
            draft.write_bytes(data)
        return xxhash.xxh3_64_hexdigest(data)

    def read(self, name: str) -> Any:
        import pyarrow as pa

        with pa.memory_map(self.url(name)) as mapped:
            return mapped.read_buffer()

    def checksum(self, name: str) -> str | None:
        try:
            return xxhash.xxh3_64_hexdigest(self.read(name))
        except FileNotFoundError:
            return None

    def listing(self, folder: str) -> list[tuple[str, int, float]]:
        found = []
        for parent, _, names in os.walk(self.root / folder):
            for name in names:
                with suppress(FileNotFoundError):  # another run may rename or remove it
                    path = Path(parent, name)
                    status = path.stat()
                    found.append((path.relative_to(self.root).as_posix(), status.st_size, status.st_mtime))
        return sorted(found)

    def delete(self, name: str) -> None:
        (self.root / name).unlink(missing_ok=True)


def as_files(location: Path | Files) -> Files:
    return LocalFiles(location.resolve()) if isinstance(location, Path) else location
