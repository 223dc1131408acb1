"""What GDAL lets pass in a File Geodatabase: a short table, and a geometry too large to decode.

The layout is that of the "FGDB Spec", which Even Rouault worked out for GDAL's OpenFileGDB driver.
"""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import PurePosixPath
from typing import IO, NamedTuple

import numpy as np

from recall_assets.limits import VERTEX_BYTES, Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.packing import damaged, open_bytes

_HEADER = struct.Struct("<8xI12xQQ")  # the bytes of the longest row, and of the file; where its fields start
_MOST_GROWTH = VERTEX_BYTES // 2  # a stored vertex takes two bytes or more
_TEXT, _OBJECT_ID, _GEOMETRY, _BINARY, _XML = 4, 6, 7, 8, 12  # types of field
_GUIDS = (10, 11)
# Bytes in a row, for the types whose descriptions give another number.
_WIDTHS = dict.fromkeys(_GUIDS, 16) | dict.fromkeys((_TEXT, _GEOMETRY, _BINARY, _XML))
_NULLABLE = 1  # among a field's flags
_POINTS = (1, 9, 11, 21, 52)  # the types of shape that state no number of vertices


class _Field(NamedTuple):
    kind: int
    nullable: bool
    width: int | None  # bytes in a row; None where each value states its own


class Geodatabase:
    def __init__(self, dataset: Dataset, limits: Limits) -> None:
        self._dataset, self._limits = dataset, limits
        if dataset.member is None:
            self._files = {file.name.lower(): (file.name, file.stat().st_size) for file in dataset.files()}
        else:
            with zipfile.ZipFile(dataset.path) as archive:
                paths = (
                    (PurePosixPath(each.filename.replace("\\", "/")), each) for each in archive.infolist()
                )
                self._files = {
                    path.name.lower(): (entry.filename, entry.file_size)
                    for path, entry in paths
                    if path.parent == PurePosixPath(dataset.member.replace("\\", "/"))
                }
        self._headers = {name: self._header(name) for name in self._files if name.endswith(".gdbtable")}

    def check(self) -> None:
        for name, (_, stated, _) in self._headers.items():
            if (size := self._files[name][1]) < stated:
                raise damaged(self._dataset, f"{name} has {size:,} of {stated:,} bytes")

    def has_long_rows(self) -> bool:
        """Whether a row of some table could hold a geometry past the limit."""
        longest = max((row_bytes for row_bytes, _, _ in self._headers.values()), default=0)
        return _MOST_GROWTH * longest > self._limits.geometry_bytes

    def check_vertex_counts(self, number: int) -> None:
        """Of the table that has this number in the catalogue. Any damage is left for GDAL to report."""
        table = f"a{number:08x}.gdbtable"
        with suppress(LookupError, struct.error, zipfile.BadZipFile), self._open(table) as file:
            file.seek(self._headers[table][2])
            fields = _fields(file)
            for start in self._long_rows(table):
                file.seek(start)
                self._limits.check_geometry_bytes(_vertices(file, fields) * VERTEX_BYTES, str(self._dataset))

    def _long_rows(self, table: str) -> list[int]:
        """Where each row starts that is followed by much room, going by the table's index."""
        with self._open(table.replace("table", "tablx")) as file:
            blocks, width = _read(file, "4xI4xI")
            index = np.frombuffer(file.read(1024 * blocks * width), np.uint8)
        if width not in (4, 5, 6):
            return []
        places = np.zeros((len(index) // width, 8), np.uint8)
        places[:, :width] = index[: len(places) * width].reshape(-1, width)
        starts = np.trim_zeros(np.unique(places.view("<i8")))  # a deleted row has 0
        room = np.diff(starts, append=self._files[table][1])
        return starts[_MOST_GROWTH * room > self._limits.geometry_bytes].tolist()

    def _header(self, table: str) -> tuple[int, int, int]:
        stored, dataset = self._files[table][0], self._dataset
        place = (dataset.path, stored) if dataset.member else (dataset.path / stored, None)
        with open_bytes(place[0], self._limits, place[1]) as file:
            return _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        """Unlike `open_bytes`, it can seek in a zip."""
        stored = self._files[name][0]
        if self._dataset.member is None:
            with (self._dataset.path / stored).open("rb") as file:
                yield file
        else:
            with zipfile.ZipFile(self._dataset.path) as archive, archive.open(stored) as member:
                yield member


def _fields(file: IO[bytes]) -> list[_Field]:
    """The fields that rows hold, from their descriptions."""
    flags, count = _read(file, "8xIH")
    fields = []
    for _ in range(count):
        for _name_then_alias in range(2):
            file.seek(2 * _read(file, "B")[0], 1)
        (kind,) = _read(file, "B")
        width, about = _read(file, "IB" if kind == _TEXT else "BB")
        if kind == _GEOMETRY:
            _skip_geometry_description(file, flags)
        elif kind not in (_OBJECT_ID, _BINARY, _XML, *_GUIDS):
            file.seek(_varint(file), 1)  # its default value
        if kind != _OBJECT_ID:
            fields.append(_Field(kind, bool(about & _NULLABLE), _WIDTHS.get(kind, width)))
    return fields


def _skip_geometry_description(file: IO[bytes], table_flags: int) -> None:
    file.seek(_read(file, "H")[0], 1)  # the CRS
    scaled = (
        _read(file, "B")[0] & 0b110
    ).bit_count()  # of Z and M, those with an origin, a scale and a tolerance
    bounded = (table_flags >> 30).bit_count()  # and those with a range
    file.seek(8 * (4 + 3 * scaled + 4 + 2 * bounded), 1)
    file.seek(8 * _read(file, "xI")[0], 1)  # the sizes of the spatial index's grids


def _vertices(file: IO[bytes], fields: list[_Field]) -> int:
    """How many the row that comes next states."""
    nullable = sum(field.nullable for field in fields)
    nulls = int.from_bytes(file.read(4 + (nullable + 7) // 8)[4:], "little")  # after the row's length
    for field in fields:
        is_null, nulls = field.nullable and nulls & 1, nulls >> field.nullable
        if is_null:
            continue
        size = _varint(file) if field.width is None else field.width
        if field.kind == _GEOMETRY:
            return 1 if _varint(file) & 0xFF in _POINTS else min(_varint(file), size // 2)
        file.seek(size, 1)
    return 0


def _read(file: IO[bytes], layout: str) -> tuple[int, ...]:
    return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))


def _varint(file: IO[bytes]) -> int:
    value = 0
    for shift in range(0, 63, 7):
        (byte,) = _read(file, "B")
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise struct.error("a number does not end")
