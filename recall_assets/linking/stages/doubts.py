"""Warnings that the links, or their bounds, may not mean what a user will take them to."""

import numpy as np

from recall_assets.arrays.columns import distinct
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.ranking.chance import chance_warnings
from recall_assets.linking.ranking.edge import FEWEST, edge_warnings
from recall_assets.linking.stages.feature_sets.matching import RANK
from recall_assets.linking.stages.methods.audit import prior_of
from recall_assets.linking.stages.methods.estimated import EVEN_ODDS
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stages.row_digests import RowDigests, links_to_themselves

LITTLE_IN_COMMON = 0.1  # the share of the smaller list that has a link
AGREEING, FEW_AGREE = 0.5, 0.1  # the agreement of a link's attributes, and the share of links that reach it


def about_verdicts(pairs: Pairs, logits: np.ndarray) -> list[str]:
    """Only in matching are the verdicts expected to follow the features."""
    settings = pairs.run.settings
    if not pairs.features.facts.judged or not (settings.compare or settings.precision < 1):
        return []
    return chance_warnings(logits, pairs.checks.outcome) if len(logits) else []


def about_links(pairs: Pairs, index: np.ndarray, distance: np.ndarray | None) -> list[str]:
    """`index` has the links, and `distance` a row for each. Those of a plain join raise no doubt."""
    if not (pairs.features.facts.judged or pairs.run.settings.matching):
        return []
    return [
        *_same_list(pairs, index),
        *_at_the_edge(pairs, index, distance),
        *_little_in_common(pairs, index),
        *_by_position_alone(pairs, index),
    ]


def about_cardinality(pairs: Pairs) -> list[str]:
    """From the estimate of `match`, so that nobody has to judge hundreds of pairs to learn it."""
    settings = pairs.run.settings
    if not (settings.matching and pairs.cardinality):
        return []
    logits = prior_of(pairs)
    likely = np.count_nonzero(is_likely := logits >= EVEN_ODDS)
    dropped = likely - np.count_nonzero(pairs.cardinality.winners(logits, is_likely))
    stake = f"a recall of {100 * settings.recall:.4g}% is out of reach, so " * pairs.features.facts.judged
    return [
        f"Keeping to {settings.cardinality} leaves out {dropped:,} of the {likely:,} likely matches. "
        f"If a record can have several, as a site has its units, {stake}drop the cardinality."
        + " Verdicts are kept."
        * bool(stake)
    ] * bool(dropped > (1 - settings.recall) * likely)


def _same_list(pairs: Pairs, index: np.ndarray) -> list[str]:
    layers = RowDigests.of_both(pairs.outputs, pairs.run.settings.compared)
    count = links_to_themselves(layers, pairs.source_row[index], pairs.target_row[index])
    bounds = "The bounds count those too, so they say little of the others. " * pairs.features.facts.judged
    return [
        f"Both layers are the same list, and {count:,} of the {len(index):,} links match a row to itself. "
        f"{bounds}To find its duplicates, run match on that list alone."
    ] * (count > 0 and not pairs.run.settings.one_list)


def _at_the_edge(pairs: Pairs, index: np.ndarray, distance: np.ndarray | None) -> list[str]:
    settings, rank = pairs.run.settings, None
    if distance is None:
        return []
    near = distance <= settings.farthest  # the others were found by their text
    if 2 * (far := int(np.count_nonzero(distance > settings.farthest))) > max(len(index), FEWEST):
        return [
            f"{far:,} of the {len(index):,} links lie beyond the distance, and were found by their text "
            "alone. Check each CRS, and that x and y are not swapped. Or try a larger --distance."
        ]
    if settings.nearest and RANK in pairs.features.facts.ranges:
        rank = np.round(pairs.feature(RANK)[index[near]] * settings.nearest)
    return edge_warnings(distance[near], rank, settings.farthest, settings.nearest)


def _by_position_alone(pairs: Pairs, index: np.ndarray) -> list[str]:
    settings = pairs.run.settings
    if pairs.features.facts.judged or "agreement" not in pairs.feature_names:
        return []
    agreeing = np.count_nonzero(pairs.feature("agreement")[index] > AGREEING)
    return [
        f"The links rest on position, since {' and '.join(settings.compare)} agree in only {agreeing:,} "
        f"of the {len(index):,}. That is right if the lists use other languages or codes, and wrong if they "
        "hold other things."
    ] * bool(agreeing < FEW_AGREE * len(index))


def _little_in_common(pairs: Pairs, index: np.ndarray) -> list[str]:
    """That one list has no duplicates is no surprise."""
    settings = pairs.run.settings
    rows = min(pairs.outputs[layer].facts.rows for layer in LAYERS.values())
    linked = min(len(distinct(each[index])[0]) for each in (pairs.source_row, pairs.target_row))
    if not settings.matching or settings.one_list or linked > LITTLE_IN_COMMON * rows:
        return []
    if settings.distance is None:
        advice = f"that matches satisfy '{settings.relation.name}'"
    elif settings.compare:
        advice = f"that they spell {' and '.join(settings.compare)} alike"
    else:
        advice = "name a column with --compare, since position alone cannot tell close neighbours apart"
    return [
        f"The lists seem to have little or nothing in common: {linked:,} of the smaller one's {rows:,} "
        f"rows have a link. If they do cover the same places, check each CRS, and {advice}."
    ]
