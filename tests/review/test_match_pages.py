"""What reviewers are shown under `match`: rows with no shape, far pairs, many columns, and one list."""

import json
import re

import pandas
import pytest

from recall_assets import match
from tests.browser import page_of
from tests.review.misplaced import FAR, ROWS, lists

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def first_batch(folder, *layers):
    """Its page and its sheet. At a recall and a precision of 1, it asks about every pair."""
    match(*layers, recall=1, precision=1, distance="100m", review=folder)
    return folder / "batch-001.html", pandas.read_csv(folder / "batch-001.csv")


def data_of(page):
    def refuse(constant):
        raise ValueError(f"A browser does not read {constant} as JSON.")

    found = re.search(r'type="application/json">(.*?)</script>', page.read_text("utf-8"))
    return json.loads(found[1], parse_constant=refuse)


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    return first_batch(tmp_path_factory.mktemp("verdicts"), *lists())


def test_the_columns_that_were_chosen_come_first(batch):
    page, sheet = batch
    assert list(sheet)[4:6] == ["source_name", "target_name"] and list(sheet)[-1] == "verdict"
    assert {card["attributes"][0][0] for card in data_of(page)["cards"]} == {"name"}


def test_a_pair_with_no_shape_or_far_apart_can_be_judged(browser, batch):
    path, sheet = batch
    said = {
        0: "The source has no coordinates",
        1: "The target has no coordinates",
        2: "These two rows have no coordinates",
        FAR[0]: "11,800 km apart",
        9: " m apart",
    }
    with page_of(browser) as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(path.as_uri())
        for row, phrase in said.items():
            page.evaluate(f"goTo({sheet.query(f'source_row == target_row == {row}').index[0]})")
            assert phrase in page.inner_text("#stage")
            assert page.is_visible("#unplaced") == (row == 2)
            assert page.inner_text("#attributes th") == "name"
            for key in ("v", "y"):
                page.keyboard.press(key)
        assert page.inner_text("#progress").startswith(f"{len(said)} of")
        assert page.locator("[data-action=save]").bounding_box()["y"] < page.viewport_size["height"]
    assert faults == []


def test_coordinates_stand_once_and_rivals_have_their_values(browser, tmp_path):
    shops = {
        "name": ["Rose Cafe", "Ace Hardware"],
        "lon": [10.5, 10.5002],
        "lat": [50.25, 50.25],
        "rating": 4.5,
    }
    for name in ("a.csv", "b.csv"):
        pandas.DataFrame(shops).to_csv(tmp_path / name, index=False)
    path, sheet = first_batch(tmp_path / "verdicts", tmp_path / "a.csv", tmp_path / "b.csv")
    with page_of(browser) as page:
        page.goto(path.as_uri())
        page.evaluate(f"goTo({sheet.query('source_row == target_row == 0').index[0]})")
        assert page.locator("#values tbody th").all_inner_texts() == [
            "name",
            "rating",
            "id",
            "row",
            "lat, lon",
        ]
        assert page.locator(".place").all_inner_texts() == ["50.250000, 10.500000"] * 2
        assert "mlat=50.250000&mlon=10.500000" in page.get_attribute("#measures a", "href")
        assert page.locator("#rivals .texts span").all_inner_texts() == ["Ace Hardware", "4.5"] * 2
        assert page.locator("#rivals .quiet").all_inner_texts() == ["14.3 m away"] * 2


def test_in_one_list_no_row_is_drawn_twice(tmp_path):
    page, _ = first_batch(tmp_path, pandas.concat(lists(), ignore_index=True))
    drawn = [source + target for source, target in (card["shapes"] for card in data_of(page)["cards"])]
    assert len(drawn) >= ROWS and max(map(len, drawn)) > 2
    assert all(len(set(figures)) == len(figures) for figures in drawn if len(figures) > 2)
