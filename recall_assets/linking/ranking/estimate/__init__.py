"""The probability of a match with no verdict: fitted weights, which the data at hand then adjust.

`python -m benchmarks.fitting` writes the weights, and `benchmarks.estimates` measures them.
"""

import json
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from recall_assets.linking.geometry.measures import Features
from recall_assets.linking.ranking.estimate import evidence
from recall_assets.linking.ranking.estimate.evidence import Pairs
from recall_assets.linking.stats.logistic import fit_logistic, sigmoid

VERSION = 1  # raise it when the terms or the weights change
INTERCEPT = "intercept"
Weights = Mapping[str, Mapping[str, float]]  # by model, and then by term
TERMS: dict[str, Callable[[Pairs], Features]] = {
    "names": evidence.by_names,
    "outlines": evidence.by_outlines,
    "positions": evidence.by_positions,
}
WITH_RIVALS = ("names", "positions")  # the terms for outlines hold their rivals already
NO_POSITION = -2.0  # logits. Two branches of a chain may agree in all else, and only a position tells

# Self-training: so many rounds, on pairs beyond this logit, and only where there are enough of each kind.
ROUNDS, SURE, FEWEST, MOST, RIDGE = 3, 1.5, 50, 20_000, 3.0
# The share of rows with a match in the tasks that the weights come from, and the least that they suit.
FITTED_SHARE, LEAST_SHARE = 0.6, 0.25
IMAGINED_ROWS = 10  # at the first share, so that a short list cannot tell much
SAME_AREA, ALONGSIDE = 0.6, 0.8  # more overlap, or nearer outlines, than chance often gives
STEPS = 30  # of expectation and maximisation
LEAST_SHIFT = -3.0  # logits, for near names: an equal one next door is no chance, however rare matches are


@cache
def fitted_weights() -> Weights:
    return json.loads(files(__name__).joinpath("weights.json").read_text("utf-8"))


def estimated(pairs: Pairs, weights: Weights) -> np.ndarray:
    """Each pair's logit."""
    terms = terms_of(pairs, weights)
    logits = _weighted(pairs, terms, weights)
    shift = np.full(len(logits), _for_few_matches(pairs, logits), np.float32)
    if not shift.any():
        for kind in set(terms) - {"positions"}:  # which show too little to learn from
            logits[pairs.kinds[kind]] = _self_trained(terms[kind], logits[pairs.kinds[kind]])
    next_door = pairs.kinds["names"] & (pairs.distance <= pairs.reach)
    shift[next_door] = np.maximum(shift[next_door], LEAST_SHIFT)
    return logits + shift + np.float32(NO_POSITION) * np.isnan(pairs.distance)


def terms_of(pairs: Pairs, weights: Weights | None) -> dict[str, Features]:
    """For each kind of pair that there is, the terms of those pairs. With `weights`, also their rivals'."""
    terms = {kind: _only(TERMS[kind](pairs), chosen) for kind, chosen in pairs.kinds.items() if chosen.any()}
    if weights and set(terms) & set(WITH_RIVALS):
        alone = {kind: weights.get(f"{kind} alone", weights[kind]) for kind in terms}
        rivals = evidence.among_rivals(pairs, _weighted(pairs, terms, alone))
        for kind in set(terms) & set(WITH_RIVALS):
            terms[kind] |= _only(rivals, pairs.kinds[kind])
    return terms


def _only(terms: Features, chosen: np.ndarray) -> Features:
    return dict(terms) if chosen.all() else {name: values[chosen] for name, values in terms.items()}


def _weighted(pairs: Pairs, terms: Mapping[str, Features], weights: Weights) -> np.ndarray:
    logits = np.zeros(len(pairs.distance), np.float32)
    for kind, own in terms.items():
        logits[pairs.kinds[kind]] = _sum(own, weights[kind])
    return logits


def _sum(terms: Features, weights: Mapping[str, float]) -> np.ndarray:
    total = np.full(len(next(iter(terms.values()))), weights[INTERCEPT], np.float32)
    for name, values in terms.items():
        total += np.float32(weights[name]) * values
    return total


def _self_trained(terms: Features, logits: np.ndarray) -> np.ndarray:
    """Refit to the pairs that it is sure of, so that the boundary moves to where this job has few pairs."""
    for _ in range(ROUNDS):
        sure = np.flatnonzero(np.abs(logits) > SURE)
        sure = sure[np.argsort(logits[sure])][:: -(-len(sure) // MOST) or 1]
        if min(np.count_nonzero(logits > SURE), np.count_nonzero(logits < -SURE)) < FEWEST:
            break
        both = {**terms, "logit": logits}
        x = np.column_stack([values[sure] for values in both.values()]).astype(np.float64)
        mean = x.mean(0)
        as_it_is = np.append(np.zeros(len(terms)), [1, mean[-1]])
        fit, _ = fit_logistic(x - mean, logits[sure] > 0, as_it_is, RIDGE)
        # Rounded, so that the order of the rows leaves no trace in the last digits.
        fit = np.append(fit[:-1], fit[-1] - fit[:-1] @ mean).round(3)
        logits = _sum(both, dict(zip([*both, INTERCEPT], fit, strict=True)))
    return logits


def _for_few_matches(pairs: Pairs, logits: np.ndarray) -> float:
    """What to add to every logit where few rows have a match, so that the best candidate is mostly chance.

    That share is found by expectation and maximisation (Saerens, Latinne and Decaestecker, 2002).
    """
    features, (source, target) = pairs.features, (pairs.rivals.source_rows, pairs.rivals.target_rows)
    agree = (features["overlap"] > SAME_AREA) | (features["outline_nearness"] > ALONGSIDE)
    # Any two layers of areas overlap here and there, and only outlines that agree show that they match.
    counts = ~pairs.kinds["outlines"] | agree
    counts |= pairs.lines & (features["better_covered"] > ALONGSIDE)  # which may be cut at other places
    # Of the side with fewer linked rows, since several of the other may share one match.
    ends = [np.append(source, target)] if pairs.rivals.one_list else [source, target]
    rows = min(ends, key=lambda each: np.count_nonzero(np.bincount(each[np.resize(logits > 0, len(each))])))
    best = np.full(rows.max(initial=0) + 1, -np.inf)
    np.maximum.at(best, rows, np.resize(np.where(counts, logits, -np.inf), len(rows)))
    share = FITTED_SHARE
    for _ in range(STEPS):
        matched = sigmoid(best + _logit(share) - _logit(FITTED_SHARE)).sum()
        share = (matched + IMAGINED_ROWS * FITTED_SHARE) / (max(pairs.rows, matched) + IMAGINED_ROWS)
    return round(min(_logit(share) - _logit(LEAST_SHARE), 0), 2)


def _logit(share: float) -> float:
    return float(np.log(share / (1 - share)))
