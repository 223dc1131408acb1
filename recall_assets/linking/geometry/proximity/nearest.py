"""Each source's K best pairs, gathered from pieces that come in any order."""

from typing import NamedTuple

import numpy as np

from recall_assets.arrays.compiled import inlined, kernel

LEAST_HELD = 2**21  # pairs gathered before a cut is worth making


class Scored(NamedTuple):
    """Pairs, with one entry of each array for each."""

    source: np.ndarray
    target: np.ndarray
    metres: np.ndarray
    cost: np.ndarray  # the lower the better. Of equal costs the nearer wins, then the earlier target row

    def only(self, pairs: np.ndarray) -> "Scored":
        return Scored(*(column[pairs] for column in self))


class Best:
    """Keeps the `most` best pairs of each source, in memory of the order of those that it keeps."""

    def __init__(self, most: int, sources: int) -> None:
        self._most, self._sources = most, sources
        self._held = [Scored(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))]
        self._added = 0

    def add(self, pairs: Scored) -> None:
        self._held.append(pairs)
        self._added += len(pairs.source)
        if self._added > max(len(self._held[0].source), LEAST_HELD):
            self.pairs()

    def pairs(self) -> Scored:
        """The best so far, in order of source."""
        joined = Scored(*map(np.concatenate, zip(*self._held, strict=True)))
        self._held.clear()
        room = np.minimum(np.bincount(joined.source, minlength=self._sources), min(self._most, 2**31))
        self._held, self._added = [joined.only(_best(joined, np.append(0, np.cumsum(room))))], 0
        return self._held[0]


@kernel
def _best(pairs: Scored, first: np.ndarray) -> np.ndarray:
    """The pairs kept. Source i fills kept[first[i]:first[i + 1]], as a heap with its worst pair on top."""
    kept = np.full(first[-1], -1)
    for pair in range(len(pairs.source)):
        start, end = first[pairs.source[pair]], first[pairs.source[pair] + 1]
        if not _worse(pairs, kept[start], pair):
            continue
        place = start
        while 2 * place - start + 1 < end:
            child = 2 * place - start + 1
            if child + 1 < end and _worse(pairs, kept[child + 1], kept[child]):
                child += 1
            if not _worse(pairs, kept[child], pair):
                break
            kept[place], place = kept[child], child
        kept[place] = pair
    return kept


@inlined
def _worse(pairs: Scored, one: int, other: int) -> bool:
    """An empty place, -1, is worse than any pair."""
    if one < 0 or other < 0:
        return other >= 0
    if pairs.cost[one] != pairs.cost[other]:
        return pairs.cost[one] > pairs.cost[other]
    return (pairs.metres[one], pairs.target[one]) > (pairs.metres[other], pairs.target[other])
