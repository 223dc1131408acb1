import struct

import numpy as np
import pytest
import xxhash
from scipy.special import expit

from recall_assets.linking.stats import hashing
from recall_assets.linking.stats.checks import Checks
from recall_assets.linking.stats.order import ranked
from recall_assets.linking.stats.paper import xds
from recall_assets.linking.stats.paper.training import paper_training_set


def key(index, stratum, seed):
    return xxhash.xxh64_intdigest(struct.pack("<QQ", index, stratum), seed)


def test_keys_match_xxhash():
    random = np.random.default_rng(0)
    index, strata = random.integers(0, 2**62, 500), random.integers(0, 10, 500)
    for seed in (0, 2026, 2**63 + 5):
        assert hashing.hash_keys(index, seed, strata).tolist() == [
            key(*each, seed) for each in zip(index, strata, strict=True)
        ]


@pytest.mark.parametrize("equal", [False, True])
def test_the_sample_is_the_smallest_keys_of_each_decile(equal):
    logits = np.random.default_rng(0).normal(-2, 1.5, 5000).astype(np.float32)
    deciles = np.minimum(9, np.floor(10 * expit(logits))).astype(int)
    sample = xds.paper_sample(logits, 600, equal, seed=2025)
    sizes, taken = np.bincount(deciles), np.bincount(sample.stratum)
    for decile in range(10):
        by_key = sorted(np.flatnonzero(deciles == decile), key=lambda index: key(index, decile, 2026))
        assert sample.pairs[sample.stratum == decile].tolist() == by_key[: taken[decile]]
    assert taken.sum() == 600
    assert sample.weight.sum() == pytest.approx(5000)
    if equal:
        assert np.ptp(taken[taken < sizes]) <= 2
    else:
        assert np.abs(taken - sizes * 600 / 5000).max() < 4.5


def test_ranking_is_by_logit_and_then_by_hash():
    logits = np.random.default_rng(0).choice([-40, -1.5, -0.0, 0.0, 1e-9, 2, 40], 300).astype(np.float32)
    expected = sorted(range(300), key=lambda i: (-logits[i], key(i, 0, 7 + hashing.TIES)))
    assert ranked(np.arange(300), logits, 7).tolist() == expected


@pytest.mark.parametrize(("share", "links"), [(0.2, 500), (0.97, 500), (0, 0)])
def test_the_papers_training_set_is_checked_in_hash_order(share, links):
    truth = np.random.default_rng(0).random(60_000) < share
    checks = Checks(len(truth), lambda pairs, *_: truth[pairs])
    chosen = paper_training_set(checks, len(truth), seed=3)
    pool = np.array(sorted(range(len(truth)), key=lambda index: key(index, 0, 3))[:50_000])
    assert np.concatenate(checks.batches).tolist() == pool[: checks.spent].tolist()
    assert (truth[chosen].sum(), (~truth[chosen]).sum()) == (links, 500)
    assert checks.spent <= (1.25 * 500 / min(share, 1 - share) if share else 50_000)
