"""Bringing the results of regions that overlap in their rows back into the order of the target."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import itemgetter
from typing import TypeVar

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow, to_numpy
from recall_assets.linking.regions.spill import Piece, spilled
from recall_assets.storage.store import Draft

Named = tuple[str, pa.Table]  # some rows of a table of results, which has a source_row and a target_row
Pieces = Mapping[str, list[Piece]]  # by table
SAMPLE_STEP = 64
T = TypeVar("T")
Finish = Callable[[int, Iterator[Named]], T]  # is given the number of a part of the target, and its results


def joined_up(tables: Iterable[Named], least_bytes: int) -> Iterator[Named]:
    """Each table's rows in the order that they came in, and in fewer pieces. None is empty."""
    held: dict[str, list[pa.Table]] = defaultdict(list)
    sizes: dict[str, int] = defaultdict(int)
    for name, table in tables:
        if len(table):
            held[name].append(table)
            sizes[name] += table.nbytes
            if sizes[name] >= least_bytes:
                del sizes[name]
                yield name, pa.concat_tables(held.pop(name)).combine_chunks()
    for name in list(held):
        yield name, pa.concat_tables(held.pop(name)).combine_chunks()


def spill_results(
    spill: Draft, tables: Iterable[Named], firsts: Sequence[int], least_bytes: int
) -> list[tuple[int, str, Piece]]:
    """Cuts tables, which ascend by target, at the first row of each run. Gives each piece's run and table."""
    return [
        (run, name, piece)
        for name, table in joined_up(tables, least_bytes)
        for run, piece in spilled(spill, table, [*_places(table, firsts), len(table)]).items()
    ]


@dataclass(frozen=True)
class Merge:
    """The results for one run of consecutive parts of the target."""

    pieces: Pieces
    number: int  # of the first part
    firsts: Sequence[int]  # the first row of each
    most_bytes: int  # that are sorted at once
    splits_targets: bool  # whether one target's rows may come in several tables

    def by_part(self, finish: Finish[T]) -> list[T]:
        """What `finish` makes of the tables of each part."""
        each_part = ((part, "", None) for part in range(len(self.firsts)))
        merged = heapq.merge(each_part, *map(self._sorted, self.pieces), key=itemgetter(0))
        return [
            finish(self.number + part, ((name, table) for _, name, table in tables if name))
            for part, tables in groupby(merged, itemgetter(0))
        ]

    def _sorted(self, name: str) -> Iterator[tuple[int, str, pa.Table]]:
        pieces = self.pieces[name]
        bounds = self._bounds(pieces)
        for low, high in pairwise([0, *bounds, np.iinfo(np.int64).max]):
            tables = (_between(piece.table(), low, high) if bounds else piece.table() for piece in pieces)
            table = pa.concat_tables(tables).combine_chunks()
            table = table.take(to_arrow(np.argsort(_keys(table))))
            for part, (start, end) in enumerate(pairwise([*_places(table, self.firsts), len(table)])):
                if start < end:
                    yield part, name, table[start:end]

    def _bounds(self, pieces: list[Piece]) -> list[int]:
        """Keys that cut the rows into as many shares as the memory needs."""
        shares = -(-sum(piece.size for piece in pieces) // self.most_bytes)
        if shares < 2:
            return []
        sample = np.sort(np.concatenate([_keys(piece.table())[::SAMPLE_STEP].copy() for piece in pieces]))
        bounds = sample[np.arange(1, shares) * len(sample) // shares]
        return np.unique(bounds if self.splits_targets else bounds >> 32 << 32).tolist()


def _places(table: pa.Table, target_rows: Sequence[int]) -> list[int]:
    return np.searchsorted(to_numpy(table["target_row"]), target_rows).tolist()


def _keys(table: pa.Table) -> np.ndarray:
    return to_numpy(table["target_row"]).astype(np.int64) << 32 | to_numpy(table["source_row"])


def _between(table: pa.Table, low: int, high: int) -> pa.Table:
    """A copy, so that the rest of the piece is let go."""
    keys = _keys(table)
    return table.take(to_arrow(np.flatnonzero((keys >= low) & (keys < high))))
