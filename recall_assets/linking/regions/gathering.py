"""Tasks on stored pairs, each with the source's rows that it needs.

Where rows lie in no order, each task would visit every part of the source. One pass over the source then
spills the rows of many tasks instead.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, to_numpy
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import INDEX_BYTES, Pick
from recall_assets.linking.engine.run import Run
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.regions.spill import Piece, spilled, spilling
from recall_assets.linking.regions.tiles import blocks, weight_of
from recall_assets.storage.store import Draft

FEW_TASKS = 4  # can each visit every part for less than a spill costs
SPILLED_SOURCES = 2  # a pass spills at most so many times the source, however many tasks need one large shape
T = TypeVar("T")
R = TypeVar("R")


class _Wanted(NamedTuple):
    task: Any
    rows: np.ndarray
    weight: int


def map_with_sources(
    run: Run,
    outputs: Outputs,
    label: str,
    function: Callable[[Pick, T], R],
    tasks: Sequence[T],
    sources_of: Callable[[T], np.ndarray],
    pick: Pick,
) -> Iterator[R]:
    """`run.map`. A task may ask the `Pick` that it is given only for the distinct rows of `sources_of` it."""
    if len(tasks) <= FEW_TASKS or not (layout := Layout(run, outputs, shapes=False)).is_scattered:
        yield from run.map(label, partial(function, pick), tasks)
        return
    sizes = to_numpy(layout.source_layer.table("rows", ["bytes"])["bytes"])

    def wanted(task: T) -> _Wanted:
        rows = distinct(sources_of(task))[0]
        return _Wanted(task, rows, int(sizes[rows].sum(dtype=np.int64)) + INDEX_BYTES * len(rows))

    done = 0
    for some in blocks(map(wanted, tasks), SPILLED_SOURCES * weight_of(layout.source)):
        with spilling(run.store) as spill:
            pieces = _spilled_rows(layout, pick, [each.rows for each in some], spill)
            items = [(each.task, own) for each, own in zip(some, pieces, strict=True)]
            for result in run.executor.map(partial(_with_pieces, function, pick), items):
                run.progress(label, done := done + 1, len(tasks))
                yield result


def _spilled_rows(layout: Layout, pick: Pick, wanted: list[np.ndarray], spill: Draft) -> list[list[Piece]]:
    """For each array of ascending rows, a piece from each run of the source that has any of them."""
    firsts = [tiles[0].first_row for tiles in blocks(layout.source, layout.most)]
    cuts = [list(pairwise([*np.searchsorted(rows, firsts).tolist(), len(rows)])) for rows in wanted]
    by_run = [
        [rows[start:end] for rows, (start, end) in zip(wanted, spans, strict=True)]
        for spans in zip(*cuts, strict=True)
    ]
    pieces: list[list[Piece]] = [[] for _ in wanted]
    for written in layout.run.map("Gathering the source's rows", partial(_spill, pick, spill), by_run):
        for number, piece in written.items():
            pieces[number].append(piece)
    return pieces


def _spill(pick: Pick, spill: Draft, wanted: list[np.ndarray]) -> dict[int, Piece]:
    rows, places = distinct(np.concatenate(wanted))
    cuts = np.cumsum([0, *map(len, wanted)])
    return spilled(spill, pick(rows).combine_chunks(), cuts, places) if len(rows) else {}


def _with_pieces(function: Callable[[Pick, T], R], pick: Pick, item: tuple[T, list[Piece]]) -> R:
    task, pieces = item

    def from_pieces(rows: np.ndarray) -> pa.Table:
        if len(rows) != sum(piece.rows for piece in pieces):
            raise RuntimeError("A task asks for other rows than were gathered for it.")
        return pa.concat_tables(piece.table() for piece in pieces)

    return function(from_pieces if pieces else pick, task)
