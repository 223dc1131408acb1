"""changes.parquet against the difference of two Shapely joins."""

import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from recall_assets import Settings, link
from recall_assets.job import Job, started
from recall_assets.layer_spec import LayerSpec
from recall_assets.project.changes import COLUMNS, changes_between
from tests.platform import computed, materialise, shown, summary_of, write_project
from tests.review.common import same_name, shops
from tests.shapes import landscape, shapely_links

OLD = tuple(layer.assign(id=[f"way/{row}" for row in layer.index]) for layer in landscape())


def edited(layer, seed):
    """A tenth of the rows go, a tenth move, a few get new ids, and all are put in another order."""
    fate = np.random.default_rng(seed).random(len(layer))
    moved = layer.set_geometry(layer.geometry.where(fate > 0.2, layer.translate(3, 1)))
    renamed = moved.assign(id=moved["id"].where(fate < 0.97, moved["id"] + " again"))
    return renamed[fate > 0.1].sample(frac=1, random_state=seed).reset_index(drop=True)


NEW = edited(OLD[0], 1), edited(OLD[1], 2)


def by_ids(source, target):
    ids = source["id"].to_numpy(), target["id"].to_numpy()
    return {(ids[0][s], ids[1][t]): matrix for (s, t), matrix in shapely_links(source, target).items()}


def difference(before, after):
    kinds = {(True, False): "removed", (False, True): "added", (True, True): "changed"}
    return {
        (*pair, kinds[pair in before, pair in after], after.get(pair), before.get(pair))
        for pair in before.keys() | after.keys()
        if before.get(pair) != after.get(pair)
    }


EXPECTED = difference(by_ids(*OLD), by_ids(*NEW))


def changes(old, new, verifier=None, **settings):
    jobs = [
        Job(*map(LayerSpec, layers), Settings(ranker="linear", **settings), verifier) for layers in (old, new)
    ]
    with started(jobs[0]) as before, started(jobs[1]) as after:
        before.finish(), after.finish()
        return [
            tuple(row.values())
            for row in changes_between(after.run, before.outputs, after.outputs).select(COLUMNS).to_pylist()
        ]


@pytest.mark.parametrize(
    "settings", [{}, {"method": "certified", "targets": 0.7}, {"method": "paper"}], ids=str
)
def test_changes_are_those_of_the_map_whatever_was_sampled(settings):
    found = changes(OLD, NEW, **settings)
    assert {row[2] for row in found} == {"added", "removed", "changed"}
    assert Counter(found) == Counter(EXPECTED)


def test_changes_are_the_same_when_few_rows_are_compared_at_a_time(monkeypatch):
    monkeypatch.setattr("recall_assets.project.changes.KEYS_AT_ONCE", 50)
    assert Counter(changes(OLD, NEW)) == Counter(EXPECTED)


def test_rows_with_no_ids_are_known_by_their_shapes(tmp_path):
    source, target = (layer[["geometry"]] for layer in OLD)
    for name, layer in {"old": source, "new": source[1:], "target": target}.items():
        layer.to_parquet(tmp_path / f"{name}.parquet", index=False)
    found = changes(*((tmp_path / f"{name}.parquet", tmp_path / "target.parquet") for name in ("old", "new")))
    lost = {(s, t, "removed", None, matrix) for (s, t), matrix in shapely_links(source[:1], target).items()}
    assert lost and set(found) == lost


def test_a_repeated_id_counts_as_often_as_it_stands():
    source, target = OLD[0][:1], OLD[1]
    found = changes((source, target), (pd.concat([source] * 3, ignore_index=True), target))
    assert Counter(found) == {
        (*pair, "added", matrix, None): 2 for pair, matrix in by_ids(source, target).items()
    }


def test_with_a_judge_a_pair_that_nobody_judged_is_no_change():
    found = changes(OLD, NEW, lambda pairs: np.ones(len(pairs), bool), targets=0.6)
    assert set(found) < EXPECTED and len(found) > len(EXPECTED) / 4


@pytest.mark.parametrize("judge", [same_name, None])
def test_a_compared_attribute_that_changed_changes_the_links(judge):
    source, target = (layer.assign(id=layer.name) for layer in shops(40))
    swapped = target.assign(name=target.name.replace({"shop 7": "tyre depot"}))
    settings = {"targets": 1, "distance": 500, "compare": "name", "nearest": 1}
    found = changes((source, target), (source, swapped), judge, **settings)
    assert [row[:3] for row in found if row[2] != "added"] == [("shop 7", "shop 7", "removed")]
    assert len(found) == (1 if judge else 2)  # with nobody to say no, the next best takes its place


def test_a_dataset_publishes_its_changes_and_keeps_them_until_the_next(tmp_path):
    def run(layers, **settings):
        for side, layer in zip(("source", "target"), layers, strict=True):
            layer.to_parquet(tmp_path / f"{side}.parquet")
        write_project(tmp_path, {"D": {"source": "source.parquet", "target": "target.parquet"}}, **settings)
        result = materialise(tmp_path, "D")
        rows = pd.read_parquet(tmp_path / "store/results/D/changes.parquet").itertuples(
            index=False, name=None
        )
        return result, summary_of(tmp_path, "D")["changes"], set(rows)

    assert run(OLD)[1:] == (None, set())
    counts = Counter(row[2] for row in EXPECTED)
    result, *found = run(NEW)
    assert found == [counts, EXPECTED]
    assert shown(result)["links"]["links_added"] == counts["added"]
    result, *found = run(NEW)
    assert found == [counts, EXPECTED] and not computed(result)
    assert run(OLD, predicate="crosses")[1:] == (None, set())  # another question is no change of the map


def test_andorra_from_2021_to_2025(tmp_path, shared):
    def exact(name):
        extract = shared / "osm" / name
        result = link(extract, extract, 1, source_layer="parks", target_layer="roads")
        layers = [result.origins[side].frame() for side in ("source", "target")]
        return by_ids(*(layer.set_geometry(layer.make_valid(method="structure")) for layer in layers))

    layers = {
        side: {"path": "andorra.osm.pbf", "layer": name}
        for side, name in (("source", "parks"), ("target", "roads"))
    }
    write_project(tmp_path, {"D": layers}, targets=[1])
    for name in ("andorra-old.osm.pbf", "andorra-new.osm.pbf"):
        shutil.copyfile(shared / "osm" / name, tmp_path / "andorra.osm.pbf")
        assert materialise(tmp_path, "D").success
    rows = pd.read_parquet(tmp_path / "store/results/D/changes.parquet").itertuples(index=False, name=None)
    assert Counter(rows) == Counter(difference(exact("andorra-old.osm.pbf"), exact("andorra-new.osm.pbf")))
