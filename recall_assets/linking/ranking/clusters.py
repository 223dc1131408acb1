"""Clusters of the rows of one list, from the links between them.

Links join clusters in order of score, as in Kruskal's algorithm, with two exceptions:

- No cluster may hold a pair that was judged no.
- A weak link, whose score lies well below the best link of each of two clusters, joins them only if the
  scores of all the links between them average a half over their pairs of rows.

A pair with no link may never have been a candidate, so it counts against nothing but a weak link. Rows that
are all equally alike therefore form one cluster, however few of their pairs were looked at.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

WEAK_GAP = 0.2  # a link of 0.8 or more is never weak, and nor are links that differ only by noise
MOST_PAIRS = 10  # in that average. A row has only a few candidates, so large clusters cannot link every pair


def clusters_of(
    rows: int,
    first: np.ndarray,
    second: np.ndarray,
    score: np.ndarray,
    refused_first: np.ndarray,
    refused_second: np.ndarray,
) -> np.ndarray:
    """Each row's cluster, numbered from 0 in the order of their first rows.

    Args:
        first, second: The rows of each link, with first < second. The order of the links does not matter.
        score: The probability of each link, and 1 for one that a judge confirmed.
        refused_first, refused_second: The rows of each pair that was judged no.

    >>> clusters_of(5, [0, 1, 2], [1, 2, 3], [0.99, 0.6, 0.99], [], []).tolist()
    [0, 0, 1, 1, 2]
    """
    links = np.array([first, second], np.int64)
    refused = np.array([refused_first, refused_second], np.int64)
    score = np.nan_to_num(np.asarray(score, np.float64))
    component = _components(rows, links)
    refused = refused[:, (component[refused[0]] == component[refused[1]]) & (refused[0] != refused[1])]
    doubtful = _may_split(component, component[links[0]], score, component[refused[0]])[component[links[0]]]
    if doubtful.any():
        joining = _joining_links(links[:, doubtful], score[doubtful], refused)
        component = _components(rows, np.hstack([links[:, ~doubtful], joining]))
    first_rows = np.unique(component, return_index=True)[1]
    return np.argsort(np.argsort(first_rows))[component]


def _components(rows: int, links: np.ndarray) -> np.ndarray:
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(rows, rows))
    return connected_components(graph, directed=False)[1]


def _may_split(
    component: np.ndarray, of_link: np.ndarray, score: np.ndarray, of_refusal: np.ndarray
) -> np.ndarray:
    """For each component: whether it holds a refused pair, or has room for two clusters and a weak link."""
    sizes = np.bincount(component)
    best, worst = np.zeros(len(sizes)), np.ones(len(sizes))
    np.maximum.at(best, of_link, score)
    np.minimum.at(worst, of_link, score)
    splits = (sizes >= 4) & (worst < best - WEAK_GAP)
    splits[of_refusal] = True
    return splits


def _joining_links(links: np.ndarray, score: np.ndarray, refused: np.ndarray) -> np.ndarray:
    """Those of `links` (2, n) that join two clusters. A cluster goes by one of its rows, its root."""
    order = np.lexsort((links[1], links[0], -score))
    links, score = links[:, order], score[order]
    used, places = np.unique(links, return_inverse=True)
    ones, others = places.reshape(2, -1).tolist()
    scores = score.tolist()
    # For each root, the sum of the scores towards each other root. A refusal outweighs any sum.
    support: list[dict[int, float]] = [{} for _ in used]
    for one, other, value in zip(ones, others, scores, strict=True):
        support[one][other] = support[other][one] = value
    for one, other in np.searchsorted(used, refused).T.tolist():
        support[one][other] = support[other][one] = -np.inf
    parent, size, best = list(range(len(used))), [1] * len(used), [0.0] * len(used)

    def root(row: int) -> int:
        while parent[row] != row:
            parent[row] = parent[parent[row]]
            row = parent[row]
        return row

    joining = []
    for link, (one, other, value) in enumerate(zip(ones, others, scores, strict=True)):
        one, other = root(one), root(other)
        if one == other or (between := support[one][other]) == -np.inf:
            continue
        is_weak = value < min(best[one], best[other]) - WEAK_GAP
        if is_weak and 2 * between < min(size[one] * size[other], MOST_PAIRS):
            continue
        if len(support[one]) < len(support[other]):
            one, other = other, one
        parent[other], size[one] = one, size[one] + size[other]
        best[one] = max(best[one], best[other], value)
        _absorb(support, one, other)
        joining.append(link)
    return links[:, joining]


def _absorb(support: list[dict[int, float]], kept: int, gone: int) -> None:
    del support[kept][gone], support[gone][kept]
    for neighbour, value in support[gone].items():
        del support[neighbour][gone]
        support[kept][neighbour] = support[neighbour][kept] = support[kept].get(neighbour, 0.0) + value
    support[gone].clear()
