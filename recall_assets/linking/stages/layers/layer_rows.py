"""A layer's batches as prepared rows, and what they add up to. Storing them is left to the caller."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import Blobs, strings, to_arrow, to_table
from recall_assets.errors import InputError
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.rows import MOST_ROWS, attribute_columns
from recall_assets.linking.geometry.covers import extent_of
from recall_assets.linking.geometry.shapes import Measures
from recall_assets.linking.stages.layers.opening import Layer
from recall_assets.linking.stages.layers.preparation import Findings, Preparation
from recall_assets.readers import Batch
from recall_assets.settings import Settings


class BatchFacts(NamedTuple):
    counts: dict[str, int]  # to add up, named as in `LayerFacts`
    extent: np.ndarray
    findings: Findings


class Rows(NamedTuple):
    """One batch. Every input row keeps its place."""

    carried: pa.Table  # the ids and attributes
    geometry: Blobs
    measures: Measures
    problems: pa.Table  # row, id, outcome and reason
    facts: BatchFacts
    as_read: Blobs


def numbered(layer: Layer, settings: Settings) -> Iterator[tuple[int, Batch]]:
    """Each batch after the number of its first row."""
    return with_first_rows(layer.reader.name, layer.reader.batches(settings.chunk_bytes))


def with_first_rows(name: str, batches: Iterable[Batch]) -> Iterator[tuple[int, Batch]]:
    first_row = 0
    for batch in batches:
        yield first_row, batch
        first_row += len(batch.table)
        check_rows(name, first_row)


def check_rows(name: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{name} has more than {MOST_ROWS:,} rows. Split it by region.")


def prepared_rows(prepare: Preparation, first_row: int, batch: Batch) -> Rows:
    geometry, measures, problems, moved, findings, as_read = prepare(batch, first_row)
    table, kept = batch.table, measures.vertices > 0
    rows = np.array(sorted(problems), np.int64)
    listed = problem_table(table["id"], kept, rows, strings([problems[row] for row in rows]), first_row)
    carried = table.select(["id", *attribute_columns(table.schema)])
    facts = BatchFacts(row_counts(kept, rows, moved, len(geometry.data)), extent_of(measures.box), findings)
    return Rows(carried, geometry, measures, listed, facts, as_read)


def problem_table(
    ids: pa.ChunkedArray, kept: np.ndarray, rows: np.ndarray, reasons: pa.Array, first_row: int
) -> pa.Table:
    """`ids` and `kept` are of a whole batch, and `rows` are those of it that have a reason."""
    listed = {
        "row": rows + first_row,
        "id": ids.take(to_arrow(rows)) if len(rows) else pa.nulls(0, ids.type),
        "outcome": strings(["repaired" if kept[row] else "rejected" for row in rows]),
        "reason": reasons,
    }
    return to_table(listed)


def row_counts(kept: np.ndarray, problem_rows: np.ndarray, moved: int, wkb_bytes: int) -> dict[str, int]:
    return {
        "rows": len(kept),
        "rejected": len(kept) - int(np.count_nonzero(kept)),
        "repaired": int(kept[problem_rows].sum()),
        "moved": moved,
        "wkb_bytes": wkb_bytes,
    }


def layer_facts(layer: Layer, prepare: Preparation, batches: Sequence[BatchFacts]) -> LayerFacts:
    """Once the reader has its files' notes. Raises `InputError` if the layer as a whole cannot be used."""
    reader = layer.reader
    warnings = [*reader.warnings, *prepare.conclude([batch.findings for batch in batches])]
    whole = extent_of(np.array([batch.extent for batch in batches]))
    totals: dict[str, Any] = {
        name: sum(batch.counts[name] for batch in batches) for name in batches[0].counts
    }
    extent = None if np.isnan(whole).any() else whole.tolist()
    return LayerFacts(
        **totals,
        crs=layer.crs,
        extent=extent,
        warnings=warnings,
        inputs=reader.inputs(),
        has_ids=reader.has_ids,
        ids_are_rows=reader.ids_are_rows,
    )
