"""Running some work on every region, and handing on its results by part of the target.

A part of the target is a region, with the source's rows that are near it. Each target is in one region, so no
pair is found twice. Parts that are near too much of the source go through a spill instead.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.geometry.covers import extent_of
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.layout import Layout, grown
from recall_assets.linking.regions.merge import Merge, Named, spill_results
from recall_assets.linking.regions.shuffle import by_centre, by_nearness, fitted_cells, shuffled
from recall_assets.linking.regions.spill import Piece, remove, spilling
from recall_assets.linking.regions.tiles import LoadedRows, Tile, blocks, loaded, weight_of
from recall_assets.storage.store import Draft, Output

T = TypeVar("T")
Finish = Callable[[int, Iterator[Named]], T]  # is given the number of a part of the target, and its results
Indexed = Callable[[LoadedRows], Iterator[Named]]  # the results for some targets, by target and then source
WHOLE_SOURCE = "whole source"  # its slot in the memo
TASKS = 4  # at least, for each worker, so that all finish at about the same time
FEW_BLOCKS = 2  # of the target. Going through the source once for each costs less than a spill


class Work(Protocol):
    """It can be pickled."""

    @property
    def splits_sources(self) -> bool:
        """Whether a target may meet the sources that are near it a few at a time."""

    def indexed(self, source: LoadedRows, map_: Map) -> Indexed: ...


class Region(NamedTuple):
    sources: Sequence[Tile]
    targets: Sequence[Tile]


def by_region(
    layout: Layout, work: Work, finish: Finish[T], numbers: Sequence[int], label: str
) -> Iterator[T]:
    """`finish`, on the executor, for each of these ascending parts of the target."""
    scattered = [] if layout.one_region else [each for each in numbers if layout.near[each] is None]
    with spilling(layout.run.store) as spill:
        merges = {}
        if scattered:
            regions, pieces = _regions_of(layout, scattered, work.splits_sources, spill)
            results = _worker(layout, work, len(regions)).results
            merges = spilled_merges(layout, results, regions, scattered, spill, label, work.splits_sources)
            remove(pieces)
            label = "Putting the results in order"
        tasks = {**merges, **_runs(layout, sorted(set(numbers) - set(scattered)))}
        try:
            task = partial(_finished, _worker(layout, work, len(tasks)), finish)
            yield from chain.from_iterable(layout.run.map(label, task, sorted(tasks.items())))
        finally:
            layout.run.memo.release(WHOLE_SOURCE)


def inner_threads(layout: Layout, tasks: int) -> int:
    """How many each task may use, so that a few tasks still keep all the cores busy."""
    executor = layout.run.executor
    return executor.workers if isinstance(executor, Threads) and tasks < 2 * executor.workers else 1


def sharing(threads: int) -> Map:
    return Threads(threads).sharing() if threads > 1 else map


def spilled_merges(
    layout: Layout,
    results: Callable[[Any], Iterable[Named]],
    regions: Sequence[Any],
    numbers: Sequence[int],
    spill: Draft,
    label: str,
    splits_targets: bool,
) -> dict[int, Merge]:
    """Spills the `results` of all regions. Returns a merge for each run of these parts, by its first part."""
    runs: dict[int, list[int]] = {}
    for _, places in groupby(enumerate(numbers), lambda place: place[1] - place[0]):
        consecutive = [number for _, number in places]
        for block in blocks([layout.target[each] for each in consecutive], layout.most):
            runs[consecutive[0]], consecutive = [tile.first_row for tile in block], consecutive[len(block) :]
    starts, most = [firsts[0] for firsts in runs.values()], layout.most // 4
    pieces: list[dict[str, list[Piece]]] = [defaultdict(list) for _ in runs]
    for written in layout.run.map(label, partial(_spilled, results, spill, starts, most), regions):
        for run, name, piece in written:
            pieces[run][name].append(piece)
    return {
        number: Merge(own, firsts, most, splits_targets)
        for (number, firsts), own in zip(runs.items(), pieces, strict=True)
    }


def merged(finish: Finish[T], task: tuple[int, Merge]) -> list[T]:
    return task[1].by_part(lambda part, tables: finish(task[0] + part, tables))


def _spilled(
    results: Callable[[Any], Iterable[Named]], spill: Draft, starts: list[int], most: int, region: Any
) -> list[tuple[int, str, Piece]]:
    return spill_results(spill, results(region), starts, most)


def _finished(worker: "_Worker", finish: Finish[T], item: tuple[int, Region | Merge]) -> list[T]:
    first, task = item
    if isinstance(task, Merge):
        return merged(finish, (first, task))
    parts = [loaded([tile]) for tile in task.targets]
    indexed = worker.indexed(task.sources, parts)
    return [finish(number, indexed(part)) for number, part in enumerate(parts, first)]


def _runs(layout: Layout, numbers: list[int]) -> dict[int, Region]:
    """A region for each run of consecutive parts, by its first. Neighbours mostly need the same sources."""
    if layout.one_region:
        return {number: Region(layout.source, [layout.target[number]]) for number in numbers}
    share = weight_of([layout.target[each] for each in numbers]) / (TASKS * layout.run.executor.workers)
    runs: dict[int, tuple[set[int], int]] = {}  # the parts of the source, and the end
    first = -1
    for number in numbers:
        own, (near, end) = set(layout.sources_of(number)), runs.get(first, (set(), -1))
        if (
            end != number
            or weight_of(layout.target[first : number + 1]) > min(share, layout.most / 2)
            or weight_of([layout.source[each] for each in near | own]) > layout.most
        ):
            first, near = number, set()
        runs[first] = near | own, number + 1
    return {
        first: Region([layout.source[each] for each in sorted(near)], layout.target[first:end])
        for first, (near, end) in runs.items()
    }


def _regions_of(
    layout: Layout, numbers: list[int], splits_sources: bool, spill: Draft
) -> tuple[list[Region], list[Piece]]:
    """Regions that fit in memory, for these parts of the target, and the pieces spilled for them."""
    targets, metres = [layout.target[each] for each in numbers], layout.run.settings.metres
    regions, pieces = [Region(layout.source, targets)], []
    if len(list(blocks(targets, layout.most))) > FEW_BLOCKS:
        cells = fitted_cells(layout, numbers)
        own = shuffled(layout, "target", targets, partial(by_centre, cells), spill)
        pieces = [piece for each in own.values() for piece in each.pieces]
        regions = [Region(layout.source, own.pop(cells.oversize).pieces)] if cells.oversize in own else []
        gathered = list(own.values())
        covers = [
            each.cover if metres is not None else grown(each.extent[None], layout.margin) for each in gathered
        ]
        near = shuffled(
            layout, "source", layout.source, partial(by_nearness, covers, layout.crs, metres), spill
        )
        pieces += [piece for each in near.values() for piece in each.pieces]
        regions += [Region(each.pieces, gathered[number].pieces) for number, each in near.items()]
    return [
        Region(sources, some)
        for region in regions
        for some in blocks(region.targets, layout.most)
        for sources in blocks(region.sources, layout.most if splits_sources else np.inf)
    ], pieces


@dataclass(frozen=True)
class _Worker:
    work: Work
    memo: Memo
    whole: Output | None  # the source, if it is one region
    margin: tuple[float, float] | None  # None with a distance, where boxes do not say what is near
    threads: int

    def results(self, region: Region) -> Iterator[Named]:
        targets = loaded(region.targets)
        return self.indexed(region.sources, [targets])(targets)

    def indexed(self, sources: Sequence[Tile], targets: list[LoadedRows]) -> Indexed:
        def index(within: np.ndarray | None = None) -> Indexed:
            return self.work.indexed(loaded(sources, within), sharing(self.threads))

        if self.whole:
            return self.memo.get(WHOLE_SOURCE, self.whole, index)
        if not sources:
            return lambda _: iter(())
        extent = extent_of(np.array([extent_of(each.boxes) for each in targets]))
        return index(None if self.margin is None else grown(extent, self.margin))


def _worker(layout: Layout, work: Work, tasks: int) -> _Worker:
    whole = layout.source_layer if layout.one_region else None
    margin = layout.margin if layout.run.settings.metres is None else None
    return _Worker(work, layout.run.memo, whole, margin, inner_threads(layout, tasks))
