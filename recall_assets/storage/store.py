"""Outputs stored under fingerprints: parts first, the manifest last."""

import errno
import json
import posixpath
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, Generic, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from recall_assets.errors import InputError
from recall_assets.storage.files import NO_ROOM, Files
from recall_assets.storage.leases import Lease
from recall_assets.storage.shifts import Shifts, shifted

FORMAT_VERSION = 2  # has parts with shifts. A manifest without any is written as version 1
OUTPUTS = "outputs"
CURRENT = "current"
RESULTS = "results"
MANIFEST = "manifest.json"
SMALL_BYTES = 2**15  # such a part takes longer to open than to decode
Facts = TypeVar("Facts")
# Coordinates hardly compress. With each column as one plain page, a few shapes can be picked from a part.
_PLAIN = {
    "compression": "none",
    "use_dictionary": False,
    "write_statistics": False,
    **dict.fromkeys(["row_group_size", "max_rows_per_page", "write_batch_size"], 2**26),
    "data_page_size": 2**30,
}


def fingerprint(*things: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(things, sort_keys=True).encode())


def output_folder(kind: str, key: str) -> str:
    return f"{OUTPUTS}/{kind}/{key}"


@dataclass(frozen=True)
class Part:
    table: str
    file: str  # from the output's folder. It leads out of it if the part is borrowed from another output
    rows: int
    size: int
    checksum: str
    shifts: Shifts = field(default_factory=dict, hash=False)  # of a borrowed part, applied as it is read

    def path(self, folder: str) -> str:
        """Its name in the store, as a part of the output in `folder`."""
        return posixpath.normpath(f"{folder}/{self.file}")


def folder_of(name: str) -> str:
    """The folder of the output that a stored file belongs to."""
    return "/".join(name.split("/")[:3])


