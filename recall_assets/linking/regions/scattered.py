"""Parts of the target that are near too much of the source. Their rows are sorted through a spill."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.layout import Sample, SourceLayout, grown
from recall_assets.linking.regions.merge import Merge, Named, spill_results
from recall_assets.linking.regions.shuffle import (
    Gathered,
    by_centre,
    by_nearness,
    fitted_cells,
    shuffled,
    shuffled_layer,
)
from recall_assets.linking.regions.spill import Piece, remove
from recall_assets.linking.regions.tiles import WholeTile, blocks
from recall_assets.linking.regions.work import Region, Work, Worker, inner_threads
from recall_assets.storage.store import Draft

FEW_RUNS = 2  # of the target. Going through the source once for each costs less than a spill
Starts = dict[int, list[int]]  # for the first part of each run, the first rows of all its parts


def scattered_merges(
    layout: SourceLayout,
    work: Work,
    runs: Iterable[Sequence[WholeTile]],
    samples: Iterable[Sample],
    spill: Draft,
    map_: Map,
    label: str,
) -> list[Merge]:
    """Works on these runs of consecutive parts. `samples` are of their rows, and `map_` sorts them."""
    starts: Starts = {}

    def noted(run: Sequence[WholeTile]) -> Sequence[WholeTile]:
        starts.update(starts_of([run]))
        return run

    rest = map(noted, runs)
    first, pieces = list(islice(rest, FEW_RUNS + 1)), []
    if len(first) <= FEW_RUNS:
        regions = [Region(layout.source, run) for run in first]
    else:
        cells, every = fitted_cells(layout, samples), chain(iter(first), rest)
        del first  # so that each run is let go once it is sorted
        targets = shuffled(every, partial(by_centre, cells), spill, map_)
        pieces = _pieces(targets.values())
        regions = (
            [Region(layout.source, targets.pop(cells.oversize).pieces)] if cells.oversize in targets else []
        )
        gathered = list(targets.values())
        sources = _sources_near(layout, gathered, spill)
        pieces += _pieces(sources.values())
        regions += [Region(each.pieces, gathered[number].pieces) for number, each in sources.items()]
    fitting = [
        Region(some_sources, some_targets)
        for region in regions
        for some_targets in blocks(region.targets, layout.most)
        for some_sources in blocks(region.sources, layout.most if work.splits_sources else np.inf)
    ]
    results = Worker.of(layout, work, inner_threads(layout.run, len(fitting))).results
    merges = spilled_merges(layout, results, fitting, starts, spill, label, work.splits_sources)
    remove(pieces)
    return merges


def starts_of(runs: Iterable[Sequence[WholeTile]]) -> Starts:
    return {run[0].number: [tile.first_row for tile in run] for run in runs}


def spilled_merges(
    layout: SourceLayout,
    results: Callable[[Any], Iterable[Named]],
    regions: Sequence[Any],
    starts: Starts,
    spill: Draft,
    label: str,
    splits_targets: bool,
) -> list[Merge]:
    """Spills the `results` of all regions, and returns a merge for each run of the target."""
    cuts, most = [firsts[0] for firsts in starts.values()], layout.most // 4
    pieces: list[dict[str, list[Piece]]] = [defaultdict(list) for _ in starts]
    for written in layout.run.map(label, partial(_spilled, results, spill, cuts, most), regions):
        for run, name, piece in written:
            pieces[run][name].append(piece)
    return [
        Merge(own, *start, most, splits_targets) for start, own in zip(starts.items(), pieces, strict=True)
    ]


def _spilled(
    results: Callable[[Any], Iterable[Named]], spill: Draft, cuts: list[int], most: int, region: Any
) -> list[tuple[int, str, Piece]]:
    return spill_results(spill, results(region), cuts, most)


def _sources_near(layout: SourceLayout, targets: list[Gathered], spill: Draft) -> dict[int, Gathered]:
    metres = layout.run.settings.metres
    covers = [grown(each.extent[None], layout.margin) if metres is None else each.cover for each in targets]
    return shuffled_layer(
        layout, "source", layout.source, partial(by_nearness, covers, layout.crs, metres), spill
    )


def _pieces(regions: Iterable[Gathered]) -> list[Piece]:
    return [piece for region in regions for piece in region.pieces]
