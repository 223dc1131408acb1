"""Digests of what a judge sees of each row. They say nothing of its place, or of the CRS of the join."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import strings, to_blobs, to_numpy
from recall_assets.arrays.digests import digests
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import ATTRIBUTE, DIGEST, attribute_columns, wkb_at
from recall_assets.linking.stats.hashing import hash_keys
from recall_assets.storage.store import Output


class RowDigests:
    """Each method gives a uint64 for each row of one stored layer."""

    def __init__(self, layer: Output, compared: Iterable[str]) -> None:
        self.layer, self.compared = layer, sorted(ATTRIBUTE + name for name in compared)
        self._columns: dict[str, np.ndarray] = {}

    @classmethod
    def of_both(cls, outputs: Outputs, columns: Sequence[tuple[str, str]]) -> list["RowDigests"]:
        return [
            cls(outputs[layer], (names[side] for names in columns))
            for side, layer in enumerate(LAYERS.values())
        ]

    @cached_property
    def attributes(self) -> list[str]:
        """The carried columns, but for one that only repeats the ids."""
        return [
            name
            for name in sorted(attribute_columns(self.layer.schema("rows")))
            if name in self.compared or not np.array_equal(self.column(name), self.column("id"))
        ]

    @cached_property
    def shapes(self) -> np.ndarray:
        """Of the shapes as they were read. An earlier release stored only `stored_shapes`."""
        if DIGEST not in self.layer.schema("rows").names:
            return self.stored_shapes
        return to_numpy(self.layer.table("rows", [DIGEST])[DIGEST])

    @cached_property
    def stored_shapes(self) -> np.ndarray:
        """Of the shapes once repaired and reprojected."""
        return np.concatenate([_digests(wkb_at(self.layer, part)) for part in self.layer.parts_of("rows")])

    def column(self, name: str) -> np.ndarray:
        """Of each value as text, so that it is the same in any format."""
        if name not in self._columns:
            chunks = self.layer.chunks("rows", [name])
            self._columns[name] = np.concatenate([_digests(_as_text(chunk[name])) for chunk in chunks])
        return self._columns[name]

    def with_columns(self, names: Iterable[str]) -> np.ndarray:
        """Of the shape and those values together."""
        result = self.shapes
        for name in names:
            result = hash_keys(result, 0, self.column(name))
        return result

    @cached_property
    def own_id(self) -> list[str]:
        """The column of ids, unless they only number the rows."""
        ids = self.layer.table("rows", ["id"])["id"]
        numbers = pa.types.is_integer(ids.type) and not ids.null_count
        return [] if numbers and np.array_equal(np.sort(to_numpy(ids)), np.arange(len(ids))) else ["id"]

    def order(self) -> np.ndarray:
        """The rows in an order that follows from what they hold, first of all from what is compared."""
        names = ([*self.attributes, *self.own_id], self.compared)
        return np.lexsort([self.with_columns(each) for each in names]).astype(np.int32)

    def twins(self) -> dict[str, int]:
        """By column, one digest of the values that tell rows of the very same shape apart, in their order."""
        _, place, alike = np.unique(self.shapes, return_inverse=True, return_counts=True)
        rows = np.flatnonzero(alike[place] > 1)
        return {
            name: int(hash_keys(self.column(name)[rows], 0, rows).sum()) for name in ("id", *self.attributes)
        }

    @property
    def whole(self) -> int:
        """One digest of all that the layer holds, in whatever order its rows come."""
        return int(self.with_columns([*self.own_id, *self.attributes]).sum())


def links_to_themselves(layers: list[RowDigests], source_row: np.ndarray, target_row: np.ndarray) -> int:
    """How many of these pairs are one row twice. None is, unless both layers are the same list."""
    source, target = layers
    if source.layer.key == target.layer.key:
        return int(np.count_nonzero(source_row == target_row))
    if len(source.shapes) != len(target.shapes) or source.shapes.sum() != target.shapes.sum():
        return 0
    shared = [
        name for name in (*source.own_id, *source.attributes) if name in (*target.own_id, *target.attributes)
    ]
    sources, targets = source.with_columns(shared), target.with_columns(shared)
    return int(np.count_nonzero(sources[source_row] == targets[target_row])) * bool(
        sources.sum() == targets.sum()
    )


def _digests(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return digests(to_blobs(values))


def _as_text(values: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    try:
        empty = strings([""]).cast(pa.large_string())[0]  # a plain "" would have Arrow import pandas
        return values.cast(pa.large_string()).fill_null(empty)
    except pa.ArrowException:  # lists, structs and bytes
        return strings(["" if value is None else ascii(value) for value in values.to_pylist()])
