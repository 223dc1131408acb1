import geopandas
import numpy as np
import pandas
import pytest
import shapely

from recall_assets import InputError, link
from recall_assets.arrays.columns import pack
from recall_assets.arrays.spool import Spool
from tests.shapes import landscape, links_of, shapely_links

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOWTIE = shapely.Polygon([(0, 0), (90, 90), (90, 0), (0, 90)])
COLLECTION = shapely.GeometryCollection([shapely.Point(500, 500), shapely.box(0, 0, 300, 300)])


@pytest.fixture(scope="module")
def layers():
    """Several batches each at the least memory, with rows to reject, to repair and to leave to GEOS."""
    areas, lines = landscape(areas=200, lines=300)
    shapes = [*areas.geometry, None, BOWTIE, COLLECTION]
    source = geopandas.GeoDataFrame({"name": list(map(str, range(len(shapes))))}, geometry=shapes, crs=3857)
    return source, geopandas.GeoDataFrame(geometry=[BOWTIE, *lines.geometry, None, *areas.geometry], crs=3857)


@pytest.mark.parametrize(
    "options",
    [{}, {"predicate": "crosses", "recall": 1}, {"predicate": "iou>=0.3"}, {"distance": "5m", "threads": 1}],
    ids=str,
)
def test_one_pass_gives_what_the_stages_give(layers, tmp_path, options):
    options |= {"memory": "1MB", "source_columns": "name"}
    direct, staged = link(*layers, **options), link(*layers, store=tmp_path, **options)
    assert direct.summary["seconds_by_stage"].keys() == staged.summary["seconds_by_stage"].keys()
    assert (
        direct.summary["seconds_by_stage"]["features"] == 0 < staged.summary["seconds_by_stage"]["features"]
    )
    untimed = dict.fromkeys(["seconds", "seconds_by_stage"])
    assert direct.summary | untimed == staged.summary | untimed
    pandas.testing.assert_frame_equal(direct.links, staged.links)
    pandas.testing.assert_frame_equal(direct.problems, staged.problems)
    assert len(direct.links) > 100
    assert (direct.summary["rejected"], direct.summary["repaired"]) == (2, 2)
    if "distance" not in options:
        with_collection = shapely.intersects(COLLECTION.envelope, layers[1].envelope).sum()
        assert direct.summary["geos_fallbacks"] == with_collection


@pytest.mark.parametrize("ending", ["parquet", "csv", "gpkg"])
def test_the_file_holds_shapelys_links(tmp_path, ending):
    source, target = landscape(areas=100, lines=300)
    path = tmp_path / f"links.{ending}"
    result = link(source, target, output=path, memory="1MB")
    assert links_of(result) == shapely_links(source, target)
    if ending == "gpkg":
        written = geopandas.read_file(path, layer="links")
        assert list(written.geometry) == list(target.geometry[result.links.target_row])
    else:
        written = (
            pandas.read_parquet(path) if ending == "parquet" else pandas.read_csv(path, dtype={"de9im": str})
        )
    assert written[list(result.links)].to_numpy().tolist() == result.links.to_numpy().tolist()


def test_a_refusal_late_in_the_target_leaves_the_earlier_file(tmp_path):
    source, target = landscape(areas=100, lines=600)
    path = tmp_path / "links.parquet"
    candidates = link(source, target, output=path).summary["candidates"]
    before = path.read_bytes()
    with pytest.raises(InputError, match="candidates"):
        link(source, target, output=path, memory="1MB", limits={"candidates": candidates - 1})
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("memory_bytes", [0, 40, 10**6])
def test_a_spool_gives_back_its_rows_from_memory_or_disk(memory_bytes):
    rows = [np.random.default_rng(size).bytes(size) for size in (9, 0, 21, 33, 5)]
    spool = Spool(memory_bytes)
    for some in (rows[:3], [], rows[3:]):
        spool.add(pack(some))
    blobs = spool.blobs()
    assert [blobs.row(row) for row in range(len(blobs.starts) - 1)] == rows
