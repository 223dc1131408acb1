"""The layer stage: every input row keeps its place, as a clean shape in the shared CRS or as a rejection."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking import crs as systems
from recall_assets.linking import wkb
from recall_assets.linking.columns import (
    Blobs,
    from_blobs,
    pack,
    strings,
    to_arrow,
    to_blobs,
    to_numpy,
    to_table,
)
from recall_assets.linking.rows import BOX, MOST_ROWS, attribute_columns
from recall_assets.linking.shapes import flatten, measure
from recall_assets.linking.stage import Run
from recall_assets.linking.validity import repairs
from recall_assets.readers import Batch, LayerReader, open_layer
from recall_assets.settings import Settings
from recall_assets.storage.store import Built, Draft, Output, Part, fingerprint

VERSION = 1
SLACK_DEGREES = 1e-4  # real world maps stray a little past the poles


@dataclass(frozen=True)
class Layer:
    """An opened input, and the CRS it is to be linked in."""

    side: str
    reader: LayerReader
    crs: str | None


def open_layers(source: LayerSpec, target: LayerSpec, settings: Settings) -> tuple[Layer, Layer]:
    """Refuses, without writing anything, all that can be refused before the rows are read."""
    readers = open_layer(source, settings.limits), open_layer(target, settings.limits)
    crs = systems.shared_crs(*readers, settings.crs)
    if settings.simplify and systems.in_degrees(crs):
        raise InputError(
            f"A tolerance of {settings.simplify} would be in degrees here. "
            "To simplify, set crs to a projected system such as EPSG:3857."
        )
    own_or_shared = [reader.crs if systems.same(reader.crs, crs) else crs for reader in readers]
    return Layer("source", readers[0], own_or_shared[0]), Layer("target", readers[1], own_or_shared[1])


def layer_key(layer: Layer, settings: Settings) -> str:
    """Says nothing of the side or the partner, so that datasets share a layer."""
    return fingerprint(
        VERSION, layer.reader.digest(), layer.crs, settings.restore_precision, settings.simplify
    )


def store_layer(run: Run, layer: Layer, key: str | None = None) -> Output:
    return run.store.obtain("layer", key or layer_key(layer, run.settings), partial(_build, run, layer))


def _build(run: Run, layer: Layer, draft: Draft) -> Built:
    job = _Job(draft, layer.reader.name, layer.side, layer.crs, run.settings)
    parts: list[Part] = []
    counts: Counter[str] = Counter()
    extents = []
    for written, counted, extent in run.map(f"Reading the {layer.side}", job, _numbered(layer, run.settings)):
        parts += written
        counts.update(counted)
        extents.append(extent)
    corners = np.concatenate(extents)
    warnings = list(layer.reader.warnings)
    if jumps := counts.pop("jumps"):
        warnings.append(
            f"{jumps:,} shapes have an edge wider than 180 degrees. It is taken as drawn; "
            "if it should cross the antimeridian, split the shape there."
        )
    extent = [*corners[:, :2].min(0).tolist(), *corners[:, 2:].max(0).tolist()] if len(corners) else None
    return parts, {**counts, "crs": layer.crs, "extent": extent, "warnings": warnings}


def _numbered(layer: Layer, settings: Settings) -> Iterator[tuple[int, int, Batch]]:
    first_row = 0
    for number, batch in enumerate(layer.reader.batches(settings.chunk_bytes)):
        yield number, first_row, batch
        first_row += len(batch.table)
        if first_row > MOST_ROWS:
            raise InputError(f"{layer.reader.name} has more than {MOST_ROWS:,} rows. Split it by region.")


@dataclass(frozen=True)
class _Job:
    draft: Draft
    name: str
    side: str
    crs: str | None
    settings: Settings

    def __call__(self, item: tuple[int, int, Batch]) -> tuple[list[Part], dict[str, int], np.ndarray]:
        number, first_row, batch = item
        table, problems = batch.table, _reader_problems(batch.table["problem"])
        geometry, moved = self._canonical(_input(table["geometry"]), batch.crs, problems, first_row)
        shapes = flatten(geometry)
        measures = measure(shapes)
        self._check_range(measures.box, batch.crs, first_row)
        jumps = int((measures.widest_edge > 180).sum()) if systems.in_degrees(batch.crs) else 0
        if self.settings.simplify or not systems.same(batch.crs, self.crs):
            geometry, _ = self._canonical(
                self._harmonised(geometry, batch.crs), self.crs, problems, first_row
            )
            shapes = flatten(geometry)
            measures = measure(shapes)
        if repaired := repairs(geometry, shapes):
            geometry = self._replaced(geometry, repaired, problems)
            measures = measure(flatten(geometry))

        kept = measures.vertices > 0
        columns = {
            "id": table["id"],
            "geometry": from_blobs(geometry),
            **dict(zip(BOX, measures.box.T, strict=True)),
            "vertices": measures.vertices,
            "length": measures.length.astype(np.float32),
            **{name: table[name] for name in attribute_columns(table.schema)},
        }
        rows = np.array(sorted(problems), np.int64)
        listed = {
            "row": rows + first_row,
            "id": table["id"].take(to_arrow(rows)) if len(rows) else table["id"].slice(0, 0),
            "outcome": strings(["repaired" if kept[row] else "rejected" for row in rows]),
            "reason": strings([problems[row] for row in rows]),
        }
        stored = to_table(columns).replace_schema_metadata({"geo": _geoparquet(self.crs)})
        parts = [
            self.draft.write("rows", number, stored),
            self.draft.write("problems", number, to_table(listed)),
        ]
        counts = {
            "rows": len(table),
            "rejected": int((~kept).sum()),
            "repaired": int(kept[rows].sum()),
            "moved": moved,
            "wkb_bytes": len(geometry.data),
            "jumps": jumps,
        }
        lows, highs = (
            [np.fmin.reduce(measures.box[:, a], initial=np.inf) for a in (0, 1)],
            [np.fmax.reduce(measures.box[:, a], initial=-np.inf) for a in (2, 3)],
        )
        return parts, counts, np.array([lows + highs])[: int(kept.any())]

    def _canonical(
        self, given: Blobs, crs: str | None, problems: dict[int, str], first_row: int
    ) -> tuple[Blobs, int]:
        limits, sizes = self.settings.limits, np.diff(given.starts)
        if sizes.max(initial=0) > limits.geometry_bytes:
            row = first_row + int(sizes.argmax())
            raise limits.exceeded("geometry_bytes", f"Row {row} of {self.name} has {sizes.max():,} bytes")
        result = wkb.canonical(
            given, self.settings.restore_precision and systems.in_degrees(crs), limits.nesting
        )
        for row in np.flatnonzero(result.status).tolist():
            status = result.status[row]
            if status == wkb.TOO_DEEP:
                raise limits.exceeded("nesting", f"Row {first_row + row} of {self.name} nests collections")
            if sizes[row] or row not in problems:  # a row that came without a shape keeps its first reason
                problems[row] = wkb.REASONS[status]
        return result.wkb, result.moved

    def _check_range(self, boxes: np.ndarray, crs: str | None, first_row: int) -> None:
        if not systems.in_degrees(crs):
            return
        beyond = np.abs(boxes) > np.array([360, 90, 360, 90]) + SLACK_DEGREES
        if beyond.any():
            row = int(beyond.any(1).argmax())
            x, y = boxes[row, 2:] if beyond[row, 2:].any() else boxes[row, :2]
            swapped = abs(x) <= 90 and abs(y) <= 360
            raise InputError(
                f"{self.name} is labelled as degrees, but row {first_row + row} reaches x = {x:g}, y = {y:g}. "
                + (
                    "Latitude and longitude look swapped: x must be the longitude."
                    if swapped
                    else f"These look like metres or feet: name the true CRS with --{self.side}-crs."
                )
            )

    def _harmonised(self, geometry: Blobs, crs: str | None) -> Blobs:
        shapes = shapely.from_wkb(from_blobs(geometry).to_numpy(zero_copy_only=False))
        if crs and self.crs and not systems.same(crs, self.crs):
            shapes = systems.reproject(shapes, crs, self.crs)
        if self.settings.simplify:
            finite = np.isfinite(shapely.bounds(shapes)).all(1)
            shapes[finite] = shapely.simplify(shapes[finite], self.settings.simplify)
        return to_blobs(pa.array(shapely.to_wkb(shapes), pa.large_binary()))

    def _replaced(
        self, geometry: Blobs, repaired: dict[int, tuple[bytes, str]], problems: dict[int, str]
    ) -> Blobs:
        new = wkb.canonical(
            pack([shape for shape, _ in repaired.values()]), False, self.settings.limits.nesting + 1
        )
        for (row, (_, reason)), status in zip(repaired.items(), new.status, strict=True):
            problems[row] = "a polygon of no area" if status == wkb.EMPTY else reason
        places = np.arange(len(geometry.starts) - 1)
        places[list(repaired)] = len(places) + np.arange(len(repaired))
        return to_blobs(pa.concat_arrays([from_blobs(geometry), from_blobs(new.wkb)]).take(to_arrow(places)))


def _input(column: pa.ChunkedArray) -> Blobs:
    # Arrow lets a null keep bytes behind it; taking every row drops them.
    return to_blobs(column.take(to_arrow(np.arange(len(column)))) if column.null_count else column)


def _reader_problems(column: pa.ChunkedArray) -> dict[int, str]:
    if column.null_count == len(column):
        return {}
    return dict(
        zip(np.flatnonzero(to_numpy(column.is_valid())).tolist(), column.drop_null().to_pylist(), strict=True)
    )


def _geoparquet(crs: str | None) -> str:
    column: dict[str, Any] = {"encoding": "WKB", "geometry_types": []}
    column["crs"] = systems.parsed(crs).to_json_dict() if crs else None
    return json.dumps({"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}})
