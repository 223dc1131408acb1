"""What is done in a region, and loading a region for it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.covers import extent_of
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.layout import Margin, SourceLayout, grown
from recall_assets.linking.regions.merge import Named
from recall_assets.linking.regions.tiles import LoadedRows, Tile, loaded
from recall_assets.storage.store import Output

Indexed = Callable[[LoadedRows], Iterator[Named]]  # the results for some targets, by target and then source
WHOLE_SOURCE = "whole source"  # its slot in the memo


class Work(Protocol):
    """It can be pickled."""

    @property
    def splits_sources(self) -> bool:
        """Whether a target may meet the sources that are near it a few at a time."""

    def indexed(self, source: LoadedRows, map_: Map) -> Indexed: ...


class Region(NamedTuple):
    sources: Sequence[Tile]
    targets: Sequence[Tile]


@dataclass(frozen=True)
class Worker:
    work: Work
    memo: Memo
    whole: Output | None  # the source, if it is one region
    margin: Margin | None  # None with a distance, where boxes do not say what is near
    threads: int

    @staticmethod
    def of(layout: SourceLayout, work: Work, threads: int = 1) -> "Worker":
        whole = layout.source_layer if layout.one_region else None
        margin = layout.margin if layout.run.settings.metres is None else None
        return Worker(work, layout.run.memo, whole, margin, threads)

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


def inner_threads(run: Run, tasks: int) -> int:
    """How many each task may use, so that a few tasks still keep all the cores busy."""
    workers = run.executor.workers
    return workers if isinstance(run.executor, Threads) and tasks < 2 * workers else 1


def sharing(threads: int) -> Map:
    return Threads(threads).sharing() if threads > 1 else map
