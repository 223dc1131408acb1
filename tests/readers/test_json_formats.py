"""Esri JSON, TopoJSON, and replies that a server cut short."""

import json

import numpy as np
import pytest
import shapely

from recall_assets.limits import Limits
from tests.readers.common import IDS, WKTS, assert_same, read, refusal, save

POINT = {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [1, 2]}}
NEXT = {"links": [{"rel": "next", "href": "page-2"}]}


def esri(folder, geometries, **members):
    features = [{"attributes": {"KEY": 10 + row}, "geometry": each} for row, each in enumerate(geometries)]
    reply = {"features": features, "geometryType": "", "objectIdFieldName": "KEY", **members}
    return save(folder, "a.json", json.dumps(reply))


def test_each_kind_of_esri_geometry(tmp_path):
    kinds = {
        "POINT (1 2)": {"x": 1, "y": 2, "z": 3},
        "MULTIPOINT (1 2, 3 4)": {"points": [[1, 2, None], [3, 4, 5]]},
        "MULTILINESTRING ((0 0, 1 1), (2 2, 3 3))": {"paths": [[[0, 0], [1, 1]], [[2, 2], [3, 3]]]},
        "POLYGON ((0 0, 2 0, 2 1, 0 1, 0 0))": {"xmin": 0, "ymin": 0, "xmax": 2, "ymax": 1},
    }
    assert_same(read(esri(tmp_path, kinds.values())), list(kinds), [10, 11, 12, 13])
    bad = [None, {"rings": [[1]]}, {"curvePaths": [[[0, 0], {"b": [[1, 1], [0, 1], [1, 0]]}]]}]
    problems = ["no geometry", "not an Esri geometry", "an elliptic or Bézier curve"]
    assert read(esri(tmp_path, bad)).problems == problems


def test_esri_rings_in_any_order_and_winding(tmp_path):
    boxes = [shapely.box(at, at, 10 - at, 10 - at) for at in range(4)]
    expected = (boxes[0] - boxes[1]) | (boxes[2] - boxes[3]) | shapely.box(20, 0, 21, 1)
    rings = [
        shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(shapely.get_parts(expected))
    ]
    random = np.random.default_rng(0)
    shuffled = [
        {"rings": [rings[at][:: random.choice([1, -1])] for at in random.permutation(5)]} for _ in range(30)
    ]
    assert shapely.equals(shapely.from_wkb(read(esri(tmp_path, shuffled)).wkb), expected).all()


@pytest.mark.parametrize("side", [1, -1])
def test_an_esri_arc_lies_on_its_circle(tmp_path, side):
    (wkb,) = read(esri(tmp_path, [{"curvePaths": [[[6, 5], {"c": [[5, 5 - side], [4, 5]]}]]}])).wkb
    line = shapely.from_wkb(wkb)
    assert np.allclose(np.hypot(*(shapely.get_coordinates(line) - 5).T), 1)
    assert line.length == pytest.approx(1.5 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("reference", "crs"),
    [
        ({"wkid": 102100}, "EPSG:3857"),
        ({"wkid": 102718, "latestWkid": 2263}, "EPSG:2263"),
        ({"wkid": 54009}, "ESRI:54009"),
        (None, None),
    ],
)
def test_the_crs_of_esri_json(tmp_path, reference, crs):
    assert read(esri(tmp_path, [{"x": 1, "y": 2}], spatialReference=reference)).crs == crs


def test_esri_replies_without_usable_features(tmp_path):
    assert "Token" in refusal(
        save(tmp_path, "a.json", '{"error": {"code": 499, "message": "Token Required"}}')
    )
    assert "quantization" in refusal(esri(tmp_path, [{"x": 1, "y": 2}], transform={"scale": [2, 2]}))


@pytest.mark.parametrize(
    ("members", "cut"),
    [
        ({"exceededTransferLimit": True}, True),
        ({"properties": {"exceededTransferLimit": True}}, True),
        ({"exceededTransferLimit": False}, False),
        ({"numberMatched": 3, "numberReturned": 2}, True),
        ({"totalFeatures": 3}, True),
        ({"numberMatched": 2, **NEXT}, False),
        ({"numberMatched": "unknown"}, False),
        (NEXT, True),
    ],
)
def test_a_reply_that_was_cut_short(tmp_path, members, cut):
    geojson = save(tmp_path, "a.geojson", json.dumps({"features": [POINT] * 2, **members}))
    for path in (geojson, esri(tmp_path, [{"x": 1, "y": 2}] * 2, **members)):
        assert ["cut short" in warning for warning in read(path).warnings] == [True] * cut


