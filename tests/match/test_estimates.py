"""`match` with nobody to judge."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from benchmarks import unlabelled_tasks
from recall_assets import InputError, match
from tests.match.lists import pairs_of, quality, quietly, same_shop, shops, without_shapes


def test_it_gives_good_links_and_says_that_nothing_is_certified():
    source, target = shops()
    result = match(source, target)
    summary = result.summary
    assert min(quality(result.links, source, target)) > 0.97
    assert (summary["status"], summary["exact"], summary["checks"]) == ("estimated", False, 0)
    assert summary["recall_lower_bound"] is summary["precision_lower_bound"] is None
    assert "not certified" in repr(result) and "--review" in repr(result)
    assert not result.links.verified.any() and result.links.score.between(0.5, 1).all()


def test_what_was_chosen_gives_the_same_links_when_it_is_given():
    layers = shops()
    first = match(*layers)
    again = match(*layers, **first.summary["chosen"])
    assert set(first.summary["chosen"]) == {"compare", "distance", "nearest"} and not again.summary["chosen"]
    pd.testing.assert_frame_equal(first.links, again.links)
    assert set(match(*layers, distance="70m").summary["chosen"]) == {"compare", "nearest"}


def test_the_order_of_the_rows_and_the_memory_change_no_score():
    layers = shops(3000)
    shuffled = [layer.sample(frac=1, random_state=1) for layer in layers]
    first, second = (
        each.links.set_index(["source_id", "target_id"]).score.sort_index()
        for each in (match(*layers), match(*shuffled, memory="4MB"))
    )
    pd.testing.assert_series_equal(first, second, atol=1e-3)


@pytest.mark.parametrize("scale", [0.3, 300])
def test_the_distance_follows_the_data(scale):
    source, target = shops(noise=100 * scale, spacing=1000 * scale)
    result = match(source, target)
    distance = result.summary["chosen"]["distance"]
    metres = float(distance.rstrip("km")) * (1000 if distance.endswith("km") else 1)
    assert 300 * scale < metres < 2000 * scale
    assert min(quality(result.links, source, target)) > 0.97


def test_ids_coordinates_and_noise_are_not_compared_and_other_headers_are_paired():
    random, layers = np.random.default_rng(0), []
    for layer in shops():
        number, degrees = layer.id.str[1:].astype(int), layer.to_crs(4326).geometry
        layers.append(
            layer.assign(
                shopId=number.map("shop-{}".format),
                lat=degrees.y.round(3),
                east=layer.geometry.x,
                where=[f"({point.y:.4f}, {point.x:.4f})" for point in degrees],
                city="Ulm",
                rating=random.integers(1, 6, len(layer)),
                note=[random.bytes(4).hex() for _ in number],
            )
        )
    layers[1] = layers[1].rename(columns={"name": "Bezeichnung", "address": "Anschrift"})
    assert match(*layers).summary["chosen"]["compare"] == ["name=Bezeichnung", "address=Anschrift"]


def test_the_text_is_found_among_dozens_of_measurements():
    random = np.random.default_rng(0)
    layers = [
        layer.drop(columns="address")
        .rename(columns={"name": "what"})
        .assign(**{f"m{n}": random.normal(0, 1000, 400) for n in range(20)})
        for layer in shops()
    ]
    assert match(*layers).summary["compared"] == ["what"]


def test_phones_alone_find_matches_however_they_are_grouped():
    source, target = shops(noise=60)
    for layer, form in ((source, "(412) {}-{}"), (target, "+1412{}{}")):
        digits = layer.id.str[1:].astype(int).map(lambda number: str(2_000_003 + 7919 * number))
        layer[["name", "address"]] = None
        layer["tel" if layer is source else "phone"] = [form.format(each[:3], each[3:]) for each in digits]
    result = match(source, target)
    assert result.summary["compared"] == ["tel=phone"]
    assert min(quality(result.links, source, target)) > 0.97


def test_rows_with_no_coordinates_or_wrong_ones_are_found_by_their_text():
    source, target = shops()
    source, target = without_shapes(source, range(40)), without_shapes(target, range(20))
    source.loc[40:59, "geometry"] = source.geometry[40:60].translate(20_000)
    result = match(source, target)
    links = result.links
    assert "rare text" in result.summary["scope"] and "leaving out" not in result.summary["scope"]
    for rows in (source[:40], source[40:60]):
        assert min(quality(links[links.source_id.isin(rows.id)], rows, target)) > 0.8
    assert (links.distance_m.isna() == ((links.source_row < 40) | (links.target_row < 20))).all()
    measured = links.dropna(subset="distance_m")
    apart = source.geometry[measured.source_row].distance(target.geometry[measured.target_row], align=False)
    assert np.allclose(measured.distance_m, apart, rtol=1e-3) and apart.max() > 19_000


@pytest.mark.parametrize("seed", [1, 2])
def test_flats_with_equal_addresses_are_told_apart(seed):
    task = unlabelled_tasks.flats(seed)  # the weights saw only seed 0
    right = task.verifier(match(task.source, task.target).links)
    assert right.mean() >= 0.99 and right.sum() >= 0.99 * 600


def test_outlines_match_with_no_attributes_and_names_help_where_outlines_differ():
    source, target = shops(noise=3, spacing=200)
    areas = [layer.set_geometry(layer.buffer(10, cap_style="square")) for layer in (source, target)]
    result = match(*(layer[["id", "geometry"]] for layer in areas))
    assert result.summary["chosen"] == {"compare": [], "distance": "10m", "nearest": None}
    assert min(quality(result.links, source, target)) > 0.97
    areas[1] = target.set_geometry(target.translate(12, 12).buffer(np.arange(400) % 20 + 4))
    assert min(quality(match(*areas).links, source, target)) > 0.9


@pytest.mark.parametrize("change", ["other names", "far away", "no attributes"])
def test_lists_with_nothing_in_common_give_few_links_and_a_warning(change):
    source, target = shops(seed=0)[0], shops(seed=1)[1]
    if change == "far away":
        target = target.set_geometry(target.translate(0, 900_000))
    with pytest.warns(UserWarning, match="little or nothing in common"):
        result = match(source, target, compare=[] if change == "no attributes" else None)
    assert len(result.links) <= 8


def test_a_rare_name_alone_finds_a_misplaced_row_and_a_chain_does_not():
    source, target = (layer.drop(columns="address") for layer in shops(shared=1))
    target.loc[:19, "geometry"] = target.geometry[:20].translate(300_000)
    moved = "s" + target.id[:20].str[1:]
    target.loc[:19, "name"] = source.set_index("id").name[moved].to_numpy()
    source.loc[source.id.isin(moved[10:]), "name"] = target.loc[10:19, "name"] = "Burger Barn"
    links = match(source, target).links
    assert set(links.source_id[links.target_row < 20]) == set(moved[:10])


def test_lists_whose_positions_are_all_poor_are_matched_by_name_with_a_warning():
    source, target = shops(1000, noise=20_000)
    with pytest.warns(UserWarning, match="found by their text alone"):
        links = match(source, target, distance="50m").links
    assert min(quality(links, source, target)) > 0.9


def test_a_street_and_a_house_number_tell_rows_apart_together():
    source, target = shops(2000, spacing=20)
    for layer in (source, target):
        number = layer.id.str[1:].astype(int)
        layer[["name", "address"]] = None
        layer["street"], layer["no"] = (number % 40).map("{}th Avenue".format), number // 40 + 1
    assert min(quality(match(source, target).links, source, target)) > 0.97


def test_links_whose_names_never_agree_are_warned_of():
    source, others = shops(seed=0)[0], shops(seed=1)[1]
    with pytest.warns(UserWarning, match="rest on position"):
        match(source, others.set_geometry(source.geometry.values))


def test_a_few_matches_among_many_strangers_are_still_found():
    source, target = shops(1000, shared=0.02)
    assert min(quality(quietly(source, target).links, source, target)) >= 0.9


@pytest.mark.parametrize("rows", [0, 1, 2, 9])
def test_the_shortest_lists_work(rows):
    source, target = shops(max(rows, 1), shared=1)
    links = quietly(source[:rows], target).links
    assert len(links) == rows and same_shop(links).all()
    assert not len(quietly(source[:rows]).links)


def test_layers_with_no_crs_are_matched_in_their_own_unit():
    source, target = shops()
    tiny = [
        layer.set_geometry(layer.scale(1e-5, 1e-5, origin=(0, 0))).set_crs(None, allow_override=True)
        for layer in (source, target)
    ]
    result = quietly(*tiny)
    assert result.summary["chosen"]["distance"] < 0.01
    assert min(quality(result.links, source, target)) > 0.97


@pytest.mark.parametrize(
    ("cardinality", "expected"), [("many-to-many", 3), ("many-to-one", 2), ("one-to-one", 1)]
)
def test_a_cardinality_limits_the_links_of_a_row(cardinality, expected):
    def halves(*boxes):
        shapes = [
            shapely.box(x + 100 * n, y, x + width + 100 * n, y + 10)
            for n in range(30)
            for x, y, width in boxes
        ]
        return (
            geopandas.GeoDataFrame(geometry=shapes, crs=32632)
            .translate(500_000, 5_000_000)
            .to_frame("geometry")
        )

    source, target = halves((0, 0, 20), (0, 50, 11), (11, 50, 9)), halves((0, 0, 11), (11, 0, 9), (0, 50, 20))
    links = quietly(source, target, cardinality=cardinality).links
    assert len(links) == 30 * (expected + 1)
    assert (links.source_row.is_unique, links.target_row.is_unique) == (expected < 3, expected < 2)


def test_the_same_list_twice_is_warned_of():
    source, _ = shops(50)
    with pytest.warns(UserWarning, match="run match on that list alone"):
        assert pairs_of(match(source, source).links) == set(zip(source.id, source.id, strict=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compare": "nmae"}, "Did you mean 'name'"),
        ({"verifier": "nowhere.py:judge"}, "nowhere.py"),
        ({"precision": 0.9}, "needs somebody to judge"),
        ({"cardinality": "one-to-1"}, "Did you mean 'one-to-one'"),
        ({"method": "paper"}, "belongs to link"),
        ({"prefer": "both"}, "Unknown side"),
        ({"merged": "list.txt"}, "names no format"),
        ({"matching": None}, "Unknown setting"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        match(*shops(5), store=tmp_path / "store", **options)
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("name", "least"),
    [
        *(
            ("places-pittsburgh", 0.93),
            ("places-edinburgh", 0.92),
            ("airports", 0.98),
            ("power-plants", 0.88),
        ),
        *(("buildings-gov-msft", 0.96), ("buildings-osm-msft", 0.96), ("duplicates-settlements", 0.97)),
        ("roads-andorra", 0.92),
    ],
)
def test_the_real_tasks_keep_their_quality(shared, monkeypatch, name, least):
    """The weights have seen these tasks, so this only guards against a change for the worse."""
    monkeypatch.setenv("RECALL_TEST_DATA", str(shared))
    task = unlabelled_tasks.real(name)
    links = quietly(task.source, task.target, cardinality="one-to-one" if "roads" in name else None).links
    assert 2 * task.verifier(links).sum() / (len(links) + len(task.listed)) >= least
