"""Points that stand in for missing coordinates: 0, 0, or one point for many rows, far from the rest.

Each batch gives a few spots, and the layer is judged on those. Only rows far from the rest of their batch are
sorted, so a large layer pays for one pass over its boxes.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from recall_assets.linking.geometry.coordinates import crs as systems
from recall_assets.linking.geometry.coordinates.ground import ground_of

Spot = tuple[float, float, int]  # x, y and the points there; 0 for a place that only shows where the rest is
SAMPLED, FEW_PLACES, OUTLIERS_KEPT = 64, 16, 32  # of one batch
MANY_ROWS = 3
CORE_SHARE = 0.8  # of the places. Their radius is the layer's, which a few slips and placeholders leave alone
FAR_RADII, FAR_METRES = 3, 50_000  # both, so that a block of flats outside a village is not far
FAR_RADII_WITHOUT_CRS, SKETCH_RADII = 20, 100
CLEAR_RADII = 0.5  # between 0, 0 and the nearest place
NEIGHBOURHOOD = 0.05  # of the way to the rest. With other places that near, a point is in a town of its own
OPEN_SEA = 1.0  # degrees around 0, 0. The nearest land is five away


def spots_of(boxes: np.ndarray) -> list[Spot]:
    """The spots of a batch with these boxes (n, 4), which are NaN for a row with no shape."""
    shaped = np.flatnonzero(~np.isnan(boxes[:, 0]))
    if not len(shaped):
        return []
    sample = np.unique(_places(boxes, shaped[:: -(-len(shaped) // SAMPLED)]))
    centre, radius = _core(sample)
    x, y = boxes[:, 0], boxes[:, 1]
    if len(sample) > FEW_PLACES:
        outside = (x < centre.real - 2 * radius) | (x > centre.real + 2 * radius)
        outside |= (y < centre.imag - 2 * radius) | (y > centre.imag + 2 * radius)
        shaped = np.flatnonzero(outside | (x == 0))
    points = shaped[(x[shaped] == boxes[shaped, 2]) & (y[shaped] == boxes[shaped, 3])]
    places, counts = np.unique(_places(boxes, points), return_counts=True)
    farthest = np.argsort(-np.abs(places - centre))[:OUTLIERS_KEPT]
    fullest = np.argsort(-counts, kind="stable")[:OUTLIERS_KEPT]
    kept = np.concatenate([farthest, fullest, np.flatnonzero(places == 0)])
    rows = dict.fromkeys(sample.tolist(), 0) | dict(
        zip(places[kept].tolist(), counts[kept].tolist(), strict=True)
    )
    return [(place.real, place.imag, count) for place, count in rows.items()]


def placeholder_warnings(spots: Iterable[Spot], crs: str | None) -> list[str]:
    """From the spots of all of a layer's batches that are in `crs`."""
    rows: Counter[complex] = Counter()
    for x, y, count in spots:
        rows[complex(x, y)] += count
    places, counts = np.array(list(rows), complex), np.array(list(rows.values()))
    warnings = []
    if rows[0] and _zero_is_missing(rows[0], places[places != 0], crs):
        warnings.append(_warning("at the coordinates (0, 0)", rows[0]))
    others = places[places != 0]
    for place in _crowded(others, counts[places != 0]):
        if _is_remote(place, others[others != place], crs):
            where = f"on one point far from the rest (x = {place.real:.10g}, y = {place.imag:.10g})"
            warnings.append(_warning(where, rows[place]))
    return warnings


def _crowded(places: np.ndarray, counts: np.ndarray) -> list[complex]:
    """The outermost places that have many rows, the farthest first."""
    if not len(places):
        return []
    usual = np.median(counts) if len(places) <= FEW_PLACES else 1  # such as the readings of a few stations
    crowded = places[counts >= max(MANY_ROWS, 2 * usual)]
    return crowded[np.argsort(-np.abs(crowded - _core(places)[0]))[:OUTLIERS_KEPT]].tolist()


def _warning(where: str, rows: int) -> str:
    return (
        f"Rows {where}: {rows:,}. That looks like a placeholder for missing coordinates, but they were "
        "linked as if they lay there. If they have no position, leave their coordinates empty."
    )


def _zero_is_missing(rows: int, rest: np.ndarray, crs: str | None) -> bool:
    if not len(rest):
        return rows > 1 and crs is not None
    if systems.in_degrees(crs) and np.abs(rest).min() > OPEN_SEA:  # even amid a layer of the whole world
        on_a_grid = np.mean(rest.view(float) * 8 % 1 == 0) > 0.5  # of eighths of a degree, or coarser
        if rows > 1 or not on_a_grid:
            return True
    if rows == 1 and crs is None and len(rest) <= FEW_PLACES:  # a sketch may well start at the origin
        return _is_remote(0, rest, crs) and np.abs(rest).min() > SKETCH_RADII * _core(rest)[1]
    return _is_remote(0, rest, crs) or (rows > 1 and _is_off_the_corner(rest))


def _is_off_the_corner(rest: np.ndarray) -> bool:
    """Whether 0, 0 lies clear of a layer to one side of it, as a grid's origin does of its country."""
    if len(rest) <= FEW_PLACES:
        return False
    is_aside = any(each.min() > 0 or each.max() < 0 for each in (rest.real, rest.imag))
    return is_aside and np.abs(rest).min() > CLEAR_RADII * _core(rest)[1]


def _is_remote(place: complex, rest: np.ndarray, crs: str | None) -> bool:
    if len(rest) < 2:
        return False
    centre, radius = _core(rest)
    if crs is None:
        far = FAR_RADII_WITHOUT_CRS * radius
    else:
        far = max(FAR_RADII * radius, FAR_METRES / ground_of(crs).metres_per_unit)
    way = abs(place - centre)
    return way > far and (place == 0 or np.abs(rest - place).min() > NEIGHBOURHOOD * way)


def _core(places: np.ndarray) -> tuple[complex, float]:
    """The centre and radius of a circle around most of `places`."""
    centre = complex(np.median(places.real), np.median(places.imag))
    return centre, float(np.sort(np.abs(places - centre))[int(CORE_SHARE * (len(places) - 1))])


def _places(boxes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The lower left corners as x + iy, which sorts and compares as one number."""
    return np.ascontiguousarray(boxes[rows, :2]).view(complex)[:, 0]
