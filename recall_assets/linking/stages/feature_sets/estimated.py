"""The feature set of `match`: that for matching records, with a prior that can stand as the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
from recall_assets.storage.store import Output


@dataclass(frozen=True)
class EstimatedFeatures(MatchingFeatures):
    layers: tuple[Output[LayerFacts], Output[LayerFacts]]
    memo: Memo

    @property
    def reads(self) -> Any:
        return *super().reads, "estimate", estimate.VERSION

    def _in_context(self, rivals: Rivals, features: Features, distance: np.ndarray) -> Features:
        context = super()._in_context(rivals, features, distance)
        comparison = comparison_of(self.memo, *self.layers, self.settings, self.compares_as_released)
        texts = [name for name, column in comparison.columns.items() if column.kind in IDENTIFYING]
        del comparison
        self.memo.release(COMPARISON)  # the estimate needs its memory
        rows, spacing = min(layer.facts.rows for layer in self.layers), self._spacing(rivals)
        pairs = Pairs(
            rivals, features | context, self.settings.compare, texts, distance, spacing, self._reach, rows
        )
        return context | {
            "beyond_the_distance": (distance > self._reach).astype(np.float32),
            "no_position": np.isnan(distance).astype(np.float32),
            PRIOR: sigmoid(estimate.estimated(pairs, estimate.fitted_weights())),
        }

    def _spacing(self, rivals: Rivals) -> np.ndarray:
        """Around each pair, in whichever layer is the more crowded there."""
        layers = self.layers[: 1 if self.settings.one_list else 2]
        spacing = list(Threads(self.settings.threads).map(_spacing, layers))
        return np.minimum(spacing[0][rivals.source_rows], spacing[-1][rivals.target_rows])


def _spacing(layer: Output[LayerFacts]) -> np.ndarray:
    return Neighbours(spheres_of(layer)[:, :3]).spacing()
