"""The subject of a verdict: two rows as their judge saw them, in words that outlast the files.

A subject is the JSON list `[question, source, target]`. A row is found again by its shape and its compared
attributes. Twins, which are rows of one layer with the very same shape, are told apart by their other
attributes, then by their ids, and last of all by their places.
"""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from recall_assets.linking.engine.rows import ATTRIBUTE
from recall_assets.linking.stages.row_digests import RowDigests
from recall_assets.linking.stats.hashing import hash_keys
from recall_assets.review.record.respelling import is_respelt

NO_ROW = -1
# "shape", "values" by column and "id" are digests. "twins" counts the rows that had the same shape. "alike"
# counts those of them that agreed in the "compared" columns, in all the values, and in the id as well.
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
        self._values: dict[str, pa.ChunkedArray] = {}  # of the columns in which a digest has changed

    @cached_property
    def _rows_with(self) -> RowsByShape:
        return RowsByShape(self._digests.shapes)

    def describe(self, rows: np.ndarray) -> list[Description]:
        shapes, compared, described = self._digests.shapes[rows], self._digests.compared, []
        for row, shape, twins in zip(rows.tolist(), shapes.tolist(), self._rows_with(shapes), strict=True):
            values = {name: int(self._digests.column(name)[row]) for name in self._digests.attributes}
            id_ = int(self._digests.column("id")[row])
            described.append({"shape": shape, "values": values, "id": id_, "compared": compared, "row": row})
            alike = [len(rows) for rows in self._narrowed(described[-1], twins)]
            described[-1] |= {"twins": len(twins), "alike": alike}
        return described

    def find(self, described: Sequence[Description]) -> np.ndarray:
        """The row of each, or NO_ROW if it is gone, has changed, or might be either of two."""
        groups = self._rows_with([each["shape"] for each in described])
        return np.array([self._row(*both) for both in zip(described, groups, strict=True)], np.int64)

    def changed_columns(self, then: Description, row: int) -> Iterator[str]:
        """Among those that are not compared. A number that only has other trailing zeros is unchanged."""
        for name, digest in then["values"].items():
            if not len(self._agreeing(np.array([row]), {name: digest})):
                if name not in self._values:
                    self._values[name] = self._digests.layer.table("rows", [name])[name]
                if not is_respelt(self._values[name][row].as_py(), digest):
                    yield name.removeprefix(ATTRIBUTE)

    def lacks_a_compared_column(self, then: Description) -> bool:
        return any(name not in then["values"] for name in self._digests.compared)

    def _row(self, then: Description, twins: np.ndarray) -> int:
        steps = list(zip(self._narrowed(then, twins), then["alike"], strict=True))
        if then["twins"] > 1 and any(name not in self._digests.attributes for name in then["values"]):
            del steps[:-1]  # a column that told it from its twins is gone, so only its id will do
        for rows, were_alike in steps:
            if len(rows) == were_alike == 1:
                return int(rows[0])
        return then["row"] if then["row"] in rows else NO_ROW

    def _narrowed(self, then: Description, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Those that agree in what was or is compared, then in all values, and then in the id as well."""
        values, compared = then["values"], (*then["compared"], *self._digests.compared)
        for marks in (
            {name: values[name] for name in compared if name in values},
            values,
            {"id": then["id"]},
        ):
            yield (rows := self._agreeing(rows, marks))

    def _agreeing(self, rows: np.ndarray, values: dict[str, int]) -> np.ndarray:
        """Those of the rows that have these values, in the columns that the layer has."""
        for name, value in values.items():
            if name == "id" or name in self._digests.attributes:
                rows = rows[self._digests.column(name)[rows] == np.uint64(value)]
        return rows


class Subjects:
    """For one question about pairs of two layers. Pair i is `source_row[i]` with `target_row[i]`.

    In one list the lower row comes first, so a subject's two rows change places if the list is sorted anew.
    """

    def __init__(
        self,
        question: str,
        layers: list[RowDigests],
        source_row: np.ndarray,
        target_row: np.ndarray,
        *,
        one_list: bool = False,
    ) -> None:
        self.layers, self.rows, self._one_list = layers, (source_row, target_row), one_list
        self.question = xxhash.xxh3_64_hexdigest(question.encode(errors="replace"))
        self._sides = [_Rows(layer) for layer in layers]

    def names(self) -> np.ndarray:
        """What each pair is known by in every version of the data: its shapes and compared attributes."""
        source, target = (
            layer.with_columns(layer.compared)[rows]
            for layer, rows in zip(self.layers, self.rows, strict=True)
        )
        if self._one_list:
            source, target = np.minimum(source, target), np.maximum(source, target)
        return hash_keys(source, 0, target)

    def rows_of(self, pairs: np.ndarray) -> list[np.ndarray]:
        return [rows[pairs] for rows in self.rows]

    def describe(self, pairs: np.ndarray) -> list[str]:
        sides = [side.describe(rows) for side, rows in zip(self._sides, self.rows_of(pairs), strict=True)]
        return list(map(self._subject, *sides))

    def completed(self, subject: str, pair: int) -> str | None:
        """With the values of any columns that have come to be compared since, so that a change will show."""
        then = self._in_order(subject, pair)
        if not any(map(_Rows.lacks_a_compared_column, self._sides, then)):
            return None
        _, *now = json.loads(self.describe(np.array([pair]))[0])
        both = zip(then, now, strict=True)
        return self._subject(*(old | {"values": new["values"] | old["values"]} for old, new in both))

    def _in_order(self, subject: str, pair: int) -> list[Description]:
        """The descriptions of the pair's source and target."""
        _, *then = json.loads(subject)
        return (
            then[::-1] if self._one_list and self._sides[0].find(then[:1])[0] != self.rows[0][pair] else then
        )

    def _subject(self, source: Description, target: Description) -> str:
        return json.dumps([self.question, source, target], separators=(",", ":"))

    def find(self, subjects: Sequence[str]) -> np.ndarray:
        """The pair of each subject, or NO_ROW."""
        described = [json.loads(subject)[1:] for subject in subjects]
        return self.pairs_of(
            *(side.find([both[n] for both in described]) for n, side in enumerate(self._sides))
        )

    def changed_columns(self, subject: str, pair: int) -> set[str]:
        """Of either side, among those that are not compared."""
        sides = zip(self._sides, self._in_order(subject, pair), self.rows, strict=True)
        return {name for side, then, rows in sides for name in side.changed_columns(then, rows[pair])}

    def pairs_of(self, source_row: np.ndarray, target_row: np.ndarray) -> np.ndarray:
        """The pair of each two rows, or NO_ROW."""
        if not len(source_row) or not len(self.rows[0]):
            return np.full(len(source_row), NO_ROW)
        if self._one_list:
            source_row, target_row = np.minimum(source_row, target_row), np.maximum(source_row, target_row)
        wanted, (order, ascending) = source_row << 32 | target_row, self._by_rows  # negative with a NO_ROW
        places = np.minimum(np.searchsorted(ascending, wanted), len(order) - 1)
        return np.where(ascending[places] == wanted, order[places], NO_ROW)

    @cached_property
    def _by_rows(self) -> tuple[np.ndarray, np.ndarray]:
        packed = self.rows[0].astype(np.int64) << 32 | self.rows[1]
        order = np.argsort(packed)
        return order, packed[order]
