"""The duplicates in one list."""

import pandas as pd
import pytest

from recall_assets import InputError, match
from tests.match.lists import one_list, quietly, same_shop, shops, without_shapes


def test_duplicates_are_clustered_and_every_row_is_in_the_merged_list():
    rows = without_shapes(one_list(), range(10))
    result = match(rows)
    links, clusters, merged = result.links, result.clusters, result.merged()
    assert (links.source_row < links.target_row).all()
    assert same_shop(links).mean() > 0.97 and same_shop(links).sum() > 0.97 * 210
    assert clusters.id.tolist() == rows.id.tolist()
    assert (
        clusters.cluster.nunique() == len(merged) == result.summary["clusters"] == pytest.approx(390, abs=8)
    )
    named = [*merged.source_id, *merged.merged_ids.dropna().str.split(r"\W+").explode()]
    assert sorted(filter(None, named)) == sorted(rows.id)
    assert (result.summary["sources"], result.summary["rejected"], len(result.problems)) == (600, 10, 10)


def test_neighbours_that_share_a_door_or_all_but_a_number_are_no_duplicates():
    rows = shops(600)[0]
    tenants = rows.assign(
        address=rows.address[rows.index // 5].values, geometry=rows.geometry[rows.index // 5].values
    )
    flats = tenants.drop(columns="name").assign(
        address=[f"Flat {n % 5 + 1}, " for n in rows.index] + tenants.address
    )
    assert len(quietly(tenants).links) <= 3 and not len(quietly(flats).links)


def test_a_few_copies_among_thousands_are_found():
    rows = shops(3000)[0].drop(columns="address")
    links = match(pd.concat([rows, rows[:3]], ignore_index=True)).links
    assert links.target_row.tolist() == [3000, 3001, 3002]


def test_no_pair_is_asked_about_twice_even_once_the_list_is_sorted_anew(tmp_path):
    rows, asked = one_list(), []

    def judge(pairs):
        asked.extend(map(frozenset, zip(pairs.source_id, pairs.target_id, strict=True)))
        return same_shop(pairs)

    assert match(rows, verifier=judge, review=tmp_path).summary["status"] == "met"
    assert len(set(asked)) == len(asked) > 50 and all(len(pair) == 2 for pair in asked)
    before, again = len(asked), match(rows[::-1], verifier=judge, review=tmp_path).summary
    assert (again["status"], again["new_pairs"], again["warnings"], len(asked)) == ("met", 0, [], before)


def test_a_cluster_never_holds_a_pair_that_was_judged_no():
    rows = pd.concat([one_list(5)[:1]] * 3, ignore_index=True).assign(id=["a", "b", "c"])
    result = quietly(rows, verifier=lambda pairs: (pairs.source_id + pairs.target_id) != "ac")
    first, _, last = result.clusters.cluster
    assert len(result.links) == 2 and first != last and result.summary["clusters"] == 2


def test_many_copies_of_one_row_are_one_cluster():
    rows = one_list(100)
    copies = pd.concat([rows, *[rows[:1]] * 40], ignore_index=True)
    clusters = quietly(copies).clusters.cluster
    assert set(clusters[200:]) == {clusters[0]}


def test_a_predicate_pairs_no_row_with_itself():
    rows = one_list(50)
    links = match(rows.set_geometry(rows.buffer(40)), predicate="iou>=0.3").links
    assert (links.source_row < links.target_row).all() and same_shop(links).sum() > 30


@pytest.mark.parametrize(
    "options", [{"cardinality": "one-to-one"}, {"compare": "name=address"}, {"target_id": "name"}]
)
def test_options_for_two_lists_are_refused(options):
    with pytest.raises(InputError, match=r"one list|two lists"):
        match(one_list(5), **options)
