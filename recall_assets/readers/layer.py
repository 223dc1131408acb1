"""A layer: its files read in order, under one schema, in batches of a bounded size."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import xxhash

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec, WithoutColumnCrs
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.batching import Batch, batched, common_schema
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.documents.replies import cut_short_warnings
from recall_assets.readers.format_reader import ATTRIBUTE, option
from recall_assets.readers.input_file import FileNotes, InputFile
from recall_assets.readers.object_keys import each_once
from recall_assets.readers.paths import find_datasets
from recall_assets.readers.tables.spreadsheet import check_encoding


class LayerReader:
    """Reads one layer, as often as asked. `open_layer` makes one.

    Reading the files gives it their notes. Whoever has those already may hand them to `take_notes`.
    """

    def __init__(self, spec: LayerSpec, limits: Limits) -> None:
        self._spec, self._limits = spec, limits
        self.warnings: list[str] = []
        self._notes: Sequence[FileNotes] = ()
        given_crs = None
        if spec.crs is not None:
            subject = f"given by {option(spec, 'crs')}"
            given_crs = crs.normalise(spec.crs, subject, "Use a code such as EPSG:4326, or WKT.")
        if _is_frame(spec.path):
            self.files = [InputFile(None, spec, given_crs, limits)]
            self.name = self.files[0].name
        else:
            datasets = find_datasets(spec, limits, self.warnings)
            paths = spec.path if isinstance(spec.path, tuple | list) else [spec.path]
            self.name = ", ".join(map(os.fsdecode, paths))
            self.files = [
                InputFile(each, spec, given_crs, limits) for each in self._ordered(datasets, limits)
            ]
        if spec.encoding is not None:
            check_encoding(spec.encoding, self.name)
        self.is_osm = self.files[0].is_extract
        if spec.tags is not None and not self.is_osm:
            raise InputError(
                f"{self.name} is not an OSM extract, so {option(spec, 'tags')} cannot choose from it. "
                "Leave the tags out."
            )
        self.crs = self.files[0].notes.crs
        if self.crs is None:  # a column that only later files have must not set them apart
            plain = WithoutColumnCrs(**vars(spec))
            self.files[1:] = [InputFile(file.dataset, plain, None, limits) for file in self.files[1:]]

    @property
    def crs_is_from_columns(self) -> bool:
        """Whether only a column such as `epsg` gives the layer a CRS."""
        return self.crs is not None and not self.is_osm and self.files[0].reader.crs_is_from_columns

    def without_column_crs(self) -> "LayerReader":
        if not self.crs_is_from_columns:
            return self
        return LayerReader(WithoutColumnCrs(**vars(self._spec)), self._limits)

    def _ordered(self, datasets: list[Dataset], limits: Limits) -> list[Dataset]:
        """Extracts come newest first, so that the latest version of a shared object is the one read."""
        others = [dataset for dataset in datasets if dataset.format != "OSM"]
        if len(others) == len(datasets) or len(datasets) == 1:
            return datasets
        if others:
            raise InputError(
                f"{self.name} mixes OSM extracts with other files, such as {others[0]}. "
                "Choose one kind with a glob, such as *.osm.pbf."
            )
        from recall_assets.readers.osm.header import read_header

        return sorted(datasets, key=lambda dataset: read_header(dataset.path, limits).date, reverse=True)

    def digest(self) -> str:
        """A hash of the content read and of the settings that change the result, but not of any path."""
        return xxhash.xxh3_128_hexdigest("".join(file.digest() for file in self.files).encode())

    @contextmanager
    def hashing(self) -> Iterator[None]:
        """Hashes the files while the block runs. A failure shows when a digest is asked for."""
        with ThreadPoolExecutor(1) as pool:
            for file in self.files:
                if file.dataset:
                    pool.submit(file.content)
            yield

    def batches(self, max_bytes: int) -> Iterator[Batch]:
        """Every row once, in batches of at most `max_bytes` of WKB or of one row. There is always a batch."""
        schema = self.schema([file.notes for file in self.files])
        if self.is_osm:
            chunks = ((each, self.crs) for each in each_once(file.chunks(max_bytes) for file in self.files))
        else:
            chunks = ((each, file.notes.crs) for file in self.files for each in file.chunks(max_bytes))
        yield from batched(chunks, schema, self.crs, max_bytes)
        self.take_notes([file.notes for file in self.files])

    def schema(self, notes: Sequence[FileNotes]) -> pa.Schema:
        """That of the batches. Raises `InputError` if the files cannot be one layer."""
        unknown = [each for each in notes if each.crs is None]
        if 0 < len(unknown) < len(notes):
            raise InputError(
                f"{unknown[0].name} has no CRS, but other files of {self.name} have one. "
                f"Give it one or, if all are in the same CRS, set {option(self._spec, 'crs')}."
            )
        return common_schema(each.types for each in notes)

    def take_notes(self, notes: Sequence[FileNotes]) -> None:
        """Completes `warnings`, `has_ids` and `inputs`, from the notes on each of `files`."""
        self._notes = notes
        numbered = [each for each in notes if "id" not in each.types]
        if 0 < len(numbered) < len(notes):
            self._warn([f"{numbered[0].name} has no id column, unlike other files. Its ids are row numbers."])
        self._warn(warning for each in notes for warning in each.warnings)
        self._warn(cut_short_warnings([(each.name, each.reply) for each in notes]))
        self._warn(
            f"No object of this layer has the tag '{key}'."
            for key in sorted((*self._spec.columns, *self._spec.compared))
            if self.is_osm and all(ATTRIBUTE + key in each.empty for each in notes)
        )
        if self._spec.tags is not None and not any(each.rows for each in notes):
            self._warn([f"No object of {self.name} has the tags given by {option(self._spec, 'tags')}."])

    @property
    def has_ids(self) -> bool:
        """False where some ids are only row numbers."""
        return all("id" in each.types for each in self._notes)

    @property
    def ids_are_rows(self) -> bool:
        return not any("id" in each.types for each in self._notes)

    def inputs(self) -> list[dict[str, Any]]:
        """The files, as the summary lists them. An object in two extracts counts among the rows of both."""
        return [
            {"file": file.name, "digest": file.content()[0], "bytes": file.content()[1], "rows": notes.rows}
            for file, notes in zip(self.files, self._notes, strict=True)
            if file.dataset
        ]

    def _warn(self, warnings: Iterable[str]) -> None:
        self.warnings += [warning for warning in dict.fromkeys(warnings) if warning not in self.warnings]


def stated_rows(files: Iterable[InputFile]) -> int | None:
    """How many rows the files have, if all their headers say so."""
    counts = [None if file.is_extract else file.reader.stated_rows for file in files]
    return None if None in counts else sum(filter(None, counts))


def open_layer(spec: LayerSpec, limits: Limits) -> LayerReader:
    """Finds a layer's files and reads the header of the first. Raises `InputError` if they cannot be used."""
    return LayerReader(spec, limits)


def on_equal_terms(
    source: LayerReader, target: LayerReader, bare_distance: bool
) -> tuple[LayerReader, LayerReader]:
    """Two layers for a join that can do without a CRS. One that only a column gives is set aside if the
    other layer has none, or if it would only change the unit of a distance that is a bare number."""
    if any(layer.crs and not layer.crs_is_from_columns for layer in (source, target)):
        return source, target
    if None in (source.crs, target.crs) or (bare_distance and source.crs == target.crs):
        return source.without_column_crs(), target.without_column_crs()
    return source, target


def _is_frame(value: object) -> bool:
    geopandas = sys.modules.get("geopandas")  # whoever holds a frame has imported it
    return geopandas is not None and isinstance(value, geopandas.GeoDataFrame | geopandas.GeoSeries)
