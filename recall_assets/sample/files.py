"""The generated layers as GeoParquet files, streamed tile by tile."""

import json
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from recall_assets.errors import InputError, suggestion
from recall_assets.sample.areas import AreaStyle
from recall_assets.sample.landscape import DATASETS, Family, Layer, draw_tile, shapes_in_tile, tile_count
from recall_assets.storage.files import replacing

LARGEST_SCALE = 20  # beyond it the landscape would run over the pole
THREADS = 3  # more would only wait for the one that writes
ROW_GROUP = 50_000  # at least, but for the last


def write_sample(
    folder: Path,
    dataset: str,
    scale: float,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[Path, Path]:
    """Write a dataset's source and target at `scale` times the paper's size, and return their paths.

    A file that is there already is kept. `progress` gets the shapes written so far and those to write.
    """
    if dataset not in DATASETS:
        raise InputError(f"There is no sample named '{dataset}'. {suggestion(dataset, DATASETS)}")
    if not 0 < scale <= LARGEST_SCALE:
        raise InputError(
            f"The sample cannot have a scale of {scale}. Give a number above 0 and up to {LARGEST_SCALE}, "
            "where 1 is the paper's full size."
        )
    if seed < 0:
        raise InputError(f"The sample cannot have a seed of {seed}. Give a whole number from 0 up.")

    family, source, target = DATASETS[dataset]
    paths = {
        layer: folder / f"generated-{family.name}-{layer.name}-scale{scale:.12g}-seed{seed}.parquet"
        for layer in (source, target)
    }
    missing = [layer for layer, path in paths.items() if not path.exists()]
    done, total = 0, sum(shapes_in_tile(layer, scale) for layer in missing) * tile_count(scale)
    for layer in missing:
        schema = _schema(layer)
        # Coordinates hardly compress, and trying would take longer than drawing them.
        options = {"compression": "none", "use_dictionary": False, "write_statistics": ["id"]}
        with replacing(paths[layer]) as draft, pq.ParquetWriter(draft, schema, **options) as writer:
            rows = 0
            for shapes in _row_groups(family, layer, scale, seed):
                ids = np.arange(rows, rows + len(shapes), dtype=np.int64) + 1
                writer.write_table(pa.table([ids, shapes], schema=schema))
                rows += len(shapes)
                done += len(shapes)
                if progress:
                    progress(done, total)
    return paths[source], paths[target]


def _schema(layer: Layer) -> pa.Schema:
    kinds = ["Polygon", "MultiPolygon"] if isinstance(layer.style, AreaStyle) else ["LineString"]
    column = {"encoding": "WKB", "geometry_types": kinds, "crs": _wgs84()}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    return pa.schema([("id", pa.int64()), ("geometry", pa.binary())], {"geo": json.dumps(geo)})


def _wgs84() -> dict:
    from pyproj import CRS

    return CRS.from_epsg(4326).to_json_dict()


def _row_groups(family: Family, layer: Layer, scale: float, seed: int) -> Iterator[pa.ChunkedArray]:
    group: list[pa.Array] = []
    for tile in _drawn_ahead(partial(draw_tile, family, layer, scale, seed), tile_count(scale)):
        group.append(tile)
        if sum(map(len, group)) >= ROW_GROUP:
            yield pa.chunked_array(group)
            group = []
    if group:
        yield pa.chunked_array(group)


def _drawn_ahead(draw: Callable[[int], pa.Array], tiles: int) -> Iterator[pa.Array]:
    """The tiles in order, with only a few in memory."""
    with ThreadPoolExecutor(THREADS) as pool:
        waiting: deque[Future[pa.Array]] = deque()
        for tile in range(tiles):
            waiting.append(pool.submit(draw, tile))
            if len(waiting) > THREADS:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
