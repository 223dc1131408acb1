"""A sample of rows, each with its nearest neighbours in the other layer. `match` chooses from these."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import distinct, to_numpy
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.rows import spheres_of, take
from recall_assets.linking.geometry.proximity.neighbours import Neighbours
from recall_assets.linking.stages.row_digests import RowDigests
from recall_assets.linking.stats.hashing import smallest
from recall_assets.storage.store import Output

SAMPLE = 1000  # rows: enough for the 95th percentile of their matches' distances
NEIGHBOURS = 128  # of each. Hardly any match is in the farther half, which so shows what chance gives


class Side(NamedTuple):
    """The rows of one layer that the probe holds."""

    layer: Output[LayerFacts]
    rows: np.ndarray  # ascending
    of_pair: np.ndarray  # (sample, neighbours) places in `rows`
    spheres: np.ndarray  # (rows, 4): centre and radius in metres

    @property
    def radius(self) -> np.ndarray:
        """By pair, as is `length`."""
        return self.spheres[self.of_pair, 3]

    @property
    def length(self) -> np.ndarray:
        return to_numpy(take(self.layer, self.rows, ["length"])[0])[self.of_pair]


@dataclass(frozen=True)
class Probe:
    """Arrays by pair are (sample, neighbours), with the nearest neighbour first."""

    source: Side
    target: Side
    metres: np.ndarray  # between centres

    @classmethod
    def of(cls, source: Output[LayerFacts], target: Output[LayerFacts], one_list: bool) -> "Probe":
        """The sample is of the smaller layer, more of whose rows have a match, and follows their shapes."""
        step = 1 if source.facts.rows <= 2 * target.facts.rows else -1
        layers = (source, target)[::step]
        few, many = (spheres_of(layer) for layer in layers)
        placed = np.flatnonzero(np.isfinite(few[:, 3]))
        sample = placed[smallest(RowDigests(layers[0], ()).shapes[placed], min(SAMPLE, len(placed)))]
        near, metres = Neighbours(many[:, :3]).nearest(few[sample, :3], NEIGHBOURS + one_list)
        if one_list and near.size:
            others = np.argsort(near == sample[:, None], axis=1, kind="stable")[:, :-1]
            near, metres = (np.take_along_axis(each, others, 1) for each in (near, metres))
        sides = []
        for layer, rows, spheres in zip(layers, (sample[:, None], near), (few, many), strict=True):
            each, place = distinct(np.broadcast_to(rows, near.shape).ravel())
            sides.append(Side(layer, each, place.reshape(near.shape), spheres[each]))
        first, second = sides[::step]
        return cls(first, second, metres)

    @property
    def of_shapes(self) -> bool:
        """Whether both layers are mostly lines or areas, whose outlines tell which belong together."""
        return all(
            2 * np.count_nonzero(side.radius) > side.radius.size for side in (self.source, self.target)
        )

    @property
    def near_half(self) -> np.ndarray:
        """(neighbours,) bool."""
        return 2 * np.arange(self.metres.shape[1]) < self.metres.shape[1]
