"""The feature set of `match`: that for matching records, with a prior that can stand as the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.digests import digests
from recall_assets.linking.attributes.comparison import Texts
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.engine.rows import spheres_of
from recall_assets.linking.geometry.measures import Features
from recall_assets.linking.geometry.proximity.neighbours import Neighbours
from recall_assets.linking.ranking import estimate
from recall_assets.linking.ranking.estimate.evidence import Pairs
from recall_assets.linking.ranking.match_features import PRIOR
from recall_assets.linking.ranking.rivals import Rivals
from recall_assets.linking.stages.compared import COMPARISON, IDENTIFYING, comparison_of
from recall_assets.linking.stages.feature_sets.matching import MatchingFeatures
from recall_assets.linking.stats.logistic import sigmoid
from recall_assets.readers.column_names import is_a_name
from recall_assets.storage.store import Output

NEXT_DOOR = 10  # a spacing is seldom more than this many times the distance to the next row


@dataclass(frozen=True)
class EstimatedFeatures(MatchingFeatures):
    layers: tuple[Output[LayerFacts], Output[LayerFacts]]
    memo: Memo
    judged: bool  # which changes no feature, but is among the stage's facts

    @property
    def reads(self) -> Any:
        return *super().reads, "estimate", estimate.VERSION, self.judged

    def _in_context(self, rivals: Rivals, features: Features, kept: Features) -> Features:
        context, distance = super()._in_context(rivals, features, kept), kept["distance"]
        name, namesakes = self._name(rivals)
        self.memo.release(COMPARISON)  # the estimate needs its memory
        pairs = Pairs(
            rivals=rivals,
            features=features | context,
            columns=self.settings.compare,
            name=name,
            namesakes=namesakes,
            lines=kept["lines"],
            distance=distance,
            spacing=self._spacing(rivals),
            reach=self._reach,
            rows=min(layer.facts.rows for layer in self.layers),
        )
        return context | {
            "beyond_the_distance": (distance > self._reach).astype(np.float32),
            "no_position": np.isnan(distance).astype(np.float32),
            PRIOR: sigmoid(estimate.estimated(pairs, estimate.fitted_weights())),
        }

    def _name(self, rivals: Rivals) -> tuple[str | None, np.ndarray]:
        """A name if one is compared, or else the first text. In one list, namesakes may be duplicates."""
        columns = comparison_of(self.memo, *self.layers, self.settings, self.compares_as_released).columns
        texts = (name for name, column in columns.items() if column.kind in IDENTIFYING)
        name = min(texts, key=lambda each: not is_a_name(each), default=None)
        if name is None or self.settings.one_list or not isinstance(column := columns[name], Texts):
            return name, np.ones(len(rivals.source_rows), np.int8)
        source, target = map(_namesakes, (column.source, column.target))
        return name, np.maximum(source[rivals.source_rows], target[rivals.target_rows])

    def _spacing(self, rivals: Rivals) -> np.ndarray:
        """Around each pair, in whichever layer is the more crowded there.

        Where both rows have close neighbours in their own lists, as tenants do, it is as small as that.
        """
        layers = self.layers[: 1 if self.settings.one_list else 2]
        spacing = list(Threads(self.settings.threads).map(_spacing, layers))
        source, target = spacing[0][rivals.source_rows], spacing[-1][rivals.target_rows]
        around = np.minimum(source[:, 1], target[:, 1])
        if self.settings.one_list:  # there the close neighbour may be the duplicate
            return around
        return np.minimum(around, NEXT_DOOR * np.maximum(source[:, 0], target[:, 0]))


def _namesakes(names: Blobs) -> np.ndarray:
    """For each row, how many have its name."""
    each = digests(names)
    _, place, counts = np.unique(each, return_inverse=True, return_counts=True)
    return counts.astype(np.int32)[place]


def _spacing(layer: Output[LayerFacts]) -> np.ndarray:
    return Neighbours(spheres_of(layer)[:, :3]).spacing()
