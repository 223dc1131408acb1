"""Figures that need no peer: the filter, scaling, start-up, two large shapes, and two very large jobs."""

import argparse
import json
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
import pyarrow.parquet as pq
import shapely

from benchmarks.compare import OUT, link, through_dagster
from benchmarks.timing import COMMAND, timed
from benchmarks.workloads import FOLDER, footprints, parks_and_roads, ragged_polygon, real_layers
from recall_assets.arrays.columns import pack, to_blobs
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.geometry import grid
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.geometry.shapes import flatten, measure
from recall_assets.predicates import parse_predicate
from recall_assets.sample import write_sample

REPEATS = 3
FULL_SIZE_DISK = 40e9


def candidate_filter() -> None:
    """From arrays of boxes to arrays of pairs, building the index included."""
    sources, targets = (
        measure(flatten(to_blobs(pq.read_table(path)["geometry"]))).box for path in parks_and_roads()
    )
    boxes = shapely.box(*sources.T), shapely.box(*targets.T)  # not timed, in Shapely's favour

    def ours(threads: int) -> int:
        index = grid.build_grid(sources)
        pieces = Threads(threads).map(
            lambda chunk: list(grid.matches(index, sources, chunk, 2**18, counting=False)),
            np.array_split(targets, 32),
        )
        return sum(len(each.source) for piece in pieces for each in piece)

    filters: dict[str, Callable[[], int]] = {
        "equigrid, two threads": partial(ours, 2),
        "equigrid, one thread": partial(ours, 1),
        "STRtree of the sources": lambda: shapely.STRtree(boxes[0]).query(boxes[1]).shape[1],
        "STRtree of the targets": lambda: shapely.STRtree(boxes[1]).query(boxes[0]).shape[1],
    }
    for name, find in filters.items():
        seconds = []
        for _ in range(REPEATS):
            began, pairs = time.perf_counter(), find()
            seconds.append(time.perf_counter() - began)
        print(f"{name}: {pairs:,} pairs in {median(seconds):.2f} s")


def scaling() -> None:
    for copies in (6, 65):
        runs = [link(parks_and_roads(copies)) for _ in range(REPEATS)]
        working = median(sum(json.loads(run.output)["seconds_by_stage"].values()) for run in runs)
        whole = median(run.seconds for run in runs)
        print(f"{copies} copies: {whole:.1f} s, {working:.1f} s of work, {runs[0].gigabytes:.2f} GB")


def start_up() -> None:
    print(f"--help: {median(timed(COMMAND, '--help').seconds for _ in range(5)):.2f} s")
    for county, source, target in (
        ("51063", "areawater", "roads"),
        ("51063", "faces", "roads"),
        ("24510", "tabblock20", "roads"),
    ):
        files = [real_layers() / "tiger" / f"tl_2020_{county}_{layer}.shp" for layer in (source, target)]
        seconds = median(timed(COMMAND, "link", *files, "-o", OUT).seconds for _ in range(5))
        print(f"{county} {source} and {target}: {seconds:.2f} s")
    with tempfile.TemporaryDirectory() as empty:
        seconds = timed(COMMAND, "link", *files, "-o", OUT, NUMBA_CACHE_DIR=empty).seconds
    print(f"The last again, compiling its kernels: {seconds:.1f} s")


def large_pair() -> None:
    """A generated polygon against another that it crosses, and against itself reversed."""
    random, rows = np.random.default_rng(0), np.arange(3)
    for vertices in (100, 100_000, 1_000_000):  # the first only loads the kernels
        one, other = (ragged_polygon(random, np.zeros(2), vertices) for _ in range(2))
        wkb = pack(list(shapely.to_wkb([one, other, one.reverse()])))
        for name, row in (("crossing", 1), ("along each other", 2)):
            began = time.process_time()
            Chunk(wkb, rows[:1], wkb, rows[row : row + 1]).check(parse_predicate("intersects"))
            print(f"Two polygons of {vertices:,} vertices, {name}: {time.process_time() - began:.3f} s")


def full_size() -> None:
    """The generated D4, through Dagster. It removes its files afterwards."""
    if shutil.disk_usage(FOLDER).free < FULL_SIZE_DISK:
        raise SystemExit(f"The full size needs {FULL_SIZE_DISK / 1e9:.0f} GB free in {FOLDER}.")
    try:
        run = through_dagster(
            write_sample(FOLDER / "full", "D4", 1), 'method = "certified"\ntargets = [0.7, 0.8, 0.9]'
        )
    finally:
        shutil.rmtree(FOLDER / "full", ignore_errors=True)
        OUT.unlink(missing_ok=True)
    print(f"{run.seconds:.0f} s, {run.gigabytes:.1f} GB\n{run.output}")


def billion() -> None:
    """Ten million generated footprints against as many, so crowded that each has a hundred candidates."""
    try:
        run = link(footprints(10, square_metres=12.5), "--limit", "candidates=2000000000")
    finally:
        OUT.unlink(missing_ok=True)
    summary = json.loads(run.output)
    print(f"{summary['candidates']:,} candidates and {summary['links']:,} links")
    print(f"{run.seconds:.0f} s, {run.gigabytes:.1f} GB")


if __name__ == "__main__":
    figures = {
        each.__name__: each for each in (candidate_filter, scaling, start_up, large_pair, full_size, billion)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="+", choices=figures)
    FOLDER.mkdir(parents=True, exist_ok=True)
    for figure in parser.parse_args().figures:
        figures[figure]()
