"""After one file of several is replaced, only its regions are redone, and the results are as from scratch."""

import json
import shutil

import geopandas
import numpy as np
import pytest
import shapely

from recall_assets.linking.geometry.relate import check, proofs
from recall_assets.linking.stages.candidate_search import Search
from recall_assets.storage.cleaning import clean
from recall_assets.storage.files import LocalFiles
from recall_assets.storage.store import Store
from tests.linking.regions.towns import UNTIMED
from tests.platform import ASSETS, computed, links_of, materialise, summary_of, write_project
from tests.shapes import landscape, shapely_links

FILES = 5
TABLES = {
    "candidate_pairs": ["pairs", "source_counts", "target_counts"],
    "features": ["undecided", "proven"],
    "links": ["checks", "links"],
}


def write(home, side, number, ids, seed=0, rows=1):
    """Each file's shapes reach a little into the next one's."""
    layer = landscape(FILES * seed + number, int(300 * rows), int(700 * rows))[side == "target"]
    layer = geopandas.GeoDataFrame({"name": layer.index.astype(str)}, geometry=layer.translate(number * 1100))
    (home / side).mkdir(parents=True, exist_ok=True)
    (layer.assign(id=f"{number}-" + layer.name) if ids else layer).to_parquet(
        home / side / f"{number}.parquet"
    )


def project(home, ids, **settings):
    for side in ("source", "target"):
        for number in range(FILES):
            write(home, side, number, ids)
    dataset = {side: {"path": side, "columns": ["name"]} for side in ("source", "target")}
    return write_project(home, {"D": dataset}, memory="16MB", **settings)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    home = project(tmp_path_factory.mktemp("first"), ids=True, method="auto")
    assert materialise(home, "D").success
    return home


def replace_the_first(home, ids):
    write(home, "source", 0, ids, seed=1, rows=1.2)
    write(home, "target", 0, ids, seed=1, rows=1.1)


def stored(home):
    with Store(LocalFiles(home / "store")) as store:
        return {
            (asset, name): store.current("D", asset).table(name) for asset in TABLES for name in TABLES[asset]
        }


def count_calls(monkeypatch, module, name, size):
    sizes, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: (sizes.append(size(*given)), function(*given))[1])
    return sizes


@pytest.mark.parametrize(
    ("ids", "settings"),
    [
        (True, {"method": "auto"}),
        (False, {"method": "auto", "distance": "5m"}),
        (False, {"method": "certified"}),
    ],
    ids=str,
)
def test_an_update_works_only_near_the_new_files(tmp_path, monkeypatch, ids, settings):
    related = count_calls(monkeypatch, check, "relate", lambda _, rows, __: len(rows))
    inspected = count_calls(monkeypatch, proofs, "inspect", lambda source, *_: len(source.of_pair))
    home, fresh = (project(tmp_path / name, ids, **settings) for name in ("home", "fresh"))
    assert materialise(home, "D").success
    clean(LocalFiles(home / "store"), ["D"])
    first = sum(related), sum(inspected)
    for each in (home, fresh):
        replace_the_first(each, ids)
    assert computed(materialise(home, "D")) == set(ASSETS)
    assert sum(related) - first[0] < 0.65 * first[0]
    assert sum(inspected) - first[1] <= 0.55 * first[1]
    assert bool(first[1]) == (settings["method"] == "certified")

    clean(LocalFiles(home / "store"), ["D"])
    assert materialise(fresh, "D").success
    assert links_of(home, "D") == links_of(fresh, "D")
    assert stored(home) == stored(fresh)
    apart = UNTIMED | dict.fromkeys(["changes", "inputs"])
    assert summary_of(home, "D") | apart == summary_of(fresh, "D") | apart
    assert computed(materialise(home, "D")) == set()

    source, target = (geopandas.read_parquet(home / side).reset_index() for side in ("source", "target"))
    links = links_of(home, "D").to_pandas()
    for side, layer in (("source", source), ("target", target)):
        rows = links[f"{side}_row"].to_numpy()
        assert np.array_equal(links[f"{side}_id"], layer["id"][rows] if ids else rows)
        assert np.array_equal(links[f"{side}_name"], layer.name[rows])
    assert np.array_equal(
        links.de9im,
        shapely.relate(source.geometry.array[links.source_row], target.geometry.array[links.target_row]),
    )
    if settings == {"method": "auto"}:
        assert len(links) == len(shapely_links(source, target))


@pytest.mark.parametrize(
    ("side", "settings", "reused"),
    [
        ("target", {}, True),
        ("source", {"distance": "5m"}, True),
        ("source", {}, False),  # it moves the grid, whose cells are counted
    ],
    ids=str,
)
def test_a_sampled_job_searches_only_near_a_new_file(tmp_path, monkeypatch, side, settings, reused):
    searched = count_calls(monkeypatch, Search, "pieces", lambda _, boxes, *__: len(boxes))
    home, fresh = (
        project(tmp_path / name, False, method="certified", **settings) for name in ("home", "fresh")
    )
    assert materialise(home, "D").success
    clean(LocalFiles(home / "store"), ["D"])
    first = sum(searched)
    for each in (home, fresh):
        write(each, side, 0, False, seed=1, rows=1.2)
    assert materialise(home, "D").success
    assert (0 < sum(searched) - first < first / 2) == reused
    assert materialise(fresh, "D").success
    assert stored(home) == stored(fresh)


def test_only_a_manifest_with_shifts_has_the_new_version(first_run):
    for path in first_run.glob("store/outputs/*/*/manifest.json"):
        manifest = json.loads(path.read_text())
        has_shifts = any("shifts" in part for part in manifest["parts"])
        assert manifest["format_version"] == 1 + has_shifts
        assert has_shifts == (path.parts[-3] == "links")


def test_a_damaged_region_is_joined_again(tmp_path, first_run):
    home = shutil.copytree(first_run, tmp_path / "home")
    expected, manifests = stored(home), list(home.glob("store/outputs/region/*/manifest.json"))
    before = [path.read_text() for path in manifests]
    next(manifests[0].parent.glob("*/links/*.parquet")).write_bytes(b"damaged")
    assert "links" in computed(materialise(home, "D"))
    assert stored(home) == expected
    assert [path.read_text() != text for path, text in zip(manifests, before, strict=True)] == [True] + [
        False
    ] * (len(before) - 1)


def test_a_file_that_comes_twice_is_joined_once(tmp_path):
    home = project(tmp_path, ids=False, method="auto")
    (home / "target" / "9.parquet").write_bytes((home / "target" / "0.parquet").read_bytes())
    assert materialise(home, "D").success
    links = links_of(home, "D").to_pydict()
    expected = shapely_links(*(geopandas.read_parquet(home / side) for side in ("source", "target")))
    assert (
        dict(zip(zip(links["source_id"], links["target_id"], strict=True), links["de9im"], strict=True))
        == expected
    )
    assert len(list(home.glob("store/outputs/region/*"))) == FILES
