"""Where the rows of an exact join with no store come from.

A source that fits in memory is one region. A larger one is written to a temporary store. The target streams
past either, unless workers must share it or each source needs its nearest: it is then stored too.
"""

import time
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

import pyarrow as pa

from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import SOURCE_LAYER, LayerFacts
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Progress, Run
from recall_assets.linking.regions.layout import Layout, SourceLayout
from recall_assets.linking.regions.merge import Named, joined_up
from recall_assets.linking.regions.running import by_region_as_read
from recall_assets.linking.regions.spill import Piece, spilled, spilling
from recall_assets.linking.regions.tiles import HeldTile
from recall_assets.linking.stages.agreement import groups_of, stored_groups
from recall_assets.linking.stages.candidate_search import check_limit
from recall_assets.linking.stages.exact.join import LINKS, Join
from recall_assets.linking.stages.exact.one_pass import Finder, Read
from recall_assets.linking.stages.exact.totals import Totals
from recall_assets.linking.stages.layers.opening import Layer
from recall_assets.linking.stages.layers.progress import ReadingProgress
from recall_assets.linking.stages.layers.reading import Reading
from recall_assets.linking.stages.nearest_pairs import Nearest
from recall_assets.linking.stages.summary import problems, stored_problems
from recall_assets.readers.input_file import read_together
from recall_assets.settings import Settings
from recall_assets.storage.store import Draft, Output

JOINING = "Joining the target"
_Finished = tuple[list[Piece], Totals]  # of one part of the target


@contextmanager
def in_memory(source: Layer, target: Layer, join: Join, progress: Progress) -> Iterator[Finder]:
    """Raises `TooLargeError` if the source does not fit, or for the nearest the target."""
    settings, files = join.settings, [*source.reader.files, *target.reader.files]
    paths = {file.dataset and file.dataset.path.resolve() for file in files if file.is_extract}
    one_extract = len(paths) == 1 and all(file.is_extract for file in files)
    map_ = Threads(settings.threads).sharing()
    sources, targets = (Reading(each, settings, map_, progress) for each in (source, target))

    def finder(totals: Totals) -> Generator[pa.Table, None, Read]:
        groups = None
        if whole_target:
            extents = sources.facts.extent, targets.facts.extent
            found = Nearest.of(settings, source.crs, extents).found(whole, whole_target, map_, progress)
            results = join.related(whole, map_)(found)
            if settings.on_attribute:
                groups = groups_of(whole.carried, whole_target.carried, settings)
        else:
            results = join.streaming(whole, map_)(partial(targets.batches, JOINING))
        yield from (table for name, table in totals.counting(results) if name == LINKS)
        listed = problems({"source": sources.problems, "target": targets.problems})
        return Read(sources.facts, targets.facts, listed, groups, seconds)

    with ExitStack() as stack:
        if one_extract:
            ReadingProgress(progress, "Reading the extract", files).run(
                stack.enter_context, read_together(files)
            )
        began = time.perf_counter()
        with source.reader.hashing():
            whole = sources.whole()
        seconds = {SOURCE_LAYER.name: time.perf_counter() - began}
        with target.reader.hashing():
            whole_target = targets.whole() if settings.nearest else None
            yield finder


def past_stored_source(run: Run, source: Output[LayerFacts], target: Layer, join: Join) -> Finder:
    layout, map_ = SourceLayout(run, source, shapes=True), Threads(run.settings.threads).sharing()
    targets = Reading(target, run.settings, map_, run.progress)
    batches = partial(targets.batches, JOINING)

    def finder(totals: Totals) -> Generator[pa.Table, None, Read]:
        with target.reader.hashing(), spilling(run.store) as spill:
            finish = partial(_spilled_links, spill, run.settings.chunk_bytes)
            for finished in by_region_as_read(layout, join, finish, batches, targets.stated_rows, map_):
                yield from _taken(finished, totals, run.settings)
        yield dict(join.without_rows(layout.source[0], HeldTile(targets.no_rows, 0, 0)))[LINKS]
        listed = problems({"source": source.table("problems"), "target": targets.problems})
        return Read(source.facts, targets.facts, listed, None, {SOURCE_LAYER.name: source.seconds})

    return finder


def from_stored_layers(run: Run, layers: Outputs, join: Join) -> Finder:
    """Each part of the layers is removed once it has served."""
    layout, settings = Layout(run, layers, shapes=True), run.settings

    def finder(totals: Totals) -> Generator[pa.Table, None, Read]:
        source, target, spent = layout.source_layer, layout.target_layer, layout.last_needed()
        seconds = {name: output.seconds for name, output in layers.stored.items()}
        listed, groups = stored_problems(layers, one_list=False), stored_groups(source, target, settings)
        yield dict(join.without_rows(layout.source[0], layout.target[0]))[LINKS]
        with spilling(run.store) as spill, ThreadPoolExecutor(1) as removing:
            finish = partial(_spilled_links, spill, settings.chunk_bytes)
            for number, finished in enumerate(join.by_region(layout, finish, range(len(layout.target)))):
                removing.map(run.store.files.delete, spent[number])
                yield from _taken(finished, totals, settings)
        return Read(source.facts, target.facts, listed, groups, seconds)

    return finder


def _spilled_links(spill: Draft, piece_bytes: int, _: int, results: Iterator[Named]) -> _Finished:
    """A region may have more links than fit in memory, so they wait for their turn on disk."""
    totals = Totals()
    links = joined_up((each for each in totals.counting(results) if each[0] == LINKS), piece_bytes)
    return [spilled(spill, table, [0, len(table)])[0] for _, table in links], totals


def _taken(finished: _Finished, totals: Totals, settings: Settings) -> Iterator[pa.Table]:
    totals.add(finished[1])
    check_limit(settings, totals.candidates)
    return map(Piece.taken, finished[0])
