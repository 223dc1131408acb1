"""What reviewers are told after an everyday slip: a file saved again, files swapped, or a wrong last key."""

from contextlib import nullcontext

import pandas as pd
import pytest

from recall_assets import api, link, match
from recall_assets.arrays.columns import strings, to_blobs
from recall_assets.arrays.digests import digests
from recall_assets.review.batches.judge import ALL_NEW
from recall_assets.review.record.respelling import is_respelt
from tests.review.common import AUDIT, Reviewer, answer, rows_of, save, serving, shops, sitting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def finish(*layers, job=link, **options):
    while (summary := job(*layers, **options).summary)["review"]:
        answer(options["review"])
    return summary


@pytest.fixture
def table():
    places = {"lon": ["9.500", "9.510"], "lat": ["47.100", "47.000"]}
    return pd.DataFrame({"id": ["a", "b"], **places, "floor": ["1", "2"]})


@pytest.fixture
def files(table, tmp_path):
    table.to_csv(tmp_path / "survey.csv", index=False)
    table.assign(lat=["47.1001", "47.0001"]).to_csv(tmp_path / "register.csv", index=False)
    return tmp_path / "survey.csv", tmp_path / "register.csv"


@pytest.mark.parametrize(
    ("then", "now", "same"),
    [
        *[("-1.50", -1.5, True), ("47.000", 47.0, True), ("1,5", "1,500", True), ("10.0", "10", True)],
        *[
            ("10", "1", False),
            ("1", "10", False),
            ("1.05", "1.5", False),
            ("007", 7, False),
            ("0", None, False),
        ],
    ],
)
def test_only_trailing_decimal_zeros_make_no_change(then, now, same):
    assert is_respelt(now, int(digests(to_blobs(strings([then])))[0])) == same


def test_a_file_that_is_saved_again_gets_no_warning_but_a_changed_one_does(table, files, tmp_path):
    job = {"distance": "30m", "review": tmp_path / "verdicts", "source_columns": "*"}
    finish(*files, **job)
    resaved = table.astype({"lon": float, "lat": float})
    resaved.to_csv(files[0], index=False)
    summary = link(*files, **job).summary
    assert (summary["status"], summary["warnings"]) == ("met", [])
    resaved.assign(floor=[1, 20]).to_csv(files[0], index=False)
    (warning,) = link(*files, **job).summary["warnings"]
    assert "changed: 1, in floor. They stand" in warning and "--compare" in warning


def test_a_batch_has_the_distance_the_coordinates_that_it_lacks_and_the_names_of_the_files(files, tmp_path):
    link(*files, distance="30m", review=tmp_path / "verdicts", source_columns="*")
    row = min(rows_of(tmp_path / "verdicts/batch-001.csv"), key=lambda row: row["source_id"])
    assert list(row.items())[5:] == [
        *[("source_lon", "9.500"), ("source_lat", "47.100"), ("source_floor", "1"), ("distance_m", "11.12")],
        *[("target_latitude", "47.1001"), ("target_longitude", "9.5"), ("verdict", "")],
    ]
    page = (tmp_path / "verdicts/batch-001.html").read_text("utf-8")
    assert "Source<small>survey.csv" in page and "Target<small>register.csv" in page and "Dagster" not in page


@pytest.mark.parametrize("precision", [0.8, 1])
def test_swapped_files_get_a_hint_and_the_earlier_order_goes_on_as_before(tmp_path, precision):
    layers, job = shops(100), AUDIT | {"review": tmp_path, "precision": precision, "ranker": "linear"}
    before = finish(*layers, **job)
    assert ALL_NEW in link(*layers[::-1], **job).summary["warnings"]
    with sitting(*layers[::-1], **job) as (address, _):
        ana = Reviewer(address)
        assert ana.cards() and ana.post("state", after=-1)["progress"]["hint"] == ALL_NEW
    after = link(*layers, **job).summary
    kept = ("status", "links", "recall_lower_bound", "precision_lower_bound", "warnings")
    assert [after[name] for name in kept] == [before[name] for name in kept]


def test_new_pairs_are_announced_once(tmp_path, monkeypatch):
    (source, target), said = shops(300), []
    job = {"distance": 30, "compare": "name", "recall": 0.8, "precision": 0.8, "review": tmp_path}
    finish(source, target, job=match, **job)
    moved = source.set_geometry(source.translate(1).where(source.index < 30, source.geometry))
    monkeypatch.setattr(api, "notebook_progress", lambda: nullcontext(lambda label, *_: said.append(label)))
    summary = match(moved, target, **job).summary
    assert summary["review"] and summary["new_pairs"] and ALL_NEW not in summary["warnings"]
    assert sum(label.startswith("New pairs") for label in said) == 1


def test_the_last_screen_says_where_to_correct_the_last_verdict(files, tmp_path):
    job = {"distance": "30m", "review": tmp_path / "verdicts"}
    with sitting(*files, **job) as (address, running):
        ana = Reviewer(address)
        for key in (cards := ana.cards()):
            state = ana.say(key, "yes")["state"]
        while not state["ending"]:
            state = ana.post("state", after=state["version"])
        assert running.result().summary["links"] == 2
    assert "change it in batch-001.csv in the folder verdicts" in state["ending"]
    first, last = rows_of(tmp_path / "verdicts/batch-001.csv")
    assert last["source_id"] == cards[key]["identity"][0][1]
    save(tmp_path / "verdicts/batch-001.csv", [first, last | {"verdict": "no"}])
    assert link(*files, **job, serve=True, port=0).links.source_id.tolist() == [first["source_id"]]


def test_a_cardinality_that_the_lists_break_is_doubted_before_the_page_opens(tmp_path, capsys):
    source, target = shops()
    twice = pd.concat([source, source], ignore_index=True)
    options = {"cardinality": "one-to-one", "review": tmp_path, "serve": True, "port": 0}
    with serving(lambda: match(twice, target, **options)) as (address, _):
        Reviewer(address).work(1)
    before, opened, _ = capsys.readouterr().err.partition("Review at")
    assert opened and "Warning: Keeping to one-to-one leaves out" in before
