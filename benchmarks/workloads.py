"""The inputs of the benchmarks, written once as GeoParquet."""

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from recall_assets.sample import write_sample
from recall_assets.storage.files import replacing

FOLDER = Path(os.environ.get("RECALL_BENCH", ".bench")).resolve()
COPIES, STEP_DEGREES, ROW_GROUP = 65, 1.25, 100_000
Pair = tuple[Path, Path]


def real_layers() -> Path:
    folder = Path(os.environ.get("RECALL_TEST_DATA", "../shared/data"))
    if not (folder / "layers").is_dir():
        raise SystemExit(f"The tiled workload needs {folder}/layers/osm_parks.parquet. Set RECALL_TEST_DATA.")
    return folder


def tiled(copies: int = COPIES) -> Pair:
    """Real OSM parks and roads, repeated eastwards. Past 65 copies, further rows lie to the south."""

    def layer(name: str) -> Iterable[np.ndarray]:
        shapes = geopandas.read_parquet(real_layers() / "layers" / f"osm_{name}.parquet").geometry
        shifts = [(copy % COPIES * STEP_DEGREES, copy // COPIES * -STEP_DEGREES) for copy in range(copies)]
        return (shapely.transform(shapes.to_numpy(), lambda xy, by=by: xy + by) for by in shifts)

    return _written(f"tiled{copies}-parks", lambda: layer("parks")), _written(
        f"tiled{copies}-roads", lambda: layer("roads")
    )


def detailed() -> Pair:
    """Generated: 50 ragged polygons of 50,000 vertices each, against 500,000 short lines."""
    random = np.random.default_rng(0)

    def polygon(centre: np.ndarray, vertices: int = 50_000) -> shapely.Polygon:
        waves = np.arange(1, vertices // 2 + 1)
        spectrum = np.exp(2j * np.pi * random.random(len(waves))) / waves**1.3
        ragged = np.fft.irfft(np.append(0, spectrum), vertices)
        outline = 0.3 * np.exp(0.25 * ragged / ragged.std() + 2j * np.pi * np.arange(vertices) / vertices)
        return shapely.Polygon(np.column_stack([outline.real, outline.imag]) + centre)

    polygons = np.array([polygon(np.array(divmod(place, 5)) + 0.5) for place in range(50)])
    steps = np.cumsum(random.normal(0, 0.002, (500_000, 8, 2)), 1)
    lines = shapely.linestrings(random.random((500_000, 1, 2)) * [10, 5] + steps)
    return _written("detailed-polygons", lambda: [polygons]), _written("detailed-lines", lambda: [lines])


def generated_d2() -> Pair:
    """A fifth of the paper's D2, so that GeoPandas fits in memory."""
    return write_sample(FOLDER, "D2", 0.2)


WORKLOADS: dict[str, Callable[[], Pair]] = {"tiled": tiled, "detailed": detailed, "d2": generated_d2}


def _written(name: str, pieces: Callable[[], Iterable[np.ndarray]]) -> Path:
    path = FOLDER / f"{name}.parquet"
    if not path.exists():
        wkb = pa.chunked_array(pa.array(shapely.to_wkb(piece), pa.binary()) for piece in pieces())
        geo = {
            "version": "1.0.0",
            "primary_column": "geometry",
            "columns": {"geometry": {"encoding": "WKB", "geometry_types": []}},
        }
        table = pa.table({"id": np.arange(len(wkb)), "geometry": wkb}, metadata={"geo": json.dumps(geo)})
        with replacing(path) as draft:
            pq.write_table(table, draft, row_group_size=ROW_GROUP)
    return path
