import numpy as np
import pytest

from recall_assets.linking.stats.audit.evidence import Evidence, Sample
from tests.linking.stats.audit.designs import PAIRS, TRUTH, adaptive_batches, start

DESIGN = TRUTH == 2, np.full(PAIRS, 2.0), np.ones(2)


def test_a_pair_is_drawn_when_its_weighted_exposure_has_used_up_its_clock():
    hazard, before = np.zeros(PAIRS), start(3)
    for batch, after in adaptive_batches(3):
        exposure = after.exposure.copy()
        exposure[:, batch.pairs] = after.sample.exposure[:, -len(batch.pairs) :]
        hazard += (exposure - before.exposure).sum(axis=0) * batch.weights * before.unchecked
        assert hazard[batch.pairs] == pytest.approx(start(3).clocks[batch.pairs])
        assert (hazard < start(3).clocks)[after.unchecked].all()
        before = after


def test_the_first_pairs_of_a_batch_are_a_shorter_batch():
    evidence = start(1)
    partly, wholly = (
        evidence.after(evidence.draw(*DESIGN, 20).first(7)),
        evidence.after(evidence.draw(*DESIGN, 7)),
    )
    assert np.array_equal(partly.exposure, wholly.exposure)
    assert np.array_equal(partly.unchecked, wholly.unchecked)


@pytest.mark.parametrize("until", [1e-9, 0.05])
def test_a_batch_that_ends_at_a_time_exposes_every_pair_up_to_it(until):
    evidence = start(1)
    after = evidence.after(evidence.draw(*DESIGN, 100, until))
    assert np.array_equal(after.unchecked, evidence.clocks / 2 > until)
    assert after.exposure.sum(axis=0) == pytest.approx(np.full(PAIRS, until))


def test_pairs_that_have_left_the_data_stay_in_the_sample():
    evidence = Evidence.start(Sample.chosen(np.array([1, 7]), np.zeros(2, np.int8)), np.arange(3), 0)
    assert (evidence.unchecked.tolist(), len(evidence.anew().sample.pairs)) == ([True, False, True], 2)
