"""Estimated recall by relation and by size. The links left out are not a random share of all links."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from recall_assets.linking.geometry.relate import matrices
from recall_assets.predicates import RELATIONS, relation_of

QUARTILES = (0.25, 0.5, 0.75)
SIZES = ("smallest quarter", "second quarter", "third quarter", "largest quarter")


def relations(codes: np.ndarray) -> np.ndarray:
    """Each link's place in RELATIONS, from its matrix."""
    return matrices.for_each(codes, _relation, np.int8)


@cache
def _relation(matrix: str) -> int:
    return RELATIONS.index(relation_of(matrix))


def sizes(source_length: np.ndarray, target_length: np.ndarray) -> np.ndarray:
    """A link's size is the length or perimeter of its shorter shape, points aside."""
    shorter, longer = np.minimum(source_length, target_length), np.maximum(source_length, target_length)
    return np.where(shorter > 0, shorter, longer)


def by_relation(relation: np.ndarray, weights: np.ndarray) -> list[dict[str, Any]]:
    """`weights` says for how many missing links each link stands."""
    return _most_found_first(_estimates(RELATIONS, relation, weights))


def by_size(size: np.ndarray, weights: np.ndarray) -> list[dict[str, Any]]:
    cuts = np.quantile(size, QUARTILES) if len(size) else size
    return _estimates(SIZES, sum((size > cut for cut in cuts), np.zeros(len(size), np.int8)), weights)


def all_by_relation(counts: Sequence[int]) -> list[dict[str, Any]]:
    """Where no link is missing."""
    return _most_found_first(_listed(RELATIONS, counts, [0.0] * len(counts)))


def all_by_size(chunks: Callable[[], Iterable[np.ndarray]]) -> list[dict[str, Any]]:
    """Likewise, for sizes that need not fit in memory. Their float32 bits are counted, one half at a time."""
    high = np.zeros(2**16, np.int64)
    for size in chunks():
        high += np.bincount(size.view(np.uint32) >> 16, minlength=len(high))
    up_to = np.cumsum(high)
    ranks = ((up_to[-1] - 1) * np.array(QUARTILES)).astype(np.int64)
    bins = np.searchsorted(up_to, ranks, "right").tolist() if up_to[-1] else []
    low = np.zeros((len(bins), 2**16), np.int64)
    for size in chunks():
        halves = size.view(np.uint32) >> 16
        for counts, at in zip(low, bins, strict=True):
            counts += np.bincount(size[halves == at].view(np.uint32) & 0xFFFF, minlength=len(counts))
    within = np.cumsum(low, 1) + (up_to - high)[bins, None]
    at_most = [
        counts[np.searchsorted(counts, rank, "right")] for counts, rank in zip(within, ranks, strict=False)
    ]
    found = np.diff([0, *at_most, up_to[-1]]).tolist()
    return _listed(SIZES, found, [0.0] * len(found))


def _estimates(names: Sequence[str], groups: np.ndarray, weights: np.ndarray) -> list[dict[str, Any]]:
    found = [int(np.count_nonzero(groups == group)) for group in range(len(names))]
    return _listed(names, found, np.bincount(groups, weights, len(names)).tolist())


def _listed(names: Sequence[str], found: Sequence[int], missing: Sequence[float]) -> list[dict[str, Any]]:
    return [
        {"group": name, "found": count, "missing": round(left, 1), "recall": count / (count + left)}
        for name, count, left in zip(names, found, missing, strict=False)
        if count
    ]


def _most_found_first(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(rows, key=lambda row: -row["found"])
