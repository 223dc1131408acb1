"""Rows in memory, and the tiles that they are loaded from: parts of a layer, or pieces of a spill."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import Blobs, from_blobs, pack, to_arrow, to_blobs, to_numpy, to_table
from recall_assets.linking.engine.rows import (
    BOX,
    INDEX_BYTES,
    attribute_columns,
    boxes_of,
    first_rows,
    loaded_bytes,
    wkb_at,
)
from recall_assets.linking.geometry.shapes import flatten, measure
from recall_assets.storage.store import Output, Part

ROW = "row"


class LoadedRows(NamedTuple):
    """Some rows of a layer in ascending order. Where only boxes were read, the later fields are empty."""

    row: np.ndarray
    boxes: np.ndarray
    geometry: Blobs
    length: np.ndarray
    carried: pa.Table  # the ids and attributes
    form: np.ndarray | None = None  # where it is known already

    def only(self, start: int, end: int) -> "LoadedRows":
        some, geometry = slice(start, end), Blobs(self.geometry.data, self.geometry.starts[start : end + 1])
        form = None if self.form is None else self.form[some]
        return LoadedRows(
            self.row[some], self.boxes[some], geometry, self.length[some], self.carried[some], form
        )

    def with_form(self) -> "LoadedRows":
        return self._replace(form=measure(flatten(self.geometry)).form) if self.form is None else self

    def as_table(self) -> pa.Table:
        boxes = dict(zip(BOX, self.boxes.T, strict=True))
        carried = dict(zip(self.carried.column_names, self.carried.columns, strict=True))
        geometry = from_blobs(self.geometry, np.ones(len(self.row), bool))
        return to_table({ROW: self.row, **boxes, "length": self.length, "geometry": geometry, **carried})

    @staticmethod
    def of(table: pa.Table) -> "LoadedRows":
        row, boxes = to_numpy(table[ROW]), boxes_of(table)
        if "geometry" not in table.column_names:
            return LoadedRows(row, boxes, pack([]), np.empty(0, np.float32), table.select([]))
        carried = table.select(["id", *attribute_columns(table.schema)]).combine_chunks()
        return LoadedRows(row, boxes, to_blobs(table["geometry"]), to_numpy(table["length"]), carried)


class Weighed(Protocol):
    @property
    def weight(self) -> int:
        """About the bytes that its rows take once they are loaded and indexed."""


class Tile(Weighed, Protocol):
    def table(self, within: np.ndarray | None = None) -> pa.Table:
        """What `LoadedRows.of` needs. Rows whose boxes do not meet the box `within` may be left out."""


@dataclass(frozen=True)
class HeldTile:
    """A batch that has just been read."""

    rows: pa.Table
    number: int
    first_row: int

    @property
    def weight(self) -> int:
        return self.rows.nbytes + INDEX_BYTES * len(self.rows)

    def table(self, within: np.ndarray | None = None) -> pa.Table:
        return self.rows


@dataclass(frozen=True)
class StoredTile:
    layer: Output
    part: Part
    number: int
    first_row: int
    columns: Sequence[str]  # besides the boxes. If there are any, the shapes are read too

    @cached_property
    def path(self) -> str:
        return self.part.path(self.layer.folder)

    @property
    def weight(self) -> int:
        return loaded_bytes(self.part)

    def table(self, within: np.ndarray | None = None) -> pa.Table:
        table, rows = (
            self.layer.read(self.part, [*BOX, *self.columns]),
            np.arange(self.part.rows, dtype=np.int32),
        )
        if within is not None:
            x0, y0, x1, y1 = (to_numpy(table[name]) for name in BOX)
            rows = rows[(x0 <= within[2]) & (y0 <= within[3]) & (x1 >= within[0]) & (y1 >= within[1])]
            table = table if len(rows) == len(table) else table.take(to_arrow(rows))
        table = table.replace_schema_metadata().append_column(ROW, to_arrow(rows + self.first_row))
        return table.append_column("geometry", wkb_at(self.layer, self.part, rows)) if self.columns else table


WholeTile = HeldTile | StoredTile  # consecutive rows of a layer


def tiles_of(layer: Output, shapes: bool) -> list[StoredTile]:
    """One for each part. With `shapes` they give all that a link needs, and without only boxes."""
    columns = ["length", "id", *attribute_columns(layer.schema("rows"))] if shapes else []
    handle = replace(layer, parts=(), facts={})  # cheap to send to a worker
    firsts = first_rows(layer).tolist()
    return [
        StoredTile(handle, part, at, firsts[at], columns) for at, part in enumerate(layer.parts_of("rows"))
    ]


def loaded(tiles: Sequence[Tile], within: np.ndarray | None = None) -> LoadedRows:
    return LoadedRows.of(pa.concat_tables(tile.table(within) for tile in tiles))


def no_rows(tile: Tile) -> LoadedRows:
    return LoadedRows.of(tile.table(np.full(4, np.nan)).slice(0, 0))


T = TypeVar("T", bound=Weighed)


def weight_of(tiles: Sequence[Tile]) -> int:
    return sum(tile.weight for tile in tiles)


def blocks(tiles: Iterable[T], most: float) -> Iterator[list[T]]:
    """Runs of tiles that weigh at most so much, or of one tile."""
    block: list[T] = []
    weight = 0
    for tile in tiles:
        if block and weight + tile.weight > most:
            yield block
            block, weight = [], 0
        block.append(tile)
        weight += tile.weight
    if block:
        yield block