@dataclass(frozen=True)
class Output(Generic[Facts]):
    """A handle on what one stage stored. It holds no data, so it is cheap to pass to a worker."""

    files: Files
    folder: str
    parts: tuple[Part, ...]
    facts: Facts  # a JSON object as stored, which a stage reads as a dataclass of its own
    seconds: float
    computed: bool = False  # by this run, as against found in the store
    upstream: Mapping[str, "Output"] = field(default_factory=dict)  # all it was made from, by asset

    @property
    def key(self) -> str:
        return self.folder.rpartition("/")[2]

    def parts_of(self, table: str) -> list[Part]:
        return list(self._tables.get(table, ()))

    @cached_property
    def _tables(self) -> dict[str, list[Part]]:
        tables: dict[str, list[Part]] = {}
        for part in self.parts:
            tables.setdefault(part.table, []).append(part)
        return tables

    def rows(self, table: str) -> int:
        return sum(part.rows for part in self.parts_of(table))

    def content(self, part: Part) -> pa.Buffer:
        return pa.py_buffer(self.files.read(part.path(self.folder)))

    def open(self, part: Part) -> pa.NativeFile:
        return self.files.open(part.path(self.folder))

    def read(self, part: Part, columns: Sequence[str] | None = None) -> pa.Table:
        read = _read_small if part.size <= SMALL_BYTES else _read
        names = None if columns is None else tuple(columns)
        return shifted(read(self.files, part.path(self.folder), part.checksum, names), part.shifts)

    def head(self, part: Part, rows: int | None) -> pa.Table:
        file = _parquet(self.files, part.path(self.folder))
        batches = file.iter_batches(rows or max(part.rows, 1), use_threads=False)
        return shifted(pa.Table.from_batches(list(islice(batches, 1)), self.schema(part.table)), part.shifts)

    def beside_parts(self, name: str) -> str:
        """A name in the folder of the attempt that wrote these parts. It goes when they do."""
        own = next(part for part in self.parts if folder_of(part.path(self.folder)) == self.folder)
        return f"{self.folder}/{own.file.split('/')[0]}/{name}"

    def url(self, table: str) -> str:
        """Where a person finds a table's parts: the nearest folder that holds them all."""
        folders = [posixpath.dirname(part.path(self.folder)) for part in self.parts_of(table)]
        return self.files.url(posixpath.commonpath(folders))

    def schema(self, table: str) -> pa.Schema:
        part = self.parts_of(table)[0]
        return _schema(self.files, part.path(self.folder), part.checksum)

    def chunks(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (self.read(part, columns) for part in self.parts_of(table))

    def table(self, table: str, columns: Sequence[str] | None = None) -> pa.Table:
        return pa.concat_tables(self.chunks(table, columns))

    def alone(self) -> "Output[Facts]":
        return replace(self, upstream={})


def _parquet(files: Files, name: str) -> pq.ParquetFile:
    return pq.ParquetFile(files.open(name), pre_buffer=False, arrow_extensions_enabled=False)


def _read(files: Files, name: str, checksum: str, columns: tuple[str, ...] | None) -> pa.Table:
    return _parquet(files, name).read(columns, use_threads=False)


# Parts never change, and stages come back to the same ones. In a bucket, each look would be a download.
_read_small = lru_cache(maxsize=256)(_read)


@lru_cache(maxsize=64)
def _schema(files: Files, name: str, checksum: str) -> pa.Schema:
    return _parquet(files, name).schema_arrow


@dataclass(frozen=True)
class Draft:
    """An output in the making. Each attempt has its own folder, so two runs never share a file."""

    files: Files
    folder: str
    attempt: str
    lease: str  # of the run, which a worker that shares the store can see

    def write(self, table: str, name: int | str, data: pa.Table) -> Part:
        sink = pa.BufferOutputStream()
        pq.write_table(data, sink, **_PLAIN)
        return self.write_bytes(table, f"{table}/{name:0>5}.parquet", sink.getvalue(), len(data))

    def write_bytes(self, table: str, name: str, content: Any, rows: int = 0) -> Part:
        _require_shared(self.files, self.lease)
        file = f"{self.attempt}/{name}"
        return Part(table, file, rows, len(content), self.files.write(f"{self.folder}/{file}", content))

    def borrow(self, lender: Output, part: Part, shifts: Shifts | None = None) -> Part:
        """Another output's part as one of this, without a copy. Cleaning keeps the lender as long as this."""
        file = posixpath.relpath(f"/{part.path(lender.folder)}", f"/{self.folder}")
        return replace(
            part, file=file, shifts={name: steps for name, steps in (shifts or {}).items() if steps}
        )

    def so_far(self, parts: Sequence[Part]) -> Output[None]:
        """To read parts back before they are committed."""
        return Output(self.files, self.folder, tuple(parts), None, 0)

    def discard(self) -> None:
        for name, _, _ in self.files.listing(f"{self.folder}/{self.attempt}"):
            self.files.delete(name)


@contextmanager
def giving_room_back(unfinished: Collection[Draft]) -> Iterator[None]:
    """If the disk fills, discards the drafts, if only so that the failure can be recorded."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            for draft in unfinished:
                draft.discard()
        raise


@lru_cache(maxsize=16)
def _require_shared(files: Files, lease: str) -> None:
    """Otherwise a worker on another machine would write its parts to a disk that nobody reads."""
    if files.checksum(lease) is None:
        raise FileNotFoundError(errno.ENOENT, "The store is not there", files.url(""))


Built = tuple[Sequence[Part], Mapping[str, Any]]  # the parts in order, and facts about them


class Store:
    """Use it in a `with` block: until that ends, cleaning spares every output it has handed out."""

    def __init__(self, files: Files) -> None:
        self.files = files
        self._lease = Lease(files)
        self._whole: dict[str, Output] = {}
        self._sound: set[tuple[str, str]] = set()  # names and checksums, so that a lent part is read once
        self._ahead = ThreadPoolExecutor(1)

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self._ahead.shutdown(cancel_futures=True)
        self._lease.release()

    def obtain(
        self,
        kind: str,
        key: str,
        build: Callable[[Draft], Built],
        uses: Callable[[Mapping[str, Any]], Sequence[str]] = lambda _: (),
    ) -> Output:
        """The output stored under `key`, built first if it is absent or damaged.

        From its facts, `uses` gives the folders that cleaning must keep as long as it, besides its lenders.
        """
        folder = output_folder(kind, key)
        if found := self.find(folder):
            return found
        started, draft = time.perf_counter(), self.draft(folder)
        with giving_room_back([draft]):
            built = build(draft)
        return self.commit(draft, built, time.perf_counter() - started, uses(built[1]))

    def draft(self, folder: str) -> Draft:
        self._lease.hold(folder)
        return Draft(self.files, folder, uuid.uuid4().hex[:12], self._lease.name)

    def commit(self, draft: Draft, built: Built, seconds: float, uses: Sequence[str] = ()) -> Output:
        """Makes a draft whose parts are all written into an output."""
        folder, (parts, facts) = draft.folder, built
        lenders = sorted({folder_of(part.path(folder)) for part in parts} - {folder, *uses})
        manifest = {
            "format_version": FORMAT_VERSION if any(part.shifts for part in parts) else 1,
            "parts": [{name: each for name, each in vars(part).items() if each != {}} for part in parts],
            "facts": facts,
            "seconds": seconds,
            **({"uses": [*uses, *lenders]} if uses or lenders else {}),
        }
        content = json.dumps(manifest, sort_keys=True)
        sealed = json.dumps({**manifest, "checksum": fingerprint(json.loads(content))}).encode()
        self.files.write(f"{folder}/{MANIFEST}", sealed)
        self._whole[folder] = self._opened(folder, json.loads(sealed))
        return replace(self._whole[folder], computed=True)

    def find(self, folder: str) -> Output | None:
        """The output in a folder, if its manifest and every part are as they were written."""
        self._lease.hold(folder)
        if folder not in self._whole and (manifest := read_manifest(self.files, folder)):
            output = self._opened(folder, manifest)
            paths = {part.path(folder): part.checksum for part in output.parts}
            if all(map(self._hold_lender, set(map(folder_of, paths)) - {folder})) and all(
                self._is_sound(*part) for part in paths.items()
            ):
                self._whole[folder] = output
        return self._whole.get(folder)

    def _is_sound(self, path: str, checksum: str) -> bool:
        if (path, checksum) not in self._sound and self.files.checksum(path) == checksum:
            self._sound.add((path, checksum))
        return (path, checksum) in self._sound

    def _hold_lender(self, folder: str) -> bool:
        """Cleaning removes a manifest first, so parts without one may be about to go."""
        self._lease.hold(folder)
        return self.files.checksum(f"{folder}/{MANIFEST}") is not None

    def _opened(self, folder: str, manifest: Mapping[str, Any]) -> Output:
        parts = tuple(Part(**part) for part in manifest["parts"])
        return Output(self.files, folder, parts, manifest["facts"], manifest["seconds"])

    def set_current(self, dataset: str, asset: str, output: Output) -> None:
        lineage = {name: each.folder for name, each in {**output.upstream, asset: output}.items()}
        self.files.write(f"{CURRENT}/{dataset}/{asset}.json", json.dumps(lineage).encode())

    def current(self, dataset: str, asset: str) -> Output | None:
        """The newest output of an asset, if it and all it was made from are whole."""
        lineage = self._lineage(dataset, asset)
        whole = {name: found for name, folder in lineage.items() if (found := self.find(folder))}
        if asset not in whole or len(whole) < len(lineage):
            return None
        return replace(whole.pop(asset), upstream=whole)

    def verify_ahead(self, dataset: str, asset: str) -> None:
        """Starts on the checksums that `current` needs, so that the disk works while the cores do.

        It takes the last output first, to meet a run that asks from the first. A fault is left to that run.
        """
        for folder in reversed(self._lineage(dataset, asset).values()):
            self._ahead.submit(self.find, folder)

    def _lineage(self, dataset: str, asset: str) -> dict[str, str]:
        return read_json(self.files, f"{CURRENT}/{dataset}/{asset}.json") or {}


def read_json(files: Files, name: str) -> dict[str, Any] | None:
    """A stored JSON object, or None where it is absent or damaged."""
    try:
        found = json.loads(bytes(files.read(name)))
    except (FileNotFoundError, ValueError):
        return None
    return found if isinstance(found, dict) else None


def read_manifest(files: Files, folder: str) -> dict[str, Any] | None:
    manifest = read_json(files, f"{folder}/{MANIFEST}") or {}
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{files.url(folder)} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade recall-assets, or use another store."
        )
    return manifest if manifest.pop("checksum", None) == fingerprint(manifest) else None
