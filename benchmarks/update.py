"""What replacing one of ten input files costs, through Dagster: `python -m benchmarks.update`.

The inputs are generated. A region is `--copies` of one real extract under new ids, a county is `--copies` of
Baltimore's blocks and roads, side by side, and a band is a tenth of `--copies` million footprints. Both runs
are in this process, after one that loads Dagster and the kernels, so that start-up is in neither.
"""

import argparse
import json
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import dagster as dg
import geopandas
import numpy as np
import pandas
import pyarrow.parquet as pq

from benchmarks.osm import write_renumbered
from benchmarks.workloads import FOLDER, footprints, real_layers
from recall_assets.assets.build import JOB, build_definitions
from recall_assets.storage.files import replacing

FILES = 10
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# Real extracts that do not overlap. The first is replaced by its later state.
REGIONS = (
    *("andorra-old", "berlin-miraustr", "helsinki", "lauf", "liechtenstein-new", "maldives", "monaco"),
    *("virgin-islands", "columbus", "north-bayreuth", "andorra-new"),
)
REGION_DEGREES, STEP_DEGREES = 3, 0.25  # between copies: wider than any of the regions, and than Baltimore


class Case(NamedTuple):
    dataset: str  # its table in datasets.toml
    files: Callable[[int, int], dict[str, Path]]  # those of one version, by their place in the home


def region(number: int, copies: int) -> dict[str, Path]:
    """Number FILES is the later state of number 0."""
    real = next((real_layers() / "osm").glob(f"{REGIONS[number]}.osm.*"))
    place = f"extracts/{REGIONS[number % FILES].split('-')[0]}"
    if copies == 1:
        return {place + "".join(real.suffixes): real}
    path = FOLDER / f"update-{REGIONS[number]}-{copies}.osm.pbf"
    if not path.exists():
        with replacing(path) as draft:
            write_renumbered([real] * copies, draft, number % FILES * copies, REGION_DEGREES)
    return {f"{place}.osm.pbf": path}


def county(number: int, copies: int) -> dict[str, Path]:
    """Number FILES is number 0 without every hundredth road."""
    files = {}
    for layer in ("roads",) if number == FILES else ("tabblock20", "roads"):
        path = FOLDER / f"update-{layer}-{number}-{copies}.shp.zip"
        if not path.exists():
            real = geopandas.read_file(real_layers() / "tiger" / f"tl_2020_24510_{layer}.shp")
            real = real.drop(real.index[::100]) if number == FILES else real
            shifts = [(number % FILES * copies + copy) * STEP_DEGREES for copy in range(copies)]
            moved = pandas.concat(real.set_geometry(real.translate(shift)) for shift in shifts)
            with replacing(path) as draft:
                moved.to_file(draft, driver="ESRI Shapefile", layer=layer)
        files[f"{layer}/{number % FILES}.zip"] = path
    return files


def band(number: int, millions: int) -> dict[str, Path]:
    """A tenth of the generated footprints. Number FILES is number 0 without every hundredth target."""
    files = {}
    for side, whole in zip(("source", "target"), footprints(millions), strict=True):
        path = FOLDER / f"update-footprints-{side}-{number}-{millions}.parquet"
        if not path.exists():
            file = pq.ParquetFile(whole)
            rows = file.read_row_groups(
                np.array_split(range(file.num_row_groups), FILES)[number % FILES].tolist()
            )
            changed = (number, side) == (FILES, "target")
            with replacing(path) as draft:
                pq.write_table(rows.filter(np.arange(len(rows)) % 100 > 0) if changed else rows, draft)
        files[f"{side}/{number % FILES}.parquet"] = path
    return files


CASES = {
    "regions": Case(
        'source = { path = "extracts/*", layer = "parks" }\n'
        'target = { path = "extracts/*", layer = "roads" }',
        region,
    ),
    "counties": Case('source = "tabblock20"\ntarget = "roads"', county),
    "bands": Case('source = "source"\ntarget = "target"', band),
}


def place(files: dict[str, Path], home: Path) -> None:
    for name, path in files.items():
        (home / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(path, home / name)


def run(home: Path) -> dict[str, Any]:
    job = build_definitions(home).resolve_job_def(JOB)
    with dg.DagsterInstance.ephemeral() as instance:
        wall, cpu = time.perf_counter(), time.process_time()
        result = job.execute_in_process(QUIET, instance, partition_key="D")
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    pages = [event.materialization.metadata for event in result.get_asset_materialization_events()]
    summary = json.loads((home / "store" / "results" / "D" / "summary.json").read_text())
    steps = {each.step_key: each.step_success_data for each in result.get_step_success_events()}
    return {
        "seconds": wall,
        "CPU seconds": cpu,
        "seconds in the stages": summary["seconds"],
        "files read for a layer": sum(page["files_read"].value for page in pages if "files_read" in page),
        "links": summary["links"],
        **{f"step {name}": step.duration_ms / 1000 for name, step in steps.items()},
    }


def measure(case: Case, copies: int, settings: str, files: int = FILES) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "datasets.toml").write_text(f"[datasets.D]\n{case.dataset}\n{settings}\n")
        for number in range(files):
            place(case.files(number, copies), home)
        first = run(home)
        place(case.files(FILES, copies), home)
        return [first, run(home)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--copies", type=int, default=1)
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    settings = f'method = "{arguments.method}"'
    for name in arguments.cases:
        measure(CASES[name], 1, settings, files=2)
        first, second = measure(CASES[name], arguments.copies, settings)
        print(f"\n| Ten {name} | First run | One replaced | Share |\n|---|---|---|---|")
        for key, before in first.items():
            shown = (f"{value:,.2f}".removesuffix(".00") for value in (before, second[key]))
            print(f"| {key} | {' | '.join(shown)} | {second[key] / before:.0%} |", flush=True)


if __name__ == "__main__":
    main()
