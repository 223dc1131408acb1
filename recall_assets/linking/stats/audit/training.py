"""The verdicts that an audit's model starts from. They are known outcomes, and no sample."""

from functools import partial

import numpy as np

from recall_assets.linking.stats import hashing
from recall_assets.linking.stats.audit.evidence import Sample
from recall_assets.linking.stats.audit.history import Choice, Settle
from recall_assets.linking.stats.audit.model import Candidates
from recall_assets.linking.stats.checks import NO, UNCHECKED, YES, Checks, Forecast
from recall_assets.linking.stats.training import allowance

BATCHES = ("training 1", "training 2")
BATCH = 20  # the audit's own verdicts go on training the model
PRIOR_STRATA = 10
TYPICAL_AUDIT = 250  # verdicts: the estimate shown while there is no model to forecast from
USUAL_AUDITS = 100, 800  # and the range


def train(checks: Checks, candidates: Candidates, seed: int, settle: Settle) -> None:
    """Ask about pairs spread over the prior's range, then about those that the model is least sure of."""

    def choose() -> Choice:
        pairs, known = checks.unchecked(), int(np.count_nonzero(checks.outcome))
        size = min(BATCH, max(len(BATCHES) * BATCH - known, 0), allowance(checks))
        if not size or not len(pairs):
            return {"keys": []}
        logits = candidates.logits(candidates.fit(checks.outcome, checks.keys).coefficients)
        order = np.log(hashing.exponentials(checks.keys[pairs], seed + hashing.TRAINING))
        if known:
            order += 2 * np.abs(logits[pairs])
        else:
            prior = candidates.prior
            strata = np.digitize(prior, np.linspace(prior.min(), prior.max(), PRIOR_STRATA + 1)[1:-1])
            order += np.log(np.bincount(strata)[strata])
        pairs = pairs[hashing.smallest(order, size)]
        return {
            "keys": checks.keys[pairs].tolist(),
            "expected": np.where(logits[pairs] > 0, YES, NO).tolist(),
        }

    for name in BATCHES:
        pairs = _chosen(settle(name, choose), checks.keys).pairs
        unchecked, asked = len(checks.unchecked()), int(np.count_nonzero(checks.outcome[pairs] == UNCHECKED))
        forecast = partial(_before_a_model, asked, unchecked)
        checks.check(pairs, later=min(TYPICAL_AUDIT, unchecked - len(pairs)), forecast=forecast)


def _before_a_model(asked: int, unchecked: int, so_far: np.ndarray) -> Forecast:
    answered = int(np.count_nonzero(so_far))
    least, most = (min(asked + each, unchecked) - answered for each in USUAL_AUDITS)
    return Forecast(least, most)


def training_sample(settle: Settle, keys: np.ndarray) -> Sample:
    first, second = (_chosen(settle(name, lambda: None), keys) for name in BATCHES)
    return first.joined(second)


def _chosen(choice: Choice | None, keys: np.ndarray) -> Sample:
    """In the order of their keys. A record of format 2 does not say what the model expected."""
    choice = choice or {"keys": []}
    chosen = np.array(choice["keys"], keys.dtype)
    expected = np.array(choice.get("expected", [UNCHECKED] * len(chosen)), np.int8)
    pairs = np.flatnonzero(np.isin(keys, chosen))
    return Sample.chosen(pairs[np.argsort(keys[pairs])], expected[np.argsort(chosen)])
