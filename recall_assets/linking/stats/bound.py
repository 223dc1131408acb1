"""The upper bound on the links not yet in hand. docs/proofs.md has the proof.

Each pair is sampled on its own, with an inclusion probability fixed beforehand. Its residual is its outcome
(1 or 0) less a predicted probability that was also fixed beforehand. Going up from the bottom of the ranking,
let a pair multiply a martingale by exp(λ residual) if it was not sampled, and by exp(-λ correction) if it
was. The correction makes each factor's mean 1, so by Ville's inequality (1939) the martingale ever reaches
1/alpha with probability at most alpha. The bound therefore holds at every cut of the ranking at once.
"""

import numpy as np

from recall_assets.linking.stats.checks import NO, UNCHECKED

ROUNDING = 1e-6  # added before rounding down, so that a sum just under a whole number does not lose a link


def least_inclusion(lambda_: np.ndarray | float) -> np.ndarray:
    """Every inclusion probability must lie above this, or no correction gives its factor a mean of 1."""
    return -np.expm1(-np.asarray(lambda_))


def correction(residual: np.ndarray, inclusion: np.ndarray, lambda_: np.ndarray | float) -> np.ndarray:
    """What a sampled pair says of the unsampled ones: a little over residual (1 - inclusion) / inclusion."""
    return -np.log1p(-np.expm1(lambda_ * residual) * (1 - inclusion) / inclusion) / lambda_


def margin(lambda_: np.ndarray | float, confidence: float) -> np.ndarray:
    """ln(1/alpha) / λ, in links."""
    return -np.log1p(-confidence) / np.asarray(lambda_)


def missing_at_most(
    outcomes: np.ndarray,
    predicted: np.ndarray,
    sampled: np.ndarray,
    inclusion: np.ndarray,
    lambda_: float,
    confidence: float,
) -> np.ndarray:
    """For each cut c from 0 to n, the most links that can be left once the first c pairs are checked.

    Args:
        outcomes: (n,) in rank order. A sampled pair that the budget left unchecked counts as a link.
        predicted: (n,) each pair's probability of being a link, as predicted before the sample was drawn.
        sampled: (m,) the places of the sample.
        inclusion: (m,) their inclusion probabilities.
    """
    unchecked, terms = outcomes == UNCHECKED, predicted.astype(np.float64)
    residual = (outcomes[sampled] != NO) - terms[sampled]
    terms[sampled] = correction(residual, inclusion, lambda_) + unchecked[sampled]
    bound = np.floor(_sums_below(terms) + margin(lambda_, confidence) + ROUNDING)
    # Checking more never leaves more, and no more links are left than pairs.
    return np.clip(np.minimum.accumulate(bound), 0, _sums_below(unchecked)).astype(np.int64)


def _sums_below(values: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(values[::-1])[::-1], 0)
