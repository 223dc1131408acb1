"""Running some work on every region, and handing on its results by part of the target.

A run of the target's parts is a region, with the source's rows that are near it. Each target is in one
region, so no pair is found twice.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, groupby
from typing import Any, NamedTuple, TypeVar

from recall_assets.linking.engine.rows import boxes_of
from recall_assets.linking.geometry.covers import cover_of
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.layout import TASKS, Layout, SourceLayout, sample_of
from recall_assets.linking.regions.merge import Finish, Merge
from recall_assets.linking.regions.scattered import scattered_merges
from recall_assets.linking.regions.shuffle import SORTING
from recall_assets.linking.regions.spill import spilling
from recall_assets.linking.regions.tiles import (
    HeldTile,
    LoadedRows,
    StoredTile,
    WholeTile,
    blocks,
    loaded,
    weight_of,
)
from recall_assets.linking.regions.work import WHOLE_SOURCE, Work, Worker, inner_threads
from recall_assets.storage.store import Draft

T = TypeVar("T")
Batches = Callable[[Callable[[LoadedRows], Any]], Iterator[Any]]  # calls a function on each batch of targets
JOINING, MERGING = "Joining the regions", "Putting the results in order"


class _Run(NamedTuple):
    """Consecutive parts of the target, and the source's that are near them."""

    sources: list[StoredTile]
    targets: list[WholeTile]

    @property
    def number(self) -> int:
        return self.targets[0].number


def by_region(
    layout: Layout, work: Work, finish: Finish[T], numbers: Sequence[int], label: str = JOINING
) -> Iterator[T]:
    """`finish`, on the executor, for each of these ascending parts of the target."""
    run, tasks = layout.run, []
    near = [(layout.target[at], [] if layout.one_region else layout.near[at]) for at in numbers]
    compact, scattered = (
        [(tile, each) for tile, each in near if each is not None],
        [tile for tile, each in near if each is None],
    )
    with _spill(layout) as spill:
        if scattered:
            stretches = groupby(enumerate(scattered), lambda place: place[1].number - place[0])
            runs = [
                each for _, places in stretches for each in blocks((tile for _, tile in places), layout.most)
            ]
            samples = [layout.target_surveys[tile.number].sample for tile in scattered]
            sort = partial(run.map, SORTING.format("target"), total=len(runs))
            tasks, label = scattered_merges(layout, work, runs, samples, spill, sort, label), MERGING
        share = weight_of([tile for tile, _ in compact]) / (TASKS * run.executor.workers)
        every: list[_Run | Merge] = [*tasks, *_runs(layout, compact, share)]
        finished = partial(_finished, Worker.of(layout, work, inner_threads(run, len(every))), finish)
        yield from chain.from_iterable(run.map(label, finished, sorted(every, key=lambda task: task.number)))


def by_region_as_read(
    layout: SourceLayout, work: Work, finish: Finish[T], batches: Batches, rows: int | None, map_: Map
) -> Iterator[T]:
    """`finish` for each batch of a target of about so many `rows`, which need not be stored.

    From the first batch that is scattered, all go through the spill.
    """
    near_to, scattered = layout.finder(), []
    placed = batches(lambda batch: (batch.as_table(), batch.row[:1].sum(), near_to(cover_of(batch.boxes))))
    tiles = (
        (HeldTile(table, number, int(first)), near) for number, (table, first, near) in enumerate(placed)
    )

    def compact() -> Iterator[tuple[HeldTile, list[int]]]:
        for tile, near in tiles:
            if near is None:
                scattered.append(tile)
                return
            yield tile, near

    with _spill(layout) as spill:
        finished = partial(_finished, Worker.of(layout, work), finish)
        yield from chain.from_iterable(map_(finished, _runs(layout, compact(), layout.most)))
        for first in scattered:
            weight = (
                first.weight * (rows - first.first_row) / len(first.rows)
                if rows
                else weight_of(layout.source)
            )
            runs = blocks(chain([first], (tile for tile, _ in tiles)), layout.most)
            samples = [sample_of(boxes_of(first.rows), weight)]
            merges = scattered_merges(layout, work, runs, samples, spill, map_, JOINING)
            yield from chain.from_iterable(layout.run.map(MERGING, finished, merges))


@contextmanager
def _spill(layout: SourceLayout) -> Iterator[Draft]:
    with spilling(layout.run.store) as spill:
        try:
            yield spill
        finally:
            layout.run.memo.release(WHOLE_SOURCE)


def _runs(layout: SourceLayout, parts: Iterable[tuple[WholeTile, list[int]]], most: float) -> Iterator[_Run]:
    """Neighbours mostly need the same sources, so they share a region while it stays small."""
    if layout.one_region:
        yield from (_Run(layout.source, [tile]) for tile, _ in parts)
        return
    run = _Run([], [])
    for tile, near in parts:
        sources = [layout.source[at] for at in sorted({*near, *(each.number for each in run.sources)})]
        targets = [*run.targets, tile]
        fits = weight_of(targets) <= min(most, layout.most / 2) and weight_of(sources) <= layout.most
        if run.targets and not (fits and tile.number == run.number + len(run.targets)):
            yield run
            sources, targets = [layout.source[at] for at in near], [tile]
        run = _Run(sources, targets)
    if run.targets:
        yield run


def _finished(worker: Worker, finish: Finish[T], task: _Run | Merge) -> list[T]:
    if isinstance(task, Merge):
        return task.by_part(finish)
    parts = [loaded([tile]) for tile in task.targets]
    indexed = worker.indexed(task.sources, parts)
    return [finish(number, indexed(part)) for number, part in enumerate(parts, task.number)]
