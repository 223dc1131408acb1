"""Reading a layer into memory, with no store: a batch at a time, or whole."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow
from recall_assets.arrays.spool import Spool
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.rows import INDEX_BYTES
from recall_assets.linking.engine.run import Progress
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.tiles import LoadedRows
from recall_assets.linking.stages.layers.layer_rows import (
    BatchFacts,
    Rows,
    layer_facts,
    numbered,
    prepared_rows,
)
from recall_assets.linking.stages.layers.opening import Layer
from recall_assets.linking.stages.layers.progress import ReadingProgress
from recall_assets.readers import Batch, stated_rows
from recall_assets.settings import Settings

ROW_BYTES = INDEX_BYTES + 50  # with its box, its number and its measures
T = TypeVar("T")


class TooLargeError(Exception):
    """A layer does not fit in the memory that it may take."""


class Reading:
    """A layer, and what its batches have shown so far."""

    no_rows: pa.Table  # the columns of a batch, for a join that finds no link

    def __init__(self, layer: Layer, settings: Settings, map_: Map, progress: Progress) -> None:
        self.layer, self._settings, self._map, self._progress = layer, settings, map_, progress
        self._prepare, self.stated_rows = layer.preparation(settings), stated_rows(layer.reader.files)
        self._batches: list[BatchFacts] = []
        self._problems: list[pa.Table] = []

    @property
    def problems(self) -> pa.Table:
        return pa.concat_tables(self._problems)

    def batches(self, label: str, use: Callable[[LoadedRows], T]) -> Iterator[T]:
        """What `use` makes of each batch. It runs on the core that has just prepared it."""

        def prepared(item: tuple[int, Batch]) -> tuple[Rows, T]:
            rows = prepared_rows(self._prepare, *item)
            row, measures = np.arange(len(rows.carried), dtype=np.int32) + item[0], rows.measures
            length = measures.length.astype(np.float32)
            loaded = LoadedRows(row, measures.box, rows.geometry, length, rows.carried, measures.form)
            if not item[0]:
                self.no_rows = loaded.as_table().take(to_arrow(row[:0]))
            return rows, use(loaded)

        progress = ReadingProgress(self._progress, label, self.layer.reader.files)
        items = progress.of(numbered(self.layer, self._settings), lambda item: len(item[1].table))
        for rows, result in self._map(prepared, items):
            self._batches.append(rows.facts)
            self._problems.append(rows.problems)
            yield result
        self.facts: LayerFacts = layer_facts(self.layer, self._prepare, self._batches)

    def whole(self) -> LoadedRows:
        """Raises `TooLargeError` as soon as it is clear that the layer takes more than half the memory."""
        most, weight, count = self._settings.memory_bytes // 2, 0, 0
        columns, spool = [], Spool(most)
        for batch in self.batches(f"Reading the {self.layer.side}", lambda rows: rows):
            spool.add(batch.geometry)
            columns.append((batch.carried, batch.row, batch.boxes, batch.length, batch.form))
            count += len(batch.row)
            weight += len(batch.geometry.data) + batch.carried.nbytes + ROW_BYTES * len(batch.row)
            if weight + ROW_BYTES * max((self.stated_rows or 0) - count, 0) > most:
                raise TooLargeError
        carried, *arrays = zip(*columns, strict=True)
        row, boxes, length, form = map(np.concatenate, arrays)
        return LoadedRows(row, boxes, spool.blobs(), length, pa.concat_tables(carried).combine_chunks(), form)
