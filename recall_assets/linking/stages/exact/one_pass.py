"""An exact join with no store. Its links are handed on as they are found, and nothing is kept.

A source that fits in memory is one region, and the target streams past it. Otherwise both layers are written
to a temporary store, and joined from there.
"""

import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER, TARGET_LAYER, LayerFacts
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Progress, Run
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.regions.merge import Named, joined_up
from recall_assets.linking.regions.spill import Piece, spilled, spilling
from recall_assets.linking.stages.agreement import Groups, groups_of, stored_groups
from recall_assets.linking.stages.candidate_pairs import exact_candidate_facts
from recall_assets.linking.stages.candidate_search import check_limit
from recall_assets.linking.stages.exact.join import LINKS, SIZE, Join
from recall_assets.linking.stages.exact.totals import Totals
from recall_assets.linking.stages.features import FeatureFacts
from recall_assets.linking.stages.layers.opening import Layer
from recall_assets.linking.stages.layers.reading import Reading
from recall_assets.linking.stages.links import exact_link_facts
from recall_assets.linking.stages.nearest_pairs import Nearest
from recall_assets.linking.stages.pipeline import STAGES
from recall_assets.linking.stages.ranker import RankerFacts
from recall_assets.linking.stages.summary import Tally, problems, stored_problems
from recall_assets.readers.input_file import read_together
from recall_assets.settings import Settings
from recall_assets.storage.store import Draft

SIZES_AT_ONCE = 2**22  # bytes


class Read(NamedTuple):
    """What is known of the layers once every link is found."""

    source: LayerFacts
    target: LayerFacts
    problems: pa.Table
    groups: Groups | None
    seconds: dict[str, float]  # of reading each


# Gives tables of links, at least one, and adds their pairs to the totals. At the end it says what was read.
Finder = Callable[[Totals], Generator[pa.Table, None, Read]]


