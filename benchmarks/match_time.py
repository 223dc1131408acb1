"""The time and memory of the command `match`, with no option, as a whole process."""

import argparse
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import matching_tasks as tasks
from benchmarks.timing import timed

TASKS = {
    tasks.PLACES: partial(tasks.shared, tasks.PLACES),
    **{
        f"{name}-{places}": partial(tasks.generated_places, places, chains)
        for name, chains in (("places", 0), ("chains", 0.2))
        for places in (100_000, 1_000_000)
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), help=", ".join(TASKS))
    for name in parser.parse_args().tasks:
        task = TASKS[name]()
        with tempfile.TemporaryDirectory() as folder:
            layers, output = (task.source.path, task.target.path), Path(folder) / "links.parquet"
            job = timed(sys.executable, "-m", "recall_assets", "match", *layers, "-o", output, "--json")
            links, summary = pd.read_parquet(output), json.loads(job.output)
        listed = task.matches(*(pd.read_parquet(path, columns=["id"]).id for path in layers))
        f1 = 2 * task.verifier(links).sum() / (len(links) + listed)
        print(f"{name}: {job.seconds:.1f} s, {job.gigabytes:.2f} GB, F1 {f1:.3f}")
        print(
            *(f"  {key}: {summary[key]}" for key in ("chosen", "candidates", "seconds_by_stage")),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
