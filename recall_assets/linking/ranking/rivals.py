"""How a pair stands among its rivals: the other candidates of its source, and those of its target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

NEGLIGIBLE = np.float32(1e-3)  # a value this small is no claim, even with no rival
Both = tuple[np.ndarray, np.ndarray]


def best_rival(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each pair the greatest of the non-negative `values` among the other pairs of its row, or 0."""
    best, second = np.zeros((2, rows.max(initial=0) + 1), values.dtype)
    np.maximum.at(best, rows, values)
    leads = values == best[rows]
    np.maximum.at(second, rows[~leads], values[~leads])
    alone = np.bincount(rows[leads], minlength=len(best)) == 1
    return np.where(leads & alone[rows], second[rows], best[rows])


@dataclass(frozen=True)
class Rivals:
    """All the pairs of a job. A lead or a share is from 0 to 1, is 1/2 for a tie, and comes for the worse
    side and then the better: a one-to-one match wins on both, and a part of a whole on one only."""

    source_rows: np.ndarray
    target_rows: np.ndarray
    one_list: bool = False  # a row's rivals are then all its other pairs, at whichever end it stands

    def best(self, values: np.ndarray) -> Both:
        """The best rival's value, for the source and for the target."""
        return self._by_row(best_rival, values, values)

    def totals(self, source_values: np.ndarray, target_values: np.ndarray) -> Both:
        """The sum over all the pairs of the source, and likewise of the target."""
        return self._by_row(row_total, source_values, target_values)

    def lead(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the difference from the best rival's value."""
        return _ordered(*((1 + values - rival) / 2 for rival in self.best(values)))

    def share(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the ratio to the best rival's value."""
        return _ordered(*(values / np.maximum(values + rival, NEGLIGIBLE) for rival in self.best(values)))

    def rank(self, values: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Each pair's place among its source's, from 0: by highest value, then distance, then target."""
        if self.one_list:  # the better of its two places
            ends = self.source_rows, self.target_rows
            both_ways = Rivals(np.concatenate(ends), np.concatenate(ends[::-1]))
            return both_ways.rank(np.tile(values, 2), np.tile(distance, 2)).reshape(2, -1).min(0)
        order = np.lexsort((self.target_rows, distance, -values, self.source_rows))
        rank, sources = np.empty(len(order), np.float32), self.source_rows[order]
        rank[order] = np.arange(len(order)) - np.searchsorted(sources, sources)
        return rank

    def _by_row(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], *values: np.ndarray) -> Both:
        if not self.one_list:
            return function(self.source_rows, values[0]), function(self.target_rows, values[1])
        both = function(np.append(self.source_rows, self.target_rows), np.concatenate(values))
        return both[: len(self.source_rows)], both[len(self.source_rows) :]


def _ordered(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum(source, target), np.maximum(source, target)


def row_total(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each pair the sum of `values` over its row. In whole numbers, so the pairs' order cannot matter."""
    return (np.bincount(rows, np.round(values * 2**20)) / 2**20).astype(np.float32)[rows]
