"""A column that names the CRS changes no join that worked without it."""

import pytest

from recall_assets import link


@pytest.fixture
def tables(tmp_path):
    """Two points 10 feet apart in a State Plane system, and the second again with no CRS."""
    rows = {
        "a": "x,y,epsg\n1000000,200000,2263",
        "b": "x,y,epsg\n1000010,200000,2263",
        "c": "x,y\n1000010,200000",
    }
    for name, text in rows.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return [tmp_path / f"{name}.csv" for name in rows]


@pytest.mark.filterwarnings("ignore:Neither layer has a CRS")
@pytest.mark.parametrize("other", [1, 2])
def test_a_bare_distance_stays_in_the_tables_own_unit_with_a_warning(tables, other):
    with pytest.warns(UserWarning, match="epsg"):
        assert link(tables[0], tables[other], distance=11).links.distance_m.tolist() == [10]


def test_a_distance_with_a_unit_is_measured_in_the_crs_that_the_column_names(tables):
    assert link(*tables[:2], distance="4m").links.distance_m.tolist() == pytest.approx([3.048], abs=0.001)
