"""Each row has its own verdict, whatever its id."""

import json
from contextlib import closing

import geopandas
import pandas as pd
import pytest
import shapely
import xxhash

from recall_assets import link
from recall_assets.linking.engine.rows import ATTRIBUTE
from recall_assets.review.record.database import RECORD, Entry, Record
from recall_assets.review.record.subjects import Subjects
from recall_assets.storage.store import fingerprint
from tests.review.common import AUDIT, answer, same_name, shops

MALL, KIOSK = shapely.Point(1, 1), shapely.Point(5, 5)
NAMES = ["baker", "butcher", "florist", "kiosk"]


def mall(ids):
    return geopandas.GeoDataFrame({"id": ids, "name": NAMES}, geometry=[MALL] * 3 + [KIOSK], crs=3857)


def matched(result):
    return sorted(zip(result.links.source_name, result.links.target_name, strict=True))


def never(pairs):
    raise AssertionError(f"asked again: {pairs}")


@pytest.mark.parametrize("ids", [[7] * 4, [""] * 4, [None] * 4, [0, 1, 0, 1]])
@pytest.mark.filterwarnings("ignore")  # of the ids, and of the other function
def test_twins_keep_their_own_verdicts_through_reordering_and_another_column(tmp_path, ids):
    layer, job = mall(ids), {"review": tmp_path, "question": "One shop?"}
    expected = list(zip(NAMES, NAMES, strict=True))
    assert matched(link(layer, layer, verifier=same_name, **job)) == expected
    assert matched(link(layer[::-1], layer.assign(floor=1), verifier=never, **job)) == expected
    assert matched(link(layer[1:], layer, verifier=never, **job)) == expected[1:]


@pytest.mark.filterwarnings("ignore")
def test_twins_that_only_their_rows_tell_apart_are_judged_apart_by_people(tmp_path):
    layer = mall([7] * 4).drop(columns="name")
    while (result := link(layer, layer, review=tmp_path)).summary["review"]:
        rows = answer(tmp_path, lambda row: str(row["source_row"] == row["target_row"]))
    assert len(rows) == 10
    assert result.links.source_row.tolist() == result.links.target_row.tolist() == [0, 1, 2, 3]


@pytest.mark.filterwarnings("ignore")
def test_ids_that_are_places_do_not_move_a_verdict_to_another_twin(tmp_path):
    layer = mall([0] * 4).drop(columns="id")
    for source in (layer, layer.iloc[[1, 2, 0, 3]].reset_index(drop=True)):
        assert matched(link(source, layer, verifier=same_name, review=tmp_path)) == [(n, n) for n in NAMES]


@pytest.mark.filterwarnings("ignore")
def test_a_verdict_does_not_pass_to_a_twin_when_the_column_that_told_them_apart_is_dropped(tmp_path):
    layer, job = mall(list("abcd")), {"review": tmp_path, "question": "One shop?", "target_columns": []}
    link(layer[:2], layer[:1], verifier=lambda pairs: pairs.source_id == "a", **job)
    butcher = link(layer[1:2], layer[:1], verifier=never, source_columns=[], **job)
    assert butcher.links.empty


@pytest.mark.filterwarnings("ignore")
def test_a_key_of_format_1_serves_unless_it_might_be_either_twin(tmp_path):
    layer, asked = mall(["a", "a", "b", "c"]), []
    in_mall, kiosk = (xxhash.xxh3_128_hexdigest(shape.wkb) for shape in (MALL, KIOSK))
    with closing(Record(tmp_path / RECORD)) as record:
        names = (f"{in_mall} a", f"{in_mall} b", kiosk)
        record.add(Entry(fingerprint("One?", name, name), True, "function", "verifier") for name in names)

    def verifier(pairs):
        asked.extend(zip(pairs.source_name, pairs.target_name, strict=True))
        return same_name(pairs)

    result = link(layer, layer, verifier=verifier, review=tmp_path, question="One?")
    assert matched(result) == [(name, name) for name in NAMES]
    assert len(asked) == 8 and not {("florist", "florist"), ("kiosk", "kiosk")} & set(asked)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("ids", "changed", "compare", "kept"),
    [
        (list("abcd"), "note", (), True),
        ([0, 1, 2, 3], "note", (), True),  # its name tells it from the others
        (list("abcd"), "name", (), True),  # its id does
        ([0, 1, 2, 3], "name", (), False),
        (list("abcd"), "name", "name", False),
    ],
)
def test_a_twin_of_format_2_keeps_its_verdict_though_a_column_is_read_otherwise(
    tmp_path, ids, changed, compare, kept
):
    layer, asked = mall(ids).assign(note="open"), []
    then = {"id": ids[1], f"{ATTRIBUTE}name": "butcher", f"{ATTRIBUTE}note": "open"}
    values = {name: xxhash.xxh32_hexdigest(ascii(value).encode()) for name, value in then.items()}
    butcher = [xxhash.xxh64_hexdigest(MALL.wkb), values, 1, False]
    with closing(Record(tmp_path / RECORD)) as record:
        key = json.dumps([xxhash.xxh3_64_hexdigest(b"One?"), butcher, butcher])
        record.add([Entry(key, True, "function", "verifier")])

    def verifier(pairs):
        asked.extend(zip(pairs.source_row, pairs.target_row, strict=True))
        return same_name(pairs)

    layer.loc[1, changed] = "another"
    link(layer, layer, verifier=verifier, review=tmp_path, question="One?", compare=compare, distance=1)
    assert ((1, 1) not in asked) == kept


@pytest.mark.filterwarnings("ignore")
def test_a_job_with_many_twins_names_only_the_pairs_that_it_asks_about(tmp_path, monkeypatch):
    named, keys = [], Subjects.describe
    monkeypatch.setattr(Subjects, "describe", lambda self, pairs: named.extend(pairs) or keys(self, pairs))
    old, new = shops(2000)
    old = pd.concat([old, old[:100].assign(name="the shop upstairs")])
    for _ in range(2):
        result = link(old, new, **AUDIT, verifier=same_name, review=tmp_path)
    assert len(named) == result.summary["checks"] < result.summary["candidates"] / 5
    assert same_name(result.links)[result.links.verified].all()
