"""Each source's nearest targets, in stored layers of any size.

A region is a run of the source. It meets the target's tiles in order of their distance, and keeps only the
targets that may win, until the next tile lies beyond what any of its sources has found.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow
from recall_assets.linking.engine.run import silent
from recall_assets.linking.geometry.covers import Gaps
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.regions.merge import Finish, Merge, Named
from recall_assets.linking.regions.running import MERGING
from recall_assets.linking.regions.scattered import spilled_merges, starts_of
from recall_assets.linking.regions.shuffle import by_centre, fitted_cells, shuffled_layer
from recall_assets.linking.regions.spill import spilling
from recall_assets.linking.regions.tiles import ROW, LoadedRows, Tile, blocks, loaded, weight_of
from recall_assets.linking.regions.work import inner_threads, sharing
from recall_assets.linking.stages.candidate_search import Found
from recall_assets.linking.stages.nearest_pairs import Nearest
from recall_assets.storage.store import Draft

T = TypeVar("T")
# For a source, what turns its candidates into tables of results. It can be pickled.
Describe = Callable[[LoadedRows, Map], Callable[[Iterable[Callable[[], Found]]], Iterator[Named]]]


class _Placed(NamedTuple):
    """Rows that lie together."""

    tiles: Sequence[Tile]
    cover: np.ndarray


def nearest_by_region(
    layout: Layout,
    describe: Describe,
    finish: Finish[T],
    numbers: Sequence[int],
    places: np.ndarray | None = None,
) -> Iterator[T]:
    """`finish` for each of these parts of the target. Of two targets that tie, the lower of `places` wins."""
    if not numbers:
        return
    run, layers = layout.run, (layout.source_layer, layout.target_layer)
    nearest = Nearest.of(run.settings, layout.crs, [layer.facts.extent for layer in layers], places)
    with spilling(run.store) as spill:
        sources, targets = _placed(layout, spill)
        gaps, threads = Gaps([each.cover for each in targets], layout.crs), inner_threads(run, len(sources))
        search = _Search(nearest, describe, [each.tiles for each in targets], gaps, layout.most, threads)
        starts = starts_of(blocks(layout.target, layout.most))
        merges = spilled_merges(layout, search.results, sources, starts, spill, "Finding the nearest", False)
        by_part = partial(Merge.by_part, finish=partial(_if_wanted, set(numbers), finish))
        yield from chain.from_iterable(chain.from_iterable(run.map(MERGING, by_part, merges)))


def _if_wanted(numbers: set[int], finish: Finish[T], number: int, results: Iterator[Named]) -> list[T]:
    return [finish(number, results)] if number in numbers else []


def _placed(layout: Layout, spill: Draft) -> tuple[list[_Placed], list[_Placed]]:
    """The source's regions, and the target's tiles."""
    source_covers, target_covers = (
        [each.cover for each in side] for side in (layout.source_surveys, layout.target_surveys)
    )
    if weight_of(layout.target) > layout.most and layout.is_scattered:
        assign = partial(by_centre, fitted_cells(layout, [each.sample for each in layout.target_surveys]))
        sources, targets = (
            [
                _Placed(some, region.cover)
                for region in shuffled_layer(layout, side, tiles, assign, spill).values()
                for some in blocks(region.pieces, layout.most / 2)
            ]
            for side, tiles in (("source", layout.source), ("target", layout.target))
        )
        return sources, targets
    covers = iter(source_covers)
    runs = [layout.source] if layout.one_region else blocks(layout.source, layout.most / 2)
    sources = [_Placed(run, np.concatenate([next(covers) for _ in run])) for run in runs]
    return sources, [_Placed([tile], cover) for tile, cover in zip(layout.target, target_covers, strict=True)]


@dataclass(frozen=True)
class _Search:
    nearest: Nearest
    describe: Describe
    targets: list[Sequence[Tile]]
    gaps: Gaps  # to each of those
    most: int  # the weight of the targets in one round
    threads: int

    def results(self, region: _Placed) -> Iterator[Named]:
        source, gaps = loaded(region.tiles), self.gaps.of(region.cover)
        map_ = sharing(self.threads)
        waiting = [at for at in np.argsort(gaps, kind="stable").tolist() if gaps[at] < np.inf]
        kept: list[pa.Table] = []
        reach = self.nearest.widened(self.nearest.settings.farthest)
        while waiting := [at for at in waiting if gaps[at] <= reach]:
            weights = np.cumsum([weight_of(self.targets[at]) for at in waiting])
            count = max(int(np.searchsorted(weights, self.most, "right")), 1)
            if not kept and count < len(waiting):  # those that touch the region mostly settle it
                count = min(count, int(np.count_nonzero(gaps <= gaps[waiting[0]])))
            table = pa.concat_tables(
                [*kept, *(tile.table() for at in waiting[:count] for tile in self.targets[at])]
            )
            table, waiting = table.sort_by(ROW), waiting[count:]
            if waiting:
                rows, reach = self.nearest.contenders(source, LoadedRows.of(table), map_)
                table = table.take(to_arrow(rows))
            kept = [table]
        if not kept:
            return iter(())
        return self.describe(source, map_)(self.nearest.found(source, LoadedRows.of(kept[0]), map_, silent))
