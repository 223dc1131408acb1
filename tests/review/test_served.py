import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from recall_assets import link
from tests.platform import COMMAND, DEADLINE, process, review_address
from tests.review.common import (
    AUDIT,
    Reviewer,
    answer,
    entries,
    names_on,
    rows_of,
    same_name,
    save,
    shops,
    sitting,
)

pytestmark = pytest.mark.filterwarnings("ignore:Verdicts corrected")


def names_of(result):
    return set(zip(result.links.source_name, result.links.target_name, strict=True))


def test_three_reviewers_out_of_order_get_the_links_that_a_function_gets(tmp_path):
    with (
        sitting(*shops(), **AUDIT, review=tmp_path / "page") as (address, job),
        ThreadPoolExecutor(3) as pool,
    ):
        reviewers = list(pool.map(Reviewer.work, [Reviewer(address, name) for name in ("Ana", "Ben", "Cy")]))
        result = job.result()
    assert result.links.equals(
        link(*shops(), **AUDIT, verifier=same_name, review=tmp_path / "function").links
    )
    assert result.summary["status"] == "met" and all(reviewer.said for reviewer in reviewers)
    said = [(key, word == "yes", each.name) for each in reviewers for key, word in each.said.items()]
    assert sorted(said) == sorted(
        (entry.key, entry.match, entry.origin) for entry in entries(tmp_path / "page")
    )
    assert len({key for key, _, _ in said}) == len(said) == result.summary["checks"]


@pytest.mark.parametrize("precision", [0.8, 1])
def test_a_job_moves_between_batches_and_the_page(tmp_path, precision):
    layers, options = shops(150), AUDIT | {"precision": precision, "review": tmp_path / "people"}
    link(*layers, **options)
    answer(tmp_path / "people")
    link(*layers, **options)  # its batch is left blank
    with sitting(*layers, **options) as (address, _):
        Reviewer(address).work(10)
    while (result := link(*layers, **options)).summary["review"]:
        answer(tmp_path / "people")
    alone = link(*layers, **options | {"review": tmp_path / "function"}, verifier=same_name)
    assert result.links.equals(alone.links)
    assert len(entries(tmp_path / "people")) == alone.summary["checks"]


def test_a_verdict_is_corrected_on_the_page_and_after_it_has_gone(tmp_path):
    layers, options = shops(), AUDIT | {"review": tmp_path / "review", "store": tmp_path / "store"}
    with sitting(*layers, **options) as (address, job):
        ana = Reviewer(address).work(55)
        key = next(key for key, word in ana.said.items() if word == "yes")
        assert {"key": key, "answer": "yes", "origin": "Ana"}.items() <= next(
            verdict for verdict in ana.post("history") if verdict["key"] == key
        ).items()
        pair = names_on(ana.post("card", key=key))
        Reviewer(address, "Ben").say(key, "no")
        ana.work()
        assert pair not in names_of(job.result())
    assert [(e.match, e.origin) for e in entries(tmp_path / "review") if e.key == key] == [
        (True, "Ana"),
        (False, "Ben"),
    ]

    batch = tmp_path / "review" / "batch-001.csv"
    rows = rows_of(batch)
    assert len(rows) == len(ana.said) and link(*layers, **options).links.equals(job.result().links)
    save(
        batch,
        [
            row | {"verdict": "yes"} if (row["source_name"], row["target_name"]) == pair else row
            for row in rows
        ],
    )
    assert pair in names_of(link(*layers, **options))


def test_a_pair_that_nobody_can_judge_does_not_block_an_audit(tmp_path):
    with sitting(*shops(), **AUDIT, review=tmp_path) as (address, job):
        ana = Reviewer(address)
        hard = next(iter(ana.cards().values()))
        ana.work(
            judge=lambda card: "skip" if card == hard else "yes" if len(set(names_on(card))) == 1 else "no"
        )
        assert job.result().summary["status"] == "met"
    assert [entry.match for entry in entries(tmp_path)].count(None) == 1


def test_acknowledged_verdicts_outlive_a_kill_and_ctrl_c(tmp_path):
    layers = [tmp_path / "old.parquet", tmp_path / "new.parquet"]
    for layer, path in zip(shops(20), layers, strict=True):
        layer.to_parquet(path)
    options = [
        "-o",
        tmp_path / "links.csv",
        "--distance",
        "30",
        "--review",
        tmp_path,
        "--serve",
        "--port",
        "0",
    ]
    options += ["--source-columns", "name", "--target-columns", "name"]
    said = {}
    for stop in (signal.SIGKILL, signal.SIGINT, None):
        with process(tmp_path / "home", [*COMMAND, "link", *layers, *options]) as command:
            new = Reviewer(review_address(command)).work(5 if stop else 1000).said
            if stop:
                command.send_signal(stop)
            command.wait(DEADLINE)
            assert "Traceback" not in command.log.read_text()
        assert not said.keys() & new.keys()
        said |= new
        assert {entry.key: entry.match for entry in entries(tmp_path)} == {
            k: w == "yes" for k, w in said.items()
        }
    assert command.returncode == 0 and len(rows_of(tmp_path / "links.csv")) == 20
