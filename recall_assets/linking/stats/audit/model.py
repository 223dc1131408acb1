"""The model that an audit tests: a logistic regression, and how far each band of its scores can be trusted.

Nothing here bears on the guarantee. A poor model costs verdicts.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from recall_assets.linking.stats.cardinality import Cardinality
from recall_assets.linking.stats.checks import NO, SKIPPED, YES
from recall_assets.linking.stats.logistic import fit_logistic, sigmoid
from recall_assets.linking.stats.order import in_hash_order

BANDS, BAND_WIDTH = 48, 0.5  # logits from -12 to 12; the outer bands are open
CENTRES = (np.arange(BANDS) + 0.5 - BANDS / 2) * BAND_WIDTH
RIDGE = 0.1  # a feature that runs from 0 to 1 is expected to move the logit by about 3
PRIOR_SLOPE = 0.5  # before any verdict, the prior's logits are taken at half their word
FITTED_RIDGE = 0.3  # a fitted prior is trusted more, and so takes more verdicts to move
LOSERS_BELOW = -8.0  # the logit below which only pairs stand that a cardinality rules out
MOST_LABELS = 5000  # more barely change a few dozen coefficients
CURVE_VERDICTS = 40  # a band's own verdicts outweigh the calibration curve once they are this many
MEAN_FLOOR = 0.02  # of the prior for the share of errors among the pairs that the model is surest of
RANK_SCALE = 4  # logits for each unit of a rank's log odds: good scores separate the classes sharply


class Fit(NamedTuple):
    coefficients: np.ndarray  # for the features, then the prior, then the intercept
    probability: np.ndarray  # of a match, by band
    skip_rate: float


class Candidates(NamedTuple):
    """What the model sees of n pairs."""

    features: np.ndarray  # (n, d) float32, each within about 0 to 1
    prior: np.ndarray  # (n,) float32: a logit that needs no labels
    cardinality: Cardinality | None = None
    prior_is_fitted: bool = False  # or else it is only rough

    @classmethod
    def of_scores(cls, scores: np.ndarray) -> "Candidates":
        """Items known by their rank alone, so that the scale of the scores cannot matter."""
        _, place, ties = np.unique(scores, return_inverse=True, return_counts=True)
        quantile = (np.cumsum(ties) - ties / 2)[place] / max(len(scores), 1)
        prior = RANK_SCALE * np.log(quantile / (1 - quantile))
        return cls(np.empty((len(scores), 0), np.float32), prior.astype(np.float32))

    def only(self, pairs: np.ndarray) -> "Candidates":
        return Candidates(self.features[pairs], self.prior[pairs])

    def logits(self, coefficients: np.ndarray) -> np.ndarray:
        slopes = coefficients.astype(np.float32)
        # einsum, unlike BLAS, rounds a row the same way wherever it stands and with any number of threads.
        # Given no columns, it reads the memory behind the empty array, and may return NaN.
        weighted = np.einsum("ij,j->i", self.features, slopes[:-2]) if self.features.size else 0
        return weighted + self.prior * slopes[-2] + slopes[-1]

    def ranked(self, coefficients: np.ndarray) -> np.ndarray:
        """The logits by which pairs are cut and sampled."""
        logits = self.logits(coefficients)
        return _demoted(logits, ~self.cardinality.winners(logits)) if self.cardinality else logits

    @property
    def lowest_cut(self) -> int:
        return int(band_of(np.array(LOSERS_BELOW))) if self.cardinality else 0

    def fit(self, verdicts: np.ndarray, keys: np.ndarray, ridge: float | None = None) -> Fit:
        """Fit to the verdicts so far. That pairs were picked by their features does not bias it."""
        labelled = np.flatnonzero((verdicts == YES) | (verdicts == NO))
        labelled = in_hash_order(labelled, keys, MOST_LABELS, 0)
        x = np.column_stack([self.features[labelled], self.prior[labelled]]).astype(np.float64)
        mean, matches = x.sum(axis=0) / max(len(x), 1), verdicts[labelled] == YES
        centre = np.append(np.zeros(self.features.shape[1]), [PRIOR_SLOPE, 0])
        if self.prior_is_fitted:
            centre[-1] = PRIOR_SLOPE * mean[-1]  # its even odds are trusted too
        ridge = ridge or (FITTED_RIDGE if self.prior_is_fitted else RIDGE)
        weights, _ = fit_logistic(x - mean, matches, centre, ridge)
        coefficients = np.append(weights[:-1], weights[-1] - weights[:-1] @ mean)
        held_out = _held_out_logits(x - mean, matches, weights, ridge)
        if self.cardinality:
            held_out = _demoted(held_out, ~self.cardinality.winners(self.logits(coefficients))[labelled])
        return Fit(
            coefficients,
            _calibrated(band_of(held_out), matches),
            int(np.count_nonzero(verdicts == SKIPPED)) / max(int(np.count_nonzero(verdicts)), 1),
        )


def band_of(logits: np.ndarray) -> np.ndarray:
    return np.clip(logits / BAND_WIDTH + BANDS / 2, 0, BANDS - 1).astype(np.intp)


def logit_from(band: int) -> float:
    """The least logit in a band."""
    return (band - BANDS / 2) * BAND_WIDTH if 0 < band < BANDS else np.inf if band else -np.inf


def _demoted(logits: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Pairs that lose to a rival go to bands of their own, in order, below any cut."""
    below = LOSERS_BELOW - BAND_WIDTH / 2 - (LOSERS_BELOW - CENTRES[0]) * sigmoid(-logits / 2)
    return np.where(lost, below, np.maximum(logits, LOSERS_BELOW))


def _held_out_logits(x: np.ndarray, matches: np.ndarray, weights: np.ndarray, ridge: float) -> np.ndarray:
    """Each row's logit had the fit not seen it, by one Newton step (Rad and Maleki, 2020)."""
    x = np.column_stack([x, np.ones(len(x))])
    logits = x @ weights
    probability = sigmoid(logits)
    variance = probability * (1 - probability)
    leverage = (x @ np.linalg.inv((x.T * variance) @ x + ridge * np.eye(len(weights))) * x).sum(axis=1)
    return logits - leverage * (matches - probability) / (1 - leverage * variance)


def _calibrated(bands: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """The posterior mean of the calibration curves, drawn towards each band's own share of matches."""
    yes, no = (np.bincount(bands[matches == verdict], minlength=BANDS) for verdict in (True, False))
    curves, log_yes, log_no, log_prior = _calibration_curves()
    log_posterior = log_prior + log_yes @ yes + log_no @ no
    posterior = np.exp(log_posterior - log_posterior.max())
    return (CURVE_VERDICTS * posterior @ curves / posterior.sum() + yes) / (CURVE_VERDICTS + yes + no)


@cache
def _calibration_curves() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Platt's curves (1999) with a floor at each end: some errors look like any other pair, to any model."""
    floors = np.geomspace(1e-4, 0.25, 9)
    slope, shift, low, high = (
        axis.reshape(-1, 1)
        for axis in np.meshgrid(2.0 ** np.arange(-1, 2.1, 0.5), np.linspace(-1, 1, 5), floors, floors)
    )
    curves = low + (1 - low - high) * sigmoid(slope * (CENTRES + shift))
    log_prior = -2 * np.log(slope) ** 2 - 2 * shift**2 - (low + high) / MEAN_FLOOR
    return curves, np.log(curves), np.log1p(-curves), log_prior.ravel()
