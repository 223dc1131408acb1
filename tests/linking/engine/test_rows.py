import numpy as np
import pytest
import shapely

from recall_assets.job import Job, started
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking.engine.layers import SOURCE_LAYER
from recall_assets.linking.engine.rows import resident_wkb, take_wkb
from recall_assets.settings import Settings
from tests.inputs.reference import frame


@pytest.mark.parametrize("memory", ["16MB", "2GB"])
@pytest.mark.parametrize("rejected", [0, 0.3, 1])
def test_picked_shapes_are_those_that_parquet_decodes(memory, rejected):
    random = np.random.default_rng(0)
    points = shapely.points(random.random((30_000, 2)))  # more rows than a page has by default
    points[::7] = shapely.buffer(points[::7], 1)
    points[1:][random.random(len(points) - 1) < rejected] = None  # a layer needs one usable row
    spec = LayerSpec(frame(points))
    with started(Job(spec, spec, Settings(memory=memory))) as joined:
        layer = joined.outputs[SOURCE_LAYER]
        decoded = [shape or b"" for shape in layer.table("rows")["geometry"].to_pylist()]
        many, few = np.flatnonzero(random.random(len(points)) < 0.1), np.array([0, 8, 14, len(points) - 1])
        for rows in (many, few):
            assert list(map(take_wkb(layer, rows).row, range(len(rows)))) == [decoded[row] for row in rows]
        assert list(map(resident_wkb(joined.run.memo, layer, 2**30).row, range(len(points)))) == decoded