def test_all_pages_of_one_query_are_whole(tmp_path):
    for page, members in enumerate([NEXT, NEXT, {}]):
        save(tmp_path, f"{page}.geojson", json.dumps({"features": [POINT], "numberMatched": 3, **members}))
    assert read(tmp_path).warnings == []
    (tmp_path / "1.geojson").unlink()
    assert "1 of 3" in read(tmp_path).warnings[0]


def topology(objects, arcs, **members):
    return json.dumps({"type": "Topology", "objects": objects, "arcs": arcs, **members}, sort_keys=True)


def test_topojson_with_shared_and_quantised_arcs(tmp_path):
    arcs = [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [1, 0], [0, 1], [-1, 0]]]
    geometries = [
        {"type": "Polygon", "arcs": [[0, 1]], "id": "left", "properties": {"about": {"size": 1}}},
        {"type": "MultiPolygon", "arcs": [[[2, ~0]]], "id": "right"},
        {"type": "GeometryCollection", "id": "dot", "geometries": [{"type": "Point", "coordinates": [2, 2]}]},
    ]
    objects = {
        "fields": {"type": "GeometryCollection", "geometries": geometries},
        "fence": {"type": "LineString", "arcs": [9]},
    }
    path = save(
        tmp_path, "a.json", topology(objects, arcs, transform={"scale": [2, 0.5], "translate": [10, 20]})
    )
    layer = read(path, layer="FIELDS", columns=("about.size",))
    wkts = [shapely.box(10, 20, 12, 20.5).wkt, shapely.box(12, 20, 14, 20.5).wkt, "POINT (14 21)"]
    assert_same(layer, wkts, ["left", "right", "dot"])
    assert layer.table["attr:about.size"].to_pylist() == [1, None, None]
    assert read(path, layer="fence").problems == ["not a TopoJSON geometry"]
    assert "several layers: fence, fields" in refusal(path)


def test_topojson_with_plain_arcs(tmp_path):
    arcs, geometries = [], []
    for id_, polygon in zip(IDS, shapely.from_wkt(WKTS), strict=True):
        rings = polygon.__geo_interface__["coordinates"]
        geometries.append(
            {"type": "Polygon", "id": id_, "arcs": [[len(arcs) + at] for at in range(len(rings))]}
        )
        arcs += rings
    text = topology({"lakes": {"type": "GeometryCollection", "geometries": geometries}}, arcs)
    assert_same(read(save(tmp_path, "a.topojson", text)))
    assert "truncated" in refusal(save(tmp_path, "a.topojson", text[:-30]))


def test_an_arc_named_over_and_over_is_refused_before_it_is_copied(tmp_path):
    text = topology({"a": {"type": "LineString", "arcs": [0] * 100_000}}, [[[0, 1]] * 10_000])
    assert "'geometry_bytes'" in refusal(save(tmp_path, "a.topojson", text), Limits())


@pytest.mark.parametrize("ellipse", [[], [0.3, 2, 1]])
@pytest.mark.parametrize(
    ("end", "minor", "clockwise", "turns"),
    [
        ([5, 7], 1, 0, 0.25),
        ([5, 7], 0, 1, -0.75),
        ([3, 5], 0, 1, -0.5),
        ([3, 5], 1, 0, 0.5),
        ([7, 5], 0, 1, -1),
    ],
)
def test_an_esri_arc_given_by_its_centre(tmp_path, end, minor, clockwise, turns, ellipse):
    path = [[7, 5, 30], {"a": [[*end, 31], [5, 5], minor, clockwise, *ellipse]}]
    x, y = (
        shapely.get_coordinates(shapely.from_wkb(read(esri(tmp_path, [{"curvePaths": [path]}])).wkb)) - 5
    ).T
    assert np.allclose(np.hypot(x, y), 2)
    assert np.allclose(np.unwrap(np.arctan2(y, x)), np.linspace(0, 2 * np.pi * turns, len(x)))
    assert len(x) > 20


def test_esri_arcs_that_are_on_no_circle(tmp_path):
    arcs = [[[5, 6], [5, 5], 1, 0, 0, 2, 0.5], [[5, 6], [5, 5], 1, 0]]
    layer = read(esri(tmp_path, [{"curvePaths": [[[7, 5], {"a": each}]]} for each in arcs]))
    assert layer.problems == ["an elliptic or Bézier curve", "not an Esri geometry"]
