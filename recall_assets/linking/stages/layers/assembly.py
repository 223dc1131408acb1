"""A layer's parts, from the stored batches of its files.

A batch is borrowed, and ids that are row numbers are shifted to run on. It is copied if its columns differ
from the layer's, if only some files lack ids, if another extract has some of its objects, or if it is tiny.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import strings, to_arrow, to_numpy
from recall_assets.linking.engine.rows import attribute_columns, boxes_of
from recall_assets.linking.geometry.covers import extent_of
from recall_assets.linking.stages.layers.layer_rows import BatchFacts, problem_table, row_counts
from recall_assets.linking.stages.layers.prepared_batches import StoredBatch, stored_batches
from recall_assets.readers.batching import common_schema, conformed
from recall_assets.readers.input_file import FileNotes
from recall_assets.readers.object_keys import KEY, FirstCopies
from recall_assets.storage.shifts import steps_between
from recall_assets.storage.store import Draft, Output, Part

# Every later stage pays some milliseconds for each part, so a folder of tiny files is joined into few.
TINY_BYTES, JOINED_BYTES = 2**16, 2**22


class Source(NamedTuple):
    file: Output
    batch: StoredBatch
    first_id: int | None  # where the ids are row numbers, that of its first row
    fits: bool  # whether its ids and columns are the layer's
    tiny: bool  # its whole file is


class Piece(NamedTuple):
    """What one part of the layer is made of."""

    sources: list[Source]
    chosen: np.ndarray | None = None  # among the sources' rows end to end; by default all

    @property
    def rows(self) -> int:
        return sum(each.batch.rows.rows for each in self.sources) if self.chosen is None else len(self.chosen)

    @property
    def borrowed(self) -> bool:
        return len(self.sources) == 1 and self.sources[0].fits and self.chosen is None


def plan(files: Sequence[Output], notes: Sequence[FileNotes], schema: pa.Schema) -> list[Piece]:
    """The layer's parts in order. There is always one."""
    by_file: list[list[Source]] = []
    row, some_have_ids = 0, any("id" in each.types for each in notes)
    for file, each in zip(files, notes, strict=True):
        numbered = "id" not in each.types
        fits = common_schema([each.types]) == schema and not (numbered and row and some_have_ids)
        tiny = sum(part.size for part in file.parts_of("rows")) < TINY_BYTES
        handle = replace(file, parts=(), facts={})  # cheap to send to a worker
        by_file.append([])
        for batch in stored_batches(file, f" in {each.name}" if len(files) > 1 else ""):
            by_file[-1].append(Source(handle, batch, row if numbered else None, fits, tiny))
            row += batch.rows.rows
    sources = [source for batches in by_file for source in batches]
    overlapping = len(files) > 1 and sources[0].batch.keys
    pieces = _each_object_once(by_file) if overlapping else (Piece([source]) for source in sources)
    return list(_tiny_joined([piece for piece in pieces if piece.rows])) or [Piece(sources[:1])]


def _each_object_once(extracts: list[list[Source]]) -> Iterator[Piece]:
    def keys(source: Source) -> np.ndarray:
        assert source.batch.keys
        return to_numpy(source.file.read(source.batch.keys)[KEY])

    copies, shapeless = FirstCopies(), []
    for sources in extracts:
        for source in sources:
            if source.batch.unread:
                shapeless.append(source)
            else:
                new = copies.whole(keys(source))
                yield Piece([source], None if new.all() else np.flatnonzero(new))
        copies.next_extract()
    if shapeless:
        yield Piece(shapeless, copies.shapeless(np.concatenate([keys(source) for source in shapeless])))


def _tiny_joined(pieces: list[Piece]) -> Iterator[Piece]:
    held: list[Source] = []
    held_bytes = 0
    for piece in pieces:
        size = piece.sources[0].batch.rows.size
        tiny = piece.chosen is None and piece.sources[0].tiny
        if held and (not tiny or held_bytes + size > JOINED_BYTES):
            yield Piece(held)
            held, held_bytes = [], 0
        if tiny:
            held.append(piece.sources[0])
            held_bytes += size
        else:
            yield piece
    if held:
        yield Piece(held)


def assemble(
    draft: Draft, schema: pa.Schema, item: tuple[int, int, Piece]
) -> tuple[list[Part], list[BatchFacts]]:
    """A piece's part of "rows" and, if it has any or is the first, of "problems"; and its facts."""
    number, first_row, piece = item
    places, reasons = _problems(piece)
    facts, listed = [source.batch.facts for source in piece.sources], len(places) or not number
    if piece.borrowed:
        file, batch, first_id, *_ = piece.sources[0]
        shifts = {} if first_id is None else {"id": steps_between([batch.first_row], [first_id])}
        parts = [draft.borrow(file, batch.rows, shifts)]
        if not listed:
            return parts, facts
        rows = file.read(replace(batch.rows, shifts=parts[0].shifts), ["id", "vertices"])
    else:
        rows = pa.concat_tables(_conformed(source, schema) for source in piece.sources)
        rows = rows.combine_chunks() if piece.chosen is None else rows.take(to_arrow(piece.chosen))
        parts = [draft.write("rows", number, rows)]
    kept = to_numpy(rows["vertices"]) > 0
    if listed:
        parts.append(
            draft.write("problems", number, problem_table(rows["id"], kept, places, reasons, first_row))
        )
    if piece.chosen is not None:  # OSM's coordinates are exact, so none was moved
        counts = row_counts(kept, places, 0, int(to_numpy(rows["bytes"]).sum(dtype=np.int64)))
        findings = facts[0].findings._replace(rejections=None if kept.any() else Counter(reasons.to_pylist()))
        facts = [BatchFacts(counts, extent_of(boxes_of(rows)), findings)]
    return parts, facts


def _problems(piece: Piece) -> tuple[np.ndarray, pa.Array]:
    """The piece's rows that were rejected or repaired, and why."""
    reasons, count = [strings([])], 0
    reason_of = [np.full(source.batch.rows.rows, -1) for source in piece.sources]
    for source, indices in zip(piece.sources, reason_of, strict=True):
        if source.batch.problems:
            table = source.file.read(source.batch.problems)
            indices[to_numpy(table["row"]) - source.batch.first_row] = count + np.arange(len(table))
            reasons += table["reason"].chunks
            count += len(table)
    chosen = np.concatenate(reason_of)[slice(None) if piece.chosen is None else piece.chosen]
    places = np.flatnonzero(chosen >= 0)
    return places, pa.concat_arrays(reasons).take(to_arrow(chosen[places]))


def _conformed(source: Source, schema: pa.Schema) -> pa.Table:
    """A batch's rows with the layer's ids and attributes."""
    rows = source.file.read(source.batch.rows)
    carried = pa.schema([schema.field(name) for name in ("id", *attribute_columns(schema))])
    own = {name: rows[name].combine_chunks() for name in ("bytes", "id", *attribute_columns(rows.schema))}
    if source.first_id is not None:
        del own["id"]
    new = conformed(own, carried, source.first_id or 0)
    shapes = [field for field in rows.schema if field.name not in carried.names]
    fields = [carried.field(0), *shapes, *list(carried)[1:]]
    columns = [(new if field.name in carried.names else rows)[field.name] for field in fields]
    return pa.Table.from_arrays(columns, schema=pa.schema(fields, rows.schema.metadata))
