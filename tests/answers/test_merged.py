"""The merged list, and what a `Result` gives of a match."""

from dataclasses import replace
from functools import cache

import geopandas
import matplotlib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely

from recall_assets import InputError, link
from recall_assets.answers.destinations import Destinations
from recall_assets.answers.merged import write_merged
from recall_assets.answers.origin import Origin
from recall_assets.answers.writers import ENDINGS
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from tests.readers.common import save

matplotlib.use("Agg")
LINK_COLUMNS = ["source_row", "target_row", "score", "verified"]


def layer(ids, **columns):
    shapes = columns.pop("shapes", shapely.points(np.arange(len(ids)), 50))
    return geopandas.GeoDataFrame({"id": ids, **columns}, geometry=shapes, crs=4326)


@cache
def plain_result():
    return link(layer(["a"]), layer(["b"]))


def matched(source, target, links, compared=(), clusters=None, **summary):
    """A result with these links, each of which is some of LINK_COLUMNS."""
    origins = {
        side: Origin.of(LayerSpec(each), Limits()) for side, each in (("source", source), ("target", target))
    }
    summary = {"kind": "match", "compared": list(compared), "one_list": clusters is not None, **summary}
    summary["clusters"] = clusters and max(clusters) + 1
    return replace(
        plain_result(),
        links=pd.DataFrame(links, columns=LINK_COLUMNS[: len(links[0]) if links else 3]),
        summary=plain_result().summary | summary,
        origins=origins,
        cluster_of_row=None if clusters is None else np.array(clusters),
    )


def plain(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def shops():
    source = layer(
        ["a", "b", "c"],
        name=["Ash", " ", "Cedar"],
        size=[np.nan, 2, 3],
        shapes=[None, *shapely.points([1, 2], 50)],
    )
    target = layer(list("wxyz"), title=list("WXYZ"), size=[5, 6, 7, 8], phone=["01", "02", "03", "04"])
    links = [(0, 3, 0.5, False), (1, 0, 0.75, False), (1, 1, 0.25, True)]
    return matched(source, target, links, ["name=title"])


def test_empty_values_are_filled_from_the_best_link():
    merged = shops().merged()
    assert plain(merged.drop(columns="geometry")) == {
        "source_id": ["a", "b", "c", None],
        "target_id": ["z", "x", None, "y"],
        "origin": ["both", "both", "source", "target"],
        "score": [0.5, 0.25, None, None],
        "merged_ids": [None, "w", None, None],
        "name": ["Ash", "X", "Cedar", "Y"],
        "size": [8, 2, 3, 7],
        "phone": ["04", "02", None, "03"],
        "other_values": ["name: Z", "size: 6", None, None],
    }
    assert merged.geometry.x.tolist() == [3, 1, 2, 2]


def test_no_value_of_a_cluster_is_lost():
    random = np.random.default_rng(0)
    rows = layer(list(range(60)), **{name: random.choice([*"abc", None], 60) for name in "xy"})
    clusters = np.arange(60) % 20
    merged = plain(matched(rows, rows, [], clusters=clusters.tolist()).merged())
    for cluster, others in enumerate(merged["other_values"]):
        kept = {f"{name}: {merged[name][cluster]}" for name in "xy" if merged[name][cluster]}
        given = {f"{name}: {each}" for name in "xy" for each in rows[name][clusters == cluster].dropna()}
        assert set(others.split("; ") if others else ()) == given - kept


def test_each_source_gets_the_measures_of_its_best_link_and_differences_are_counted(tmp_path):
    source = layer(["a", "b"], status=["open", "open"], shapes=shapely.box([0, 9], 0, [4, 10], 1))
    target = layer(["t", "u"], status=["open", "closed"], shapes=shapely.box([0, 1], 0, [1, 5], 1))
    result = link(source, target, overlap=True, merged=tmp_path / "merged.xlsx")
    merged = plain(pd.read_excel(tmp_path / "merged.xlsx"))
    assert merged["target_id"] == ["u", None] and merged["other_values"] == ["status: closed", None]
    assert merged["source_share"] == [pytest.approx(0.75), None]
    assert "values differ: status in 1. The list has the source's" in result.summary["notes"][-1]


def test_the_target_can_be_preferred():
    merged = plain(shops().merged("target"))
    assert merged["source_id"] == ["b", "b", None, "a", "c"]
    assert merged["title"] == [*"WXYZ", "Cedar"] and "name" not in merged
    with pytest.raises(InputError, match="Did you mean 'target'"):
        shops().merged("targets")


@pytest.mark.parametrize("prefer", ["source", "target"])
def test_every_row_is_there_or_named(prefer):
    random = np.random.default_rng(0)
    for sources, targets in [(0, 0), (0, 3), (3, 0), *random.integers(1, 9, (8, 2)).tolist()]:
        ids = [[f"{side}{row}" for row in range(n)] for side, n in (("s", sources), ("t", targets))]
        links = [(*pair, random.random()) for pair in np.ndindex(sources, targets) if random.random() < 0.3]
        merged = matched(*map(layer, ids), links).merged(prefer)
        further = [each for listed in merged["merged_ids"].dropna() for each in listed.split(";")]
        named = {*merged["source_id"].dropna(), *merged["target_id"].dropna()}
        assert sorted([*named, *further]) == sorted(ids[0] + ids[1])


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        ("007", 7, ["007", "7"]),
        (14125551234.0, "01", ["14125551234", "01"]),
        (2**62 + 1, 0.5, [str(2**62 + 1), "0.5"]),
        (1, 0.5, [1, 0.5]),
        (None, 2**62 + 1, [None, 2**62 + 1]),
        (True, ["a"], ["true", '["a"]']),
    ],
)
def test_columns_of_different_types_lose_nothing(ours, theirs, expected):
    assert plain(matched(layer([1], v=[ours]), layer(["t"], v=[theirs]), []).merged())["v"] == expected


