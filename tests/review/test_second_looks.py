"""Judges who slip: in batches, on the served page and as a function."""

import json
import random
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from recall_assets import InputError, link
from tests.inputs.command import command
from tests.review.common import AUDIT, Reviewer, answer, entries, names_on, same_name, shops, sitting

JOB = AUDIT | {"mistakes": 0.1}


class Slipping:
    """Keeps who said what of each pair of names."""

    def __init__(self):
        self.looks, self._random = defaultdict(list), random.Random(0)

    def says(self, names, who=None):
        verdict = (names[0] == names[1]) != (self._random.random() < 0.1)
        self.looks[names].append((verdict, who))
        return "yes" if verdict else "no"

    def verifier(self, pairs):
        return [self.says(names) == "yes" for names in zip(pairs.source_name, pairs.target_name, strict=True)]

    def assert_agrees_with(self, summary, links):
        counts = [len(looks) for looks in self.looks.values()]
        assert (summary["status"], summary["checks"], summary["looks"]) == ("met", len(counts), sum(counts))
        overturned = sum(len(looks) == 3 and looks[0][0] != looks[2][0] for looks in self.looks.values())
        assert max(counts) == 3 and summary["overturned"] == overturned > 0
        assert same_name(links).mean() >= summary["precision_lower_bound"]
        verified = links[links.verified]
        assert all(
            self.looks[names][-1][0] for names in zip(verified.source_name, verified.target_name, strict=True)
        )


@pytest.mark.parametrize("folder", [False, True])
def test_a_function_is_asked_again_and_a_later_run_asks_nothing(tmp_path, folder):
    judge = Slipping()
    for _ in range(1 + folder):
        result = link(*shops(), **JOB, verifier=judge.verifier, review=tmp_path if folder else None)
        judge.assert_agrees_with(result.summary, result.links)


def test_batches_hide_second_looks_among_first_ones(tmp_path):

    files, judge, mixed = [tmp_path / "old.parquet", tmp_path / "new.parquet"], Slipping(), 0
    for layer, path in zip(shops(), files, strict=True):
        layer.to_parquet(path)
    flags = [
        "-o",
        tmp_path / "links.csv",
        "--recall",
        0.8,
        "--precision",
        0.8,
        "--mistakes",
        0.1,
        "--distance",
        30,
    ]
    flags += [
        "--source-columns",
        "name",
        "--target-columns",
        "name",
        "--review",
        tmp_path / "review",
        "--json",
    ]
    while (done := command("link", *files, *flags, "--report", tmp_path / "report.html")).code == 4:
        seen = set(judge.looks)
        rows = answer(tmp_path / "review", lambda row: judge.says((row["source_name"], row["target_name"])))
        again = [(row["source_name"], row["target_name"]) in seen for row in rows]
        mixed += again != sorted(again) and again != sorted(again, reverse=True)
    assert done.code == 0 and mixed >= 2
    judge.assert_agrees_with(done.json(), pd.read_csv(tmp_path / "links.csv"))
    assert "if at most 10% of verdicts are wrong" in done.err and "overturned" in done.err
    assert "being wrong 10% of the time" in (tmp_path / "report.html").read_text()
    assert len({len(entry.key) for entry in entries(tmp_path / "review")}) == 1


@pytest.mark.parametrize("names", [["Ana"], ["Ana", "Ben", "Cy"]])
def test_on_the_page_a_second_look_goes_to_another_reviewer_if_there_is_one(tmp_path, names):
    judge = Slipping()
    with sitting(*shops(), **JOB, review=tmp_path) as (address, job), ThreadPoolExecutor(3) as pool:
        reviewers = [Reviewer(address, name) for name in names]
        for reviewer in reviewers:
            reviewer.post("state", after=-1)
        list(
            pool.map(
                lambda each: each.work(judge=lambda card: judge.says(names_on(card), each.name)), reviewers
            )
        )
        result = job.result()
    judge.assert_agrees_with(result.summary, result.links)
    assert all(
        len({who for _, who in looks}) == min(len(looks), len(names)) for looks in judge.looks.values()
    )
    assert link(*shops(), **JOB, review=tmp_path).links.equals(result.links)
    assert sum(len(json.loads(path.read_text())["key"]) for path in tmp_path.glob(".asked/*")) == len(
        entries(tmp_path)
    )


def test_mistakes_can_be_stated_for_an_audit_that_is_under_way(tmp_path):
    judge = Slipping()
    with pytest.warns(UserWarning, match="budget ran out"):
        link(*shops(), **AUDIT, verifier=judge.verifier, review=tmp_path, budget=90)
    assert {len(looks) for looks in judge.looks.values()} == {1}
    result = link(*shops(), **JOB, verifier=judge.verifier, review=tmp_path)
    judge.assert_agrees_with(result.summary, result.links)


@pytest.mark.parametrize(
    ("options", "message"), [({}, "has none"), ({"verifier": same_name}, "precision of 1")]
)
def test_mistakes_need_a_judge_and_a_precision_below_one(options, message):
    with pytest.raises(InputError, match=message):
        link(*shops(5), mistakes=0.02, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("change", [{"seed": 1}, {"precision": 1, "mistakes": 0}])
def test_another_sample_keeps_what_the_second_looks_decided(tmp_path, change):
    judge = Slipping()
    link(*shops(), **JOB, verifier=judge.verifier, review=tmp_path)
    decided = {names: looks[-1][0] for names, looks in judge.looks.items() if len(looks) == 3}
    links = link(*shops(), **JOB | change, verifier=judge.verifier, review=tmp_path).links
    delivered = set(zip(links.source_name, links.target_name, strict=True))
    assert decided and decided == {names: names in delivered for names in decided}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rows", [0, 1, 12])
def test_a_job_that_the_training_exhausts_ends_with_what_holds(rows):
    source, target = shops(12)
    result = link(source[:rows], target, **JOB, verifier=same_name)
    assert (len(result.links), result.summary["status"]) == (rows, "too_many_mistakes" if rows else "met")
