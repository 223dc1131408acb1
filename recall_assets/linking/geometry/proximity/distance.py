"""The distance on the ground between the two shapes of each pair.

It is the length of the shortest geodesic from any point of one to any point of the other, with edges
straight in the CRS, as they are for every predicate. With no CRS it is the distance in the plane.
"""

import numpy as np
import shapely

from recall_assets.arrays.columns import Blobs, distinct
from recall_assets.linking.geometry.coordinates.ground import Ground, ground_of
from recall_assets.linking.geometry.proximity.outlines import LONGEST_ARC, outlines_of
from recall_assets.linking.geometry.proximity.separation import separations
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.geometry.shapes import Measures, Shapes, flatten, measure
from recall_assets.predicates import parse_predicate

MOST_ARCS = 2**19  # outlined at once, at about 250 bytes each
ROUNDING = 1e-12  # of a distance in the plane, as a share of the coordinates


def distances(pairs: Chunk, crs: str | None, limit: float = np.inf) -> np.ndarray:
    """Metres between the shapes of each pair: 0 if they meet, and infinity if more than `limit`."""
    ground = ground_of(crs)
    sources, source_of, source = _flat(pairs.sources, pairs.source_rows)
    targets, target_of, target = _flat(pairs.targets, pairs.target_rows)
    if (first := _first_half(_arcs(source, ground), source_of, _arcs(target, ground), target_of)) is not None:
        del sources, targets
        result = np.empty(len(first))
        for half in (first, ~first):
            result[half] = distances(pairs.only(half), crs, limit)
        return result

    one, other = source.box[source_of], target.box[target_of]
    meet = (one[:, :2] <= other[:, 2:]).all(1) & (other[:, :2] <= one[:, 2:]).all(1)
    meet[meet] = pairs.only(meet).check(parse_predicate("intersects")).holds
    result, apart = np.zeros(len(meet)), ~meet
    rounding = ROUNDING * (np.abs(source.box).max(initial=0) + limit) + 1e-150
    result[apart] = separations(
        outlines_of(sources, ground),
        source_of[apart],
        outlines_of(targets, ground),
        target_of[apart],
        ground.ellipsoid,
        float(limit + rounding),
    )
    if crs is None and limit < np.inf:  # so that a pair at the very limit falls as it does in Shapely
        ties = apart & (np.abs(result - limit) <= rounding)
        within = shapely.dwithin(*pairs.only(ties).geometries(), limit)
        result[ties] = np.where(within, np.minimum(result[ties], limit), np.inf)
    return np.where(result <= limit, result, np.inf)


def _flat(wkb: Blobs, rows: np.ndarray) -> tuple[Shapes, np.ndarray, Measures]:
    each, place = distinct(rows)
    shapes = flatten(wkb, each)
    return shapes, place, measure(shapes)


def _arcs(measures: Measures, ground: Ground) -> np.ndarray:
    return measures.vertices + measures.length * ground.radians_per_unit / LONGEST_ARC


def _first_half(
    source_arcs: np.ndarray, source_of: np.ndarray, target_arcs: np.ndarray, target_of: np.ndarray
) -> np.ndarray | None:
    """Half the pairs, if either side has too many arcs to outline at once and halving it would help."""
    for arcs, of_pair in ((source_arcs, source_of), (target_arcs, target_of)):
        if arcs.sum() - arcs.max(initial=0) > MOST_ARCS:
            return of_pair < len(arcs) // 2
    return None
