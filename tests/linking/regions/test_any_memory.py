"""A job in regions gives what it gives whole, and what Shapely gives."""

import errno
import io
import os
import tempfile

import geopandas
import numpy as np
import pyarrow as pa
import pytest
import shapely

from recall_assets import InputError, link
from recall_assets.errors import SourceRowError
from recall_assets.job import Job, started
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking.geometry.relate import geos
from recall_assets.linking.regions import gathering
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS
from recall_assets.linking.stages.features import FEATURES
from recall_assets.settings import Settings
from tests.linking.regions.towns import ORDERS, assert_same, joined, matrices, town
from tests.shapes import shapely_links

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHUFFLE, GATHER = "Sorting the source into regions", "Gathering the source's rows"


@pytest.mark.parametrize("order", ORDERS)
def test_links_are_shapelys_in_any_order_and_memory(order, tmp_path):
    layers = town(order)
    whole, steps = joined(*layers)
    assert list(steps) == ["Reading the source", "Joining the target"]
    assert matrices(whole) == shapely_links(*layers)
    for store, settings in (
        (None, {"memory": "1MB", "threads": 3}),
        (tmp_path, {"memory": "2MB", "threads": 1}),
    ):
        in_regions, steps = joined(*layers, store, **settings)
        assert_same(in_regions, whole)
        assert SHUFFLE in steps or order == "bands"
        assert None not in steps.values()
    assert not (tmp_path / "outputs" / "spill").exists()


@pytest.mark.parametrize("order", ["bands", "shuffled"])
@pytest.mark.parametrize(
    "options", [{"predicate": "touches"}, {"distance": "10m"}, {"overlap": True}], ids=str
)
def test_other_joins_are_the_same_in_regions(order, options):
    layers = town(order, 2500)
    assert_same(joined(*layers, memory="1MB", **options)[0], joined(*layers, **options)[0])


def test_layers_that_are_regional_already_are_not_sorted(tmp_path):
    north = np.arange(3000)
    source, target = (
        geopandas.GeoDataFrame({"kind": north}, geometry=shapely.box(east, north, east + 9, north + 9))
        for east in np.random.default_rng(0).integers(0, 200, (2, 3000))
    )
    for store in (None, tmp_path):
        finished, steps = joined(source, target, store, memory="1MB")
        assert matrices(finished) == shapely_links(source, target)
        assert "Finding where the source lies" in steps
        assert not {SHUFFLE, "Putting the results in order"} & set(steps)


@pytest.mark.parametrize("rows", [0, 3])
def test_a_large_source_may_have_no_links(rows):
    source, target = town("shuffled")
    target = target.set_geometry(target.translate(5000))[1 : 1 + rows]
    in_regions = joined(source, target, memory="1MB")[0]
    assert_same(in_regions, joined(source, target)[0])
    assert (len(in_regions.links), in_regions.links.column_names[-1]) == (0, "target_kind")


def test_pairs_just_at_the_distance_are_shapelys():
    source, target = town("shuffled", crs=None)
    finished, steps = joined(source, target, memory="1MB", distance=5)
    rows = shapely.STRtree(target.geometry).query(source.geometry, "dwithin", 5)
    assert set(matrices(finished)) == set(zip(*rows.tolist(), strict=True))
    assert SHUFFLE in steps


def points_on_the_globe(seed, order):
    """Crowded at a pole and at the antimeridian."""
    random = np.random.default_rng(seed)
    longitude = np.r_[random.uniform(-180, 180, 4000), (random.normal(0, 1, 2000) + 360) % 360 - 180]
    latitude = np.r_[random.uniform(88, 90, 2000), random.uniform(-90, 90, 2000), random.normal(0, 1, 2000)]
    rows = np.argsort(longitude) if order == "bands" else random.permutation(6000)
    return geopandas.GeoDataFrame(
        {"kind": "a"}, range(6000), geometry=shapely.points(longitude, latitude)[rows], crs=4326
    )


@pytest.mark.parametrize("order", ["bands", "shuffled"])
@pytest.mark.parametrize("options", [{"distance": "15km"}, {"nearest": 2}], ids=str)
def test_regions_meet_across_the_antimeridian_and_the_pole(order, options):
    layers = points_on_the_globe(0, order), points_on_the_globe(1, order)
    whole = joined(*layers, **options)[0]
    assert_same(joined(*layers, memory="1MB", **options)[0], whole)
    sources, targets = (
        layer.geometry.x.to_numpy()[whole.links[rows]]
        for layer, rows in zip(layers, ("source_row", "target_row"), strict=True)
    )
    assert np.count_nonzero(np.abs(sources - targets) > 350) > 20


