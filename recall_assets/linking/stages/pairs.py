"""The pairs that may be links, with all that the earlier stages have learnt of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import take
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.verifier import Asked, Choice
from recall_assets.linking.stages.features import FEATURES, KEY, PAIR, feature_matrix, feature_names
from recall_assets.linking.stats.cardinality import Cardinality
from recall_assets.linking.stats.checks import NO, SKIPPED, YES, Checks, Outlook
from recall_assets.linking.stats.hashing import made_distinct
from recall_assets.storage.store import Draft, Output, Part

BYTES_PER_CHECK = 16  # sizes a part of checks like a chunk of WKB


class Pairs:
    """A pair's index is its place in the undecided table, and then runs on through the proven one."""

    def __init__(self, run: Run, outputs: Outputs) -> None:
        self.run, self.outputs, self.features = run, outputs, outputs[FEATURES]
        self.round = run.verifier.round(run, outputs)
        self.undecided = self.features.facts.undecided
        self.geos_fallbacks = 0  # among this stage's checks
        self.source_row, self.target_row, self.matrix = self.columns(*PAIR)
        has_matrix = self.matrix[self.undecided :] != 0
        self.certain = self.undecided + np.flatnonzero(~has_matrix)  # links whose matrix costs a check
        self.checks = Checks(len(self.matrix), self._verify, self.round.budget, self._keys)
        self.checks.learn(self.undecided + np.flatnonzero(has_matrix), True)
        for output in outputs:
            self._take_in(output)

    def columns(self, *names: str) -> list[np.ndarray]:
        """Columns that both tables have, with a row for each pair."""
        count, at = self.undecided + self.features.facts.proven, 0
        columns: list[np.ndarray] = []
        for table in ("undecided", "proven"):
            for chunk in self.features.chunks(table, names):
                values = [to_numpy(column) for column in chunk.columns]
                columns = columns or [np.empty(count, each.dtype) for each in values]
                for column, each in zip(columns, values, strict=True):
                    column[at : at + len(chunk)] = each
                at += len(chunk)
        return columns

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
        rows = (self.source_row[index], self.target_row[index], self.matrix[index])
        outcome = self.checks.outcome[index]
        verdicts = {"link": outcome == YES, "skipped": outcome == SKIPPED}
        return to_table({"index": index, **dict(zip(PAIR, rows, strict=True)), **verdicts, **(more or {})})

    def write_checks(self, draft: Draft) -> list[Part]:
        """The checks that this stage made, in the order it made them."""
        index = np.concatenate([np.empty(0, np.int64), *self.checks.batches])
        step = self.run.settings.chunk_bytes // BYTES_PER_CHECK
        starts = range(0, len(index) or 1, step)
        return [draft.write("checks", n, self.table(index[at : at + step])) for n, at in enumerate(starts)]

    def _keys(self) -> np.ndarray:
        return self.run.memo.get("keys", self.features, lambda: made_distinct(self.columns(KEY)[0]))

    def _take_in(self, output: Output) -> None:
        for index, outcomes, matrix in _stored_checks(output):
            self.checks.outcome[index], self.matrix[index] = outcomes, matrix
        self.checks.spent += output.rows("checks")

    def _verify(self, index: np.ndarray, looks: np.ndarray, outlook: Outlook) -> np.ndarray:
        asked = Asked(index, looks, self.source_row[index], self.target_row[index], self.matrix[index])
        verdicts = self.run.verifier.verdicts(self.run, self.outputs, asked, outlook)
        self.matrix[index] = verdicts.matrix
        self.geos_fallbacks += verdicts.geos_fallbacks
        return verdicts.outcome


def stored_outcomes(outputs: Outputs) -> np.ndarray:
    """(pairs,) the outcome of every check that the stages have stored."""
    facts = outputs[FEATURES].facts
    outcome = np.zeros(facts.undecided + facts.proven, np.int8)
    for output in outputs:
        for index, outcomes, _ in _stored_checks(output):
            outcome[index] = outcomes
    return outcome


def _stored_checks(output: Output) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The pairs, outcomes and matrices of one stage, a part at a time. The first release stored no skips."""
    for table in ("known", "checks"):
        for chunk in output.chunks(table):
            outcomes = to_numpy(chunk["link"]).view(np.int8) + NO
            if "skipped" in chunk.column_names:
                outcomes[to_numpy(chunk["skipped"])] = SKIPPED
            yield to_numpy(chunk["index"]), outcomes, to_numpy(chunk["matrix"])


@dataclass(frozen=True, kw_only=True)
class SpendingFacts:
    """Of every stage that spends checks."""

    geos_fallbacks: int = 0
