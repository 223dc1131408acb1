"""The inputs of the benchmarks, written once as GeoParquet."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import shapely

from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import open_layer
from recall_assets.sample import write_sample
from recall_assets.storage.files import replacing

FOLDER = Path(os.environ.get("RECALL_BENCH", ".bench")).resolve()
ROW_GROUP = 100_000
STEP_DEGREES, ROW_DEGREES = 1.25, 81.25  # between copies, and the width of a row of them
TIGER_DECIMALS = 6
EUROPE, EUROPES_CRS = (-25, 34, 45, 72), 3035
Pair = tuple[Path, Path]


def real_layers() -> Path:
    folder = Path(os.environ.get("RECALL_TEST_DATA", "../shared/data"))
    if not (folder / "layers").is_dir():
        raise SystemExit(f"The workloads need the real layers in {folder}. Set RECALL_TEST_DATA.")
    return folder


def parks_and_roads(copies: int = 65) -> Pair:
    """OSM parks and roads of nine extracts."""

    def layer(name: str) -> Path:
        path = real_layers() / "layers" / f"osm_{name}.parquet"
        return _repeated(name, lambda: geopandas.read_parquet(path).geometry.to_numpy(), copies)

    return layer("parks"), layer("roads")


def blocks_and_streets(copies: int = 20) -> Pair:
    """Baltimore's census blocks, and the streets that bound them."""
    return _blocks(copies), _repeated("streets", lambda: _baltimore("roads"), copies)


def blocks_and_points(copies: int = 20) -> Pair:
    """Baltimore's census blocks, and 250,000 generated points, uniform over their extent."""

    def points() -> np.ndarray:
        low, high = shapely.total_bounds(_baltimore("tabblock20")).reshape(2, 2)
        return shapely.points(np.random.default_rng(0).uniform(low, high, (250_000, 2)))

    return _blocks(copies), _repeated("points", points, copies)


def buildings(copies: int = 150) -> Pair:
    """Andorra's buildings in OSM, in 2021 and in 2025."""

    def shapes(age: str) -> np.ndarray:
        reader = open_layer(
            LayerSpec(real_layers() / "osm" / f"andorra-{age}.osm.pbf", "buildings"), Limits()
        )
        wkb = [row for batch in reader.batches(2**26) for row in batch.table["geometry"].to_pylist() if row]
        return shapely.from_wkb(wkb)

    old, new = (_repeated(f"buildings-{age}", partial(shapes, age), copies, 0.5) for age in ("old", "new"))
    return old, new


def points_and_points() -> Pair:
    """A million generated points near Europe's roads, and 300,000 more."""
    return _near_roads(1_000_000), _near_roads(300_000)


def points_and_roads() -> Pair:
    """The same million, and those roads."""
    return _near_roads(1_000_000), _written("european-roads", lambda: [_european_roads()], EUROPES_CRS)


