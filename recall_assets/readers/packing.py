"""Opens gzip, bzip2 and zip files, within the limits on what they may unpack to."""

import bz2
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from recall_assets.errors import InputError
from recall_assets.limits import Limits
from recall_assets.readers.positions import FollowedFile

RATIO_FLOOR = 32 * 2**20  # small files of repeated rows pack well, and do no harm
BLOCK = 2**20
_LOOK_AHEAD = {"gz": 16 * RATIO_FLOOR, "bz2": 2 * RATIO_FLOOR}  # bytes: a few seconds of unpacking
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile)


def compression(head: bytes) -> str | None:
    """The compression that a file's first ten bytes show."""
    if head.startswith(b"\x1f\x8b"):
        return "gz"
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bz2"
    return None


def check_unpacked(name: object, unpacked: int, packed: int, limits: Limits) -> None:
    if unpacked > limits.unpacked_bytes:
        raise limits.exceeded("unpacked_bytes", f"{name} unpacks to at least {unpacked:,} bytes")
    if unpacked > RATIO_FLOOR and unpacked > limits.unpack_ratio * packed:
        ratio = unpacked // max(packed, 1)
        raise limits.exceeded("unpack_ratio", f"{name} unpacks to {ratio:,} times its size")


def damaged(name: object, cause: object) -> InputError:
    detail = str(cause).strip().rstrip(".")
    return InputError(f"{name} is truncated or damaged ({detail}). Download or export it again.")


def unreadable(name: object, error: OSError) -> InputError:
    return InputError(f"{name} cannot be read: {error.strerror}. Check the path and its permissions.")


class _Unpacked(io.RawIOBase):
    """A decompressor's output, refused as soon as it outgrows the input used so far."""

    def __init__(self, stream: Any, packed: BinaryIO, name: object, limits: Limits) -> None:
        self._stream, self._packed, self._name, self._limits = stream, packed, name, limits
        self._count, self._start = 0, packed.tell()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(memoryview(buffer)[:BLOCK])
        except _DAMAGE as error:
            raise damaged(self._name, error) from None
        self._count += count
        check_unpacked(self._name, self._count, self._packed.tell() - self._start, self._limits)
        return count


@contextmanager
def open_bytes(path: Path, limits: Limits, member: str | None = None) -> Iterator[io.BufferedReader]:
    """The content of a plain, gzip or bzip2 file, or of one member of a zip."""
    try:
        file: io.BufferedReader = io.BufferedReader(FollowedFile(path), 2**16)
    except OSError as error:
        raise unreadable(path, error) from None
    with file:
        stream: Any
        if member is not None:
            try:
                stream = zipfile.ZipFile(file).open(member)  # noqa: SIM115 (closed below)
            except (*_DAMAGE, NotImplementedError, ValueError) as error:
                raise damaged(path, error) from None
        elif kind := compression(file.peek(10)):
            stream = gzip.GzipFile(fileobj=file) if kind == "gz" else bz2.BZ2File(file)
        else:
            yield file
            return
        with stream:
            yield io.BufferedReader(_Unpacked(stream, file, path, limits), 2**16)


def check_whole(path: Path, limits: Limits, member: str | None = None) -> None:
    """Unpacks to the end, for libraries that know neither our limits nor the checksum."""
    with open_bytes(path, limits, member) as stream:
        while stream.read(BLOCK):
            pass


def look_ahead(path: Path, limits: Limits) -> None:
    """Unpacks the start of a gzip or bzip2 file, to refuse a bomb before its rows are slowly parsed."""
    with path.open("rb") as file:
        kind = compression(file.read(10))
    if kind:
        with open_bytes(path, limits) as stream:
            for _ in range(_LOOK_AHEAD[kind] // BLOCK):
                if not stream.read(BLOCK):
                    break


def zip_members(path: Path, limits: Limits) -> list[str]:
    """The sorted names of the files in a zip, without hidden ones and macOS clutter."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except (*_DAMAGE, NotImplementedError, ValueError) as error:
        raise damaged(path, error) from None
    check_unpacked(path, sum(entry.file_size for entry in entries), path.stat().st_size, limits)
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{path} is protected by a password. Unpack it first.")
    return sorted(
        entry.filename
        for entry in entries
        if not entry.is_dir() and not any(map(is_clutter, entry.filename.replace("\\", "/").split("/")))
    )


def is_clutter(name: str) -> bool:
    return name != "." and name.startswith((".", "__MACOSX", "~$"))
