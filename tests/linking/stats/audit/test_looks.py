from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from recall_assets.linking.stats.audit.looks import FALSE_ALARMS, Slips, decide, wrong_verdict
from recall_assets.linking.stats.checks import NO, SKIPPED, UNCHECKED, YES
from tests.linking.stats.audit.designs import best_of_three


@pytest.mark.parametrize(
    ("looks", "verdict", "taken"),
    [
        ((0, 0, 0), UNCHECKED, 0),
        ((YES, 0, 0), YES, 1),
        ((NO, 0, 0), UNCHECKED, 1),
        ((NO, NO, 0), NO, 2),
        ((NO, YES, 0), UNCHECKED, 2),
        ((NO, YES, YES), YES, 3),
        ((NO, YES, NO), NO, 3),
        ((NO, SKIPPED, 0), SKIPPED, 2),
        ((SKIPPED, 0, 0), SKIPPED, 1),
    ],
)
def test_the_best_of_three_decides_a_pair_that_was_expected_to_match(looks, verdict, taken):
    assert np.ravel(decide(np.array([looks]), np.array([YES]), 0.02)).tolist() == [verdict, taken]


def test_second_looks_that_were_taken_count_whatever_is_now_stated_or_expected():
    looks = np.array([(NO, 0, 0), (NO, YES, 0), (NO, YES, YES)])
    for expected, mistakes in ((YES, 0), (NO, 0.02), (UNCHECKED, 0.02)):
        assert decide(looks, np.full(3, expected), mistakes).verdicts.tolist() == [NO, UNCHECKED, YES]


@pytest.mark.parametrize(("truth", "expected"), list(product([YES, NO], repeat=2)))
def test_the_chance_of_a_wrong_verdict_is_that_of_all_the_ways_to_it(truth, expected):
    slips = np.array(list(product([False, True], repeat=3)))
    verdicts = best_of_three(np.where(slips, YES + NO - truth, truth), np.full(8, expected))
    chance = np.where(slips, 0.1, 0.9).prod(axis=1)[verdicts != truth].sum()
    assert wrong_verdict(truth, np.array([expected]), 0.1) == pytest.approx(chance)


@pytest.mark.parametrize(("pairs", "mistakes"), [(50, 0.1), (400, 0.02), (20_000, 0.05)])
def test_the_warning_is_a_binomial_test(pairs, mistakes):
    most = int(binom.isf(FALSE_ALARMS, pairs, mistakes * (1 - mistakes)))
    assert [Slips(pairs, disputed, 0).belie(mistakes) for disputed in (most, most + 1)] == [False, True]
