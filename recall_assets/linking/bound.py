"""The upper bound on the links not yet in hand. docs/guarantee.md has the proof.

Each pair is sampled on its own, at a rate fixed beforehand. Going up from the bottom of the ranking, let a
link multiply a stake by exp(slope) if it was not sampled, and by exp(-slope * weight) if it was. The weight
makes each factor's mean 1, so by Ville's inequality the stake ever reaches 1/alpha with a chance of at most
alpha. The bound therefore holds at every cut of the ranking at once.
"""

import numpy as np

from recall_assets.linking.checks import NO, UNCHECKED


def least_rate(slope: np.ndarray | float) -> np.ndarray:
    """Every rate must lie above this, or no weight makes the bet fair."""
    return -np.expm1(-np.asarray(slope))


def link_weights(rates: np.ndarray, slope: np.ndarray | float) -> np.ndarray:
    """The unsampled links that one sampled link vouches for: a little over (1 - rate) / rate."""
    return -np.log1p(-np.expm1(slope) * (1 - rates) / rates) / slope


def allowance_for_luck(slope: np.ndarray | float, confidence: float) -> np.ndarray:
    return -np.log1p(-confidence) / np.asarray(slope)


def missing_at_most(
    outcomes: np.ndarray, sampled: np.ndarray, rates: np.ndarray, slope: float, confidence: float
) -> np.ndarray:
    """For each cut c from 0 to n, the most links that can be left once the first c pairs are checked.

    `outcomes` are in rank order, `sampled` are places in it and `rates` are theirs. A sampled pair that
    the budget left unchecked counts as a link.
    """
    unchecked = outcomes == UNCHECKED
    vouched = np.zeros(len(outcomes))
    vouched[sampled] = (outcomes[sampled] != NO) * link_weights(rates, slope) + unchecked[sampled]
    bound = np.floor(_sums_below(vouched) + allowance_for_luck(slope, confidence) + 1e-6)
    return np.minimum(bound, _sums_below(unchecked)).astype(np.int64)


def _sums_below(values: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(values[::-1])[::-1], 0)
