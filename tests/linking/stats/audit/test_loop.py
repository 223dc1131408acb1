import json

import numpy as np
import pytest

from recall_assets.linking.stats.audit.goal import Goal
from recall_assets.linking.stats.audit.history import Choices, History
from recall_assets.linking.stats.audit.loop import Audit
from recall_assets.linking.stats.audit.model import Candidates
from recall_assets.linking.stats.audit.training import train
from recall_assets.linking.stats.checks import NO, SKIPPED, YES, Checks
from recall_assets.linking.stats.logistic import sigmoid

PAIRS = 4000
RANDOM = np.random.default_rng(0)
FEATURES = RANDOM.random((PAIRS, 3), np.float32)
PRIOR = 20 * FEATURES[:, 0] - 11
MATCHES = RANDOM.random(PAIRS) < sigmoid(60 * FEATURES[:, 0] + 20 * FEATURES[:, 1] - 44)
TRUTH = np.where(MATCHES, YES, NO).astype(np.int8)
KEYS = RANDOM.integers(0, 2**64, PAIRS, np.uint64)


class Job:
    """One run, which replays the choices of an earlier one as a record would give them back."""

    def __init__(self, earlier=None, target=0.9, budget=None, answers=TRUTH, rows=slice(None)):
        self.choices = Choices(json.loads(json.dumps(earlier.choices)) if earlier else {})
        self.asked, self.outlooks = [], []

        def verify(pairs, _, outlook):
            self.asked += KEYS[rows][pairs].tolist()
            self.outlooks.append((outlook, outlook.after and outlook.after(answers[rows][pairs])))
            return answers[rows][pairs]

        self.checks = Checks(PAIRS, verify, budget, lambda: KEYS[rows])
        candidates = Candidates(FEATURES[rows], PRIOR[rows])
        train(self.checks, candidates, 1, self.choices.settle)
        history = History.blank(self.choices.settle, PAIRS)
        audit = Audit(self.checks, candidates, Goal(target, target, 0.95), 1, history)
        audit.run()
        self.audited = audit.delivery()
        self.links = self.audited.links


@pytest.fixture(scope="module")
def first():
    return Job()


def test_a_good_model_needs_few_verdicts_in_few_batches(first):
    assert min(first.audited.certificate.bounds) >= 0.9
    assert len(first.asked) == len(set(first.asked)) < 450
    assert len(first.checks.batches) <= 10
    assert not first.links[first.checks.outcome == NO].any()


def test_the_last_verdict_is_the_one_that_meets_the_targets(first):
    outlook, pairs = first.outlooks[-1][0], first.checks.batches[-1]
    all_but_one = outlook.after(np.append(TRUTH[pairs[:-1]], 0).astype(np.int8))
    assert min(all_but_one.recall_lower_bound, all_but_one.precision_lower_bound) < 0.9


def test_a_raised_target_goes_on_with_the_same_questions(first):
    raised = Job(first, target=0.96)
    assert raised.asked[: len(first.asked)] == first.asked != raised.asked
    assert min(raised.audited.certificate.bounds) >= 0.96


def test_a_lowered_target_keeps_every_verdict(first):
    assert Job(first, target=0.5).asked == first.asked


@pytest.mark.parametrize("budget", [0, 3, 50, 120, 200])
def test_a_short_budget_keeps_precision_and_can_be_raised(budget):
    short = Job(budget=budget)
    assert len(short.asked) == budget
    assert short.audited.certificate.recall < 0.9 <= short.audited.certificate.precision
    lifted = Job(short)
    assert lifted.asked[:budget] == short.asked
    assert min(lifted.audited.certificate.bounds) >= 0.9


@pytest.mark.parametrize("slip", [SKIPPED, YES, NO])
def test_mended_verdicts_replay_the_same_questions(slip):
    slipped = Job(answers=np.where(np.arange(PAIRS) % 25, TRUTH, slip).astype(np.int8))
    assert not slipped.links[slipped.checks.outcome == SKIPPED].any()
    mended = Job(slipped)
    assert mended.asked[: len(slipped.asked)] == slipped.asked
    assert mended.audited.certificate != slipped.audited.certificate
    assert not mended.links[mended.checks.outcome == NO].any()


def test_the_order_of_the_pairs_changes_no_question(first):
    assert Job(rows=np.random.default_rng(1).permutation(PAIRS)).asked == first.asked


def test_the_outlook_after_a_batch_is_the_one_before_the_next(first):
    before, after = zip(*first.outlooks[2:], strict=True)
    assert [each[1:3] for each in after] == [
        *(each[1:3] for each in before[1:]),
        first.audited.certificate.bounds,
    ]


def watched(seed, watch):
    """What `watch` gives as each batch is asked, with the verdicts that then were still to go."""
    seen, choices = [], Choices()

    def verify(pairs, _, outlook):
        seen.append((watch(TRUTH[pairs], outlook.forecast), checks.spent))
        return TRUTH[pairs]

    checks, candidates = Checks(PAIRS, verify, None, lambda: KEYS), Candidates(FEATURES, PRIOR)
    train(checks, candidates, seed, choices.settle)
    Audit(checks, candidates, Goal(0.9, 0.9, 0.95), seed, History.blank(choices.settle, PAIRS)).run()
    return [(*each, checks.spent - spent) for each, spent in seen]


def first_of(outcomes, count):
    return outcomes * (np.arange(len(outcomes)) < count)


def test_the_range_mostly_holds_the_verdicts_to_go():
    def halfway(said, forecast):
        return *forecast(first_of(said, len(said) // 2))[:2], len(said) // 2

    least, most, answered, to_go = np.concatenate([watched(seed, halfway)[3:] for seed in range(8)]).T
    assert np.mean((least <= to_go - answered) & (to_go - answered <= most)) >= 0.8
    assert (most <= 2.5 * least + 25).all()


def test_errors_in_a_batch_lengthen_the_forecast_at_once():
    def both_ways(said, forecast):
        return forecast(first_of(said, 10)).least, forecast(first_of(NO + YES - said, 11)).least

    with_none, with_errors, _ = watched(1, both_ways)[3]
    assert with_errors > with_none + 25
