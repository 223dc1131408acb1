"""The stored form of one prepared batch of an input file: its tables, and its facts."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from recall_assets.arrays.columns import from_blobs, to_table
from recall_assets.arrays.digests import digests
from recall_assets.linking.engine.rows import BOX, DIGEST, attribute_columns
from recall_assets.linking.geometry.coordinates.crs import geoparquet_metadata
from recall_assets.linking.geometry.coordinates.degrees import RangeCheck
from recall_assets.linking.stages.layers.layer_rows import BatchFacts, prepared_rows
from recall_assets.linking.stages.layers.preparation import Findings, Preparation
from recall_assets.readers import Batch
from recall_assets.readers.object_keys import KEY
from recall_assets.storage.store import Draft, Output, Part


class StoredBatch(NamedTuple):
    rows: Part
    problems: Part | None
    keys: Part | None  # of an extract's objects
    first_row: int  # within its file
    unread: int  # rows that came without a shape
    facts: BatchFacts


def store_batch(
    draft: Draft, number: int, batch: Batch, prepare: Preparation, first_row: int
) -> tuple[list[Part], dict[str, Any]]:
    """Prepares a batch and writes it. Returns the parts, and the JSON that `stored_batches` reads."""
    carried, geometry, measures, problems, facts, as_read = prepared_rows(prepare, first_row, batch)
    columns = {
        "id": carried["id"],
        "geometry": from_blobs(geometry),
        "bytes": np.diff(geometry.starts).astype(np.int32),
        **dict(zip(BOX, measures.box.T, strict=True)),
        "vertices": measures.vertices,
        "length": measures.length.astype(np.float32),
        DIGEST: digests(as_read),
        **{name: carried[name] for name in attribute_columns(carried.schema)},
    }
    rows = to_table(columns).replace_schema_metadata({"geo": geoparquet_metadata(prepare.crs)})
    parts = [draft.write("rows", number, rows)]
    if len(problems):
        parts.append(draft.write("problems", number, problems))
    if KEY in batch.table.column_names:
        parts.append(draft.write("keys", number, batch.table.select([KEY])))
    findings = facts.findings
    extent = None if findings.extent is None else _box_to_json(findings.extent)
    return parts, {
        "first_row": first_row,
        "unread": batch.table["geometry"].null_count,
        "counts": facts.counts,
        "extent": _box_to_json(facts.extent),
        "findings": findings._asdict() | {"extent": extent, "ranges": asdict(findings.ranges)},
    }


def stored_batches(file: Output, place: str) -> Iterator[StoredBatch]:
    """`place` is added to any mention of a row, since that is counted within the file."""
    tables: list[dict[str, Part]] = []
    for part in file.parts:  # those of a batch follow one another, starting with its rows
        if part.table == "rows":
            tables.append({})
        tables[-1][part.table] = part
    for parts, stored in zip(tables, file.facts["batches"], strict=True):
        facts = BatchFacts(stored["counts"], _box(stored["extent"]), _findings(stored["findings"], place))
        yield StoredBatch(
            parts["rows"],
            parts.get("problems"),
            parts.get("keys"),
            stored["first_row"],
            stored["unread"],
            facts,
        )


def _box_to_json(box: np.ndarray) -> list[float]:
    return [] if np.isnan(box).any() else box.tolist()


def _box(stored: list[float]) -> np.ndarray:
    return np.array(stored or [np.nan] * 4)


def _findings(stored: dict[str, Any], place: str) -> Findings:
    extent, ranges, rejections = stored["extent"], stored["ranges"], stored["rejections"]
    return Findings(**stored)._replace(
        extent=None if extent is None else _box(extent),
        ranges=RangeCheck(**ranges | {"example": ranges["example"] and ranges["example"] + place}),
        rejections=None if rejections is None else Counter(rejections),
    )
