"""The paper's baseline thresholds, and Progressive GIA.nt's orderings."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy
from recall_assets.linking.stats.paper.ensemble import EVERYTHING, Labelled, fuse_one, subsample
from recall_assets.linking.stats.paper.rules import logit_at, share_to_keep

QUANT_CI_DEVIATIONS = 2
ORDERING_FEATURES = (
    "cells_shared",
    "source_cells",
    "target_cells",
    "box_overlap",
    "source_box_area",
    "target_box_area",
)


def wilson(sample: Labelled, targets: Sequence[float]) -> list[float]:
    logits, weights = sample.links_best_first()
    shares = (share_to_keep("wilson", weights, target) for target in targets)
    return [EVERYTHING if share is None else logit_at(logits, np.cumsum(weights), share) for share in shares]


def quant_ci(sample: Labelled, targets: Sequence[float]) -> list[float]:
    """The Horvitz-Thompson estimate of recall, less two standard errors, as the paper describes QuantCI."""
    logits, weights = sample.links_best_first()
    if not len(logits):
        return [EVERYTHING] * len(targets)
    recall, above = np.cumsum(weights) / weights.sum(), np.cumsum(weights * (weights - 1))
    variance = (above * (1 - recall) ** 2 + (above[-1] - above) * recall**2) / weights.sum() ** 2
    lower = recall - QUANT_CI_DEVIATIONS * np.sqrt(variance)
    return [float(logits[np.argmax(lower >= target)]) for target in targets]


def ivw_1(sample: Labelled, targets: Sequence[float], random: np.random.Generator) -> list[float]:
    return fuse_one(subsample(sample, random), targets, random).threshold.tolist()


def giant_weights(features: pa.Table) -> dict[str, np.ndarray]:
    shared, source_cells, target_cells, overlap, source_area, target_area = (
        to_numpy(features[name]).astype(np.float64) for name in ORDERING_FEATURES
    )
    return {
        "shared cells": shared,
        "Jaccard of cells": shared / np.maximum(source_cells + target_cells - shared, 1),
        "box overlap": overlap / np.maximum(source_area + target_area - overlap, 1e-300),
    }
