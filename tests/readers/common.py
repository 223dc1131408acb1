"""Reading a whole layer into plain values, and a small layer to save in each format."""

from types import SimpleNamespace

import geopandas
import pyarrow as pa
import pytest
import shapely

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import open_layer

IDS = ["007", "Étang", "007"]
WKTS = [
    "POLYGON ((0 0, 4 0, 4 4, 0 0), (2 1, 3 2, 3 1, 2 1))",
    "POLYGON ((5.5 5, 6 5, 6 6.25, 5.5 5))",
    "POLYGON ((-1 -1, -2 -1, -2 -2, -1 -1))",
]


def lakes(crs="EPSG:4326"):
    return geopandas.GeoDataFrame({"id": IDS, "depth": [1, 2, 3]}, geometry=shapely.from_wkt(WKTS), crs=crs)


def reader(path, limits=None, **fields):
    return open_layer(LayerSpec(path, **fields), limits or Limits())


def read(path, limits=None, max_bytes=2**20, **fields):
    layer = reader(path, limits, **fields)
    batches = list(layer.batches(max_bytes))
    table = pa.concat_tables(batch.table for batch in batches)
    table.validate(full=True)
    return SimpleNamespace(
        batches=batches,
        table=table,
        ids=table["id"].to_pylist(),
        wkb=table["geometry"].to_pylist(),
        problems=table["problem"].to_pylist(),
        crs=layer.crs,
        warnings=layer.warnings,
    )


def refusal(path, limits=None, **fields):
    with pytest.raises(InputError) as caught:
        read(path, limits, **fields)
    return str(caught.value)


def canonical(geometries):
    """Formats differ in ring direction, and in whether one part is a multi-geometry."""
    single = shapely.get_num_geometries(geometries) == 1
    parts = shapely.get_geometry(geometries, 0)
    parts[~single] = geometries[~single]
    return list(shapely.to_wkb(shapely.normalize(parts)))


def assert_same(layer, wkts=WKTS, ids=IDS):
    assert layer.ids == ids
    assert canonical(shapely.from_wkb(layer.wkb)) == canonical(shapely.from_wkt(wkts))
    assert not any(layer.problems)


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
