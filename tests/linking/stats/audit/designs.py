"""A small audit whose design changes with every batch."""

import numpy as np

from recall_assets.linking.stats.audit.evidence import Evidence, Sample
from recall_assets.linking.stats.checks import NO, YES

PAIRS = 120
TRUTH = np.where(np.arange(PAIRS) % 3 == 0, YES, NO).astype(np.int8)


def best_of_three(looks, expected):
    """The verdicts, where `looks` (m, 3) has what each look would say if it were taken."""
    return np.where(looks[:, 0] == expected, expected, np.median(looks, axis=1))


def start(seed):
    return Evidence.start(Sample.chosen(np.empty(0, np.int64), np.empty(0, np.int8)), np.arange(PAIRS), seed)


def adaptive_batches(seed):
    """Sides, weights and steps that follow what has been drawn."""
    evidence = start(seed)
    for number in range(5):
        random = np.random.default_rng([number, evidence.sample.pairs.sum()])
        accepted = random.random(PAIRS) < np.where(TRUTH == YES, 0.8, 0.1)
        batch = evidence.draw(accepted, 2 + 4 * random.random(PAIRS), 0.5 + random.random(2), 6)
        evidence = evidence.after(batch)
        yield batch, evidence