@pytest.mark.parametrize(
    ("order", "crs", "options"),
    [
        ("bands", 3857, {"nearest": 3}),
        ("shuffled", 3857, {"nearest": 3, "distance": "6m", "exclusive": True}),
        ("shuffled", None, {"nearest": 2, "ties": "all"}),
        ("shuffled target", None, {"nearest": 4}),
        ("bands", 3857, {"nearest": 2, "on_attribute": "kind"}),
    ],
    ids=str,
)
def test_the_nearest_are_the_same_in_regions(order, crs, options, tmp_path):
    source, target = (layer.drop(layer.index[len(layer) // 3]) for layer in town(order, 2500, crs))
    source.loc[7, "geometry"] = shapely.Point(-5000, 9000)  # far from every region
    whole = joined(source, target, **options)[0]
    in_regions, steps = joined(source, target, tmp_path if crs is None else None, memory="1MB", **options)
    assert_same(in_regions, whole)
    assert steps["Finding the nearest"] > 4
    if options == {"nearest": 4}:
        distances = shapely.distance(*np.ix_(source.geometry.array[::9], target.geometry.array))
        expected = np.sort(np.nan_to_num(distances, nan=np.inf))[:, :4]
        found = (
            in_regions.links.to_pandas()
            .query("source_row % 9 == 0")
            .sort_values(["source_row", "distance_m"])
        )
        np.testing.assert_allclose(found.distance_m, expected[np.isfinite(expected)], atol=1e-9)


@pytest.mark.parametrize("crowded", ["source", "target"])
def test_a_million_rows_on_one_spot(crowded):
    spot = geopandas.GeoDataFrame({"kind": np.zeros(10**6, np.int8)}, geometry=[shapely.Point(5, 5)] * 10**6)
    few = geopandas.GeoDataFrame(
        {"kind": [1, 2]}, geometry=[shapely.box(6, 0, 9, 9), shapely.box(0, 0, 5, 9)]
    )
    layers, other = ((spot, few), "target") if crowded == "source" else ((few, spot), "source")
    finished, _ = joined(*layers, memory="32MB")
    assert np.array_equal(finished.links[f"{crowded}_row"], np.arange(10**6))
    assert finished.links[f"{other}_row"].unique().to_pylist() == [1]
    assert finished.links["de9im"].unique().to_pylist() == [
        shapely.relate(*(each.geometry.iloc[-1] for each in layers))
    ]


@pytest.mark.parametrize("order", ["shuffled", "shuffled source"])
@pytest.mark.parametrize("spilled_sources", [0.3, 2])
def test_a_sampled_job_gathers_rows_in_no_order(order, spilled_sources, tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "SPILLED_SOURCES", spilled_sources)  # so in many passes, or in few
    layers, settings = town(order), {"method": "certified", "ranker": "linear"}
    (in_regions, steps), (whole, few_steps) = (
        joined(*layers, tmp_path / memory, memory=memory, **settings) for memory in ("1MB", "2GB")
    )
    assert_same(in_regions, whole)
    assert matrices(in_regions).items() < shapely_links(*layers).items()
    assert GATHER in steps.keys() - few_steps.keys()
    assert not (tmp_path / "1MB" / "outputs" / "spill").exists()


@pytest.mark.parametrize("order", ["bands", "shuffled"])
@pytest.mark.parametrize("options", [{}, {"distance": "5m"}, {"nearest": 2}], ids=str)
def test_a_sampled_job_has_the_same_counts_and_features(order, options):
    def tables(memory):
        settings = Settings(method="certified", ranker="linear", memory=memory, **options)
        with started(Job(*map(LayerSpec, town(order, 2500)), settings)) as job:
            summary = job.finish()
            names = {
                CANDIDATE_PAIRS: ("pairs", "source_counts", "target_counts"),
                FEATURES: ("undecided", "proven"),
            }
            stored = [job.outputs[stage].table(name).to_pydict() for stage in names for name in names[stage]]
            return (
                stored,
                summary["checks_by_stage"],
                [row for table in job.links() for row in table.to_pylist()],
            )

    assert tables("1MB") == tables("2GB")


def test_links_in_regions_have_their_shapes(tmp_path):
    source, target = town("shuffled")
    links = link(source, target, output=tmp_path / "links.gpkg", memory="1MB").links
    assert list(geopandas.read_file(tmp_path / "links.gpkg", layer="links").geometry) == list(
        target.geometry[links.target_row]
    )


def test_too_many_candidates_are_refused_in_regions():
    with pytest.raises(InputError, match="candidates or more"):
        link(*town("shuffled"), memory="1MB", limits={"candidates": 9000})


def test_a_refusal_names_the_row_of_the_layer(monkeypatch):
    source, target = town("bands")
    source.loc[2900, "geometry"] = shapely.GeometryCollection(
        [source.geometry[2900], shapely.Point(300, 590)]
    )
    monkeypatch.setattr(geos, "relate", lambda _, rows, *__: np.zeros(len(rows), np.int32))
    with pytest.raises(SourceRowError, match="source row 2900 "):
        link(source, target, memory="1MB")


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("writes", [0, 30, 60])
def test_a_full_disk_is_said_and_leaves_no_spill(tmp_path, monkeypatch, kept, writes):
    open_file, opened = pa.OSFile, []

    class Filling(io.FileIO):
        def write(self, data):
            super().write(bytes(data)[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def filling(path, mode="r"):
        opened.extend([path] * ("/spill/" in path))
        if len(opened) > writes and "/spill/" in path:
            return pa.PythonFile(Filling(path, mode))
        return open_file(path, mode)

    monkeypatch.setattr(pa, "OSFile", filling)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(OSError, match="No space left" + " .*TMPDIR" * (not kept)):
        link(
            *town("shuffled"),
            output=tmp_path / "links.parquet",
            memory="1MB",
            store=tmp_path / "store" if kept else None,
        )
    left = {
        path.relative_to(tmp_path).parts[:3]
        for path in tmp_path.rglob("*")
        if path.is_file() and path.name != "lock"
    }
    assert left == {("store", "outputs", kind) for kind in ("input_file", "layer", "grid_index") if kept}
