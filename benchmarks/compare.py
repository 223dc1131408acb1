"""Our joins against the peers', from GeoParquet files to a file of links, as whole processes in turn.

It prints the tables of docs/performance.md.
"""

import argparse
import json
import shutil
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import pyarrow.parquet as pq

from benchmarks.peers import PEERS
from benchmarks.timing import COMMAND, Timed, timed
from benchmarks.workloads import FOLDER, FOUR, NEAR, WORKLOADS, Pair
from recall_assets.cli.console import say

OUT = FOLDER / "links.parquet"
BASE, MEET = "link", "meet"
Contender = Callable[[Pair], Timed]


def link(pair: Pair, *options: object, **environment: object) -> Timed:
    return timed(COMMAND, "link", *pair, "-o", OUT, "--json", *options, **environment)  # type: ignore[arg-type]


def through_dagster(pair: Pair, settings: str = "", **environment: object) -> Timed:
    """On an empty store. The Dagster instance stays between runs, as it does for a user."""
    home = FOLDER / "home"
    home.mkdir(parents=True, exist_ok=True)
    (home / "datasets.toml").write_text(
        f"[datasets.bench]\nsource = '{pair[0]}'\ntarget = '{pair[1]}'\n{settings}"
    )
    try:
        result = timed(COMMAND, "run", "--json", RECALL_HOME=home, **environment)  # type: ignore[arg-type]
        shutil.move(home / "store/results/bench/links.parquet", OUT)
    finally:
        shutil.rmtree(home / "store", ignore_errors=True)
    return result._replace(output=json.dumps(json.loads(result.output)["bench"]))


OURS: dict[str, Contender] = {
    BASE: link,
    "certified": lambda pair: link(pair, "--method", "certified"),
    "run": through_dagster,
}


class Join(NamedTuple):
    """A join other than that of shapes that meet."""

    workloads: tuple[str, ...]
    options: tuple[str, ...]  # of `link`. The others' times are given as multiples of the first's
    peers: tuple[str, ...]  # each with any metres


JOINS = {
    "nearest": Join(tuple(NEAR), ("--nearest 1", "--nearest 10"), ("sedonadb_nearest", "geopandas_nearest")),
    "nearest-within": Join(
        tuple(NEAR),
        ("--nearest 1 --distance 200m", "--nearest 10 --distance 200m"),
        ("sedonadb_nearest 200", "geopandas_nearest 200"),
    ),
    "within": Join(tuple(NEAR), ("--distance 25m",), ("sedonadb_within 25",)),
    "overlap": Join(("buildings",), ("--overlap", "--largest"), ("geopandas_overlay",)),
}


def race(workload: str, contenders: dict[str, Contender], repeats: int) -> dict[str, list[Timed]]:
    """Each contender's runs. One that ran out of patience has none."""
    pair, runs, waiting = WORKLOADS[workload](), defaultdict(list), dict(contenders)
    next(iter(contenders.values()))(pair)  # compiles the kernels and fills the page cache
    for _ in range(repeats):
        for name, contender in list(waiting.items()):
            OUT.unlink(missing_ok=True)
            try:
                runs[name].append(contender(pair))
            except TimeoutError:
                del waiting[name]
                continue
            links = f", for {pq.read_metadata(OUT).num_rows:,} links" if OUT.exists() else ""
            say(f"{workload}: {name} took {runs[name][-1].seconds:.1f} s{links}")
    return {name: runs[name] if name in waiting else [] for name in contenders}


def print_results(races: dict[str, dict[str, list[Timed]]]) -> None:
    base = next(iter(next(iter(races.values()))))

    def seconds(workload: str, name: str) -> float:
        return median(run.seconds for run in races[workload][name])

    def ratio(workload: str, name: str) -> float:
        return seconds(workload, name) / seconds(workload, base)

    def print_row(*cells: str) -> None:
        print(f"| {' | '.join(cells)} |")

    print_row(f"Median seconds (times `{base}`'s), peak GB", *races, "Geometric mean")
    print("|---" * (len(races) + 2) + "|")
    for name in next(iter(races.values())):
        cells = [
            f"{seconds(each, name):.1f} ({ratio(each, name):.1f}), {max(run.gigabytes for run in runs):.2f}"
            if (runs := races[each][name])
            else "stopped"
            for each in races
        ]
        mean = "" if "stopped" in cells else f"{geometric_mean(ratio(each, name) for each in races):.2f}"
        print_row(name, *cells, mean)
    summaries = [json.loads(runs[base][0].output) for runs in races.values()]
    for key in ("candidates", "links", "geos_fallbacks"):
        print_row(key, *(f"{summary[key]:,}" for summary in summaries), "")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--joins", nargs="+", choices=[MEET, *JOINS], help="By default, all.")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, help=f"Only '{MEET}', and on these.")
    parser.add_argument(
        "--peers", nargs="*", choices=PEERS, default=["sedonadb", "sedonadb_pairs", "read_alone"]
    )
    parser.add_argument("--also", nargs="+", choices=OURS, default=[], help="Other ways to run our own join.")
    parser.add_argument("--checkout", type=Path, help="Also time the exact join of this other checkout.")
    parser.add_argument("--predicate", help="For `link` only.")
    parser.add_argument("--memory", help="For `link` only.")
    parser.add_argument("--peers-python", default=".venv-peers/bin/python")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--patience", type=int, default=180, help="Seconds after which a peer is stopped.")
    options = parser.parse_args()
    if options.predicate and (options.peers or options.also):
        parser.error("--predicate goes with an empty --peers, and no --also.")
    predicate = ("--predicate", options.predicate) if options.predicate else ()

    memory = ("--memory", options.memory) if options.memory else ()

    def peer(name: str, pair: Pair) -> Timed:
        script, (name, *metres) = Path(__file__).with_name("peers.py"), name.split()
        return timed(options.peers_python, script, name, *pair, OUT, *metres, patience=options.patience)

    def ours(text: str, pair: Pair) -> Timed:
        return link(pair, *text.split())

    contenders: dict[str, Contender] = {BASE: lambda pair: link(pair, *predicate, *memory)}
    contenders |= {name: OURS[name] for name in options.also}
    if options.checkout:
        contenders["checkout"] = lambda pair: link(
            pair, "--recall", 1, *predicate, PYTHONPATH=options.checkout
        )
    contenders |= {name: partial(peer, name) for name in options.peers}
    fields = {MEET: (options.workloads or FOUR, contenders)}
    for name, join in JOINS.items():
        own = {text: partial(ours, text) for text in join.options}
        fields[name] = join.workloads, own | {each: partial(peer, each) for each in join.peers}
    for name in options.joins or ([MEET] if options.workloads else fields):
        workloads, field = fields[name]
        print_results({workload: race(workload, field, options.repeats) for workload in workloads})


if __name__ == "__main__":
    main()
