"""An exact join with no store: the target is read, prepared, filtered, related and handed on by chunks.

Each step is the function that its stage uses, so the links and their order are those of the stages.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice, pairwise
from threading import Semaphore
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import Blobs, from_blobs, to_arrow
from recall_assets.arrays.spool import Spool
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import SOURCE_LAYER, TARGET_LAYER, LayerFacts
from recall_assets.linking.engine.run import Progress
from recall_assets.linking.geometry.grid import build_grid
from recall_assets.linking.geometry.proximity.reach import reach_of
from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.stages import missing
from recall_assets.linking.stages.candidate_pairs import DISTANCE, CandidateFacts
from recall_assets.linking.stages.candidate_search import Piece, Search, check_limit, scope_of
from recall_assets.linking.stages.features import FeatureFacts
from recall_assets.linking.stages.grid_index import GRID_INDEX
from recall_assets.linking.stages.layers.layer_rows import (
    BatchFacts,
    Rows,
    layer_facts,
    numbered,
    prepared_rows,
)
from recall_assets.linking.stages.layers.opening import Layer
from recall_assets.linking.stages.links import LINKS, LinkFacts
from recall_assets.linking.stages.methods import exact_reason
from recall_assets.linking.stages.pair_tables import pair_table
from recall_assets.linking.stages.pipeline import STAGES
from recall_assets.linking.stages.ranker import RankerFacts
from recall_assets.linking.stages.summary import Tally, problems
from recall_assets.readers import Batch
from recall_assets.readers.input_file import read_together
from recall_assets.settings import Settings

TASK_BYTES = 2**22  # of targets in one task, so that even a single batch keeps several cores busy
PIECES_AHEAD = 8  # found with their batch. Any more are found as they are needed, which bounds the memory
T = TypeVar("T")


def suits(settings: Settings) -> bool:
    """Whether every link is wanted, and each can be finished without a look at the others."""
    return settings.is_exact_join and len(settings.targets) == 1 and settings.nearest is None


class _Source(NamedTuple):
    search: Search
    carried: pa.Table
    length: np.ndarray
    linked: np.ndarray


class _Task(NamedTuple):
    """Candidates of one batch of the target, whose rows count from `first_row`."""

    pairs: Chunk
    metres: np.ndarray | None
    targets: Rows
    first_row: int
    linked: np.ndarray  # of the batch's rows


class _Found(NamedTuple):
    """What the summary needs of a piece. The arrays have an entry for each link."""

    geos_fallbacks: int
    relation: np.ndarray
    size: np.ndarray


class _Reading:
    """A layer, and what its batches have shown so far."""

    def __init__(self, layer: Layer, settings: Settings) -> None:
        self.layer, self.prepare = layer, layer.preparation(settings)
        self.batches: list[BatchFacts] = []
        self.problems: list[pa.Table] = []
        self.linked: list[np.ndarray] = []  # whether each row has a link

    def add(self, rows: Rows) -> None:
        self.batches.append(rows.facts)
        self.problems.append(rows.problems)
        self.linked.append(np.zeros(len(rows.carried), bool))

    def facts(self) -> LayerFacts:
        return layer_facts(self.layer, self.prepare, self.batches)


class OnePass:
    """Take all of `links()`, once. After that, the other methods describe the run."""

    def __init__(self, source: Layer, target: Layer, settings: Settings, progress: Progress) -> None:
        self._settings, self._progress = settings, progress
        self._source, self._target = _Reading(source, settings), _Reading(target, settings)
        self._threads = Threads(settings.threads)
        self._cores = Semaphore(self._threads.workers)  # which the steps share
        self._facts: dict[str, LayerFacts] = {}
        self._candidates = 0
        self._found: list[_Found] = []
        self._seconds = dict.fromkeys(
            [SOURCE_LAYER.name, TARGET_LAYER.name, *(each.name for each in STAGES)], 0.0
        )

    def links(self, geometry: bool = False) -> Iterator[pa.Table]:
        """At least one table. With `geometry`, each link has both its shapes as WKB."""
        files = [file for each in (self._source, self._target) for file in each.layer.reader.files]
        paths = {file.dataset and file.dataset.path.resolve() for file in files if file.is_extract}
        one_extract = len(paths) == 1 and all(file.is_extract for file in files)
        with ThreadPoolExecutor(1) as hashing, read_together(files if one_extract else []):
            for file in files:
                if file.dataset:  # for the summary. A failure shows when the digest is asked for
                    hashing.submit(file.content)
            yield from self._links(geometry)

    def _links(self, geometry: bool) -> Iterator[pa.Table]:
        source, began = self._read_source(), time.perf_counter()
        self._progress("Joining the target", 0, None)
        for table, found in self._map(
            lambda task: self._related(source, task, geometry), self._tasks(source)
        ):
            if len(table) or not self._found:
                yield table
            self._found.append(found)
            self._progress("Joining the target", len(self._found), None)
        self._facts["target"] = self._target.facts()
        self._seconds[LINKS.name] = time.perf_counter() - began

    def problems(self) -> pa.Table:
        return problems(
            {each.layer.side: pa.concat_tables(each.problems) for each in (self._source, self._target)}
        )

    def linked(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each row of the source, and of the target, has a link."""
        return np.concatenate(self._source.linked), np.concatenate(self._target.linked)

    def tally(self) -> Tally:
        counts, *columns = zip(*self._found, strict=True)
        relation, size = map(np.concatenate, columns)
        fallbacks, settings = sum(counts), self._settings
        linked_sources, linked_targets = (int(np.count_nonzero(each)) for each in self.linked())
        met = {
            "recall_target": settings.recall,
            "links": len(size),
            "recall_lower_bound": 1.0,
            "status": "met",
        }
        links = LinkFacts(
            links=len(size),
            exact=True,
            links_upper_bound=len(size),
            recall_estimate=1.0,
            threshold=None,
            notes=list(filter(None, [exact_reason(settings, judged=False)])),
            by_target=[met],
            recall_by_relation=missing.by_relation(relation, None),
            recall_by_size=missing.by_size(size, None),
            curve=[],
            linked_sources=linked_sources,
            linked_targets=linked_targets,
            geos_fallbacks=fallbacks,
        )
        return Tally(
            source=self._facts["source"],
            target=self._facts["target"],
            candidates=CandidateFacts(self._candidates, scope_of(settings, self._source.layer.crs)),
            features=FeatureFacts(undecided=self._candidates),
            ranker=RankerFacts(ranks=False),
            links=links,
            checks={stage.spends: self._candidates * (stage is LINKS) for stage in STAGES if stage.spends},
            known_verdicts=0,
            geos_fallbacks=fallbacks,
            seconds=self._seconds,
        )

    def _map(self, function: Callable[[Any], T], items: Iterator[Any]) -> Iterator[T]:
        def on_a_core(item: Any) -> T:
            with self._cores:
                return function(item)

        return self._threads.map(on_a_core, items)

    def _read_source(self) -> _Source:
        reading, settings, began = self._source, self._settings, time.perf_counter()
        carried, boxes, lengths, spool = [], [], [], Spool(settings.memory_bytes // 2)
        self._progress("Reading the source", 0, None)
        for rows in self._map(
            lambda item: prepared_rows(reading.prepare, *item), numbered(reading.layer, settings)
        ):
            reading.add(rows)
            spool.add(rows.geometry)
            carried.append(rows.carried)
            boxes.append(rows.measures.box)
            lengths.append(rows.measures.length.astype(np.float32))
        self._facts["source"] = reading.facts()
        self._seconds[SOURCE_LAYER.name] = (read := time.perf_counter()) - began
        reach = reach_of(np.concatenate(boxes), reading.layer.crs, settings.metres)
        search = Search(reach, build_grid(reach.boxes), spool.blobs(), settings, counting=False)
        self._seconds[GRID_INDEX.name] = time.perf_counter() - read
        reading.linked = [np.concatenate(reading.linked)]
        table, length = pa.concat_tables(carried).combine_chunks(), np.concatenate(lengths)
        return _Source(search, table, length, reading.linked[0])

    def _tasks(self, source: _Source) -> Iterator[_Task]:
        batches = numbered(self._target.layer, self._settings)
        for first_row, rows, pieces in self._map(lambda item: self._filtered(source, *item), batches):
            self._target.add(rows)
            for piece in pieces:
                self._candidates += len(piece.source)
                check_limit(self._settings, self._candidates)
                pairs = Chunk(source.search.sources, piece.source, rows.geometry, piece.target)
                for some in _shares(piece.target, rows.geometry):
                    metres = None if piece.metres is None else piece.metres[some]
                    yield _Task(pairs.only(some), metres, rows, first_row, self._target.linked[-1])

    def _filtered(self, source: _Source, first_row: int, batch: Batch) -> tuple[int, Rows, Iterator[Piece]]:
        rows = prepared_rows(self._target.prepare, first_row, batch)
        found = source.search.pieces(rows.measures.box, rows.geometry)
        return first_row, rows, chain(list(islice(found, PIECES_AHEAD)), found)

    def _related(self, source: _Source, task: _Task, geometry: bool) -> tuple[pa.Table, _Found]:
        checked, targets = task.pairs.check(self._settings.relation), task.targets
        links = np.flatnonzero(checked.holds)
        (_, source_row, _, target_row), matrix = task.pairs.only(links), checked.matrix[links]
        source.linked[source_row] = task.linked[target_row] = True
        own = {
            "de9im": matrices.as_text(matrix),
            "score": np.ones(len(links), np.float32),
            "recall_target": np.full(len(links), float(self._settings.recall)),
        }
        if task.metres is not None:
            own[DISTANCE] = task.metres[links]
        in_source, in_batch = to_arrow(source_row), to_arrow(target_row)
        of_source, of_target = source.carried.take(in_source), targets.carried.take(in_batch)
        table = pair_table(of_source, source_row, of_target, target_row + task.first_row, own)
        if geometry:
            table = table.append_column("source_geometry", from_blobs(task.pairs.sources).take(in_source))
            table = table.append_column("target_geometry", from_blobs(task.pairs.targets).take(in_batch))
        lengths = source.length[source_row], targets.measures.length[target_row].astype(np.float32)
        return table, _Found(checked.geos_fallbacks, missing.relations(matrix), missing.sizes(*lengths))


def _shares(targets: np.ndarray, wkb: Blobs) -> list[slice]:
    """Pairs with these ascending target rows, cut evenly into at least one task."""
    size = wkb.starts[targets[-1] + 1] - wkb.starts[targets[0]] if len(targets) else 0
    cuts = np.linspace(0, len(targets), 2 + size // TASK_BYTES).astype(np.int64)
    return [slice(start, end) for start, end in pairwise(cuts)]
