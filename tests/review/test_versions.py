"""One audit, over many versions of the data."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.mending import FOLDERS, through_link
from recall_assets import link
from recall_assets.review import judges
from recall_assets.review.record import judge as recorded
from recall_assets.review.record.database import Record
from tests.platform import links_of, materialise, summary_of, write_project
from tests.review.common import answer, entries, rows_of, same_name, save, shops

JOB = {"recall": 0.9, "precision": 0.9, "distance": 30, "compare": "name", "threads": 1}


@pytest.fixture
def layers():
    return [layer.assign(id=layer.name.str.upper()) for layer in shops(600)]


class Audit:
    """Runs on one folder. `asked` has the names of the pairs that the last one asked about."""

    def __init__(self, folder):
        self.folder, self.asked = folder, []

    def judge(self, pairs):
        self.asked += zip(pairs.source_name, pairs.target_name, strict=True)
        return same_name(pairs)

    def __call__(self, source, target, **options):
        self.asked = []
        result = link(source, target, **JOB | options, verifier=self.judge, review=self.folder)
        true, summary = same_name(result.links), result.summary
        assert summary["status"] == "met" and true[result.links.verified].all()
        assert true.mean() >= summary["precision_lower_bound"]
        assert true.sum() / source.name.isin(target.name).sum() >= summary["recall_lower_bound"]
        return result


@pytest.fixture
def audit(tmp_path):
    return Audit(tmp_path / "review")


def names_of(links):
    return set(zip(links.source_name, links.target_name, strict=True))


def renamed(layer, names, to="tyre depot"):
    return layer.assign(name=layer.name.where(~layer.name.isin(names), to + " " + layer.id))


def places(folder):
    with closing(sqlite3.connect(folder / "verdicts.sqlite")) as record:
        return record.execute("SELECT place, last_place FROM series").fetchall()


@pytest.mark.filterwarnings("error")
def test_order_ids_the_crs_and_another_column_take_no_verdict(audit, layers, tmp_path):
    source, target = layers
    first = audit(source, target)
    for versions, options in (
        ((source.sample(frac=1, random_state=0), target[::-1]), {}),
        ((source.assign(id=range(7000, 7600)), target), {}),
        ((source, target), {"crs": "EPSG:4326"}),
        ((source.assign(floor=1), target), {"store": tmp_path / "store", "memory": "1MB"}),
    ):
        again = audit(*versions, **options)
        assert (audit.asked, again.summary["checks"], again.summary["new_pairs"]) == ([], 0, 0)
        assert names_of(again.links) == names_of(first.links)
        assert again.summary["recall_lower_bound"] == first.summary["recall_lower_bound"]
    assert first.summary["new_pairs"] is None


def test_the_order_of_targets_that_tie_for_the_last_place_takes_no_verdict(audit, layers):
    source, target = layers
    upstairs = [target.assign(name=floor, id=floor + target.id) for floor in ("aa", "bb")]
    target = pd.concat([target, *upstairs], ignore_index=True)
    audit(source, target, nearest=2)
    again = audit(source, target[::-1], nearest=2, memory="1MB")
    assert (audit.asked, again.summary["new_pairs"]) == ([], 0)


def test_a_record_that_changed_in_a_compared_attribute_is_no_longer_verified(audit, layers):
    source, target = layers
    links = audit(source, target).links
    name = links.source_name[links.verified].iloc[0]
    result = audit(renamed(source, [name]), target)
    assert not result.links.verified[result.links.source_name.str.startswith("tyre")].any()
    assert len(audit.asked) <= 10 and 1 <= result.summary["new_pairs"] <= 5
    assert f"{result.summary['new_pairs']} pair" in result._repr_html_()

    back = audit(source, target)
    assert (name, name) in names_of(back.links[back.links.verified])
    assert (audit.asked, back.summary["new_pairs"]) == ([], 0)


def test_twelve_versions_cost_less_than_one_more_audit_and_ask_nothing_twice(audit, layers):
    source, target = layers
    audit(source[:540], target)
    first, later = audit.asked, []
    for version in range(1, 13):
        source = renamed(source, source.name[version * 5 : version * 5 + 5])
        assert audit(source[: 540 + 5 * version], target).summary["new_pairs"] >= 10
        later += audit.asked
    assert 0 < len(later) < len(first) and len({*first, *later}) == len(first) + len(later)
    assert places(audit.folder) == [(1, 1)]


def test_a_file_that_was_cut_off_for_a_day_costs_nothing_once_it_is_whole(audit, layers):
    source, target = layers
    audit(source, target)
    audit(source[:120], target)
    assert (audit(source, target).summary["new_pairs"], audit.asked) == (0, [])


def test_an_audit_begins_anew_with_a_share_of_its_own_once_its_penalties_cost_more(audit, layers):
    source, target = layers
    unlike = renamed(source, source.name[::4], "shop")  # a quarter are no match, though they look like one
    audit(unlike.assign(name=unlike.name.str.replace("shop SHOP", "Shop")), target)
    assert places(audit.folder) == [(1, 1)]
    audit(*(layer.assign(id=layer.name) for layer in shops(600, seed=1)))
    assert places(audit.folder) == [(1, 2)]


def test_people_hear_how_many_pairs_are_new_and_keep_a_batch_that_is_out(layers, tmp_path):
    source, target = layers
    while link(source, target, **JOB, review=tmp_path).summary["review"]:
        answer(tmp_path)
    source = renamed(source, source.name[:200])
    summary = link(source, target, **JOB, review=tmp_path).summary
    waiting = summary["review"]
    assert summary["new_pairs"] == waiting["new_pairs"] >= 200 and summary["verdicts_expected"] > 0
    assert f"new in this version: {waiting['new_pairs']}." in waiting["message"]

    source = source[::-1]
    assert link(source, target, **JOB, review=tmp_path).summary["review"]["batch"] == waiting["batch"]
    while (result := link(source, target, **JOB, review=tmp_path)).summary["review"]:
        answer(tmp_path, lambda row: str(row["source_name"] == row["target_name"]))
    assert result.summary["status"] == "met" and same_name(result.links).mean() >= 0.9


@pytest.mark.filterwarnings("ignore:Pairs that changed or went")
def test_a_pair_that_is_deleted_while_it_is_out_counts_as_an_error(layers, tmp_path):
    """Else the errors in a batch could be mended instead of answered."""
    source, target = layers
    for _ in range(2):
        link(source, target, **JOB, review=tmp_path / "deleted")
        answer(tmp_path / "deleted")
    batch = Path(link(source, target, **JOB, review=tmp_path / "deleted").summary["review"]["batch"])
    shutil.copytree(tmp_path / "deleted", tmp_path / "answered")
    answer(tmp_path / "answered")
    source, verdicts = source[~source.id.isin([row["source_id"] for row in rows_of(batch)])], {}
    for name in ("deleted", "answered"):
        while (result := link(source, target, **JOB, review=tmp_path / name)).summary["review"]:
            answer(tmp_path / name)
        verdicts[name] = result.summary["checks"]
    assert verdicts["deleted"] > verdicts["answered"]


@pytest.mark.filterwarnings("ignore:Pairs that changed or went")
def test_a_batch_about_rows_that_are_gone_is_named_and_answering_it_saves_verdicts(layers, tmp_path):
    (source, target), late, never = layers, tmp_path / "late", tmp_path / "never"

    def finish(folder):
        while (summary := link(source, target, **JOB, review=folder).summary)["review"]:
            answer(folder)
        return summary

    finish(late)
    broken = renamed(source, source.name[:30])
    batch = Path(link(broken, target, **JOB, review=late).summary["review"]["batch"])
    (warning,) = link(source, target, **JOB, review=late).summary["warnings"]
    assert warning.endswith(f"in {batch.name}.")
    shutil.copytree(late, never)
    save(batch, [row | {"verdict": row["source_name"] == row["target_name"]} for row in rows_of(batch)])
    assert not finish(late)["warnings"] and finish(never)["warnings"] == [warning]
    assert len(entries(late)) < len(entries(never))


def test_people_are_warned_when_an_attribute_that_is_not_compared_has_changed(tmp_path):
    source, target = shops(20)
    job = {"distance": 30, "review": tmp_path, "source_columns": "name"}
    while link(source, target, **job).summary["review"]:
        answer(tmp_path)
    with pytest.warns(UserWarning, match="an attribute that the judge saw has changed"):
        link(source.assign(name="tyre depot"), target, **job)


def test_a_kill_at_any_write_of_an_update_loses_no_verdict_and_changes_no_link(audit, layers, tmp_path):
    """The record is copied before each statement that writes, which is all that a kill would leave."""
    source, target = layers
    audit(source, target)
    source, copies, opened = renamed(source, source.name[:150]), [], Record.__init__

    def watched(record, path):
        def copy(statement):
            if not record._db.in_transaction and not statement.startswith(("SELECT", "PRAGMA")):
                copies.append(path.read_bytes())

        opened(record, path)
        record._db.set_trace_callback(copy)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Record, "__init__", watched)
        whole, asked = audit(source, target), audit.asked
    distinct = dict.fromkeys(copies)
    assert len(distinct) >= 6 and asked
    before = len(entries(audit.folder)) - len(asked)
    for number, content in enumerate(list(distinct)[:8]):
        (again := Audit(tmp_path / str(number))).folder.mkdir()
        (again.folder / "verdicts.sqlite").write_bytes(content)
        kept = len(entries(again.folder)) - before
        assert again(source, target).links.equals(whole.links)
        assert kept >= 0 and again.asked == asked[kept:]


def test_a_dataset_that_awaits_verdicts_keeps_its_last_links_published(layers, tmp_path):
    def run(source):
        source.to_parquet(tmp_path / "source.parquet")
        result = materialise(tmp_path, "D")
        assert result.success
        return [
            event.asset_observation_data.asset_observation.metadata
            for event in result.get_asset_observation_events()
        ]

    source, target = layers
    target.to_parquet(tmp_path / "target.parquet")
    job = {"source": tmp_path / "source.parquet", "target": tmp_path / "target.parquet", "review": "review"}
    write_project(tmp_path, {"D": job | JOB | {"mistakes": 0.01}})
    while link(source, target, **JOB, mistakes=0.01, review=tmp_path / "review").summary["review"]:
        answer(tmp_path / "review")
    assert not run(source)
    published, edited = links_of(tmp_path, "D"), renamed(source, source.name[:200])

    [waiting] = run(edited)
    assert waiting["new_pairs"].value >= 200 and waiting["remaining"].value > 0
    assert links_of(tmp_path, "D").equals(published)
    while answer(tmp_path / "review", lambda row: str(row["source_name"] == row["target_name"])) and run(
        edited
    ):
        assert links_of(tmp_path, "D").equals(published)
    summary = summary_of(tmp_path, "D")
    assert (summary["status"], summary["new_pairs"]) == ("met", waiting["new_pairs"].value)
    assert same_name(pd.read_parquet(tmp_path / "store/results/D/links.parquet")).mean() >= 0.9


@pytest.mark.parametrize("precision", [0.9, 1])
def test_deleting_the_errors_found_does_not_fool_the_next_audit(monkeypatch, precision):
    assert sum(through_link(folder, precision, seed) for seed, folder in enumerate(FOLDERS)) <= 1
    for module in (judges, recorded):
        monkeypatch.setattr(module, "first_seed", lambda settings, *_: settings.seed)
    assert all(through_link(folder, precision, seed) for seed, folder in enumerate(FOLDERS[:2], 1))


def test_a_column_that_comes_to_be_compared_voids_verdicts_from_then_on(audit, layers):
    source, target = (layer.assign(kind="café") for layer in layers)
    columns = {"source_columns": [], "target_columns": []}
    audit(source, target, **columns)
    assert audit(source, target, **columns, compare="name,kind").summary["known_verdicts"]
    result = audit(source.assign(kind="tyre depot"), target, **columns, compare="name,kind")
    assert result.summary["known_verdicts"] == 0


@pytest.mark.filterwarnings("ignore:Verdicts reused")
def test_twins_keep_their_verdicts_when_they_swap_or_another_column_changes(audit, layers):
    source, target = layers
    upstairs = source.assign(name="flat " + source.id, id="above " + source.id)
    source = pd.concat([source, upstairs], ignore_index=True).assign(updated=2025)
    audit(source, target)
    for version in (source.assign(updated=2026), pd.concat([source[600:], source[:600]])):
        assert (audit(version, target).summary["new_pairs"], audit.asked) == (0, [])


def test_a_twin_that_is_mended_takes_a_new_round_and_leaves_its_penalty(audit, layers):
    source, target = layers
    source = pd.concat([source, source.assign(name="flat " + source.id)], ignore_index=True)
    first = audit(source, target, compare=[]).summary
    mended = source.assign(name=source.name.str.replace("flat", "office"))
    again = audit(mended, target, compare=[]).summary
    assert 0 < again["known_verdicts"] < first["checks"] and again["new_pairs"] > 0


@pytest.mark.parametrize(("count", "precision"), [(40, 0.9), (40, 1), (150, 1), (150, 0.9)])
@pytest.mark.filterwarnings("ignore")
def test_a_budget_that_earlier_versions_have_spent_certifies_nothing(tmp_path, count, precision):
    statuses = []
    for seed in range(5):
        job = JOB | {"precision": precision, "budget": int(2.2 * count), "review": tmp_path}
        result = link(*shops(count, seed), **job, verifier=same_name)
        assert same_name(result.links).sum() / count >= result.summary["recall_lower_bound"]
        statuses.append(result.summary["status"])
    assert (statuses[0], statuses[-1]) == ("met", "budget_exhausted")


@pytest.mark.filterwarnings("ignore")
def test_a_batch_that_is_out_is_charged_to_the_budget_once(layers, tmp_path):
    source, target = layers
    while link(source, target, **JOB, review=tmp_path, budget=70).summary["review"]:
        if len(entries(tmp_path)) >= 28:  # the training is over
            source = source[::-1]
            link(source, target, **JOB, review=tmp_path, budget=70)
        answer(tmp_path)
    assert len(entries(tmp_path)) == 70
