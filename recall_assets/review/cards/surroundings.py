"""The rows around a pair: its neighbours, and among them and its other candidates, its rivals.

A rival of the target is another target that the source might be, and the other way round. Rivals are chosen
by their letters and their boxes alone, so that the model's opinion does not show.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from recall_assets.arrays.columns import distinct
from recall_assets.linking.attributes.normalise import normalise

MOST_NEIGHBOURS = 40  # of a pair, from each layer
MOST_CANDIDATES = 300  # of one row, among which its rivals are sought
MOST_RIVALS = 3  # of each side
ALIKE = 0.6  # a label with this share of another's pairs of letters comes before any that is merely near
NO_SHAPE = shapely.GeometryCollection()


class Layer(NamedTuple):
    """`boxes` is (rows, 4), NaN for a row with no shape. The others read some ascending rows."""

    boxes: np.ndarray
    wkb: Callable[[np.ndarray], list[bytes]]
    labels: Callable[[np.ndarray], list[str]]

    def shapes_of(self, rows: np.ndarray) -> np.ndarray:
        each, place = distinct(rows)
        shapes = shapely.from_wkb(np.array(self.wkb(each), object))
        return np.where(shapely.is_missing(shapes), NO_SHAPE, shapes)[place]

    def labels_of(self, rows: np.ndarray) -> dict[int, str]:
        each = distinct(rows)[0]
        return dict(zip(each.tolist(), self.labels(each), strict=True))

    def spellings_of(self, rows: np.ndarray) -> dict[int, str]:
        """The labels as they are compared: case, accents and punctuation do not count."""
        labels = self.labels_of(rows)
        return dict(zip(labels, normalise(pa.array(labels.values(), pa.string())).to_pylist(), strict=True))


class BoxIndex:
    """Boxes in order of their west edges, with the furthest that any so far reaches east."""

    def __init__(self, boxes: np.ndarray) -> None:
        self._boxes = boxes
        self._order = np.argsort(boxes[:, 0])[: np.count_nonzero(~np.isnan(boxes[:, 0]))]
        self._west, self._east = boxes[self._order, 0], np.maximum.accumulate(boxes[self._order, 2])
        self.spacing = float((self._east[-1] - self._west[0]) / np.sqrt(len(self._order))) or 1.0

    def nearest(
        self, own: np.ndarray, window: np.ndarray, centre: np.ndarray, metres: np.ndarray
    ) -> np.ndarray:
        """The rows but `own` whose boxes meet `window`, the nearest to `centre` first. None meets NaN."""
        rows = self._order[np.searchsorted(self._east, window[0]) : np.searchsorted(self._west, window[2])]
        boxes = self._boxes[rows]
        inside = (
            (boxes[:, 2:] >= window[:2]).all(1) & (boxes[:, 1] <= window[3]) & (rows[:, None] != own).all(1)
        )
        rows, boxes = rows[inside], boxes[inside]
        away = (np.clip(centre, boxes[:, :2], boxes[:, 2:]) - centre) * metres
        return rows[np.argsort(np.hypot(*away.T), kind="stable")[:MOST_NEIGHBOURS]]


class Candidates:
    """The job's pairs, from either side. In one list, a row may be on either side of its pairs."""

    def __init__(self, source_row: np.ndarray, target_row: np.ndarray, one_list: bool = False) -> None:
        ends = source_row, target_row
        self._rows = (np.concatenate(ends), np.concatenate(ends[::-1])) if one_list else ends

    @cached_property
    def _by_other_side(self) -> list[tuple[np.ndarray, np.ndarray]]:
        orders = [np.argsort(rows, kind="stable") for rows in self._rows[::-1]]
        return [(self._rows[1 - side][order], self._rows[side][order]) for side, order in enumerate(orders)]

    def on_side(self, side: int, other_row: int) -> np.ndarray:
        """The rows that are paired with one row of the other side."""
        others, own = self._by_other_side[side]
        start, end = np.searchsorted(others, np.array([other_row, other_row + 1], others.dtype))
        return own[start:end]


def by_nearness(rows: np.ndarray, boxes: np.ndarray, to: np.ndarray, metres: np.ndarray) -> np.ndarray:
    """Some rows of `boxes`, the nearest `to` a box first, and of those that meet it the widest overlap."""
    common = (np.minimum(boxes[rows, 2:], to[2:]) - np.maximum(boxes[rows, :2], to[:2])) * metres
    order = np.lexsort((-common.clip(0).prod(axis=1), np.hypot(*common.clip(max=0).T)))
    return rows[order[:MOST_CANDIDATES]]


def rivals_among(labels: Sequence[str], wanted: str) -> list[int]:
    """Places in `labels`, which come nearest first: those most like `wanted`, and then the nearest."""
    theirs = _letter_pairs(wanted)

    def unlikeness(place: int) -> float:
        own = _letter_pairs(labels[place])
        likeness = 2 * len(own & theirs) / (len(own) + len(theirs) or 1)
        return -likeness if likeness >= ALIKE else 0

    return sorted(range(len(labels)), key=unlikeness)[:MOST_RIVALS]


@lru_cache(2**16)
def _letter_pairs(label: str) -> frozenset[str]:
    """The order of the words does not count."""
    words = (f" {word} " for word in label.split())
    return frozenset(word[at : at + 2] for word in words for at in range(len(word) - 1))
