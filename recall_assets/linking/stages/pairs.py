"""The pairs that may be links, with all that the earlier stages have learnt of them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import take
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.verifier import Asked, Choice
from recall_assets.linking.stages.features import FEATURES, KEY, PAIR, feature_matrix, feature_names
from recall_assets.linking.stats.cardinality import Cardinality
from recall_assets.linking.stats.checks import NO, SKIPPED, UNCHECKED, YES, Checks, Outlook
from recall_assets.linking.stats.hashing import made_distinct
from recall_assets.storage.store import Draft, Output, Part

BYTES_PER_CHECK = 16  # sizes a part of checks like a chunk of WKB
PAIRS = "pairs"  # their slot in the memo


class Pairs:
    """A pair's index is its place in the undecided table, and then runs on through the proven one.

    Nothing with a row for each pair is loaded until it is used.
    """

    def __init__(self, run: Run, outputs: Outputs) -> None:
        self.run, self.outputs, self.features = run, outputs, outputs[FEATURES]
        self.round = run.verifier.round(run, outputs)
        self.undecided = self.features.facts.undecided
        self._rows = rows = _Rows(run, outputs)
        count = self.undecided + self.features.facts.proven
        self.checks = Checks(count, rows.verify, self.round.budget, rows.keys, lambda: rows.loaded.outcome)
        self.checks.spent = sum(output.rows("checks") for output in outputs)

    @property
    def source_row(self) -> np.ndarray:
        return self._rows.loaded.source_row

    @property
    def target_row(self) -> np.ndarray:
        return self._rows.loaded.target_row

    @property
    def matrix(self) -> np.ndarray:
        return self._rows.loaded.matrix

    @property
    def geos_fallbacks(self) -> int:
        """Among this stage's checks."""
        return self._rows.geos_fallbacks

    @property
    def certain(self) -> np.ndarray:
        """The proven links whose matrix costs a check, whether or not it has been made."""
        return self.undecided + np.flatnonzero(self._rows.stored[-1][self.undecided :] == 0)

    def columns(self, *names: str) -> list[np.ndarray]:
        """Columns that both tables have, with a row for each pair."""
        return _columns(self.features, names)

    @property
    def feature_names(self) -> list[str]:
        return feature_names(self.features.schema("undecided"))

    @cached_property
    def cardinality(self) -> Cardinality | None:
        """None where a row may have any number of links."""
        ends = {"many-to-one": (self.source_row,), "one-to-one": (self.source_row, self.target_row)}
        limited = ends.get(self.run.settings.cardinality)
        return Cardinality(limited, np.argsort(self.checks.keys).astype(np.int32)) if limited else None

    def feature(self, name: str) -> np.ndarray:
        """(undecided,)"""
        return to_numpy(self.features.table("undecided", [name])[name])

    def features_of(self, index: np.ndarray) -> np.ndarray:
        """(len(index), features), for undecided pairs."""
        return feature_matrix(take(self.features, index, None, "undecided"))

    def settle(self, name: str, choose: Callable[[], Choice]) -> Choice:
        """A choice that stands for the whole round, however often it is run."""
        return self.run.verifier.settle(self.run, self.outputs, name, choose)

    def table(self, index: np.ndarray, more: Mapping[str, np.ndarray] | None = None) -> pa.Table:
        *rows, outcome = (each[index] for each in (self._rows.loaded if len(index) else _NO_PAIRS))
        verdicts = {"link": outcome == YES, "skipped": outcome == SKIPPED}
        return to_table({"index": index, **dict(zip(PAIR, rows, strict=True)), **verdicts, **(more or {})})

    def write_checks(self, draft: Draft) -> list[Part]:
        """The checks that this stage made, in the order it made them."""
        index = np.concatenate([np.empty(0, np.int64), *self.checks.batches])
        step = self.run.settings.chunk_bytes // BYTES_PER_CHECK
        starts = range(0, len(index) or 1, step)
        return [draft.write("checks", n, self.table(index[at : at + step])) for n, at in enumerate(starts)]


class _Loaded(NamedTuple):
    """Each array has a row for each pair."""

    source_row: np.ndarray
    target_row: np.ndarray
    matrix: np.ndarray
    outcome: np.ndarray


_NO_PAIRS = _Loaded(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int8))


class _Rows:
    """What the checks call. If they called `Pairs`, the cycle would keep its arrays after its stage ends."""

    def __init__(self, run: Run, outputs: Outputs) -> None:
        self._run, self._outputs, self._features = run, outputs, outputs[FEATURES]
        self._earlier = list(outputs)
        self.geos_fallbacks = 0

    @property
    def stored(self) -> list[np.ndarray]:
        """The columns `PAIR` as the features have them, which all stages share."""
        return self._run.memo.get(PAIRS, self._features, lambda: _columns(self._features, PAIR))

    @cached_property
    def loaded(self) -> _Loaded:
        source_row, target_row, matrix = self.stored
        matrix = matrix.copy()
        outcome = np.where(matrix != 0, np.int8(YES), np.int8(UNCHECKED))
        outcome[: self._features.facts.undecided] = UNCHECKED
        for index, outcomes, matrices in _stored_checks(self._earlier):
            outcome[index], matrix[index] = outcomes, matrices
        return _Loaded(source_row, target_row, matrix, outcome)

    def keys(self) -> np.ndarray:
        """(undecided,)"""
        features = self._features
        return self._run.memo.get(
            "keys", features, lambda: made_distinct(_columns(features, [KEY], ["undecided"])[0])
        )

    def verify(self, index: np.ndarray, looks: np.ndarray, outlook: Outlook) -> np.ndarray:
        source_row, target_row, matrix, _ = self.loaded
        asked = Asked(index, looks, source_row[index], target_row[index], matrix[index])
        verdicts = self._run.verifier.verdicts(self._run, self._outputs, asked, outlook)
        matrix[index] = verdicts.matrix
        self.geos_fallbacks += verdicts.geos_fallbacks
        return verdicts.outcome


def _columns(
    features: Output, names: Sequence[str], tables: Sequence[str] = ("undecided", "proven")
) -> list[np.ndarray]:
    count, at = sum(map(features.rows, tables)), 0
    columns: list[np.ndarray] = []
    for table in tables:
        for chunk in features.chunks(table, names):
            values = [to_numpy(column) for column in chunk.columns]
            columns = columns or [np.empty(count, each.dtype) for each in values]
            for column, each in zip(columns, values, strict=True):
                column[at : at + len(chunk)] = each
            at += len(chunk)
    return columns


def stored_outcomes(outputs: Outputs) -> np.ndarray:
    """(pairs,) the outcome of every check that the stages have stored."""
    facts = outputs[FEATURES].facts
    outcome = np.zeros(facts.undecided + facts.proven, np.int8)
    for index, outcomes, _ in _stored_checks(outputs):
        outcome[index] = outcomes
    return outcome


def _stored_checks(outputs: Iterable[Output]) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The pairs, outcomes and matrices, a part at a time. The first release stored no skips."""
    for output, table in product(outputs, ("known", "checks")):
        for chunk in output.chunks(table):
            outcomes = to_numpy(chunk["link"]).view(np.int8) + NO
            if "skipped" in chunk.column_names:
                outcomes[to_numpy(chunk["skipped"])] = SKIPPED
            yield to_numpy(chunk["index"]), outcomes, to_numpy(chunk["matrix"])


@dataclass(frozen=True, kw_only=True)
class SpendingFacts:
    """Of every stage that spends checks."""

    geos_fallbacks: int = 0
