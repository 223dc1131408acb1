"""The features stage: each candidate is proved a link, ruled out, or left undecided with its features."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from recall_assets import predicates
from recall_assets.linking import matrices, proofs, raster
from recall_assets.linking.candidates import counts_of
from recall_assets.linking.columns import Blobs, distinct, to_blobs, to_numpy, to_table
from recall_assets.linking.exact import Chunk
from recall_assets.linking.grid import Frame
from recall_assets.linking.measures import Features, overlap_features, paper_features
from recall_assets.linking.rows import resident, resident_wkb, take
from recall_assets.linking.shapes import Measures, flatten, measure
from recall_assets.linking.stage import Made, Run, stage
from recall_assets.settings import Settings
from recall_assets.storage.store import Built, Draft, Output, Part

PAIR = ("source_row", "target_row", "matrix")  # the columns of the table that are not features
_FACTS = {
    "meets": predicates.MEETS,
    "interiors_meet": predicates.INTERIORS_MEET,
    "target_escapes": predicates.TARGET_ESCAPES,
    "source_escapes": predicates.SOURCE_ESCAPES,
}


def follows_paper(settings: Settings) -> bool:
    """A recall of 1 is the same exact join under either method."""
    return settings.method == "paper" and settings.recall < 1


def _reads(run: Run, made: Made) -> object:
    return follows_paper(run.settings), run.settings.relation.name, run.judge is not None


@stage(version=1, reads=_reads)
def features(run: Run, made: Made, draft: Draft) -> Built:
    candidates = made["candidate_pairs"]
    layers = made["source_layer"].alone(), made["target_layer"].alone()
    frame = Frame(**made["grid_index"].facts["frame"])
    job = _Job(draft, *layers, candidates.alone(), frame, run.settings, run.judge is not None)
    chunks = list(
        enumerate(zip(candidates.parts_of("pairs"), candidates.parts_of("target_counts"), strict=True))
    )
    parts: list[Part] = []
    counts: Counter[str] = Counter()
    ranges: dict[str, tuple[float, float]] = {}
    for written, counted, seen in run.map("Looking at shapes", job, chunks):
        parts += written
        counts.update(counted)
        for name, (low, high) in seen.items():
            least, most = ranges.get(name, (low, high))
            ranges[name] = min(low, least), max(high, most)
    return parts, {**counts, "ranges": ranges, "dear": job.dear}


def feature_matrix(table: pa.Table) -> np.ndarray:
    return np.column_stack([to_numpy(table[name]) for name in feature_names(table.schema)])


def feature_names(schema: pa.Schema) -> list[str]:
    return [name for name in schema.names if name not in PAIR]


@dataclass(frozen=True)
class _Job:
    draft: Draft
    source: Output
    target: Output
    candidates: Output
    frame: Frame
    settings: Settings
    dear: bool

    def __call__(self, item: tuple[int, tuple[Part, Part]]) -> tuple[list[Part], dict[str, int], dict]:
        number, (pairs_part, counts_part) = item
        pairs, counted = self.candidates.read(pairs_part), self.candidates.read(counts_part)
        source_row, target_row = to_numpy(pairs["source_row"]), to_numpy(pairs["target_row"])
        sources, source_of = distinct(source_row)
        source_wkb = resident_wkb(self.source, self.settings.memory_bytes)
        source_counts = resident(
            "counts", self.candidates, lambda: counts_of(self.candidates.table("source_counts"))
        )[sources]
        target_wkb = to_blobs(take(self.target, to_numpy(counted["target_row"]), ["geometry"])["geometry"])
        target_counts = counts_of(counted)
        target_of = np.repeat(np.arange(len(counted)), target_counts[:, -1])
        source = _side(source_wkb, sources, source_counts, source_of)
        target = _side(target_wkb, None, target_counts, target_of)
        predicate, paper = self.settings.relation, follows_paper(self.settings)

        matrix, proven = np.zeros(len(pairs), np.int32), np.zeros(len(pairs), bool)
        undecided = np.arange(len(pairs))
        if not paper:
            enough = predicate.refuted_by | (0 if self.dear else predicate.proved_by)
            findings = proofs.inspect(source, target, enough)
            possible, matrix = findings.facts & predicate.refuted_by == 0, findings.matrix
            proven = findings.facts & predicate.proved_by > 0
            known = np.flatnonzero(matrix)
            possible[known] = matrices.for_each(matrix[known], predicate.holds, bool)
            proven[known] = possible[known] & (predicate.least_iou is None)
            proven &= not self.dear
            undecided = np.flatnonzero(possible & ~proven)
        if self.dear:  # the judge sees only pairs that satisfy the predicate
            chunk = Chunk(source_wkb, source_row[undecided], target_wkb, target_of[undecided])
            matrix[undecided], holds = chunk.check(predicate)
            undecided = undecided[holds]

        at_source, at_target = source_of[undecided], target_of[undecided]
        values: Features = paper_features(
            self.frame,
            Measures(*(each[at_source] for each in source.measures)),
            source_counts[at_source],
            Measures(*(each[at_target] for each in target.measures)),
            target_counts[at_target],
        )
        if not paper:
            values |= dict(zip(raster.FEATURES, findings.features[undecided].T, strict=True))
            values["target_is_host"] = findings.target_is_host[undecided]
            values |= {name: findings.facts[undecided] & fact > 0 for name, fact in _FACTS.items()}
        if self.dear:
            values |= overlap_features(
                *Chunk(source_wkb, source_row[undecided], target_wkb, at_target).geometries()
            )
        values = {name: each.astype(np.float32) for name, each in values.items()}

        columns = dict(zip(PAIR, (source_row, target_row, matrix), strict=True))
        tables = {
            "undecided": {name: each[undecided] for name, each in columns.items()} | values,
            "proven": {name: each[proven] for name, each in columns.items()},
        }
        counts = {
            "undecided": len(undecided),
            "proven": int(proven.sum()),
            "proven_with_matrix": int(np.count_nonzero(matrix[proven])),
            "ruled_out": len(pairs) - len(undecided) - int(proven.sum()),
        }
        ranges = {name: (float(each.min()), float(each.max())) for name, each in values.items() if len(each)}
        return (
            [self.draft.write(name, number, to_table(table)) for name, table in tables.items()],
            counts,
            ranges,
        )


def _side(wkb: Blobs, rows: np.ndarray | None, counts: np.ndarray, of_pair: np.ndarray) -> raster.Side:
    shapes = flatten(wkb, rows)
    return raster.Side(shapes, measure(shapes), counts[:, -1], of_pair)
