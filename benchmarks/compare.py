"""Our joins against the peers', from GeoParquet files to a file of links, as whole processes in turn."""

import argparse
import json
import shutil
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import pyarrow.parquet as pq

from benchmarks.peers import PEERS
from benchmarks.timing import COMMAND, Timed, timed
from benchmarks.workloads import FOLDER, WORKLOADS, Pair
from recall_assets.cli.console import print_table, say

OUT = FOLDER / "links.parquet"
BASE = "link --recall 0.9"


def link(pair: Pair, recall: float) -> Timed:
    return timed(COMMAND, "link", *pair, "-o", OUT, "--recall", recall, "--json")


def through_dagster(pair: Pair, settings: str = "") -> Timed:
    """On an empty store. The Dagster instance stays between runs, as it does for a user."""
    home = FOLDER / "home"
    home.mkdir(parents=True, exist_ok=True)
    (home / "datasets.toml").write_text(
        f"[datasets.bench]\nsource = '{pair[0]}'\ntarget = '{pair[1]}'\n{settings}"
    )
    try:
        result = timed(COMMAND, "run", "--json", RECALL_HOME=home)
        shutil.copy(home / "store/results/bench/links.parquet", OUT)
    finally:
        shutil.rmtree(home / "store", ignore_errors=True)
    return result._replace(output=json.dumps(json.loads(result.output)["bench"]))


def compare(workload: str, contenders: dict[str, Callable[[Pair], Timed]], repeats: int) -> None:
    pair = WORKLOADS[workload]()
    for name in contenders.keys() - PEERS.keys():  # compiles the kernels and fills the page cache
        contenders[name](pair)
    runs, links, waiting = defaultdict(list), {}, dict(contenders)
    for _ in range(repeats):
        for name, contender in list(waiting.items()):
            OUT.unlink(missing_ok=True)
            try:
                run = contender(pair)
            except TimeoutError:
                del waiting[name]
                continue
            runs[name].append(run)
            links[name] = pq.read_metadata(OUT).num_rows
            say(f"{workload}: {name} took {runs[name][-1].seconds:.1f} s")

    seconds = {name: [run.seconds for run in each] for name, each in runs.items()}
    rows = [
        [
            name,
            f"{median(each):.1f}",
            f"{min(each):.1f}-{max(each):.1f}",
            f"{median(each) / median(seconds[BASE]):.2f}",
            f"{max(run.gigabytes for run in runs[name]):.2f}",
            f"{links[name]:,}",
        ]
        for name, each in seconds.items()
    ]
    rows += [[name, "stopped", *[""] * 4] for name in contenders if name not in waiting]
    print()
    print_table([workload, "Median s", "Range", "Ratio", "Peak GB", "Links"], rows)
    stages = {
        name: [json.loads(run.output)["seconds_by_stage"] for run in runs[name]]
        for name in runs
        if name not in PEERS
    }
    rows = [
        [stage, *(f"{median(run[stage] for run in each):.2f}" for each in stages.values())]
        for stage in stages[BASE][0]
    ]
    print()
    print_table(["Seconds by stage", *stages], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--peers-python", default=".venv-peers/bin/python")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--patience", type=int, default=180, help="Seconds after which a peer is stopped.")
    options = parser.parse_args()

    def peer(name: str, pair: Pair) -> Timed:
        return timed(
            options.peers_python,
            Path(__file__).with_name("peers.py"),
            name,
            *pair,
            OUT,
            patience=options.patience,
        )

    contenders: dict[str, Callable[[Pair], Timed]] = {
        BASE: partial(link, recall=0.9),
        "link --recall 1": partial(link, recall=1),
        "run (Dagster)": through_dagster,
        **{name: partial(peer, name) for name in options.peers},
    }
    for workload in options.workloads:
        compare(workload, contenders, options.repeats)


if __name__ == "__main__":
    main()
