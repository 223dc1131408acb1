"""The subject of a verdict: two rows as their judge saw them, in words that outlast the files.

A subject is the JSON list `[question, source, target]`. A row is found again by its shape and its compared
attributes. Twins, which are rows of one layer with the very same shape, are told apart by their other
attributes, then by their ids, and last of all by their places.
"""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xxhash

from recall_assets.linking.stages.row_digests import RowDigests

NO_ROW = -1
# "shape", "values" by column and "id" are digests. "alike" counts the rows that had the same shape, those of
# them that had the same values, and those of them that had the same id. "row" is its place.
Description = dict[str, Any]


class RowsByShape:
    def __init__(self, shapes: np.ndarray) -> None:
        self._order = np.argsort(shapes, kind="stable")
        self._ascending = shapes[self._order]

    def __call__(self, shapes: Sequence[int] | np.ndarray) -> list[np.ndarray]:
        """The rows that have each shape."""
        wanted = np.array(shapes, np.uint64)
        starts, ends = (np.searchsorted(self._ascending, wanted, end).tolist() for end in ("left", "right"))
        return [self._order[start:end] for start, end in zip(starts, ends, strict=True)]


class _Rows:
    """Describes the rows of one layer, and finds them again."""

    def __init__(self, digests: RowDigests) -> None:
        self._digests = digests

    @cached_property
    def _rows_with(self) -> RowsByShape:
        return RowsByShape(self._digests.shapes)

    def describe(self, rows: np.ndarray) -> list[Description]:
        shapes, described = self._digests.shapes[rows], []
        for row, shape, twins in zip(rows.tolist(), shapes.tolist(), self._rows_with(shapes), strict=True):
            values = {name: int(self._digests.column(name)[row]) for name in self._digests.attributes}
            id_ = int(self._digests.column("id")[row])
            alike = self._agreeing(twins, values)
            counts = [len(twins), len(alike), len(self._agreeing(alike, {"id": id_}))]
            described.append({"shape": shape, "values": values, "id": id_, "alike": counts, "row": row})
        return described

    def find(self, described: Sequence[Description]) -> np.ndarray:
        """The row of each, or NO_ROW if it is gone, has changed, or might be either of two."""
        groups = self._rows_with([each["shape"] for each in described])
        return np.array([self._row(*both) for both in zip(described, groups, strict=True)], np.int64)

    def has_changed(self, then: Description, row: int) -> bool:
        """In an attribute that is not compared."""
        return not len(self._agreeing(np.array([row]), then["values"]))

    def _row(self, then: Description, rows: np.ndarray) -> int:
        compared = {name: then["values"][name] for name in self._digests.compared if name in then["values"]}
        for marks, were_alike in zip(
            (compared, then["values"], {"id": then["id"]}), then["alike"], strict=True
        ):
            rows = self._agreeing(rows, marks)
            if len(rows) == were_alike == 1:
                return int(rows[0])
        return then["row"] if then["row"] in rows else NO_ROW

    def _agreeing(self, rows: np.ndarray, values: dict[str, int]) -> np.ndarray:
        """Those of the rows that have these values, in the columns that the layer has."""
        for name, value in values.items():
            if name == "id" or name in self._digests.attributes:
                rows = rows[self._digests.column(name)[rows] == np.uint64(value)]
        return rows


class Subjects:
    """For one question about pairs of two layers. Pair i is `source_row[i]` with `target_row[i]`."""

    def __init__(
        self, question: str, layers: list[RowDigests], source_row: np.ndarray, target_row: np.ndarray
    ) -> None:
        self.layers, self.rows = layers, (source_row, target_row)
        self.question = xxhash.xxh3_64_hexdigest(question.encode(errors="replace"))
        self._sides = [_Rows(layer) for layer in layers]

    def rows_of(self, pairs: np.ndarray) -> list[np.ndarray]:
        return [rows[pairs] for rows in self.rows]

    def describe(self, pairs: np.ndarray) -> list[str]:
        sides = [side.describe(rows) for side, rows in zip(self._sides, self.rows_of(pairs), strict=True)]
        return [
            json.dumps([self.question, *both], separators=(",", ":")) for both in zip(*sides, strict=True)
        ]

    def find(self, subjects: Sequence[str]) -> np.ndarray:
        """The pair of each subject, or NO_ROW."""
        described = [json.loads(subject)[1:] for subject in subjects]
        return self.pairs_of(
            *(side.find([both[n] for both in described]) for n, side in enumerate(self._sides))
        )

    def has_changed(self, subject: str, pair: int) -> bool:
        """In an attribute that is not compared."""
        sides = zip(self._sides, json.loads(subject)[1:], self.rows, strict=True)
        return any(side.has_changed(then, rows[pair]) for side, then, rows in sides)

    def pairs_of(self, source_row: np.ndarray, target_row: np.ndarray) -> np.ndarray:
        """The pair of each two rows, or NO_ROW."""
        if not len(source_row) or not len(self.rows[0]):
            return np.full(len(source_row), NO_ROW)
        wanted, (order, ascending) = source_row << 32 | target_row, self._by_rows  # negative with a NO_ROW
        places = np.minimum(np.searchsorted(ascending, wanted), len(order) - 1)
        return np.where(ascending[places] == wanted, order[places], NO_ROW)

    @cached_property
    def _by_rows(self) -> tuple[np.ndarray, np.ndarray]:
        packed = self.rows[0].astype(np.int64) << 32 | self.rows[1]
        order = np.argsort(packed)
        return order, packed[order]
