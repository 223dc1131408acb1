"""Whole files under one root: the protocol that the store needs, and its form on a local disk."""

import errno
import glob
import mmap
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import xxhash

if TYPE_CHECKING:
    import pyarrow as pa

UNFINISHED = ".unfinished-"
DRAFT_SECONDS = 3600  # a draft that is untouched for this long was left by a killed process
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
WRITE_TRIES = 10
MAPPED_BYTES = 2**25  # at a time for a checksum, since what is mapped counts as the process's memory
AHEAD_BYTES = 2**20  # for each hint, since Linux follows only the start of a long one
Writer = Callable[[Path], object]  # makes a file at that path on a local disk
Made = TypeVar("Made")


class Files(Protocol):
    """Names are relative and use "/". An object can be pickled, and used from many threads."""

    def __hash__(self) -> int: ...

    def url(self, name: str) -> str:
        """Where a person finds the file."""

    def write(self, name: str, data: Any) -> str:
        """Make a bytes-like object appear whole or not at all. Returns its checksum."""

    def write_with(self, name: str, writer: Writer) -> str:
        """As `write`, for a file that need not fit in memory."""

    def read(self, name: str) -> Any:
        """The content as a bytes-like object. Raises FileNotFoundError."""

    def open(self, name: str) -> "pa.NativeFile":
        """To read a small share of the content. Raises FileNotFoundError."""

    def read_range(self, name: str, start: int, size: int) -> Any:
        """`size` bytes of the content from `start`, which must all be there. Raises FileNotFoundError."""

    def read_ahead(self, name: str) -> None:
        """A hint that most of the file will soon be read."""

    def checksum(self, name: str) -> str | None:
        """The checksum of what is stored now, or None where nothing is."""

    def listing(self, folder: str) -> list[tuple[str, int, float]]:
        """Name, size and time of last change (epoch seconds) of every file below a folder."""

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its place if the block finishes."""
    new_folders = [folder for folder in path.parents if not folder.exists()] if durable else []
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{UNFINISHED}{uuid.uuid4().hex[:12]}-{path.name}")
    if durable:  # a file of the user's, in a folder that `clean` never sees
        _remove_stale_drafts(path)
    try:
        yield draft
        if durable:
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
        with suppress(OSError):  # they are empty only if the block failed
            for folder in new_folders:
                folder.rmdir()


def _remove_stale_drafts(path: Path) -> None:
    for draft in path.parent.glob(f"{UNFINISHED}{'?' * 12}-{glob.escape(path.name)}"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > DRAFT_SECONDS:
                draft.unlink()


@dataclass(frozen=True)
class LocalFiles:
    root: Path

    def url(self, name: str) -> str:
        return str(self.root / name)

    def write(self, name: str, data: Any) -> str:
        self._make(name, lambda draft: draft.write_bytes(data))
        return xxhash.xxh3_64_hexdigest(data)

    def write_with(self, name: str, writer: Writer) -> str:
        def summed(draft: Path) -> str:
            writer(draft)
            return _checksum(draft)

        return self._make(name, summed)

    def _make(self, name: str, writer: Callable[[Path], Made]) -> Made:
        # No fsync: a part that a power cut damages fails its checksum, and is rebuilt.
        for tries in range(1, WRITE_TRIES + 1):
            try:
                with replacing(self.root / name, durable=False) as draft:
                    made = writer(draft)
                break
            except (FileNotFoundError, FileExistsError):  # another process pruned the folder, still empty
                if tries == WRITE_TRIES:
                    raise
            except OSError as error:
                self._prune(name)
                raise OSError(error.errno, error.strerror, self.url(name)) from None
        return made

    def read(self, name: str) -> Any:
        import pyarrow as pa

        with pa.memory_map(self.url(name)) as mapped:
            return mapped.read_buffer()

    def open(self, name: str) -> "pa.NativeFile":
        """Not mapped: around each page of a map that is touched, the system reads many more from the disk."""
        import pyarrow as pa

        return pa.OSFile(self.url(name))

    def read_range(self, name: str, start: int, size: int) -> Any:
        return self.read(name).slice(start, size)

    def read_ahead(self, name: str) -> None:
        if hasattr(os, "posix_fadvise"):
            with suppress(OSError), (self.root / name).open("rb", buffering=0) as file:
                for start in range(0, os.fstat(file.fileno()).st_size, AHEAD_BYTES):
                    os.posix_fadvise(file.fileno(), start, AHEAD_BYTES, os.POSIX_FADV_WILLNEED)

    def checksum(self, name: str) -> str | None:
        try:
            return _checksum(self.root / name)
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
        self._prune(name)

    def _prune(self, name: str) -> None:
        """As in a bucket, a folder lasts only while it holds a file."""
        with suppress(OSError):
            for folder in Path(name).parents[:-1]:
                (self.root / folder).rmdir()


def _checksum(path: Path) -> str:
    digest = xxhash.xxh3_64()
    with path.open("rb", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        for start in range(0, size, MAPPED_BYTES):
            length = min(MAPPED_BYTES, size - start)
            with mmap.mmap(file.fileno(), length, access=mmap.ACCESS_READ, offset=start) as mapped:
                digest.update(mapped)
    return digest.hexdigest()


def as_files(location: Path | Files) -> Files:
    return LocalFiles(location.resolve()) if isinstance(location, Path) else location
