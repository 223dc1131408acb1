"""The key of a verdict: which two rows it is about, in words that outlast their places in the files.

A key is the JSON list `[question, source, target]`. A row is named by a digest of its shape. Twins, which are
rows of one layer with the very same shape, add their ids and attributes, and last of all their row numbers.
A key can be read back, so finding a record's pairs costs nothing for the pairs that were never asked.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xxhash

from recall_assets.arrays.columns import to_blobs
from recall_assets.arrays.digests import digests
from recall_assets.linking.engine.rows import take, wkb_at
from recall_assets.linking.stages.pair_tables import carried_columns
from recall_assets.storage.store import Output, fingerprint

# A shape's digest; or for a twin [that, digests of its values by column, its row, whether another is alike].
Name = str | list[Any]
NO_ROW = -1


class RowNames:
    """Names the rows of one stored layer, and finds them again by name."""

    def __init__(self, layer: Output) -> None:
        self._layer, self._columns = layer, carried_columns(layer)
        self._values: dict[int, dict[str, str]] = {}  # of the twins read so far, by row
        self._alike: dict[tuple[int, tuple[str, ...]], dict[tuple[str, ...], list[int]]] = {}

    @cached_property
    def shapes(self) -> np.ndarray:
        """(rows,) the XXH64 of each row's WKB."""
        parts = (to_blobs(wkb_at(self._layer, part)) for part in self._layer.parts_of("rows"))
        return np.concatenate([digests(wkb, np.arange(len(wkb.starts) - 1)) for wkb in parts])

    @cached_property
    def _by_shape(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.shapes, kind="stable")
        return order, self.shapes[order]

    def _rows_with(self, shapes: np.ndarray) -> list[np.ndarray]:
        """The rows that have each shape."""
        order, ascending = self._by_shape
        starts, ends = (np.searchsorted(ascending, shapes, end).tolist() for end in ("left", "right"))
        return [order[start:end] for start, end in zip(starts, ends, strict=True)]

    def _read_values(self, groups: list[np.ndarray]) -> None:
        unread = {int(rows[0]): rows for rows in groups if len(rows) and rows[0] not in self._values}
        if unread:
            rows = np.concatenate(list(unread.values()))
            for row, values in zip(
                rows.tolist(), take(self._layer, rows, self._columns).to_pylist(), strict=True
            ):
                self._values[row] = {
                    name: xxhash.xxh32_hexdigest(ascii(v).encode()) for name, v in values.items()
                }

    def _agreeing(self, twins: np.ndarray, values: dict[str, str]) -> list[int]:
        """Those of the twins that have these values, in the columns that the layer has."""
        columns = tuple(name for name in self._columns if name in values)
        if (slot := (int(twins[0]), columns)) not in self._alike:
            self._alike[slot] = defaultdict(list)
            for row in twins.tolist():
                self._alike[slot][tuple(self._values[row][name] for name in columns)].append(row)
        return self._alike[slot].get(tuple(values[name] for name in columns), [])

    def names(self, rows: np.ndarray) -> list[Name]:
        groups = self._rows_with(self.shapes[rows])
        self._read_values([twins for twins in groups if len(twins) > 1])
        names: list[Name] = []
        for row, shape, twins in zip(rows.tolist(), self.shapes[rows].tolist(), groups, strict=True):
            if len(twins) == 1:
                names.append(f"{shape:016x}")
            else:
                values = self._values[row]
                names.append([f"{shape:016x}", values, row, len(self._agreeing(twins, values)) > 1])
        return names

    def rows(self, names: Sequence[Name]) -> np.ndarray:
        """The row of each name, or NO_ROW if it is gone or might be either of two."""
        shapes = [int(name if isinstance(name, str) else name[0], 16) for name in names]
        groups = self._rows_with(np.array(shapes, np.uint64))
        self._read_values(
            [rows for rows, name in zip(groups, names, strict=True) if not isinstance(name, str)]
        )
        return np.array([self._row(name, rows) for name, rows in zip(names, groups, strict=True)], np.int64)

    def _row(self, name: Name, same_shape: np.ndarray) -> int:
        if isinstance(name, str) or not len(same_shape):
            return int(same_shape[0]) if len(same_shape) == 1 else NO_ROW
        _, values, row, had_its_like = name
        agreeing = self._agreeing(same_shape, values)
        if len(agreeing) == 1 and not had_its_like:
            return agreeing[0]
        return row if row in agreeing else NO_ROW

    def first_format_names(self, rows: np.ndarray) -> dict[int, str]:
        """What format 1 called some distinct rows. Twins to whom it gave one name are left out."""
        everyone = np.unique(np.concatenate([rows, *self._rows_with(np.unique(self.shapes[rows]))]))
        table = take(self._layer, everyone, ["id", "geometry"])
        shapes = [xxhash.xxh3_128_hexdigest(shape) for shape in table["geometry"].to_pylist()]
        uses = Counter(shapes)
        names = [
            d if uses[d] == 1 else f"{d} {id_}"
            for d, id_ in zip(shapes, table["id"].to_pylist(), strict=True)
        ]
        uses = Counter(names)
        return {row: name for row, name in zip(everyone.tolist(), names, strict=True) if uses[name] == 1}


