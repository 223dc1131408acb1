"""OSM layers chosen by their tags, and rules given as plain data."""

from functools import partial

import geopandas
import pandas as pd
import pytest
import shapely

from recall_assets import InputError, link
from recall_assets.project.datasets import load_project
from recall_assets.project.sources import default_sources
from resources.inbox import InboxResource
from tests.inputs.command import command
from tests.readers.common import assert_same, lakes, read, reader, save
from tests.readers.test_osm import CORNERS, POND, tags, way, xml

LOOP = "LINESTRING (2 1, 3 1, 3 2, 2 1)"
AROUND = geopandas.GeoSeries([shapely.box(-1, -1, 9, 9)], crs=4326)


def relation(id_, ways, **pairs):
    members = "".join(f'<member type="way" ref="{ref}" role=""/>' for ref in ways)
    return f'<relation id="{id_}">{members}{tags(**pairs)}</relation>'


@pytest.fixture
def town(tmp_path):
    marks = {
        1: tags(shop="bakery", name="Crumb"),
        2: tags(shop="no"),
        3: tags(amenity="cafe"),
        4: tags(amenity="bar"),
    }
    elements = [
        *(
            f'<node id="{id_}" lon="{x}" lat="{y}">{marks.get(id_, "")}</node>'
            for id_, (x, y) in CORNERS.items()
        ),
        way(1, [4, 5, 6, 4], shop="books", barrier="fence"),
        way(2, [1, 2], shop="kiosk"),
        way(3, [1, 2, 3], shop="mall"),  # repeats the tags of its relation
        way(4, [3, 1]),
        way(5, [4, 5, 6, 4], highway="primary"),
        way(6, [4, 5, 6, 4], highway="pedestrian", area="yes"),
        way(7, [4, 5, 6, 4], highway="platform"),
        way(8, [4, 5, 6, 4], leisure="track", area="no"),
        way(9, [4, 5, 99, 4], craft="smith"),
        relation(1, [3, 4], type="multipolygon", shop="mall"),
        relation(2, [1], type="site", craft="potter"),
    ]
    return save(tmp_path, "town.osm", xml(elements))


def test_nodes_lines_and_outlines_alike(town):
    shops = ["POINT (0 0)", "LINESTRING (0 0, 4 0)", POND, "POLYGON ((0 0, 4 0, 4 4, 0 0))"]
    assert_same(read(town, tags={"shop": ["*"]}), shops, ["node/1", "way/2", "way/1", "relation/1"])
    assert_same(read(town, tags={"highway": ["*"]}), [LOOP, POND, POND], ["way/5", "way/6", "way/7"])
    assert_same(read(town, tags={"barrier": ["fence"], "leisure": ["*"]}), [LOOP] * 2, ["way/1", "way/8"])
    crafts = read(town, tags={"craft": ["*"]})
    assert dict(zip(crafts.ids, crafts.problems, strict=True)) == {
        "relation/2": "a relation that is not an area",
        "way/9": "missing nodes",
    }
    assert "No object of" in read(town, tags={"shpo": ["*"]}).warnings[0]
    assert reader(town, tags={"shop": ["*"]}).digest() != reader(town, tags={"shop": ["mall"]}).digest()


@pytest.mark.parametrize(
    "given",
    [
        "shop=bakery, amenity=cafe,amenity=bar",
        ["shop=bakery", "amenity=*"],
        {"shop": "bakery", "amenity": ["cafe", "bar"]},
        {"shop": {"bakery"}, "amenity": True},
    ],
)
def test_each_way_to_write_tags(town, given):
    joined = link(town, AROUND, source_tags=given).join()
    assert joined["id"].tolist() == ["node/1", "node/3", "node/4"]
    assert joined["name"].tolist() == ["Crumb", None, None]


def test_tags_in_the_command_on_both_sides_of_one_extract(town, tmp_path):
    options = "--source-tags", "amenity=*", "--target-tags", "shop=mall", "--target-tags", "shop=unused"
    assert command("link", town, town, *options, "-o", tmp_path / "links.csv").code == 0
    links = pd.read_csv(tmp_path / "links.csv")
    assert set(zip(links.source_id, links.target_id, strict=True)) == {
        ("node/3", "relation/1"),
        ("node/4", "relation/1"),
    }


def test_tags_in_a_project_read_its_inbox(town, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "recall_assets.project.sources.InboxResource", partial(InboxResource, settle_seconds=0)
    )
    (tmp_path / "inbox").mkdir()
    town.rename(tmp_path / "inbox" / town.name)
    layers = 'source = { path = "inbox", tags = "amenity=cafe" }\n'
    layers += 'target = { path = "inbox", tags = { shop = "mall" } }'
    save(tmp_path, "datasets.toml", f"[datasets.shops]\n{layers}")
    project = load_project(tmp_path)
    sources, dataset = default_sources(project, print), project.dataset("shops")
    assert [inbox for _, inbox in sources.watched(dataset)] == [True, True]
    specs = map(sources.local, (dataset.source, dataset.target))
    assert [read(spec.path, tags=spec.tags).ids for spec in specs] == [["node/3"], ["relation/1"]]


CAFES = {"kind": "point", "tags": {"amenity": ["cafe"]}}


@pytest.mark.parametrize(
    "rules",
    [
        [{"name": "cafes", **CAFES}],
        {"name": "cafes", **CAFES},
        {"cafes": CAFES},
        [("cafes", "any", {"amenity": "cafe"})],
    ],
)
def test_rules_as_plain_data(town, rules):
    assert link(town, AROUND, source_layer="cafes", source_rules=rules).links.source_id.tolist() == ["node/3"]


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ({"source_tags": "shop"}, "not KEY=VALUE"),
        ({"source_tags": "amenity=cafe,bar"}, "amenity=cafe,amenity=bar"),
        ({"source_tags": "shop!=mall"}, "not KEY=VALUE"),
        ({"source_tags": ""}, "needs tags"),
        ({"source_tags": {"lanes": 2}}, "in quotes"),
        ({"source_tags": "shop=*", "source_layer": "parks"}, "Give only one"),
        ({"source_layer": "parks", "target_tags": "shop=*"}, "not an OSM extract"),
        ({"source_rules": "cafes"}, "a name, a kind and tags"),
        ({"source_rules": 5}, "a name, a kind and tags"),
        ({"source_rules": [CAFES]}, "a name, a kind and tags"),
        ({"source_rules": {"cafes": ["amenity"]}}, "a name, a kind and tags"),
        ({"source_rules": {"cafes": {**CAFES, "kind": "pont"}}}, "Did you mean 'point'"),
        ({"source_rules": {"cafes": {"kind": "point", "tag": {}}}}, "Did you mean 'tags'"),
        ({"source_rules": {"cafes": {"kind": "point"}}}, "needs tags"),
    ],
)
def test_bad_tags_and_rules_are_refused(town, options, mend):
    with pytest.raises(InputError, match=mend):
        link(town, lakes(), **options)
