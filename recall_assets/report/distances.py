"""How far apart the links of a join by distance are, counted in little memory however many there are."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_POWERS = range(-7, 8)
# Distances are rounded up to two digits, so "half are within 620 m" is true of all links, not of a sample.
STEPS = np.array([0, *(float(f"{digits}e{power}") for power in _POWERS for digits in range(10, 100))])
_ROUND_STEPS = np.array([float(f"{digits}e{power}") for power in _POWERS for digits in (10, 20, 50)])
MOST_BANDS = 5


def count_by_step(distances: np.ndarray) -> np.ndarray:
    """For each of `STEPS`, how many distances are rounded up to it."""
    return np.bincount(np.searchsorted(STEPS[:-1], distances), minlength=len(STEPS))


@dataclass(frozen=True)
class Distances:
    counts: np.ndarray  # from `count_by_step`, of at least one link
    in_metres: bool  # or else in the units of layers with no CRS

    def within(self, share: float) -> str:
        """The distance that so many of the links do not exceed."""
        return self._in_words(self._quantile(share))

    @property
    def bands(self) -> dict[str, int]:
        """The links in each band that has any, the nearest first."""
        links = np.bincount(np.searchsorted(self._edges, STEPS), self.counts)
        return {name: int(each) for name, each in zip(self._names, links, strict=True) if each}

    def bands_of(self, distances: np.ndarray) -> list[str]:
        return np.array(self._names)[np.searchsorted(self._edges, distances)].tolist()

    @property
    def _edges(self) -> list[float]:
        """Round numbers. They stop short of the farthest tenth, or a few strays would take most bands."""
        return _ROUND_STEPS[self._quantile(0.9) > _ROUND_STEPS][1 - MOST_BANDS :].tolist() or [0]

    @property
    def _names(self) -> list[str]:
        edges = list(map(self._in_words, self._edges))
        return [
            f"up to {edges[0]}",
            *(f"{low} to {high}" for low, high in pairwise(edges)),
            f"over {edges[-1]}",
        ]

    def _quantile(self, share: float) -> float:
        return float(STEPS[np.searchsorted(np.cumsum(self.counts), share * self.counts.sum())])

    def _in_words(self, distance: float) -> str:
        if not self.in_metres:
            return f"{distance:,.10g} units"
        return f"{distance:g} m" if distance < 1000 else f"{distance / 1000:,g} km"
