"""`join(link_columns=...)` on tables that have columns of those names."""

import geopandas
import pytest
import shapely

from recall_assets import link


def layer(x, **columns):
    return geopandas.GeoDataFrame(
        columns, geometry=[shapely.Point(x, 0)], crs='LOCAL_CS["plane", UNIT["metre", 1]]'
    )


@pytest.mark.parametrize(
    ("left", "right", "suffixes", "expected"),
    [
        ({"distance_m": [7]}, {}, {}, {"distance_m_left": 7, "distance_m": 3}),
        ({}, {"distance_m": [8]}, {"rsuffix": "b"}, {"distance_m_b": 8, "distance_m": 3}),
        (
            {"distance_m": [7]},
            {"distance_m": [8]},
            {},
            {"distance_m_left": 7, "distance_m_right": 8, "distance_m": 3},
        ),
        (
            {"distance_m": [7], "distance_m_left": [6]},
            {},
            {},
            {"distance_m_left_left": 7, "distance_m_left": 6, "distance_m": 3},
        ),
        ({"distance_m": [7]}, {}, {"lsuffix": None}, {"distance_m": 7, "distance_m_link": 3}),
    ],
)
def test_every_column_has_a_name_of_its_own(left, right, suffixes, expected):
    joined = link(layer(1, **left), layer(4, **right), distance=5).join(
        link_columns=["distance_m"], **suffixes
    )
    assert joined.columns.is_unique
    assert joined.filter(like="distance").iloc[0].to_dict() == expected


def test_the_rows_can_be_added_too():
    left = geopandas.GeoDataFrame(geometry=shapely.points([(9, 9), (0, 0)]), crs=3857)
    joined = link(left, left[1:]).join("left", link_columns=["source_row", "target_row"])
    assert joined[["source_row", "target_row"]].fillna("none").to_numpy().tolist() == [[0, "none"], [1, 0]]
