"""What the release wrote opens whole. Its audits stand, or go on with their own clocks."""

import json
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from recall_assets import Settings, link
from recall_assets.review.judges import open_verifier
from recall_assets.storage.files import LocalFiles
from recall_assets.storage.store import Store
from tests.release import town
from tests.release.conftest import command
from tests.release.fc2b3ff import shops
from tests.release.fc2b3ff.write_fixtures import ARCHIVE

pytestmark = pytest.mark.filterwarnings("ignore:Verdicts reused")  # another Python compiles differently


@pytest.fixture
def stored(tmp_path):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.fixture
def expected(stored):
    return json.loads((stored / "expected.json").read_text())


@pytest.fixture
def run(stored):
    lists = stored / "home" / "survey.csv", stored / "home" / "register.csv"
    shops.ASKED.clear()
    return lambda folder, **options: link(*lists, **shops.SETTINGS | options, review=stored / folder)


def pairs(listed):
    return set(map(tuple, listed))


def assert_same_audit(result, verdicts):
    """All its verdicts are still a sample. Those of another audit would be listed as known."""
    assert result.summary["status"] == "met"
    assert (result.summary["known_verdicts"], result.summary["checks"]) == (0, verdicts)
    assert (result.links.source_id == result.links.target_id).mean() >= 0.9


def test_its_audits_keep_giving_ties_to_the_earlier_row(run, stored):
    run("unfinished")
    for folder, by_content in (("unfinished", False), ("finished", False), ("new", True)):
        with closing(open_verifier(Settings(precision=0.9), stored / folder)) as verifier:
            assert verifier.ties_by_content == by_content


def test_every_output_opens_whole(stored, expected):
    root = stored / "home" / "store"
    with Store(LocalFiles(root)) as store:
        for folder, tables in expected["rows"].items():
            assert {name: len(store.find(folder).table(name)) for name in tables} == tables
        pointers = list(root.glob("current/*/*.json"))
        assert len(pointers) >= 2 * 11
        assert all(store.current(pointer.parent.name, pointer.stem) for pointer in pointers)
        for dataset in ("near", "shops"):
            published = pd.read_parquet(root / "results" / dataset / "links.parquet")
            assert store.current(dataset, "links").table("links").to_pandas().equals(published)


def test_a_run_on_the_home_asks_nothing_and_publishes_the_same_links(stored):
    files = [stored / "home" / "store" / "results" / name / "links.parquet" for name in ("near", "shops")]
    before = list(map(pd.read_parquet, files))
    done = command(stored / "home", "run", "--json")
    assert done.code == 0, done.err
    for old, new in zip(before, map(pd.read_parquet, files), strict=True):
        pd.testing.assert_frame_equal(new.drop(columns="score"), old.drop(columns="score"))


@pytest.mark.parametrize(
    ("folder", "options"),
    [
        ("finished", {}),
        ("function", {"verifier": shops.same_id}),
        ("short", {"verifier": shops.same_id, "budget": 100}),
        ("verified", {"verifier": shops.same_id, "precision": 1, "recall": 0.5, "distance": "10m"}),
    ],
)
@pytest.mark.filterwarnings("ignore:Likely links left out", "ignore:.*distance")
def test_a_result_stands(run, expected, folder, options):
    for _ in range(2):  # the first run may upgrade the record
        result, then = run(folder, **options), expected[folder]
        assert not shops.ASKED
        assert set(town.id_pairs(result.links)) == pairs(then["links"])
        for key in ("status", "checks", "recall_lower_bound", "precision_lower_bound"):
            assert result.summary[key] == pytest.approx(then[key])


def test_people_go_on_with_the_same_clocks(run, expected):
    answered = pairs(expected["unfinished"]["asked"])
    waiting = run("unfinished").summary["review"]
    assert set(shops.blank_pairs(Path(waiting["batch"]))) == pairs(expected["unfinished"]["waiting"])
    while waiting:
        asked = set(shops.blank_pairs(Path(waiting["batch"])))
        assert asked
        assert not asked & answered
        answered |= asked
        shops.answer(Path(waiting["batch"]))
        waiting = (result := run("unfinished")).summary["review"]
    assert_same_audit(result, len(answered))


def test_verdicts_on_data_that_changed_before_the_upgrade_warn_in_every_run(run, stored):
    survey = stored / "home" / "survey.csv"
    survey.write_text(survey.read_text("utf-8").replace("Café", "Tyres"), "utf-8")
    for _ in range(2):
        with pytest.warns(UserWarning, match="taken over from an earlier release"):
            run("finished")


def test_a_function_goes_on_with_a_higher_budget(run, expected):
    result, earlier = run("short", verifier=shops.same_id), pairs(expected["short"]["asked"])
    assert shops.ASKED
    assert not earlier & set(shops.ASKED)
    assert_same_audit(result, len(earlier) + len(shops.ASKED))
