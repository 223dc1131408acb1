"""What the ranker sees of two records that may be one place, and a prior that needs no verdict.

Every feature is a float32 from 0 to about 1, so a linear model takes them as they are, unscaled.
"""

from collections.abc import Mapping

import numpy as np

from recall_assets.linking.attributes.comparison import Comparison
from recall_assets.linking.geometry.edge_table import SAME_VERTEX
from recall_assets.linking.geometry.measures import Features
from recall_assets.linking.geometry.pair_measures import PairMeasures
from recall_assets.linking.ranking.rivals import Rivals
from recall_assets.linking.stats.logistic import sigmoid

PRIOR = "prior"  # a rough probability of a match
LOG_SIZE = 6  # ln(1 + size) of an ordinary building or street, in metres
DIGITS = 3  # shapes that agree to this many count as unchanged


def shape_features(measures: PairMeasures, distance: np.ndarray, reach: float) -> Features:
    """`distance` and `reach`, its greatest allowed value or 0, are in metres.

    Where the layers are then aligned, placement_features replaces its own, and those "as drawn" stay.
    """
    placement, extended = placement_features(measures, reach), measures.dimension.min(1) > 0
    smaller, larger = measures.size.min(1), measures.size.max(1)
    drawn = ("overlap", "better_covered", "worse_covered", "centre_nearness", "outline_nearness")
    return _float32(
        {
            "distance": np.sqrt(np.minimum(distance / (reach or 1), 1)),
            **placement,
            **{f"{name}_as_drawn": placement[name] for name in drawn},
            "has_point": ~extended,
            "same_dimension": measures.dimension[:, 0] == measures.dimension[:, 1],
            "source_is_smaller": measures.radius[:, 0] < measures.radius[:, 1] - SAME_VERTEX,
            "size_ratio": extended * smaller / larger,
            "smaller_size": np.log1p(smaller) / LOG_SIZE,
            "larger_size": np.log1p(larger) / LOG_SIZE,
            "parallel": extended * measures.parallel,
            "centred_fit": extended * (1 - measures.centred_misfit),
            "unchanged": extended * _digits(1 - placement["overlap"]),
            "only_moved": extended * _digits(measures.centred_misfit),
            "shared_vertices": extended * measures.shared_vertices,
            "vertex_ratio": extended * measures.edges.min(1) / measures.edges.max(1),
        }
    )


def placement_features(measures: PairMeasures, reach: float) -> Features:
    """Those that change when the target is moved."""
    points, areas = measures.dimension.max(1) == 0, measures.dimension.min(1) == 2
    source, target = measures.covered.T * ~points
    better = np.maximum(source, target)
    overlap = source * target / np.maximum(source + target - source * target, 1e-9)  # for areas, the IoU
    # Areas are near in proportion to their size. A line's length says nothing of how well it is placed.
    small = measures.radius.min(1)
    tolerance = np.maximum(np.where(areas, small, reach / 4 if reach else small / 40), SAME_VERTEX)
    inside = (measures.dimension[:, ::-1] == 2) & ~areas[:, None]
    apart = (measures.outline_distance * (1 - inside * measures.covered)).min(1)
    return _float32(
        {
            "overlap": overlap,
            "overlap_root": np.sqrt(overlap),
            "better_covered": better,
            "better_covered_root": np.sqrt(better),
            "shared_size": np.log1p((measures.covered * measures.size).min(1) * ~points) / LOG_SIZE,
            "worse_covered": np.minimum(source, target),
            "source_covered": source,
            "target_covered": target,
            "centre_nearness": 1 / (1 + np.hypot(*measures.offset.T) / leeway(measures, reach)),
            "outline_nearness": ~points / (1 + apart / tolerance),
        }
    )


def attribute_features(comparison: Comparison, source_rows: np.ndarray, target_rows: np.ndarray) -> Features:
    """Each column's measures as "column:measure", and their weighted mean over the columns present."""
    features: Features = {}
    total, present = np.zeros((2, len(source_rows)))
    for column, measures in comparison.features(source_rows, target_rows).items():
        measures["agreement"] = _agreement(measures)
        features |= {f"{column}:{name}": values for name, values in measures.items()}
        total += comparison.weights[column] * measures["agreement"]
        present += comparison.weights[column] * (1 - measures["missing"])
    return _float32(
        features | {"agreement": total / np.maximum(present, 1e-9), "attributes_present": present}
    )


