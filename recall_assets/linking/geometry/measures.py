"""What the ranker sees of a pair besides the raster: the paper's sixteen features, and exact overlaps."""

import numpy as np
import shapely

from recall_assets.linking.geometry.grid import COUNTS, Frame, cell_ranges
from recall_assets.linking.geometry.shapes import Measures

Features = dict[str, np.ndarray]
PAPER_FEATURES = 16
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
    """0 for the inverted box between two that lie apart."""
    width, height = (np.maximum(boxes[:, axis + 2] - boxes[:, axis] + inclusive, 0) for axis in (0, 1))
    return width * height


def iou(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Area of intersection over area of union, for pairs that share some area."""
    return shapely.area(shapely.intersection(sources, targets)) / shapely.area(
        shapely.union(sources, targets)
    )


def overlap_features(sources: np.ndarray, targets: np.ndarray) -> Features:
    """Exact measures of likeness, worth their cost only where a verdict costs far more."""
    areas = (shapely.get_dimensions(sources) == 2) & (shapely.get_dimensions(targets) == 2)

    def size(shapes: np.ndarray) -> np.ndarray:
        return np.where(areas, shapely.area(shapes), shapely.length(shapes))

    source, target, common = size(sources), size(targets), size(shapely.intersection(sources, targets))
    ratio = _share(common, source + target - common)

    # A shape that was only moved, say onto better imagery, is the same again once the centres coincide.
    offset = _centres(sources) - _centres(targets)
    each_vertex = np.repeat(offset, shapely.get_num_coordinates(targets), 0)
    moved = shapely.make_valid(shapely.transform(targets, lambda xy: xy + each_vertex))
    aligned = size(shapely.intersection(sources, moved))

    corners = shapely.extract_unique_points(sources), shapely.extract_unique_points(targets)
    counts = shapely.get_num_coordinates(corners)
    span = np.maximum(_diagonal(sources), _diagonal(targets))
    return {
        "iou": ratio,
        "iou_shortfall": np.abs(1 - ratio).round(6),
        "centred_iou_shortfall": np.abs(1 - _share(aligned, source + target - aligned)).round(6),
        "source_covered": _share(common, source),
        "target_covered": _share(common, target),
        "size_ratio": _share(np.minimum(source, target), np.maximum(source, target)),
        "vertices_in_common": shapely.get_num_coordinates(shapely.intersection(*corners)) / counts.min(0),
        "vertex_difference": np.ptp(counts, 0) / counts.max(0),
        "centre_distance": _share(np.hypot(*offset.T), span),
        "hausdorff_distance": _share(shapely.hausdorff_distance(_coarse(sources), _coarse(targets)), span),
    }


def _centres(shapes: np.ndarray) -> np.ndarray:
    return shapely.get_coordinates(shapely.centroid(shapes))


def _diagonal(shapes: np.ndarray) -> np.ndarray:
    boxes = shapely.bounds(shapes)
    return np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T)


def _coarse(shapes: np.ndarray) -> np.ndarray:
    large, coarse = shapely.get_num_coordinates(shapes) > HAUSDORFF_VERTICES, shapes.copy()
    coarse[large] = shapely.simplify(shapes[large], _diagonal(shapes[large]) / HAUSDORFF_VERTICES)
    return coarse


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
