"""Whether verdicts follow the ranker no better than chance, as they do when they reach the wrong pairs."""

import numpy as np

from recall_assets.linking.stats.checks import NO, YES

FEWEST = 50  # of each verdict, which puts the AUC's standard error below 0.06
LEAST_AUC = 0.7  # the usual least for a classifier of any use


def chance_warnings(logits: np.ndarray, outcome: np.ndarray) -> list[str]:
    """Both are by pair. A small sample is made of the hardest pairs, so it says nothing of the ranker."""
    yes, no = logits[outcome == YES], np.sort(logits[outcome == NO])
    if min(len(yes), len(no)) < FEWEST or 2 * (len(yes) + len(no)) < len(outcome):
        return []
    auc = np.mean([np.searchsorted(no, yes, side) for side in ("left", "right")]) / len(no)
    return [
        "The verdicts have little to do with how alike the pairs are, so most pairs had to be judged. If "
        "they rest on other columns, name those in compare. Otherwise they may have reached the wrong pairs, "
        "and then the links and bounds are wrong: a verifier that merges its frame, or resets its index, "
        "must keep the order of the rows."
    ] * bool(auc < LEAST_AUC)
