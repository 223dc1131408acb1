import numpy as np
import pytest

from benchmarks.histories import history
from recall_assets.linking.stats.audit.evidence import Sample
from recall_assets.linking.stats.audit.versions import Kept, Progress

NONE = np.empty(0, np.int64)
DRAWS, CONFIDENCE = 6, 0.8


def names(text):
    return np.array(list(text.encode()), np.uint64)


def kept(text, exposure, earlier=None, shares=(0.5, 0.5)):
    both = np.array([exposure, np.zeros(len(text))])
    progress = Progress(
        both, np.zeros(len(text), bool), Sample.chosen(NONE, NONE), np.ones(2), list(shares), 0
    )
    return Kept.of(progress, names(text), NONE, earlier)


def carried(state, text):
    progress, new = state.carried(names(text), NONE, NONE)
    return progress.exposure[0].tolist(), new


def test_exposure_follows_the_name_and_a_new_pair_has_none():
    assert carried(kept("abc", [1, 2, 3]), "cxa") == ([3, 0, 1], 1)


def test_twins_take_their_least_exposure_and_none_if_one_more_has_come():
    state = kept("aabb", [1, 2, 3, 3])
    assert carried(state, "aab") == ([1, 1, 3], 0)
    assert carried(state, "abbb") == ([1, 0, 0, 0], 3)


def test_a_pair_comes_back_as_it_left_unless_the_audit_began_anew():
    first = kept("abcd", [1, 2, 3, 4])
    assert carried(kept("a", [9], first), "abcd") == ([9, 2, 3, 4], 0)
    assert carried(kept("a", [9], first, (0.01, 0.01)), "abcd") == ([9, 0, 0, 0], 3)


def test_the_pairs_that_have_left_do_not_pile_up():
    state = None
    for text in ("ab", "cd", "ef", "gh"):
        state = kept(text, [1, 1], state)
    assert carried(state, "acdefgh") == ([0, 0, 0, 1, 1, 1, 1], 3)


@pytest.mark.parametrize("mistakes", [0, 0.02])
def test_all_the_certificates_of_a_history_hold_together(mistakes):
    histories = [history(seed, mistakes, 600, CONFIDENCE) for seed in range(DRAWS)]
    assert all(each.met for each in histories)
    assert sum(each.overclaimed for each in histories) <= round(DRAWS * (1 - CONFIDENCE))


def test_new_pairs_that_took_the_level_for_their_exposure_would_fail_that_test(monkeypatch):
    def as_if_exposed(state, *arguments):
        progress, new = honest(state, *arguments)
        return progress._replace(exposure=np.ones_like(progress.exposure) * progress.levels[:, None]), new

    honest = Kept.carried
    monkeypatch.setattr(Kept, "carried", as_if_exposed)
    assert sum(history(seed, 0, 600, CONFIDENCE).overclaimed for seed in range(DRAWS)) > DRAWS / 2
