import json

import geopandas
import numpy as np
import pyarrow as pa
import pyproj
import pytest
import shapely

from recall_assets.review.cards import MOST_VERTICES, SIDES
from recall_assets.review.cards.surroundings import MOST_NEIGHBOURS
from tests.review.common import cards_of


def one_pair(sources, targets, crs, **more):
    table = pa.table({"source_id": ["s"], "target_id": ["t"], "source_row": [0], "target_row": [0], **more})
    return cards_of(sources, targets, crs, [("street", "road")]).of(table)[0]


@pytest.mark.parametrize(
    ("crs", "one", "other"),
    [
        ("EPSG:4326", (10, 60), (10.002, 60.001)),
        ("EPSG:4326", (179.9995, -17), (-179.9995, -17)),
        ("EPSG:3857", (10, 60), (10.002, 60.001)),
        ("EPSG:2272", (-80, 40.4), (-80.001, 40.401)),  # in feet
    ],
)
def test_the_distance_and_the_scale_are_metres_on_the_ground(crs, one, other):
    points = geopandas.GeoSeries(shapely.points([one, other]), crs=4326).to_crs(crs).to_numpy()
    card = one_pair(points[:1], points[1:], crs)
    metres = pyproj.Geod(ellps="WGS84").inv(*one, *other)[2]
    assert card["distance"] == pytest.approx(metres, rel=1e-3)
    assert np.hypot(*np.diff(card["gap"], axis=0)[0] * card["metres"]) == pytest.approx(metres, rel=1e-3)


def test_the_neighbours_are_the_nearest_of_each_layer():
    layers = shapely.points(np.random.default_rng(0).uniform(-200, 200, (2, 1000, 2)))
    layers[:, 0], layers[:, 1] = shapely.Point(0, 0), None
    for side, layer in zip(one_pair(*layers, "EPSG:3857")["shapes"], layers, strict=True):
        nearest = np.argsort(shapely.distance(layer, layer[0]))[: MOST_NEIGHBOURS + 1]
        assert {label for _, label in side} == {str(row) for row in nearest}


def test_a_large_neighbour_is_cut_to_the_surroundings():
    country = shapely.Point(0, 0).buffer(1e5, quad_segs=MOST_VERTICES)
    card = one_pair([shapely.Point(1e5, 0), country], [shapely.Point(1e5, 1)], "EPSG:3857")
    drawn = shapely.geometry.shape(json.loads(card["shapes"][0][1][0]))
    assert shapely.get_num_coordinates(drawn) < 20 and drawn.contains(shapely.Point(1e5 - 50, 0))


def test_compared_columns_come_first_and_side_by_side():
    values = {"source_kind": ["inn"], "source_street": ["High St"], "target_road": [None], "score": [0.9]}
    card = one_pair([shapely.Point(0, 0)], [shapely.Point(3, 4)], None, **values)
    assert card["attributes"] == [("street / road", "High St", ""), ("kind", "inn", None)]
    assert (card["distance"], card["metres"]) == (5, None)


def test_a_rival_with_the_very_name_comes_before_nearer_ones_even_from_afar():
    targets = shapely.points([(5, 0), *((10 + n, 0) for n in range(50)), (3000, 0)])
    names = [["Café Rosé", "Rosa Bar"], ["Rosa Bar", *(f"Shop {n}" for n in range(50)), "ROSE cafe"]]
    cards = cards_of(
        shapely.points([(0, 0), (9, 3)]), targets, None, names=names, candidates=([0, 0], [0, 51])
    )
    pair = {"id": [0], "row": [0], "name": [""]}
    (card,) = cards.of(pa.table({f"{side}_{name}": pair[name] for side in SIDES for name in pair}))
    found = [[(each["values"][0][1], each["distance"]) for each in side] for side in card["rivals"]]
    assert found == [[("Rosa Bar", 5)], [("ROSE cafe", 3000), ("Shop 0", 10), ("Shop 1", 11)]]
    assert [card["shapes"][1][each["figure"]][1] for each in card["rivals"][1]] == [
        name for name, _ in found[1]
    ]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:3035"])
def test_areas_overlaps_and_coordinates_are_those_on_the_ground(crs):
    boxes = shapely.box([10, 10.0015, 10], 60, [10.002, 10.0025, 10.001], 60.001)
    source, target, rival = geopandas.GeoSeries(boxes, crs=4326).to_crs(crs)
    card = one_pair([source], [target, rival], crs)
    areas = [abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box)[0]) for box in boxes]
    assert card["areas"] == pytest.approx(areas[:2], rel=1e-4)
    assert card["shares"] == pytest.approx([0.25, 0.5], rel=1e-3)
    (other,) = card["rivals"][1]
    assert (other["area"], other["share"]) == pytest.approx((areas[2], 0.5), rel=1e-3)
    assert shapely.contains(boxes[:2], shapely.points(card["places"])).all()
