"""The outer layer of a PBF file: a row of compressed blocks, each behind a header that gives its size."""

import lzma
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import binaries
from recall_assets.limits import Limits
from recall_assets.readers.osm import protobuf
from recall_assets.readers.packing import check_unpacked
from recall_assets.readers.positions import reached

_LARGEST_HEADER, _LARGEST_BLOCK = 2**16, 2**25  # bytes, by the format's specification
_BLOCKS_AHEAD = 4
_HEADER, _DATA = b"OSMHeader", b"OSMData"
_TYPE, _DATA_SIZE = 1, 3  # the fields of a BlobHeader
_RAW, _RAW_SIZE, _ZLIB, _LZMA, _LZ4, _ZSTD = 1, 2, 3, 4, 6, 7  # the fields of a Blob
REQUIRED_FEATURES = 4  # a field of the HeaderBlock
_LZMA_MEMORY = 2**27  # bytes; its highest preset needs half of this


def header_block(path: Path) -> np.ndarray:
    """The bytes of the HeaderBlock. Raises ValueError if the file is damaged."""
    with path.open("rb") as file:
        for kind, start, size in _places(file, path.stat().st_size):
            if kind == _DATA:
                break
            if kind == _HEADER:
                file.seek(start)
                return np.frombuffer(_unpacked(file.read(size)), np.uint8)
    raise ValueError("it has no header")


def read_blocks(path: Path, limits: Limits | None, warnings: list[str]) -> Iterator[np.ndarray]:
    """The bytes of each block of objects, within any `limits`. Raises ValueError if the file is damaged."""
    unpacked = 0

    def unpacked_at(place: tuple[int, int]) -> bytes:
        nonlocal unpacked
        file.seek(place[0])
        block = _unpacked(file.read(place[1]))
        unpacked += len(block)
        if limits:
            check_unpacked(path, unpacked, sum(place), limits)
        return block

    with path.open("rb") as file:
        places = list(_places(file, path.stat().st_size))  # first, which finds a short download at once
        if any(_looks_misspelt(kind) for kind, _, _ in places):
            warnings.append(
                f"{path} has a block of an unknown type that may be damaged data. It was skipped, so "
                "objects may be missing. Download the file again."
            )
        # The format tells readers to skip the types that they do not know.
        data = [(start, size) for kind, start, size in places if kind == _DATA]
        with closing(_ahead(unpacked_at, data)) as blocks:
            for block, place in zip(blocks, data, strict=True):
                yield np.frombuffer(block, np.uint8)
                reached(path, sum(place))


def _looks_misspelt(kind: bytes) -> bool:
    """No checksum covers a block's type, so one changed byte would hide its objects."""
    return len(kind) == len(_DATA) and sum(a != b for a, b in zip(kind, _DATA, strict=True)) in (1, 2)


def _ahead(function: Callable[[Any], bytes], items: Iterable[Any]) -> Generator[bytes]:
    """A second thread works a few items ahead. Unpacking takes about as long as decoding."""
    with ThreadPoolExecutor(1) as thread:
        pending: deque[Future[bytes]] = deque()
        for item in items:
            pending.append(thread.submit(function, item))
            if len(pending) == _BLOCKS_AHEAD:
                pending[1].result()  # a file past the limits is then refused before any is decoded
                yield pending.popleft().result()
        yield from (each.result() for each in pending)


def _places(file: BinaryIO, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The type of each block, and the start and size of its bytes."""
    while file.tell() < end:
        length = int.from_bytes(file.read(4), "big")
        if not 0 < length <= min(_LARGEST_HEADER, end - file.tell()):
            raise ValueError("it ends within a block")
        header = np.frombuffer(file.read(length), np.uint8)
        found = protobuf.fields(header, protobuf.whole(header), _DATA_SIZE)
        kind = header[slice(*found[_TYPE, 0])].tobytes()
        start, size = file.tell(), int(protobuf.number(header, found[_DATA_SIZE])[0])
        if not 0 <= size <= end - start:
            raise ValueError("it ends within a block")
        if not kind:
            raise ValueError("a block has no type")
        yield kind, start, size
        file.seek(start + size)


def _unpacked(blob: bytes) -> bytes:
    data = np.frombuffer(blob, np.uint8)
    found = protobuf.fields(data, protobuf.whole(data), _ZSTD)
    contents = [memoryview(blob)[start:end] for start, end in found[:, 0].tolist()]
    if contents[_RAW]:
        return bytes(contents[_RAW])
    size = int(protobuf.number(data, found[_RAW_SIZE])[0])
    if not 0 < size <= _LARGEST_BLOCK:
        raise ValueError("a block has an impossible size")
    try:
        if contents[_ZLIB] or contents[_LZMA]:
            stream = zlib.decompressobj() if contents[_ZLIB] else lzma.LZMADecompressor(memlimit=_LZMA_MEMORY)
            block = stream.decompress(contents[_ZLIB] or contents[_LZMA], size + 1)
            if stream.eof and len(block) == size:
                return block
        for field, codec in ((_LZ4, "lz4_raw"), (_ZSTD, "zstd")):
            if contents[field]:
                return pa.decompress(contents[field], size, codec, asbytes=True)
    except (zlib.error, lzma.LZMAError, OSError) as error:
        raise ValueError(error) from None
    raise ValueError("a block cannot be unpacked")


def file_of(block: pa.Array) -> bytes:
    """A PBF file of one uncompressed block, which is given as a column of one row."""
    header = protobuf.bytes_field(REQUIRED_FEATURES, binaries([b"OsmSchema-V0.6"]))
    return _framed(_HEADER, header) + _framed(_DATA, block)


def _framed(kind: bytes, block: pa.Array) -> bytes:
    blob = protobuf.bytes_field(_RAW, block)[0].as_py()
    size = protobuf.number_field(_DATA_SIZE, np.array([len(blob)]))
    header = protobuf.joined(protobuf.bytes_field(_TYPE, binaries([kind])), size)[0].as_py()
    return len(header).to_bytes(4, "big") + header + blob
