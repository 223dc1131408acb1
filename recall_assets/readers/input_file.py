"""One file of a layer, read on its own: its digest, its rows, and what reading it showed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from recall_assets.arrays.casts import convert, plain_type
from recall_assets.arrays.columns import to_blobs
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.batching import Batch, Columns, batched, common_schema
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.documents.replies import Reply
from recall_assets.readers.format_reader import FormatReader
from recall_assets.readers.formats import open_dataset
from recall_assets.readers.object_keys import KEY, is_shapeless
from recall_assets.readers.packing import BLOCK, unreadable
from recall_assets.readers.tag_rules import osm_layer


@dataclass
class FileNotes:
    """All that a layer needs to know of a file besides its rows. The header gives the first three."""

    name: str
    crs: str | None
    types: dict[str, pa.DataType]  # of "id", where the file has ids, and of each "attr:" column
    rows: int = 0
    empty: list[str] = field(default_factory=list)  # the columns without any value
    warnings: list[str] = field(default_factory=list)
    reply: Reply = field(default_factory=Reply)

    def to_json(self) -> dict[str, Any]:
        types = pa.schema(self.types).serialize().to_pybytes().hex()
        return asdict(replace(self, types={})) | {"types": types}

    @staticmethod
    def from_json(stored: dict[str, Any], name: str) -> "FileNotes":
        """For a file of the same content, which is now called `name`."""
        schema = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(stored["types"])))
        return replace(
            FileNotes(**stored),
            name=name,
            types=dict(zip(schema.names, schema.types, strict=True)),
            warnings=[warning.replace(stored["name"], name) for warning in stored["warnings"]],
            reply=Reply(**stored["reply"]),
        )


class InputFile:
    """A dataset, or without one the spec's GeoDataFrame. `crs` stands in for the file's own."""

    def __init__(self, dataset: Dataset | None, spec: LayerSpec, crs: str | None, limits: Limits) -> None:
        self.dataset, self._spec, self._crs, self._limits = dataset, spec, crs, limits
        self.name = str(dataset) if dataset else f"the {spec.side} GeoDataFrame"
        self.is_extract = bool(dataset and dataset.format == "OSM")
        # Not `cached_property`, whose lock in Python 3.11 would let only one file be hashed at a time.
        self._content: tuple[str, int] | None = None

    def for_worker(self) -> "InputFile":
        """A copy that can be pickled, and does not depend on the working folder."""
        assert self.dataset
        dataset = replace(self.dataset, path=self.dataset.path.absolute())
        return InputFile(dataset, replace(self._spec, path=dataset.path), self._crs, self._limits)

    @cached_property
    def reader(self) -> FormatReader:
        if self.dataset:
            return open_dataset(self.dataset, self._spec, self._limits)
        from recall_assets.readers.columnar.frame import FrameReader

        return FrameReader(self.name, self._spec, self._limits)

    @cached_property
    def notes(self) -> FileNotes:
        """Complete once the rows have been read."""
        types = {name: plain_type(kind) for name, kind in self.reader.types.items()}
        return FileNotes(self.name, self._crs or self.reader.crs, types)

    def content(self) -> tuple[str, int]:
        """The XXH3-128 of the bytes, and their number. For a shapefile, that of its files' digests."""
        self._content = self._content or self._hashed()
        return self._content

    def _hashed(self) -> tuple[str, int]:
        assert self.dataset
        digests, size = [], 0
        for path in self.dataset.files():
            digest = xxhash.xxh3_128()
            try:
                with path.open("rb", buffering=0) as file:
                    while block := file.read(BLOCK):
                        digest.update(block)
                        size += len(block)
            except OSError as error:
                raise unreadable(path, error) from None
            digests.append(digest.digest())
        return (digests[0] if len(digests) == 1 else xxhash.xxh3_128_digest(b"".join(digests))).hex(), size

    def has_content(self, content: tuple[str, int]) -> bool:
        """Whether this machine has the very file that another found to have `content`."""
        try:
            return self.content() == content
        except (InputError, OSError):
            return False

    def digest(self) -> str:
        """A hash of the content and of the settings that change its rows, but not of its path."""
        spec = self._spec
        columns = tuple(spec.columns), tuple(spec.compared)
        chosen = osm_layer(self.name, spec) if self.is_extract else (spec.layer, columns)
        total = xxhash.xxh3_128(repr((chosen, spec.id, self._crs, spec.geometry, spec.encoding)).encode())
        if self.dataset:  # a partition's values are in the path, and not in the file
            total.update(repr((self.content(), self.dataset.partition)).encode())
        else:
            total.update(self._frame_digest)
        return total.hexdigest()

    @cached_property
    def _frame_digest(self) -> bytes:
        total = xxhash.xxh3_128(repr((self.notes.crs, "id" in self.notes.types)).encode())
        for batch in self.batches(2**24):
            total.update(batch.table.schema.serialize())
            for rows in batch.table.to_batches():
                total.update(rows.serialize())
        return total.digest()

    def chunks(self, max_bytes: int) -> Iterator[Columns]:
        """The reader's columns, within the limits."""
        reader, rows, empty, lacks_ids = self.reader, 0, list(self.notes.types), False
        id_type = common_schema([self.notes.types]).field("id").type
        for columns in reader.columns(max_bytes):
            geometry = convert(columns["geometry"], pa.large_binary())
            self._limits.check_geometry_bytes(
                int(np.diff(to_blobs(geometry).starts).max(initial=0)), self.name
            )
            rows += len(geometry)
            empty = [
                name for name in empty if name not in columns or columns[name].null_count == len(geometry)
            ]
            if "id" in columns:  # converted here, because a NaN is no id either
                columns = columns | {"id": convert(columns["id"], id_type)}
                lacks_ids |= columns["id"].null_count > 0
            yield columns | {"geometry": geometry}
        no_ids = [f"Some rows of {self.name} have no id. Their links show only the row number."] * lacks_ids
        warnings = list(dict.fromkeys([*no_ids, *reader.warnings]))
        self.notes = replace(self.notes, rows=rows, empty=empty, warnings=warnings, reply=reader.reply)

    def batches(self, max_bytes: int) -> Iterator[Batch]:
        """As if the file were a whole layer. An extract's have each object's KEY too, and those of its
        objects that have no shape come in batches of their own."""
        crs, schema = self.notes.crs, common_schema([self.notes.types])
        if not self.is_extract:
            yield from batched(((columns, crs) for columns in self.chunks(max_bytes)), schema, crs, max_bytes)
            return
        schema = schema.append(pa.field(KEY, pa.int64()))
        for _, section in groupby(self.chunks(max_bytes), is_shapeless):
            yield from batched(((columns, crs) for columns in section), schema, crs, max_bytes)
        if not self.notes.rows:
            yield from batched([], schema, crs, max_bytes)


@contextmanager
def read_together(files: Sequence[InputFile]) -> Iterator[None]:
    """While this lasts, several layers of one extract are read from a single pass over it."""
    if len(files) < 2:
        yield
        return
    from recall_assets.readers.osm.reader import sharing_a_pass

    with sharing_a_pass([file.reader for file in files]):
        yield
