"""A job's budget, confidence and corrections, over several runs."""

import sqlite3
from contextlib import closing
from functools import partial

import pytest

from recall_assets import InputError, link
from recall_assets.review.batches.intake import has_new_verdicts
from recall_assets.review.record import judge as recorded
from tests.review.common import AUDIT, answer, rows_of, same_name, save, shops

EVERY_LINK = AUDIT | {"precision": 1}


class Counting:
    def __init__(self):
        self.asked = []

    def __call__(self, pairs):
        self.asked += zip(pairs.source_row, pairs.target_row, strict=True)
        return same_name(pairs)


def places_of_rounds(folder):
    with closing(sqlite3.connect(folder / "verdicts.sqlite")) as record:
        return [place for (place,) in record.execute("SELECT place FROM rounds ORDER BY rowid")]


def pairs_of(result):
    return set(zip(result.links.source_row, result.links.target_row, strict=True))


@pytest.fixture
def run(tmp_path):
    return partial(link, *shops(), review=tmp_path / "review", store=tmp_path / "store")


@pytest.mark.parametrize("job", [AUDIT, EVERY_LINK])
def test_all_runs_together_stay_within_the_budget(run, job):
    verifier = Counting()
    for change in ({}, {"seed": 1}, {"recall": 0.95}, {"distance": 40}, {}):
        summary = run(**job | {"recall": 0.9} | change, verifier=verifier, budget=60).summary
        assert summary["status"] == "budget_exhausted"
    assert len(verifier.asked) == 60
    assert run(**job, verifier=verifier, budget=450).summary["status"] == "met"
    assert len(set(verifier.asked)) == len(verifier.asked) <= 450


def test_a_batch_that_is_still_out_counts_against_the_budget(run, tmp_path):
    for seed in range(6):
        summary = run(**EVERY_LINK, budget=30, seed=seed).summary
    asked = {
        (row["source_row"], row["target_row"]) for file in tmp_path.glob("*/*.csv") for row in rows_of(file)
    }
    assert summary["status"] == "awaiting_review" and 0 < len(asked) <= 30


def test_only_a_setting_that_draws_other_samples_starts_a_round(run, tmp_path, monkeypatch):
    verifier = Counting()
    first, asked = run(**EVERY_LINK, verifier=verifier), len(verifier.asked)
    idle = {"method": "certified", "ranker": "linear", "ranker_seed": 1, "device": "cpu", "budget": 10**6}
    idle |= {"quotas": "equal", "sample_size": 99, "distance": "0.03km", "recall": [0.5, 0.8]}
    assert pairs_of(run(**EVERY_LINK | idle, verifier=verifier)) == pairs_of(first)
    assert (len(verifier.asked), places_of_rounds(tmp_path / "review")) == (asked, [1])

    given, share = set(), recorded.confidence_of_round
    monkeypatch.setattr(
        recorded, "confidence_of_round", lambda *both: given.add(share(*both)) or share(*both)
    )
    for recall in (0.8, 0.85, 0.95):
        run(**EVERY_LINK | {"recall": recall}, verifier=verifier)
    assert places_of_rounds(tmp_path / "review") == [1, 2, 3]
    assert len(given) == 3 and sum(1 - confidence for confidence in given) < 0.05


def test_an_audit_goes_on_to_higher_targets_in_its_one_round(run, tmp_path):
    verifier = Counting()
    for change in ({"budget": 130}, {}, {"recall": 0.9, "precision": 0.9}):
        summary = run(**AUDIT | change, verifier=verifier).summary
        assert summary["checks"] == len(verifier.asked)
    assert (summary["status"], places_of_rounds(tmp_path / "review")) == ("met", [1])


def test_other_data_get_a_certificate_of_their_own(tmp_path):
    old, new = shops()
    for target in (new, new[:300]):
        link(old, target, **EVERY_LINK, verifier=same_name, review=tmp_path)
    assert places_of_rounds(tmp_path) == [1, 1]


@pytest.mark.parametrize("folder", [False, True])
def test_a_function_may_leave_pairs_undecided_in_an_audit(tmp_path, folder):
    def unsure(pairs):
        return same_name(pairs).astype(object).where(pairs.source_row % 20 > 0, None)

    result = link(*shops(), **AUDIT, verifier=unsure, review=tmp_path if folder else None)
    links = result.links
    assert result.summary["status"] == "met"
    assert links.verified.any() and not links.verified[links.source_row % 20 == 0].any()


@pytest.mark.parametrize("job", [AUDIT, EVERY_LINK])
def test_a_saved_batch_corrects_a_verdict_with_no_file_to_delete(run, tmp_path, job):
    folder = tmp_path / "review"

    def finish():
        while (result := run(**job)).summary["review"]:
            answer(folder)
        return result

    links, batch = pairs_of(finish()), folder / "batch-001.csv"
    rows = rows_of(batch)
    row = next(row for row in rows if row["verdict"] == "yes")
    pair = int(row["source_row"]), int(row["target_row"])
    assert pair in links and not has_new_verdicts(folder)

    for file, word in (
        (batch, "no"),
        (folder / "batch-001 (1).csv", "yes"),
        (folder / "batch-001 (2).csv", "no"),
    ):
        row["verdict"] = word
        save(file, rows)
        assert has_new_verdicts(folder)
        with pytest.warns(UserWarning, match=f"Verdicts corrected: 1. .* says {word}, in place of"):
            run(**job)
        assert (pair in pairs_of(finish())) == (word == "yes")
    assert places_of_rounds(folder) == [1]


def test_two_new_files_that_disagree_are_refused_until_one_is_mended(run, tmp_path):
    folder = tmp_path / "review"
    run(**EVERY_LINK)
    rows = answer(folder, lambda row: "yes")
    save(folder / "batch-001 by Ben.csv", [rows[0] | {"verdict": "no"}])
    for _ in range(2):
        with pytest.raises(InputError, match="Conflict about one pair"):
            run(**EVERY_LINK)
    save(folder / "batch-001 by Ben.csv", rows[:1])
    assert run(**EVERY_LINK).summary["checks"] == len(rows)


def test_a_no_that_comes_late_is_never_delivered(run, tmp_path):
    folder = tmp_path / "review"
    run(**AUDIT, seed=1)  # its batch stays out, while another round is met
    while (result := run(**AUDIT)).summary["review"]:
        answer(folder)
    late = [row | {"verdict": "no"} for row in rows_of(folder / "batch-001.csv")]
    unverified = result.links[~result.links.verified]
    doubted = [
        r
        for r in late
        if (r["source_row"], r["target_row"])
        in {(str(s), str(t)) for s, t in zip(unverified.source_row, unverified.target_row, strict=True)}
    ][:1]
    save(folder / "batch-001.csv", doubted)
    while (result := run(**AUDIT)).summary["review"]:
        answer(folder)
    assert (int(doubted[0]["source_row"]), int(doubted[0]["target_row"])) not in pairs_of(result)
