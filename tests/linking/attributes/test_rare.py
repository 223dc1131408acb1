from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from recall_assets.arrays.columns import strings
from recall_assets.linking.attributes import rare
from recall_assets.linking.attributes.normalise import normalise


def found(sources, targets, most):
    columns = [[normalise(strings(each))] for each in (sources, targets)]
    blocks = rare.RareText(columns[1]).sharing(columns[0], np.arange(len(sources)), most)
    return {pair for block in blocks for pair in zip(*(each.tolist() for each in block), strict=True)}


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_just_the_targets_that_share_a_rare_token(seed, monkeypatch):
    monkeypatch.setattr(rare, "BLOCK", 70)
    random = np.random.default_rng(seed)
    words = [first + second for first in "abcdefghij" for second in "klmnop"]
    sources, targets = (
        [
            " ".join(words[int(60 * random.random() ** 3)] for _ in range(random.integers(4)))
            for _ in range(200)
        ]
        for _ in range(2)
    )

    def tokens(text):
        return {
            *text.split(),
            *(tuple(sorted(two)) for two in pairwise(text.split())),
            *[(text,)] * bool(text),
        }

    counts = Counter(token for text in targets for token in tokens(text))
    expected = {
        (row, other)
        for row, source in enumerate(sources)
        for other, target in enumerate(targets)
        if any(counts[token] <= rare.RARE for token in tokens(source) & tokens(target))
    }
    assert found(sources, targets, 1000) == expected and expected
    best = found(sources, targets, 1)
    assert best < expected and {row for row, _ in best} == {row for row, _ in expected}


def test_a_name_that_thousands_share_finds_nothing_and_ideographs_need_no_spaces():
    targets = ["Subway"] * 5000 + ["東京駅前郵便局", "大阪城", None]
    assert found(["subway", "東京駅郵便局", None], targets, 1) == {(1, 5000)}