def ragged_polygon(random: np.random.Generator, centre: np.ndarray, vertices: int) -> shapely.Polygon:
    """Rough at every scale, as a coast is."""
    waves = np.arange(1, vertices // 2 + 1)
    spectrum = np.exp(2j * np.pi * random.random(len(waves))) / waves**1.3
    ragged = np.fft.irfft(np.append(0, spectrum), vertices)
    outline = 0.3 * np.exp(0.25 * ragged / ragged.std() + 2j * np.pi * np.arange(vertices) / vertices)
    return shapely.Polygon(np.column_stack([outline.real, outline.imag]) + centre)


def detailed() -> Pair:
    """Generated: 50 ragged polygons of 50,000 vertices each, against 500,000 short lines."""
    random = np.random.default_rng(0)
    polygons = np.array(
        [ragged_polygon(random, np.add(divmod(place, 5), 0.5), 50_000) for place in range(50)]
    )
    steps = np.cumsum(random.normal(0, 0.002, (500_000, 8, 2)), 1)
    lines = shapely.linestrings(random.random((500_000, 1, 2)) * [10, 5] + steps)
    return _written("detailed-polygons", lambda: [polygons]), _written("detailed-lines", lambda: [lines])


def footprints(millions: int, shuffled: bool = False, square_metres: float = 900) -> Pair:
    """Generated quadrilaterals of 8 to 20 m, one to so much ground, shuffled or in bands south to north."""
    name = f"footprints-{millions}-{'shuffled' if shuffled else 'bands'}" + f"-{square_metres}" * (
        square_metres != 900
    )
    source, target = (
        _streamed(f"{name}-{seed}", _footprints(millions * 10**6, seed, shuffled, square_metres), EUROPES_CRS)
        for seed in (0, 1)
    )
    return source, target


def _footprints(rows: int, seed: int, shuffled: bool, square_metres: float) -> Iterator[pa.Array]:
    random, side, bands = np.random.default_rng(seed), (square_metres * rows) ** 0.5, rows // ROW_GROUP
    record = np.dtype([("order", "u1"), ("header", "<u4", 3), ("ring", "<c16", 5)])
    for band in range(bands):
        east, north, turn = random.random((3, ROW_GROUP, 1))
        centre = 4e6 + 3e6j + side * (east + 1j * (north if shuffled else (band + north) / bands))
        width, height = random.uniform(4, 10, (2, ROW_GROUP, 1))
        corners = width * [-1, 1, 1, -1, -1] + 1j * height * [-1, -1, 1, 1, -1]
        wkb = np.empty(ROW_GROUP, record)
        wkb["order"], wkb["header"], wkb["ring"] = 1, (3, 1, 5), centre + corners * np.exp(1j * np.pi * turn)
        shapes = pa.Array.from_buffers(pa.binary(record.itemsize), ROW_GROUP, [None, pa.py_buffer(wkb)])
        yield shapes.cast(pa.binary())


def generated_d2() -> Pair:
    """A fifth of the paper's D2, so that GeoPandas fits in memory."""
    return write_sample(FOLDER, "D2", 0.2)


FOUR: dict[str, Callable[[], Pair]] = {
    "parks": parks_and_roads,
    "streets": blocks_and_streets,
    "points": blocks_and_points,
    "buildings": buildings,
}
NEAR = {"near-points": points_and_points, "near-roads": points_and_roads}
FOOTPRINTS: dict[str, Callable[[], Pair]] = {
    f"footprints-{millions}{'-shuffled' * shuffled}": partial(footprints, millions, shuffled)
    for millions in (4, 40)
    for shuffled in (False, True)
}
WORKLOADS = {**FOUR, **NEAR, **FOOTPRINTS, "detailed": detailed, "d2": generated_d2}


def _european_roads() -> np.ndarray:
    roads = geopandas.read_parquet(real_layers() / "layers" / "osm_roads.parquet").geometry
    return roads[roads.within(shapely.box(*EUROPE))].to_crs(EUROPES_CRS).to_numpy()


def _near_roads(count: int) -> Path:
    """Random vertices of the roads, in no order, each moved by a normal 40 m."""

    def points() -> Iterable[np.ndarray]:
        random, vertices = np.random.default_rng(count), shapely.get_coordinates(_european_roads())
        yield shapely.points(random.choice(vertices, count) + random.normal(0, 40, (count, 2)))

    return _written(f"near-roads-{count}", points, EUROPES_CRS)


def _blocks(copies: int) -> Path:
    return _repeated("blocks", lambda: _baltimore("tabblock20"), copies)


def _baltimore(layer: str) -> np.ndarray:
    shapes = geopandas.read_file(real_layers() / "tiger" / f"tl_2020_24510_{layer}.shp").geometry.to_numpy()
    return shapely.transform(shapes, lambda xy: xy.round(TIGER_DECIMALS))


def _repeated(name: str, read: Callable[[], np.ndarray], copies: int, step: float = STEP_DEGREES) -> Path:
    """Each copy lies `step` degrees east of the last. When a row is full, the next starts to the south."""

    def pieces() -> Iterable[np.ndarray]:
        shapes = read()
        for copy in range(copies):
            row, east = divmod(copy * step, ROW_DEGREES)
            yield shapely.transform(shapes, partial(np.add, (east, -row * step)))

    return _written(f"{name}-{copies}", pieces)


def _written(name: str, pieces: Callable[[], Iterable[np.ndarray]], epsg: int | None = None) -> Path:
    def row_groups() -> Iterator[pa.ChunkedArray]:
        wkb = pa.chunked_array(pa.array(shapely.to_wkb(piece), pa.binary()) for piece in pieces())
        yield from (wkb.slice(start, ROW_GROUP) for start in range(0, len(wkb), ROW_GROUP))

    return _streamed(name, row_groups(), epsg)


def _streamed(name: str, row_groups: Iterator[pa.Array | pa.ChunkedArray], epsg: int | None) -> Path:
    path = FOLDER / f"{name}.parquet"
    if not path.exists():
        crs = {"crs": pyproj.CRS(epsg).to_json_dict()} if epsg else {}
        geo = {
            "version": "1.0.0",
            "primary_column": "geometry",
            "columns": {"geometry": {"encoding": "WKB", "geometry_types": [], **crs}},
        }
        schema = pa.schema({"id": pa.int64(), "geometry": pa.binary()}, {"geo": json.dumps(geo)})
        with replacing(path) as draft, pq.ParquetWriter(draft, schema) as writer:
            for number, wkb in enumerate(row_groups):
                writer.write_table(pa.table([number * ROW_GROUP + np.arange(len(wkb)), wkb], schema=schema))
    return path
