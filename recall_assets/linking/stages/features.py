"""The features stage: each candidate is proved a link, ruled out, or left undecided with its features."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, to_numpy, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import PairShapes, take
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.geometry.grid import Frame
from recall_assets.linking.geometry.shapes import flatten, side_of
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS, counts_of
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.compared import COMPARISON, comparison_of
from recall_assets.linking.stages.exact import is_exact
from recall_assets.linking.stages.exact.kept import joined_regions
from recall_assets.linking.stages.feature_sets import choose_features
from recall_assets.linking.stages.feature_sets.protocol import Candidates, T, Triage
from recall_assets.linking.stages.grid_index import GRID_INDEX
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
    chunks = _Chunks(run, job)
    steps = choose_features(run, outputs).steps(chunks)
    parts: list[Part] = []
    counted: list[FeatureFacts] = []
    storing = [partial(_store, draft, number, step) for number, step in enumerate(steps)]
    for written, facts in chunks.map("Looking at shapes", storing):
        parts += written
        counted.append(facts)
    run.memo.release(COMPARISON)
    return parts, _added_up(counted, run.verifier.judges)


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


def _store(
    draft: Draft, number: int, triage: Callable[[Candidates], Triage], candidates: Candidates
) -> tuple[list[Part], FeatureFacts]:
    matrix, proven, undecided, features, geos_fallbacks = triage(candidates)
    features = {name: np.ascontiguousarray(each, np.float32) for name, each in features.items()}
    columns = dict(zip(PAIR, (candidates.source_row, candidates.target_row, matrix), strict=True))
    if candidates.distance is not None:
        columns[DISTANCE] = candidates.distance
    tables = {
        table: {name: each[kept] for name, each in columns.items()}
        | {KEY: pair_keys(candidates.shapes.only(kept))}
        for table, kept in (("undecided", undecided), ("proven", proven))
    }
    tables["undecided"] |= features
    facts = FeatureFacts(
        undecided=len(undecided),
        proven=len(proven),
        proven_with_matrix=int(np.count_nonzero(matrix[proven])),
        ruled_out=len(matrix) - len(undecided) - len(proven),
        geos_fallbacks=geos_fallbacks,
        ranges={name: [float(x.min()), float(x.max())] for name, x in features.items() if len(x)},
    )
    return [draft.write(name, number, to_table(table)) for name, table in tables.items()], facts


@dataclass(frozen=True)
class _Chunks:
    run: Run
    job: "_Job"

    def __len__(self) -> int:
        return len(self.job.candidates.parts_of("pairs"))

    def map(self, label: str, steps: Sequence[Callable[[Candidates], T]]) -> Iterator[T]:
        parts = (self.job.candidates.parts_of(table) for table in ("pairs", "target_counts"))
        return self.run.map(label, self.job, list(zip(steps, *parts, strict=True)))


@dataclass(frozen=True)
class _Job:
    shapes: PairShapes
    candidates: Output
    frame: Frame
    settings: Settings
    compares_as_released: bool

    def __call__(self, item: tuple[Callable[[Candidates], T], Part, Part]) -> T:
        step, pairs, counted = item[0], self.candidates.read(item[1]), self.candidates.read(item[2])
        source_row, target_row = to_numpy(pairs["source_row"]), to_numpy(pairs["target_row"])
        memo, layers = self.shapes.memo, (self.shapes.source, self.shapes.target)
        source_counts = counts_of(take(self.candidates, distinct(source_row)[0], None, "source_counts"))
        with self.shapes.of(source_row, target_row) as shapes:
            sources, source_of = distinct(shapes.source_rows)
            candidates = Candidates(
                source_row,
                target_row,
                to_numpy(pairs[DISTANCE]) if DISTANCE in pairs.column_names else None,
                side_of(flatten(shapes.sources, sources), source_counts, source_of),
                side_of(flatten(shapes.targets), counts_of(counted), shapes.target_rows),
                shapes,
                self.frame,
                partial(comparison_of, memo, *layers, self.settings, self.compares_as_released),
            )
            return step(candidates)
