"""The features stage: each candidate is proved a link, ruled out, or left undecided with its features."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, to_numpy, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import PairShapes, Pick, take
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.geometry.grid import Frame
from recall_assets.linking.geometry.shapes import flatten, side_of
from recall_assets.linking.regions.gathering import map_with_sources
from recall_assets.linking.regions.keeping import keeping
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.candidate_tables import counts_of
from recall_assets.linking.stages.compared import COMPARISON, comparison_of
from recall_assets.linking.stages.exact import is_exact
from recall_assets.linking.stages.exact.kept import joined_regions
from recall_assets.linking.stages.feature_sets import choose_features
from recall_assets.linking.stages.feature_sets.protocol import Candidates, T, Triage
from recall_assets.linking.stages.grid_index import GRID_INDEX
from recall_assets.linking.stages.kept_findings import (
    PLACE,
    Columns,
    Findings,
    findings_folders,
    keep,
    recalled,
)
from recall_assets.linking.stages.pair_tables import KEY, pair_keys, pair_shapes
from recall_assets.settings import Settings
from recall_assets.storage.store import Draft, Output, Part

PAIR = ("source_row", "target_row", "matrix")
_NOT_FEATURES = (*PAIR, KEY, DISTANCE)


@dataclass(frozen=True)
class FeatureFacts:
    undecided: int = 0
    proven: int = 0
    proven_with_matrix: int = 0  # links that cost no check at all
    ruled_out: int = 0
    geos_fallbacks: int = 0
    ranges: dict[str, list[float]] = field(default_factory=dict)  # each feature's least and greatest value
    judged: bool = False
    regions: list[str] = field(default_factory=list)  # the folder of each part's findings, if they are kept

    @property
    def open_pairs(self) -> int:
        """The checks that finding every link would take."""
        return self.undecided + self.proven - self.proven_with_matrix


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], FeatureFacts]:
    if is_exact(run):
        regions = joined_regions(run, outputs)
        proven = draft.write("proven", 0, regions.empty["undecided"])
        return [*regions.borrowed(draft, "undecided"), proven], FeatureFacts(
            undecided=regions.totals.candidates
        )
    candidates, frame = outputs[CANDIDATE_PAIRS], Frame(**outputs[GRID_INDEX].facts.frame)
    job = _Job(pair_shapes(run, outputs), candidates, frame, run.settings, run.verifier.compares_as_released)
    feature_set = choose_features(run, outputs)
    steps = feature_set.steps(_Chunks(run, outputs, job))
    folders = findings_folders(run, outputs, feature_set.reads) if _keeps_findings(run, outputs) else []
    parts: list[Part] = []
    counted: list[FeatureFacts] = []
    with keeping(run, folders) as kept:
        tasks = job.tasks(steps)
        if folders:
            tasks = [t._replace(kept=kept.output(t.number), keep_in=kept.drafts.get(t.number)) for t in tasks]
        results = job.map(run, outputs, "Looking at shapes", partial(_store, draft, job), tasks)
        for number, (written, facts, findings) in enumerate(results):
            parts += written
            counted.append(facts)
            if findings:
                kept.commit(number, (findings, {}))
    run.memo.release(COMPARISON)
    return parts, replace(_added_up(counted, run.verifier.judges), regions=folders)


def _keeps_findings(run: Run, outputs: Outputs) -> bool:
    """Whether the raster looks at the pairs, and each is a candidate whatever the others are.

    Scattered parts would have to fetch the measures of all the source again, which is most of the work.
    """
    settings = run.settings
    other_features = (
        run.verifier.judges or settings.matching or settings.is_exact_join or settings.follows_paper
    )
    ranked = settings.nearest or settings.largest
    return not (other_features or ranked or Layout(run, outputs, shapes=False).is_scattered)


FEATURES = Stage(
    name="features",
    facts=FeatureFacts,
    description="Pairs that are proved to be links, and the features of those that are undecided.",
    group="filtering",
    table="undecided",
    schema_arguments=lambda facts: {"names": list(facts.ranges)},
    build=_build,
    version=3,
    reads=lambda run, outputs: choose_features(run, outputs).reads,
    uses=lambda facts: facts["regions"],
)


def feature_matrix(table: pa.Table) -> np.ndarray:
    """(pairs, features), from rows of the table "undecided"."""
    return np.column_stack([to_numpy(table[name]) for name in feature_names(table.schema)])


def feature_names(schema: pa.Schema) -> list[str]:
    return [name for name in schema.names if name not in _NOT_FEATURES]


def _added_up(chunks: list[FeatureFacts], judged: bool) -> FeatureFacts:
    extremes: dict[str, list[float]] = defaultdict(list)
    for chunk in chunks:
        for name, values in chunk.ranges.items():
            extremes[name] += values
    return FeatureFacts(
        undecided=sum(each.undecided for each in chunks),
        proven=sum(each.proven for each in chunks),
        proven_with_matrix=sum(each.proven_with_matrix for each in chunks),
        ruled_out=sum(each.ruled_out for each in chunks),
        geos_fallbacks=sum(each.geos_fallbacks for each in chunks),
        ranges={name: [min(values), max(values)] for name, values in extremes.items()},
        judged=judged,
    )


class _Task(NamedTuple):
    number: int
    step: Callable[[Candidates], Any]
    pairs: Part
    target_counts: Part
    kept: Output | None = None  # its findings, from an earlier run
    keep_in: Draft | None = None


def _store(draft: Draft, job: "_Job", pick: Pick, task: _Task) -> tuple[list[Part], FeatureFacts, list[Part]]:
    """The stage's parts and their facts, and any parts of the region's own."""
    pairs = job.candidates.read(task.pairs)
    if task.kept:
        counts, layers = job.candidates.read(task.target_counts), (job.shapes.source, job.shapes.target)
        findings = recalled(task.kept, pairs, counts, job.candidates, layers, job.frame)
    else:
        findings = job(pick, task._replace(step=partial(_findings, task.step)))
    undecided, proven, features, geos_fallbacks = findings

    def columns(own: Columns) -> Columns:
        every = {name: to_numpy(pairs[name])[own[PLACE]] for name in pairs.column_names} | own
        return {name: every[name] for name in (*PAIR, DISTANCE, KEY) if name in every}

    facts = FeatureFacts(
        undecided=len(undecided[PLACE]),
        proven=len(proven[PLACE]),
        proven_with_matrix=int(np.count_nonzero(proven["matrix"])),
        ruled_out=len(pairs) - len(undecided[PLACE]) - len(proven[PLACE]),
        geos_fallbacks=geos_fallbacks,
        ranges={name: [float(x.min()), float(x.max())] for name, x in features.items() if len(x)},
    )
    tables = {"undecided": columns(undecided) | features, "proven": columns(proven)}
    parts = [draft.write(name, task.number, to_table(table)) for name, table in tables.items()]
    return parts, facts, keep(task.keep_in, findings) if task.keep_in else []


def _findings(triage: Callable[[Candidates], Triage], candidates: Candidates) -> Findings:
    matrix, proven, undecided, features, geos_fallbacks = triage(candidates)

    def columns(places: np.ndarray) -> Columns:
        return {
            PLACE: places.astype(np.int32),
            "matrix": matrix[places],
            KEY: pair_keys(candidates.shapes.only(places)),
        }

    features = {name: np.ascontiguousarray(each, np.float32) for name, each in features.items()}
    return Findings(columns(undecided), columns(proven), features, geos_fallbacks)


@dataclass(frozen=True)
class _Chunks:
    run: Run
    outputs: Outputs
    job: "_Job"

    def __len__(self) -> int:
        return len(self.job.chunks)

    def map(self, label: str, steps: Sequence[Callable[[Candidates], T]]) -> Iterator[T]:
        return self.job.map(self.run, self.outputs, label, self.job, self.job.tasks(steps))


@dataclass(frozen=True)
class _Job:
    shapes: PairShapes
    candidates: Output
    frame: Frame
    settings: Settings
    compares_as_released: bool

    @property
    def chunks(self) -> list[tuple[Part, Part]]:
        return list(zip(*map(self.candidates.parts_of, ("pairs", "target_counts")), strict=True))

    def tasks(self, steps: Sequence[Callable[[Candidates], Any]]) -> list[_Task]:
        return [
            _Task(at, step, *chunk) for at, (step, chunk) in enumerate(zip(steps, self.chunks, strict=True))
        ]

    def map(
        self, run: Run, outputs: Outputs, label: str, function: Callable[[Pick, _Task], T], tasks: list[_Task]
    ) -> Iterator[T]:
        def sources_of(task: _Task) -> np.ndarray:
            return to_numpy(self.candidates.read(task.pairs, ["source_row"])[0])

        return map_with_sources(run, outputs, label, function, tasks, sources_of, self._pick)

    def _pick(self, rows: np.ndarray) -> pa.Table:
        counts = take(self.candidates, rows, None, "source_counts")
        return (
            counts
            if self.shapes.source_is_held
            else counts.append_column("geometry", self.shapes.pick(rows)[0])
        )

    def __call__(self, pick: Pick, task: _Task) -> Any:
        pairs, counted = self.candidates.read(task.pairs), self.candidates.read(task.target_counts)
        source_row, target_row = to_numpy(pairs["source_row"]), to_numpy(pairs["target_row"])
        memo, layers = self.shapes.memo, (self.shapes.source, self.shapes.target)
        picked = pick(distinct(source_row)[0])
        with self.shapes.of(source_row, target_row, lambda _: picked) as shapes:
            self.shapes.read_ahead(target_row.max(initial=0))
            sources, source_of = distinct(shapes.source_rows)
            candidates = Candidates(
                source_row,
                target_row,
                to_numpy(pairs[DISTANCE]) if DISTANCE in pairs.column_names else None,
                side_of(flatten(shapes.sources, sources), counts_of(picked), source_of),
                side_of(flatten(shapes.targets), counts_of(counted), shapes.target_rows),
                shapes,
                self.frame,
                partial(comparison_of, memo, *layers, self.settings, self.compares_as_released),
            )
            return task.step(candidates)
