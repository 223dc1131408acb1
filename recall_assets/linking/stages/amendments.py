"""Changes to what a method delivers, whichever it is. Each weakens the bounds by just as much as it must."""

from dataclasses import replace

import numpy as np

from recall_assets.linking.stages.doubts import about_cardinality
from recall_assets.linking.stages.methods.audit import cautious_logits, prior_of
from recall_assets.linking.stages.methods.estimated import ESTIMATED, EVEN_ODDS
from recall_assets.linking.stages.methods.protocol import Delivered, by_count
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stats.audit.loop import TOO_STRICT
from recall_assets.linking.stats.checks import UNCHECKED, YES
from recall_assets.linking.stats.logistic import sigmoid


def amended(pairs: Pairs, found: Delivered) -> Delivered:
    if not all(found.met) and found.shortfall != TOO_STRICT:
        found = replace(found, warnings=[*found.warnings, *about_cardinality(pairs)])
    if found.shortfall == ESTIMATED:
        return found
    found = _within_cardinality(pairs, found)
    if pairs.run.settings.matching:
        found = replace(found, score=np.where(pairs.checks.outcome[found.links] == YES, 1, found.score))
        if not all(found.met) and found.shortfall != TOO_STRICT:
            found = _with_likely_links(pairs, found)
    return replace(found, warnings=[*found.warnings, *_of_dropped_matches(pairs, found)])


def _of_dropped_matches(pairs: Pairs, found: Delivered) -> list[str]:
    if not pairs.cardinality:
        return []
    left_out = np.flatnonzero((pairs.checks.outcome == YES) & ~_marked(pairs, found.links))
    rivalled = [np.isin(rows[left_out], rows[found.links]) for rows in pairs.cardinality.ends]
    dropped = int(np.count_nonzero(np.any(rivalled, axis=0)))
    return [
        f"Pairs that got a yes, and were left out to keep to {pairs.run.settings.cardinality}: {dropped:,}. "
        "They count as missed. If a record may have several matches, drop the cardinality."
    ] * bool(dropped)


def _within_cardinality(pairs: Pairs, found: Delivered) -> Delivered:
    """For the methods that verify every link. An audit keeps to the cardinality by itself."""
    if not pairs.cardinality:
        return found
    kept = pairs.cardinality.winners(prior_of(pairs), _marked(pairs, found.links))[found.links]
    if kept.all():
        return found
    recall_targets, dropped = pairs.run.settings.targets, int((~kept).sum())
    lowest, met, too_strict = found.lowest_target[kept], found.met, all(found.met)
    if found.links_upper_bound is not None:
        lowest, met = by_count(int(kept.sum()), found.links_upper_bound, recall_targets)
        too_strict |= dropped > (1 - recall_targets[-1]) * found.links_upper_bound
    return replace(
        found,
        links=found.links[kept],
        score=found.score[kept],
        lowest_target=lowest,
        missing_weight=None,
        unsampled=found.missing + dropped,
        met=met,
        shortfall=TOO_STRICT if too_strict else found.shortfall,
    )


def _with_likely_links(pairs: Pairs, found: Delivered) -> Delivered:
    """`match` gives its best links even so. More links cannot lower the recall, but each may be false."""
    outcome, delivered = pairs.checks.outcome, _marked(pairs, found.links)
    logits = cautious_logits(pairs)
    undisputed = np.isin(outcome, (UNCHECKED, YES))  # a no that awaits a second look counts as skipped
    likely = delivered | ((logits >= EVEN_ODDS) & undisputed)
    if pairs.cardinality:
        likely = pairs.cardinality.winners(np.where(delivered, np.inf, logits), likely)
    added, count = np.flatnonzero(likely & ~delivered), len(found.links)
    if not len(added):
        return found
    recall_targets = pairs.run.settings.targets
    return replace(
        found,
        links=np.append(found.links, added),
        score=np.append(found.score, sigmoid(logits[added])),
        lowest_target=np.append(found.lowest_target, np.full(len(added), recall_targets[-1])),
        missing_weight=None,
        unsampled=0,
        recall_lower_bounds=found.recall_bounds(recall_targets),
        f_score_lower_bound=None,
        precision_lower_bound=(found.precision_lower_bound or 0) * count / (count + len(added)),
        links_upper_bound=found.links_upper_bound and max(found.links_upper_bound, count + len(added)),
    )


def _marked(pairs: Pairs, index: np.ndarray) -> np.ndarray:
    marked = np.zeros(len(pairs.checks.outcome), bool)
    marked[index] = True
    return marked
