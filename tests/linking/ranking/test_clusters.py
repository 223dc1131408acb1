from itertools import combinations

import numpy as np
import pytest

from recall_assets.linking.ranking.clusters import MOST_PAIRS, WEAK_GAP, clusters_of


def clustered(rows, links, refused=()):
    first, second = ([pair[end] for pair in links] for end in (0, 1))
    no = ([pair[end] for pair in refused] for end in (0, 1))
    return clusters_of(rows, first, second, list(links.values()), *no).tolist()


def brute_force(rows, links, refused):
    cluster, best = [frozenset([row]) for row in range(rows)], {}
    for (first, second), score in sorted(links.items(), key=lambda link: (-link[1], link[0])):
        one, other = cluster[first], cluster[second]
        across = [(min(a, b), max(a, b)) for a in one for b in other]
        if one == other or set(across) & set(refused):
            continue
        bests = [best.get(each, 0) for each in (one, other)]
        support = sum(links.get(pair, 0) for pair in across)
        if score >= min(bests) - WEAK_GAP or support >= min(len(across), MOST_PAIRS) / 2:
            cluster = [one | other if each in (one, other) else each for each in cluster]
            best[one | other] = max(*bests, score)
    return [list(dict.fromkeys(cluster)).index(each) for each in cluster]


def test_it_equals_brute_force_in_any_order_of_the_links():
    random = np.random.default_rng(0)
    for _ in range(400):
        rows = int(random.integers(2, 16))
        pairs = list(map(tuple, random.permutation(list(combinations(range(rows), 2))).tolist()))
        count = random.integers(2 * rows)
        links = {pair: random.choice([0.5, 0.5, 0.625, 0.875, 1]) for pair in pairs[:count]}
        refused = pairs[count : count + random.integers(3)]
        found = clustered(rows, links, refused)
        assert found == brute_force(rows, links, refused)
        assert found == clustered(rows, dict(reversed(links.items())), refused[::-1])
        assert all(found[first] != found[second] for first, second in refused)
        assert refused or all(found[a] == found[b] for (a, b), score in links.items() if score == 1)


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        ({(1, 2): 0.6}, [0, 0, 1, 1, 2]),
        ({(1, 2): 0.9}, [0, 0, 0, 0, 1]),
        ({(1, 4): 0.6, (2, 4): 0.6}, [0, 0, 1, 1, 0]),
        ({(0, 2): 0.6, (0, 3): 0.6, (1, 2): 0.6, (1, 3): 0.6}, [0, 0, 0, 0, 1]),
    ],
)
def test_a_weak_link_alone_does_not_chain_two_sound_clusters(between, expected):
    assert clustered(5, {(0, 1): 0.99, (2, 3): 1, **between}) == expected


def test_a_refusal_outranks_confirmed_links():
    assert clustered(3, {(0, 1): 1, (1, 2): 1}, [(0, 2)]) == [0, 0, 1]


@pytest.mark.parametrize("score", [0.6, 0.99])
def test_identical_rows_are_one_cluster_though_each_has_few_links(score):
    links = {(row, other): score for row in range(1000) for other in range(row + 1, min(row + 4, 1000))}
    assert set(clustered(1000, links)) == {0}


def test_without_links_each_row_is_a_cluster():
    assert (clustered(0, {}), clustered(3, {}, [(0, 1)])) == ([], [0, 1, 2])
