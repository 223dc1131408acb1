"""What an OSM extract's name, header and last bytes tell, without reading it through."""

import lzma
import os
import re
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

ENDINGS = (".osm.pbf", ".pbf", ".osm", ".osm.gz", ".osm.bz2")

_YEAR, _MONTH, _DAY = (
    r"(?:0[4-9]|[1-4]\d)",
    r"(?:0[1-9]|1[0-2])",
    r"(?:0[1-9]|[12]\d|3[01])",
)  # OSM began in 2004
_TIME = r"(?:[t-]\d\d[:.-]?\d\d(?:[:.-]?\d\d)?z?)?"
_DATE = rf"20{_YEAR}[.-]?{_MONTH}[.-]?{_DAY}{_TIME}|{_YEAR}{_MONTH}{_DAY}|20{_YEAR}(?:[.-]{_MONTH})?"
_WORD = (
    r"latest|old|older|new|newer|newest|current|previous|updated?|final|backup|copy(?:-\d+)?|v\d+(?:\.\d+)*"
    r"|internal"  # Geofabrik's edition with the contributors' names
)
_TRAILING = re.compile(rf"(?:[.-]+(?:(?P<date>{_DATE})|{_WORD})|-*\(\d+\))$")
_LEADING = re.compile(rf"^(?:(?P<date>{_DATE})|copy-of)[.-]+")

_LONGEST_BLOCK_HEADER, _LONGEST_BLOCK = 2**16, 2**25  # bytes, by the PBF format
_TYPE, _DATA_SIZE = 1, 3  # the fields of a BlobHeader
_RAW, _RAW_SIZE, _ZLIB, _LZMA, _LZ4, _ZSTD = 1, 2, 3, 4, 6, 7  # of a Blob
_TIMESTAMP = 32  # of the HeaderBlock
_BZIP2_END = 0x177245385090


def is_extract(name: str) -> bool:
    """`name` is relative to the inbox. Unfinished downloads have other endings, such as .part."""
    hidden = any(part.startswith(".") or part == "__MACOSX" for part in name.split("/"))
    return name.lower().endswith(ENDINGS) and not hidden


def region_of(name: str) -> str:
    """The name without endings, dates and words of version. Subfolders count: us/georgia is not georgia."""
    folders = [part for part in name.lower().split("/")[:-1] if not re.fullmatch(f"{_DATE}|{_WORD}", part)]
    return "/".join([*folders, _parse(name)[0]])


def date_in_name(name: str) -> float | None:
    """In epoch seconds. A year or a month stands for its first day."""
    digits = re.sub(r"\D", "", text := _parse(name)[1])
    if len(text) == 6:
        digits = f"20{digits}"
    try:
        moment = datetime.strptime(digits + "00000101000000"[len(digits) :], "%Y%m%d%H%M%S")
    except ValueError:  # no date, or one such as 31 February
        return None
    return moment.replace(tzinfo=UTC).timestamp()


def _parse(name: str) -> tuple[str, str]:
    stem = re.sub(r"[ _]", "-", PurePosixPath(name).name.lower())
    # A browser numbers a second download before the last ending: "andorra.osm (1).pbf".
    stem = re.sub(r"\.os[mh](?=[.-]|$)", "", re.sub(r"\.(pbf|gz|bz2)$", "", stem))
    date = ""
    while (found := _TRAILING.search(stem) or _LEADING.search(stem)) and found[0] != stem:
        date = date or found["date"] or ""
        stem = stem[: found.start()] + stem[found.end() :]
    return stem, date


def header_time(path: Path) -> float | None:
    """The replication timestamp of a PBF file, in epoch seconds."""
    if path.suffix.lower() != ".pbf":
        return None
    try:
        with path.open("rb") as file:
            size = next(size for kind, size in _blocks(file) if kind == b"OSMHeader")
            return float(_fields(_unpacked(_fields(file.read(min(size, _LONGEST_BLOCK)))))[_TIMESTAMP])
    except (StopIteration, LookupError, TypeError, ValueError, OSError, zlib.error, lzma.LZMAError):
        return None


def _unpacked(blob: dict[int, Any]) -> bytes:
    """libosmium, as it is built for Python, knows neither zstd nor lzma."""
    import pyarrow as pa

    if _RAW in blob:
        return blob[_RAW]
    size = min(blob[_RAW_SIZE], _LONGEST_BLOCK)
    if _ZLIB in blob:
        return zlib.decompressobj().decompress(blob[_ZLIB], size)
    if _LZMA in blob:
        return lzma.LZMADecompressor(memlimit=4 * _LONGEST_BLOCK).decompress(blob[_LZMA], size)
    field, codec = (_LZ4, "lz4_raw") if _LZ4 in blob else (_ZSTD, "zstd")
    return pa.decompress(blob[field], size, codec, asbytes=True)


def is_whole(path: Path, name: str) -> bool:
    """Whether the file ends as a file named `name` should. True where only a full read could tell."""
    ending = PurePosixPath(name).suffix.lower()
    with path.open("rb", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        if ending == ".pbf":
            return _blocks_end_at(file, size)
        file.seek(max(size - 4096, 0))
        tail = file.read()
    if ending == ".osm":
        # Dropping the zeros makes UTF-16 look like ASCII.
        return bool(re.search(rb"</osm\s*>|<osm\b[^<>]*/>", tail.replace(b"\0", b"")))
    if ending == ".bz2":
        # The end mark is followed by a 32-bit checksum and up to seven bits of padding.
        bits = int.from_bytes(tail[-11:])
        return any(bits >> 32 + padding & 2**48 - 1 == _BZIP2_END for padding in range(8))
    return size > 0


def _blocks_end_at(file: BinaryIO, size: int) -> bool:
    try:
        return 0 < size == max((file.tell() + length for _, length in _blocks(file)), default=0)
    except (LookupError, TypeError):
        return False


def _blocks(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Stops at the bytes of each block, with its type and size. A broken one raises LookupError."""
    while prefix := file.read(4):
        if not 0 < (length := int.from_bytes(prefix)) <= _LONGEST_BLOCK_HEADER:
            raise IndexError(length)
        start = file.tell() + length
        header = _fields(file.read(length))
        file.seek(start)
        yield header[_TYPE], header[_DATA_SIZE]
        file.seek(min(start + header[_DATA_SIZE], os.fstat(file.fileno()).st_size))


def _fields(message: bytes) -> dict[int, Any]:
    """The numbers and strings of a Protocol Buffers message, by field number."""
    found: dict[int, Any] = {}
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        value, at = _varint(message, at)
        is_string = key & 7 == 2  # the value was then its length
        found[key >> 3] = message[at : at + value] if is_string else value
        at += value * is_string
    return found


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for count in range(10):
        value |= (data[at + count] & 127) << 7 * count
        if data[at + count] < 128:
            return value, at + count + 1
    raise IndexError("a number of more than ten bytes")