class PairKeys:
    """Keys for one question about pairs of two layers. Pair i is `source_row[i]` with `target_row[i]`."""

    def __init__(
        self, question: str, layers: Sequence[Output], source_row: np.ndarray, target_row: np.ndarray
    ) -> None:
        self._question, self._rows = question, (source_row, target_row)
        self._names = [RowNames(layer) for layer in layers]
        self._digest = xxhash.xxh3_64_hexdigest(question.encode(errors="replace"))

    @cached_property
    def data(self) -> str:
        """A digest of the question and of both layers' shapes, in whatever order their rows come."""
        return fingerprint(self._digest, [int(names.shapes.sum()) for names in self._names])

    def is_about_the_question(self, key: str) -> bool:
        return key.startswith(f'["{self._digest}"')

    def rows_of(self, pairs: np.ndarray) -> list[np.ndarray]:
        return [rows[pairs] for rows in self._rows]

    def keys(self, pairs: np.ndarray) -> list[str]:
        sides = [names.names(rows) for names, rows in zip(self._names, self.rows_of(pairs), strict=True)]
        return [
            json.dumps([self._digest, *names], separators=(",", ":")) for names in zip(*sides, strict=True)
        ]

    def pairs(self, keys: Sequence[str]) -> dict[str, int]:
        """The pair of each key that has one here."""
        found = {k: self._first_format[k] for k in keys if not k.startswith("[") and k in self._first_format}
        own = [key for key in keys if self.is_about_the_question(key)]
        if own and len(self._rows[0]):
            _, *sides = zip(*map(json.loads, own), strict=True)
            source, target = (names.rows(side) for names, side in zip(self._names, sides, strict=True))
            wanted, (order, ascending) = source << 32 | target, self._by_rows  # negative if a row is missing
            places = np.minimum(np.searchsorted(ascending, wanted), len(order) - 1)
            there = np.flatnonzero(ascending[places] == wanted)
            found |= {
                own[each]: pair for each, pair in zip(there, order[places[there]].tolist(), strict=True)
            }
        return found

    @cached_property
    def _by_rows(self) -> tuple[np.ndarray, np.ndarray]:
        packed = self._rows[0].astype(np.int64) << 32 | self._rows[1]
        order = np.argsort(packed)
        return order, packed[order]

    @cached_property
    def _first_format(self) -> dict[str, int]:
        """Format 1's keys cannot be read back, so a record that has any costs a digest for each pair."""
        sources, targets = (
            names.first_format_names(np.unique(rows))
            for names, rows in zip(self._names, self._rows, strict=True)
        )
        return {
            fingerprint(self._question, sources[source], targets[target]): pair
            for pair, (source, target) in enumerate(zip(*(rows.tolist() for rows in self._rows), strict=True))
            if source in sources and target in targets
        }
