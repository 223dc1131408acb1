"""Reading any file shows a total, and moves towards it."""

from collections import defaultdict

import geopandas
import numpy as np
import osmium
import pytest
import shapely

from recall_assets.answers.destinations import Destinations
from recall_assets.job import Job, complete
from recall_assets.layer_spec import LayerSpec
from recall_assets.settings import Settings

COUNT = 20_000
PLACES = np.random.default_rng(0).random((COUNT, 2))


def shown(source, target, store):
    steps = defaultdict(list)

    def progress(label, done, total):
        steps[label].append((done, total))

    job = Job(source, target, Settings(memory="32MB"), store=store and str(store), progress=progress)
    complete(job, Destinations(None, None, None, None), keep_links=True)
    return steps


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("ending", ["csv", "csv.gz", "geojson"])
def test_text_files_count_their_kilobytes(tmp_path, ending, kept):
    points = geopandas.GeoDataFrame(geometry=shapely.points(PLACES), crs=4326)
    paths = [tmp_path / f"{name}.{ending}" for name in "ab"]
    for path, rows in zip(paths, (points, points[::-1]), strict=True):
        if ending == "geojson":
            path.write_text(rows.to_json())
        else:
            rows.get_coordinates().set_axis(["lon", "lat"], axis=1).to_csv(path, index=False)
    steps = shown(
        LayerSpec(points[:5]), LayerSpec(tuple(paths), side="target"), tmp_path / "store" if kept else None
    )
    done, totals = np.array(steps["Reading the target" if kept else "Joining the target"]).T
    assert set(totals) == {sum(path.stat().st_size for path in paths) // 1000 + 1}
    assert set(4 * done // totals) == {0, 1, 2, 3, 4}
    assert done[-1] == totals[0]
    assert steps["Reading the source"][-1] == (5, 5)


@pytest.mark.parametrize("kept", [False, True])
def test_an_extract_counts_its_blocks(tmp_path, kept):
    path = tmp_path / "benches.osm.pbf"
    with osmium.SimpleWriter(str(path)) as writer:
        for number, place in enumerate(PLACES.tolist(), 1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=place, tags={"amenity": "bench"}))
    layers = (LayerSpec(path, tags={"amenity": ["bench"]}, side=side) for side in ("source", "target"))
    steps = shown(*layers, tmp_path / "store" if kept else None)
    done, totals = np.array(steps["Reading the source" if kept else "Reading the extract"]).T
    assert set(totals) == {path.stat().st_size // 1000 + 1}
    assert any((done > 0.2 * totals) & (done < 0.9 * totals))
    assert np.all(np.diff(done) >= 0)
