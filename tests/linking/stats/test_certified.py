from itertools import product

import numpy as np
import pytest

from benchmarks.guarantee import CONFIDENCE, TARGETS, draw, generated, real
from recall_assets.linking.stats import bound, certified, hashing
from recall_assets.linking.stats.checks import NO, UNCHECKED, YES

CASES = generated(4000)
DRAWS = 100


def share_below_target(population, target, draws=DRAWS):
    return np.mean([draw(population, target, seed)[0] < target for seed in range(draws)])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("target", TARGETS)
def test_recall_seldom_falls_below_target(case, target):
    assert share_below_target(CASES[case], target) <= 1 - CONFIDENCE


def test_recall_seldom_falls_below_target_on_real_scores(shared):
    assert share_below_target(real(shared), 0.9) <= 1 - CONFIDENCE


@pytest.mark.parametrize("case", ["good scores", "random scores", "links hidden among the lowest scores"])
def test_the_plain_estimate_in_place_of_the_bound_fails_that_test(monkeypatch, case):
    def estimate(outcomes, predicted, sampled, inclusion, *_):
        missing = np.zeros(len(outcomes) + 1)
        missing[sampled] = (outcomes[sampled] == YES) * (1 / inclusion - 1)
        return np.cumsum(missing[::-1])[::-1].round().astype(int)

    monkeypatch.setattr(certified, "missing_at_most", estimate)
    assert share_below_target(CASES[case], 0.9) > 4 * (1 - CONFIDENCE)


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.95])
@pytest.mark.parametrize("lambda_", [0.3, 0.7, 1.5])
@pytest.mark.parametrize("predicted", [0, 0.3])
def test_the_bound_holds_at_all_cuts_at_once_over_every_possible_sample(confidence, lambda_, predicted):
    links = np.array([1, 1, 0, 1, 1, 1, 1, 1, 1, 1, 1], bool)
    least = bound.least_inclusion(lambda_)
    inclusion = least + (1 - least) * np.linspace(0.4, 0.01, len(links))
    failing = 0
    for drawn in map(np.array, product([False, True], repeat=len(links))):
        outcomes = np.where(drawn, np.where(links, YES, NO), UNCHECKED)
        most = bound.missing_at_most(
            outcomes,
            np.full(len(links), predicted),
            np.flatnonzero(drawn),
            inclusion[drawn],
            lambda_,
            confidence,
        )
        if (np.cumsum((links & ~drawn)[::-1])[::-1] > most[:-1]).any():
            failing += np.where(drawn, inclusion, 1 - inclusion).prod()
    assert failing <= 1 - confidence
    assert failing > 0 or predicted  # a bound that can never fail would be a useless one


@pytest.mark.parametrize("budget", [0, 1, 30, 300, 900])
def test_a_short_budget_is_kept_and_its_certificate_holds(budget):
    recall, claimed, checks = np.array(
        [draw(CASES["good scores"], 0.9, seed, budget) for seed in range(60)]
    ).T
    assert (checks == budget).all()
    assert (claimed < 0.9).all()
    assert (recall < claimed).mean() <= 1 - CONFIDENCE
    assert budget < 300 or claimed.mean() > 0.6 * recall.mean()


def test_the_guarantee_costs_little_more_than_knowing_where_to_stop():
    logits, links = population = generated(20_000)["good scores"]
    ideal = np.searchsorted(np.cumsum(links[np.argsort(-logits)]), 0.9 * links.sum())
    assert ideal < np.mean([draw(population, 0.9, seed)[2] for seed in range(10)]) < 1.4 * ideal


@pytest.mark.parametrize("target", [0.1, 0.5, 0.7, 0.9, 0.99])
@pytest.mark.parametrize("certain", [0, 1, 40, 5000])
def test_a_cut_is_the_first_at_which_the_expected_links_are_enough(target, certain):
    predicted, missing = np.linspace(1, 0, 65), np.linspace(40, 0, 66).astype(int)
    index, none = np.arange(certain + 65), np.empty(0, np.int64)
    queue = certified.Queue(index, index >= 0, certain, predicted, missing, none, none)
    gains, left = [1] * certain + [*predicted], [*range(40 + certain, 40, -1), *missing]
    assert [queue.missing_at(cut) for cut in range(len(left))] == left
    for cut in (0, certain // 2, certain, certain + 9):
        links, end = 3 + min(cut, certain), cut
        found = links
        if found / (found + left[cut]) < target:
            while end == cut or links * (1 - target) < left[end] * target:
                links, end = links + gains[end], end + 1
        assert queue.cut_for(target, found, cut) == end


@pytest.mark.parametrize("count", [0, 1, 2, 1024, 5000])
@pytest.mark.parametrize("spread", [2**14, 2**22, 2**62])
def test_hashes_are_put_in_order_even_where_only_their_lowest_bits_differ(count, spread):
    hashes = ~np.random.default_rng(0).choice(spread, count, replace=False).astype(np.uint64)
    assert hashes[hashing.ascending(hashes)].tolist() == sorted(hashes.tolist())