def _agreement(measures: Features) -> np.ndarray:
    """Words see through abbreviations, and n-grams through scripts that have no spaces."""
    if "contained" not in measures:
        return measures["likeness"]
    better = np.maximum(measures["better_covered"], measures["contained"])
    return (measures["likeness"] + better + np.maximum(measures["worse_covered"], measures["likeness"])) / 3


def resemblance(measures: PairMeasures, features: Mapping[str, np.ndarray], reach: float) -> np.ndarray:
    """How alike two records are, from 0 to 1, wherever they lie."""
    shapes = np.where(features["has_point"], 1, features["centred_fit"] ** 2)
    # Lines that were cut at other places have other centroids, however well they are registered.
    lines = (measures.dimension == 1).all(1)
    shapes *= np.exp(-np.ptp(measures.size, axis=1) * lines / (reach / 4 or 1))
    if "agreement" not in features:
        return shapes
    return shapes * np.where(features["attributes_present"], features["agreement"], 1)


def leeway(measures: PairMeasures, reach: float) -> np.ndarray:
    """A distance between centroids that raises some doubt: the larger shape's radius, if that is enough."""
    return np.maximum(measures.radius.max(1), reach / 10 or SAME_VERTEX)


def context_features(rivals: Rivals, features: Mapping[str, np.ndarray]) -> Features:
    """How each pair stands among all the others, and the PRIOR."""
    centre, outline = features["centre_nearness"], features["outline_nearness"]
    alone = sigmoid(_prior_logit(features) / 2)
    contests = {
        "overlap_share": rivals.share(features["overlap"]),
        "overlap_lead": rivals.lead(features["overlap"]),
        # The fourth power lets the nearer win clearly, even where neither overlaps.
        "centre_share": rivals.share(centre**4),
        "outline_share": rivals.share(outline**4),
        "prior_share": rivals.share(alone),
        "prior_lead": rivals.lead(alone),
        **{f"{name}_lead": rivals.lead(features[name]) for name in features if name.endswith("agreement")},
    }
    context = {
        f"{name}_{side}": each
        for name, both in contests.items()
        for side, each in zip(("worse", "better"), both, strict=True)
    }
    # What all its candidates together cover of a shape tells a part of a whole from a neighbour.
    source, target = np.minimum(rivals.totals(features["source_covered"], features["target_covered"]), 1)
    context["smaller_covered_by_all"] = np.where(features["source_is_smaller"], source, target)
    context["larger_covered_by_all"] = np.where(features["source_is_smaller"], target, source)
    standing = 8 * (context["prior_share_better"] - 0.6) + 2 * (context["prior_share_worse"] - 0.5)
    return _float32(context | {PRIOR: sigmoid(_prior_logit(features) + standing)})


def _prior_logit(features: Mapping[str, np.ndarray]) -> np.ndarray:
    """Round numbers: half an overlap, a tenth of the distance or two thirds of a name give even odds."""
    covers = 4 * features["better_covered"] + 3 * features["overlap"] + 2 * features["outline_nearness"] - 4
    near = 6 * np.maximum(features["centre_nearness"], features["outline_nearness"]) - 3
    logit = np.where(features["has_point"], near, covers)
    if "agreement" not in features:
        return logit
    present = np.sqrt(features["attributes_present"])
    return logit * (1 - present / 2) + 12 * present * (features["agreement"] - 0.65)


def _digits(difference: np.ndarray) -> np.ndarray:
    """1 where the difference is 0 to DIGITS places, and 0 where it is 1."""
    return np.abs(np.log10(np.clip(difference, 10.0**-DIGITS, 1))) / DIGITS


def _float32(features: Mapping[str, np.ndarray]) -> Features:
    return {name: np.asarray(values, np.float32) for name, values in features.items()}