class OnePass:
    """Take all of `links()`, once. After that, its fields describe the run."""

    tally: Tally
    problems: pa.Table
    linked: dict[str, np.ndarray]  # for each side, whether each row has a link

    def __init__(self, settings: Settings, finder: Finder) -> None:
        self._settings, self._finder = settings, finder
        self.linked = {side: np.zeros(0, bool) for side in LAYERS}

    def links(self) -> Generator[pa.Table]:
        began, totals = time.perf_counter(), Totals()
        with tempfile.SpooledTemporaryFile(self._settings.memory_bytes // 16) as sizes:
            with closing(self._found(totals)) as tables:
                for table in tables:
                    sizes.write(to_numpy(table[SIZE]).data)
                    self._mark(table)
                    yield table.drop_columns(SIZE)
            self._conclude(totals, sizes, began)

    def _found(self, totals: Totals) -> Generator[pa.Table]:
        self._read = yield from self._finder(totals)

    def _mark(self, links: pa.Table) -> None:
        for side, linked in self.linked.items():
            rows = to_numpy(links[f"{side}_row"])
            if (needed := rows.max(initial=-1) + 1) > len(linked):
                self.linked[side] = linked = _padded(linked, 2 * needed)
            linked[rows] = True

    def _conclude(self, totals: Totals, sizes: IO[bytes], began: float) -> None:
        def size_chunks() -> Iterator[np.ndarray]:
            sizes.seek(0)
            return (np.frombuffer(each, np.float32) for each in iter(partial(sizes.read, SIZES_AT_ONCE), b""))

        settings, read = self._settings, self._read
        self.problems = read.problems
        self.linked = {side: _padded(rows, getattr(read, side).rows) for side, rows in self.linked.items()}
        links = exact_link_facts(settings, totals, size_chunks, self.linked, curve=[])
        seconds = dict.fromkeys([SOURCE_LAYER.name, TARGET_LAYER.name, *(each.name for each in STAGES)], 0.0)
        self.tally = Tally(
            source=read.source,
            target=read.target,
            candidates=exact_candidate_facts(settings, totals, read.source.crs, read.groups),
            features=FeatureFacts(undecided=totals.candidates),
            ranker=RankerFacts(ranks=False),
            links=links,
            checks={each.spends: totals.candidates * (each.name == LINKS) for each in STAGES if each.spends},
            known_verdicts=0,
            geos_fallbacks=totals.geos_fallbacks,
            seconds=seconds | read.seconds | {LINKS: time.perf_counter() - began},
        )


def _padded(flags: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros(size, bool)
    padded[: len(flags)] = flags[:size]
    return padded


@contextmanager
def in_memory(
    source: Layer, target: Layer, settings: Settings, geometry: bool, progress: Progress
) -> Iterator[OnePass]:
    """Raises `TooLargeError` if the source does not fit, or for the nearest the target."""
    files = [*source.reader.files, *target.reader.files]
    paths = {file.dataset and file.dataset.path.resolve() for file in files if file.is_extract}
    one_extract = len(paths) == 1 and all(file.is_extract for file in files)
    join, map_ = Join(settings, source.crs, geometry=geometry), Threads(settings.threads).sharing()
    sources, targets = (Reading(each, settings, map_, progress) for each in (source, target))

    def finder(totals: Totals) -> Generator[pa.Table, None, Read]:
        groups = None
        if whole_target:
            extents = sources.facts.extent, targets.facts.extent
            found = Nearest.of(settings, source.crs, extents).found(whole, whole_target, map_, progress)
            results = join.related(whole, map_)(found)
            groups = (
                groups_of(whole.carried, whole_target.carried, settings) if settings.on_attribute else None
            )
        else:
            results = join.streaming(whole, map_)(partial(targets.batches, "Joining the target"))
        links = (table for name, table in totals.counting(results) if name == LINKS)
        yield next(links)
        yield from filter(len, links)
        listed = problems({each.layer.side: pa.concat_tables(each.problems) for each in (sources, targets)})
        return Read(sources.facts, targets.facts, listed, groups, seconds)

    with ThreadPoolExecutor(1) as hashing, read_together(files if one_extract else []):
        for file in files:
            if file.dataset:  # for the summary. A failure shows when the digest is asked for
                hashing.submit(file.content)
        began = time.perf_counter()
        whole, whole_target = sources.whole(), targets.whole() if settings.nearest else None
        seconds = {SOURCE_LAYER.name: time.perf_counter() - began}
        yield OnePass(settings, finder)


def from_store(run: Run, layers: Outputs, geometry: bool) -> OnePass:
    """The store must be a temporary one: each part of the layers is removed once it has served."""
    layout, settings = Layout(run, layers, shapes=True), run.settings
    join = Join(settings, layout.crs, geometry=geometry)

    def finder(totals: Totals) -> Generator[pa.Table, None, Read]:
        source, target = layout.source_layer, layout.target_layer
        seconds = {name: output.seconds for name, output in layers.stored.items()}
        listed, groups = stored_problems(layers, one_list=False), stored_groups(source, target, settings)
        yield dict(join.without_rows(layout))[LINKS]
        with spilling(run.store) as spill, ThreadPoolExecutor(1) as removing:
            finish = partial(_spilled_links, spill, settings.chunk_bytes)
            spent = layout.last_needed()
            for number, (pieces, own) in enumerate(join.by_region(layout, finish, range(len(layout.target)))):
                totals.add(own)
                check_limit(settings, totals.candidates)
                removing.map(run.store.files.delete, spent[number])
                for piece in pieces:
                    yield piece.taken()
        return Read(source.facts, target.facts, listed, groups, seconds)

    return OnePass(settings, finder)


def _spilled_links(
    spill: Draft, piece_bytes: int, _: int, results: Iterator[Named]
) -> tuple[list[Piece], Totals]:
    totals = Totals()
    links = joined_up((each for each in totals.counting(results) if each[0] == LINKS), piece_bytes)
    return [spilled(spill, table, [0, len(table)])[0] for _, table in links], totals
