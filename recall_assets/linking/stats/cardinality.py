"""At most one link for each source, or for each source and each target: the likelier pair wins."""

from typing import NamedTuple

import numpy as np


class Cardinality(NamedTuple):
    """Of n pairs."""

    ends: tuple[np.ndarray, ...]  # for each side whose rows may have only one link, (n,) each pair's row
    by_key: np.ndarray  # (n,) the pairs in a random order, which settles ties

    def winners(self, merit: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """(n,) bool. Pairs are taken in order of `merit` (n,), each unless one of its rows has a link.

        Each round takes all those that lead on every side, so a few rounds do.
        """
        left = self.by_key if among is None else self.by_key[among[self.by_key]]
        left, won = left[np.argsort(-merit[left], kind="stable")], np.zeros(len(merit), bool)
        while len(left):
            rows, places = [each[left] for each in self.ends], np.arange(len(left))
            leads, is_free = np.ones((2, len(left)), bool)
            for each in rows:
                first = np.full(each.max() + 1, len(left))
                np.minimum.at(first, each, places)
                leads &= first[each] == places
            for each in rows:
                is_free &= ~np.isin(each, each[leads], kind="table")
            won[left[leads]], left = True, left[is_free]
        return won

    @property
    def most_links(self) -> int:
        return min(int(np.count_nonzero(np.bincount(each))) for each in self.ends)
