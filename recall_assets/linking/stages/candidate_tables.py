"""The stored form of the candidates: their pairs in parts, and the counts of each source and target."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, to_numpy, to_table
from recall_assets.linking.geometry.grid import COUNTS
from recall_assets.linking.regions.merge import Named
from recall_assets.linking.stages.candidate_regions import (
    CELL_COUNTS,
    PAIRS,
    SOURCE_COUNTS,
)
from recall_assets.linking.stages.candidate_search import DISTANCE, counted
from recall_assets.settings import Settings
from recall_assets.storage.store import Draft, Part

COUNTS_IN_A_PART = 2**17


def counts_of(table: pa.Table) -> np.ndarray:
    return np.column_stack([to_numpy(table[name]) for name in COUNTS])


def store_pairs(
    draft: Draft, most: int, number: int, results: Iterable[Named]
) -> tuple[list[Part], np.ndarray]:
    """Writes the pairs of one part of the target. Also returns its sources, each as a row and its COUNTS."""
    parts: list[Part] = []
    counts = [np.empty((0, 1 + len(COUNTS)), np.int64)]
    for name, table in results:
        sources = to_numpy(table["source_row"])
        if name == SOURCE_COUNTS:
            counts.append(np.column_stack([sources, counts_of(table)]))
        elif len(table):
            if CELL_COUNTS[0] not in table.column_names:
                counts.append(_counts(sources))
            targets, pieces = to_numpy(table["target_row"]), max(round(len(table) / most), 1)
            cuts = np.unique(np.searchsorted(targets, targets[np.arange(pieces) * len(table) // pieces]))
            for start, end in pairwise([*cuts.tolist(), len(table)]):  # so no part splits a target
                parts += write_pairs(draft, f"{number:05}-{len(parts):05}", table[start:end])
        if sum(map(len, counts[1:])) > max(2 * len(counts[0]), most):
            counts = [_merged(counts)]
    return parts, _merged(counts)


def no_pairs(settings: Settings) -> pa.Table:
    rows = dict.fromkeys(["source_row", "target_row"], np.empty(0, np.int32))
    return to_table(rows | ({DISTANCE: np.empty(0)} if settings.measures_distance else {}))


def write_pairs(draft: Draft, name: str, pairs: pa.Table) -> list[Part]:
    counts = _counts(to_numpy(pairs["target_row"]))
    if CELL_COUNTS[0] in pairs.column_names:
        last = np.cumsum(counts[:, -1]) - 1
        counts[:, 1:-1] = np.column_stack([to_numpy(pairs[each])[last] for each in CELL_COUNTS])
        pairs = pairs.drop_columns(list(CELL_COUNTS))
    return [draft.write(PAIRS, name, pairs), write_target_counts(draft, name, counts)]


def write_target_counts(draft: Draft, name: str, counts: np.ndarray) -> Part:
    return draft.write(
        "target_counts", name, to_table(dict(zip(("target_row", *COUNTS), counts.T, strict=True)))
    )


def write_source_counts(draft: Draft, counts: np.ndarray) -> list[Part]:
    return [
        draft.write(
            SOURCE_COUNTS,
            number,
            to_table(dict(zip(COUNTS, counts[at : at + COUNTS_IN_A_PART].T, strict=True))),
        )
        for number, at in enumerate(range(0, len(counts) or 1, COUNTS_IN_A_PART))
    ]


def _counts(rows: np.ndarray) -> np.ndarray:
    """Where no cells are counted, each count is that of candidates."""
    each, count = counted(rows)
    return np.column_stack([each, *[count] * len(COUNTS)])


def _merged(pieces: list[np.ndarray]) -> np.ndarray:
    joined = np.concatenate(pieces)
    rows, place = distinct(joined[:, 0])
    sums = (np.bincount(place, column, len(rows)).astype(np.int64) for column in joined[:, 1:].T)
    return np.column_stack([rows, *sums])
