"""Verdicts and batches on a real matching task: Andorra's buildings of 2021 against those of 2025.

A script plays the reviewer, and says yes where the OSM ids are the same.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.workloads import real_layers
from recall_assets import Result, link


def buildings(recall: float, **options: Any) -> Result:
    old, new = (real_layers() / "osm" / f"andorra-{age}.osm.pbf" for age in ("old", "new"))
    return link(old, new, recall, source_layer="buildings", target_layer="buildings", **options)


def reviewed(recall: float, seed: int, store: str) -> dict[str, int]:
    with tempfile.TemporaryDirectory() as folder:
        while True:
            summary = buildings(recall, review=folder, store=store, seed=seed).summary
            batches = sorted(Path(folder).glob("batch-*.csv"))
            if summary["status"] != "awaiting_review":
                return {"batches": len(batches), "verdicts": summary["checks"], "links": summary["links"]}
            batch = pd.read_csv(batches[-1], dtype=str)
            batch.assign(verdict=batch.source_id == batch.target_id).to_csv(batches[-1], index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--recall", type=float, default=0.9)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as store:
        pairs = buildings(1, store=store).links
        runs = pd.DataFrame(reviewed(options.recall, seed, store) for seed in range(options.seeds))
    matches = (pairs.source_id == pairs.target_id).sum()
    runs["recall"] = runs.links / matches
    print(f"{len(pairs):,} pairs meet, and {matches:,} match.")
    print(runs.describe(percentiles=[0.5, 0.95]).round(4))
    print(f"Below the target: {(runs.recall < options.recall).sum()} of {len(runs)}")


if __name__ == "__main__":
    main()
