"""`match` as a command, and as a kind of dataset."""

import json
import signal

import pandas as pd
import pytest

from tests.match.lists import one_list, pairs_of, quality, quietly, shops, without_shapes
from tests.platform import (
    COMMAND,
    DEADLINE,
    call,
    computed,
    links_of,
    materialise,
    process,
    review_address,
    summary_of,
    write_project,
)
from tests.review.common import Reviewer, answer

JUDGE = (
    "def same(pairs):\n    print('thinking')\n    return pairs.source_id.str[1:] == pairs.target_id.str[1:]\n"
)


@pytest.fixture
def lists(tmp_path, monkeypatch):
    source, target = shops(200)
    layers = without_shapes(source, range(20)), target
    for name, layer in zip(("a", "b", "one"), (*layers, one_list(100)), strict=True):
        layer.to_parquet(tmp_path / f"{name}.parquet")
    (tmp_path / "judge.py").write_text(JUDGE)
    monkeypatch.chdir(tmp_path)
    return layers


def test_the_command_says_what_it_chose_and_writes_the_merged_list(tmp_path, lists, capsys):
    assert call(tmp_path, "match", "a.parquet", "b.parquet", "-o", "links.csv", "--merged", "all.csv") == 0
    said, links, merged = capsys.readouterr().out, pd.read_csv("links.csv"), pd.read_csv("all.csv")
    assert "not certified" in said and "Chosen from the data: --compare name,address --distance" in said
    assert pairs_of(links) == pairs_of(quietly(*lists).links)
    assert len(merged) == 400 - len(links) and (merged.origin == "both").sum() == len(links)

    near = ("--distance", "20m", "--merged", "near.csv", "--prefer", "target")
    assert call(tmp_path, "link", "a.parquet", "b.parquet", "-o", "links.csv", *near) == 0
    assert pd.read_csv("near.csv").target_id[:200].tolist() == lists[1].id.tolist()
    capsys.readouterr()

    assert call(tmp_path, "match", "one.parquet", "--compare", "", "--json") == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["status"], summary["compared"], summary["one_list"]) == ("estimated", [], True)


@pytest.mark.parametrize("verb", [["match"], ["link", "--distance", "50m", "--precision", "0.9"]])
def test_a_verifier_judges_from_the_command_line(tmp_path, lists, capsys, verb):
    arguments = (*verb, "a.parquet", "b.parquet", "-o", "links.csv", "--json", "--verifier")
    assert call(tmp_path, *arguments, "judge.py:other") == 2
    assert "Reading" not in capsys.readouterr().err
    assert call(tmp_path, *arguments, "judge.py:same") == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["status"] == "met" and summary["precision_lower_bound"] >= 0.9


@pytest.mark.parametrize("code", ["def same(pairs):\n    raise SystemExit(0)", "def same():\n    pass"])
def test_a_verifier_that_exits_or_takes_no_pairs_is_refused(tmp_path, lists, code):
    (tmp_path / "judge.py").write_text(code)
    assert (
        call(tmp_path, "match", "a.parquet", "b.parquet", "-o", "a.csv", "--verifier", "judge.py:same") == 2
    )


def test_a_served_review_that_is_stopped_writes_its_best_links(tmp_path, lists):
    arguments = ["match", "a.parquet", "b.parquet", "-o", "links.csv", "--review", "verdicts", "--serve"]
    with process(tmp_path / "home", [*COMMAND, *arguments], cwd=tmp_path) as command:
        Reviewer(review_address(command)).work(3)
        command.send_signal(signal.SIGINT)
        command.wait(DEADLINE)
        assert "Traceback" not in command.log.read_text()
    assert command.returncode == 4 and min(quality(pd.read_csv("links.csv"), *lists)) > 0.9


def test_datasets_of_kind_match_run_with_their_checks(tmp_path, lists, capsys):
    two = {"kind": "match", "source": "a.parquet", "target": "b.parquet"}
    one = {"kind": "match", "source": "one.parquet"}
    home = write_project(
        tmp_path,
        {
            "two": two | {"merged": "all.csv", "prefer": "target"},
            "one": one,
            "judged": two | {"verifier": "judge.py:same"},
        },
    )
    assert call(home, "run") == 0
    assert "Chosen from the data" in capsys.readouterr().out
    assert pairs_of(links_of(home, "two").to_pandas()) == pairs_of(quietly(*lists).links)
    assert [summary_of(home, name)["status"] for name in ("two", "one", "judged")] == [
        "estimated",
        "estimated",
        "met",
    ]
    clusters = pd.read_parquet(home / "store" / "results" / "one" / "clusters.parquet")
    pd.testing.assert_frame_equal(clusters, quietly("one.parquet").clusters)
    merged = pd.read_csv(home / "store" / "results" / "two" / "all.csv")
    assert merged.name.tolist() == quietly(*lists).merged("target").name.tolist()
    assert computed(materialise(home, "two", only=["links"])) == set()

    gone = links_of(home, "two")["target_id"][0].as_py()
    lists[1][lists[1].id != gone].to_parquet("b.parquet")
    assert materialise(home, "two").success
    assert summary_of(home, "two")["changes"] == {"added": 0, "removed": 1, "changed": 0}


def test_a_dataset_that_awaits_review_publishes_its_best_links_apart(tmp_path, lists, capsys):
    dataset = {"kind": "match", "source": "a.parquet", "target": "b.parquet", "review": True}
    home = write_project(tmp_path, {"D": dataset | {"recall": 0.5, "precision": 0.5, "mistakes": 0}})
    results = home / "store" / "results" / "D"
    assert call(home, "run") == 4 and "best-so-far.parquet" in capsys.readouterr().err
    assert min(quality(pd.read_parquet(results / "best-so-far.parquet"), *lists)) > 0.9
    for _ in range(6):
        if not (results / "links.parquet").exists():
            answer(home / "review" / "D", lambda row: str(row["source_id"][1:] == row["target_id"][1:]))
            assert materialise(home, "D").success
    assert summary_of(home, "D")["status"] == "met" and not (results / "best-so-far.parquet").exists()