def test_names_that_clash_gain_their_side():
    source = layer(["a"], score=[1], source_score=[2], name=["A"])
    target = layer(["t"], title=["T"], name=["N"], origin=["O"])
    merged = plain(matched(source, target, [(0, 0, 1)], ["NAME=Title"]).merged())
    assert {name: values[0] for name, values in list(merged.items())[5:-1]} == {
        "source_score_": 1,
        "source_score": 2,
        "name": "A",
        "target_name": "N",
        "target_origin": "O",
        "other_values": "name: T",
    }


def test_rows_tell_apart_what_ids_do_not():
    links = [(0, row, 1 - row / 8) for row in range(4)]
    merged = plain(matched(layer(["a"]), layer(["t", "t", None, 'x;"']), links).merged())
    assert merged["merged_ids"] == ['t (row 1);(row 2);"x;"""']
    assert merged["target_row"] == [0] and "source_row" not in merged


@pytest.mark.filterwarnings("ignore")
def test_coordinates_of_tables_become_shapes_in_one_crs(tmp_path):
    source = save(tmp_path, "a.csv", "id,Name,lon,lat\n007,Ash,-2,52\n008,Elm,-3,5x\n")
    target = layer(["t"], name=["T"], shapes=[shapely.Point(-1, 53)]).to_crs(27700)
    merged = link(source, target, distance="1m", nearest=1, compare="name", crs=4326).merged()
    assert merged.geometry.x.tolist() == pytest.approx([-2, np.nan, -1], nan_ok=True)
    assert plain(merged.iloc[:, 6:-1]) == {
        "Name": ["Ash", "Elm", "T"],
        "source_lon": [None, "-3", None],
        "source_lat": [None, "5x", None],
        "other_values": [None] * 3,
    }


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_file_reads_back_as_the_frame(tmp_path, ending):
    result, path = shops(), tmp_path / f"merged{ending}"
    links = pa.Table.from_pandas(result.links)
    write_merged(result.origins, links, None, [("name", "title")], path, "EPSG:4326", "source")
    columns = ["source_id", "target_id", "merged_ids", "name", "phone", "geometry"]
    assert plain(Origin.of(LayerSpec(path), Limits()).frame()[columns]) == plain(result.merged()[columns])


def test_the_merged_list_may_overwrite_nothing_else(tmp_path):
    path = tmp_path / "a.csv"
    with pytest.raises(InputError, match="unmatched rows and the merged list cannot both"):
        Destinations(unmatched=path, merged=path).check([], [])
    with pytest.raises(InputError, match="one of the inputs"):
        Destinations(merged=path).check([path], [])


def duplicates(**summary):
    rows = layer(
        list("abcd"), name=["A", "B", "C", None], phone=["", "2", None, None], fax=[None] * 3 + ["4"]
    )
    rows.loc[3, "geometry"] = None
    result = matched(rows, rows, [(0, 1, 0.75), (1, 3, 0.5)], ["name"], [0, 0, 1, 0], **summary)
    return replace(result, links=result.links.assign(distance_m=[5, None]))


def test_one_list_has_a_row_for_each_cluster():
    merged = plain(duplicates().merged()[["source_id", "merged_ids", "score", "name", "fax"]])
    assert list(zip(*merged.values(), strict=True)) == [
        ("b", "a;d", 0.5, "B", "4"),
        ("c", None, None, "C", None),
    ]
    assert plain(duplicates().clusters) == {"id": list("abcd"), "row": [0, 1, 2, 3], "cluster": [0, 0, 1, 0]}
    with pytest.raises(InputError, match="Only the duplicates within one list"):
        _ = shops().clusters


def test_a_match_that_awaits_review_has_links_and_a_link_has_none():
    review = {"message": "Answer batch-001.csv."}
    result = duplicates(review=review)
    assert (len(result.join()), len(result.merged())) == (2, 2)
    assert [list(result.unmatched(side)["id"]) for side in ("source", "target")] == [["c"], ["c"]]
    assert "Rows with a link: 3" in [text.get_text() for text in result.plot().get_legend().get_texts()]
    assert "<table" in result._repr_html_()
    with pytest.raises(InputError, match="no links yet"):
        duplicates(review=review, kind="link").merged()
