"""What the ranker sees of a pair besides the raster: the paper's sixteen features, and exact overlaps."""

import numpy as np
import shapely

from recall_assets.linking.candidates import COUNTS
from recall_assets.linking.grid import Frame, cell_ranges
from recall_assets.linking.shapes import Measures

Features = dict[str, np.ndarray]
HAUSDORFF_VERTICES = 200  # the distance is quadratic, so larger shapes are simplified for it


def paper_features(
    frame: Frame, source: Measures, source_counts: np.ndarray, target: Measures, target_counts: np.ndarray
) -> Features:
    """Supervised GIA.nt's sixteen features. Every argument has one row for each pair."""
    features: Features = {}
    for side, measures, counts in (("source", source, source_counts), ("target", target, target_counts)):
        own = {
            "box_area": _area(measures.box),
            "cells": _area(cell_ranges(frame, measures.box), 1),
            "vertices": measures.vertices,
            "length": measures.length,
            **dict(zip(COUNTS, counts.T, strict=True)),
        }
        features |= {f"{side}_{name}": values for name, values in own.items()}
    overlap = np.hstack(
        [np.maximum(source.box, target.box)[:, :2], np.minimum(source.box, target.box)[:, 2:]]
    )
    return features | {"box_overlap": _area(overlap), "cells_shared": _area(cell_ranges(frame, overlap), 1)}


def _area(boxes: np.ndarray, inclusive: int = 0) -> np.ndarray:
    return (boxes[:, 2] - boxes[:, 0] + inclusive) * (boxes[:, 3] - boxes[:, 1] + inclusive)


def iou(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Area of intersection over area of union, for pairs that share some area."""
    return shapely.area(shapely.intersection(sources, targets)) / shapely.area(
        shapely.union(sources, targets)
    )


def overlap_features(sources: np.ndarray, targets: np.ndarray) -> Features:
    """Exact measures of likeness, worth their cost only where a verdict costs far more."""
    areas = (shapely.get_dimensions(sources) == 2) & (shapely.get_dimensions(targets) == 2)
    source, target, common = (
        np.where(areas, shapely.area(shapes), shapely.length(shapes))
        for shapes in (sources, targets, shapely.intersection(sources, targets))
    )
    spans = [
        np.hypot(*(box[:, 2:] - box[:, :2]).T) for box in (shapely.bounds(sources), shapely.bounds(targets))
    ]
    span, ratio = np.maximum(*spans), _share(common, source + target - common)
    coarse = [shapes.copy() for shapes in (sources, targets)]
    for shapes in coarse:
        large = shapely.get_num_coordinates(shapes) > HAUSDORFF_VERTICES
        shapes[large] = shapely.simplify(shapes[large], span[large] / HAUSDORFF_VERTICES)
    centres = shapely.distance(shapely.centroid(sources), shapely.centroid(targets))
    return {
        "iou": ratio,
        "iou_shortfall": np.abs(1 - ratio).round(6),
        "source_covered": _share(common, source),
        "target_covered": _share(common, target),
        "size_ratio": _share(np.minimum(source, target), np.maximum(source, target)),
        "centre_distance": _share(centres, span),
        "hausdorff_distance": _share(shapely.hausdorff_distance(*coarse), span),
    }


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
