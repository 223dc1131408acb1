"""The candidates of `match` that distance misses: each source's best by rare text, wherever it lies."""

from collections.abc import Iterator

import numpy as np

from recall_assets.linking.attributes.comparison import Comparison, Texts
from recall_assets.linking.attributes.rare import RareText
from recall_assets.linking.engine.rows import PairShapes
from recall_assets.linking.geometry.proximity.distance import distances
from recall_assets.linking.geometry.proximity.nearest import Best, Scored

SHORTLIST = 5  # targets that share most rare words with a source. Those are then compared in full
LEAST_LIKENESS = 0.45  # below which no pair is a match by its text alone
LEAD = 0.1  # in likeness, that a target beyond the distance must have over the source's best one within it
MOST = 2  # candidates by text for a source. The second shows whether the first stands out


def by_rare_text(
    comparison: Comparison, near: Scored, places: np.ndarray, one_list: bool
) -> Iterator[Scored]:
    """Pairs that are not among `near`, with no distance yet. `places` orders the targets that tie.

    In one list a row may have duplicates both near and far, so there a far one need only be as alike.
    """
    texts = [column.strings for column in comparison.columns.values() if isinstance(column, Texts)]
    if not texts:
        return
    sources, targets = ([pair[side] for pair in texts] for side in (0, 1))
    needed = np.full(len(sources[0]), LEAST_LIKENESS, np.float32)
    lead = -LEAD if one_list else LEAD
    np.maximum.at(needed, near.source, _likeness(comparison, near.source, near.target) + np.float32(lead))
    known, rows = (
        np.sort(near.source.astype(np.int64) << 32 | near.target),
        np.argsort(places).astype(np.int32),
    )
    for source, target in RareText(targets).sharing(
        sources, np.flatnonzero(needed <= 1), SHORTLIST + one_list
    ):
        likeness, pairs = _likeness(comparison, source, target), source.astype(np.int64) << 32 | target
        is_new = np.searchsorted(known, pairs) == np.searchsorted(known, pairs, "right")
        kept = is_new & (likeness >= needed[source]) & ~(one_list & (source == target))
        best = Best(MOST, len(needed))
        best.add(Scored(source, places[target], np.zeros(len(source)), -likeness.astype(float)).only(kept))
        found = best.pairs()
        yield found._replace(target=rows[found.target])


def measured(pairs: Scored, layers: PairShapes) -> Scored:
    """With their distances, which are NaN where a row has no shape."""
    with layers.of(pairs.source, pairs.target) as shapes:
        metres, placed = np.full(len(pairs.target), np.nan), shapes.placed
        metres[placed] = distances(shapes.only(placed), layers.target.facts.crs)
    return pairs._replace(metres=metres)


def text_columns(comparison: Comparison) -> list[str]:
    """As the source calls them."""
    return [name.split("=")[0] for name, column in comparison.columns.items() if isinstance(column, Texts)]


def _likeness(comparison: Comparison, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Over the columns that both rows have, so that a record is not lost for want of an address."""
    present = np.zeros(len(source), np.float32)
    for name, weight in comparison.weights.items():
        column = comparison.columns[name]
        present += weight * (column.source_has[source] & column.target_has[target])
    return comparison.likeness(source, target) / np.maximum(present, 1e-9)
