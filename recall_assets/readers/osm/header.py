"""What the start of an extract says, and the refusal of one that is damaged."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import osmium

from recall_assets.errors import InputError
from recall_assets.limits import Limits
from recall_assets.readers.detection import format_of, is_pbf
from recall_assets.readers.osm import protobuf
from recall_assets.readers.osm.blobs import REQUIRED_FEATURES, header_block
from recall_assets.readers.packing import compression, damaged, open_bytes

_TIMESTAMP = 32  # a field of the HeaderBlock
_FEATURES_READ = (b"OsmSchema-V0.6", b"DenseNodes", b"HistoricalInformation", b"LocationsOnWays")


class Header(NamedTuple):
    format: str  # as libosmium names it, and as the content shows it, whatever the file's name
    date: int = 0  # of the map's state, in epoch seconds; only PBF has one


def read_header(path: Path, limits: Limits) -> Header:
    with open_bytes(path, limits) as stream:
        head = stream.read(4096)
    if format_of(head) != "OSM":
        raise InputError(f"{path} is not an OSM extract, or is damaged. Download it again.")
    with path.open("rb") as file:
        packed = compression(file.read(10))
    if not is_pbf(head):
        return Header(f"osm.{packed}" if packed else "osm")
    if packed:
        raise InputError(f"{path} cannot be read while it is packed. Unpack it first.")
    with refusing(path):
        block = header_block(path)
        for start, end in protobuf.repeated(block, protobuf.whole(block), REQUIRED_FEATURES):
            if (feature := block[start:end].tobytes()) not in _FEATURES_READ:
                raise InputError(
                    f"{path} needs the PBF feature '{feature[:80].decode(errors='replace')}', which is not "
                    "read. Have the program that wrote it save a plain PBF file."
                )
        timestamp = protobuf.fields(block, protobuf.whole(block), _TIMESTAMP)[_TIMESTAMP]
        return Header("pbf", int(protobuf.number(block, timestamp)[0]))


@contextmanager
def refusing(path: Path) -> Iterator[None]:
    """Turns the errors of decoding into a refusal."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        if str(error) == os.strerror(errno.EAGAIN):  # libosmium could not start a thread
            raise OSError(errno.EAGAIN, str(error)) from None
        raise damaged(path, error) from None
