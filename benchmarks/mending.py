"""Audit, mend the errors that were found, and audit again with the same seed: how often a bound is too high.

The data are generated. Their scores, or their distances, are sure of every pair and wrong about a fifth.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Literal

import geopandas
import numpy as np
import pandas as pd
import shapely

from benchmarks import audit_cases
from recall_assets import link
from recall_assets.cli.console import print_table

Folder = Literal["no folder", "a new folder", "the same folder"]
FOLDERS: tuple[Folder, ...] = ("no folder", "a new folder", "the same folder")


def lists(rows: int) -> list[geopandas.GeoDataFrame]:
    """Each source has one target in reach, 1 m or 20 m away. A match is the same name."""
    random = np.random.default_rng(0)
    xy, near = 200 * np.column_stack(np.divmod(np.arange(rows), 50)), np.arange(rows) % 3 == 0
    matches = near ^ (random.random(rows) < 0.2)
    away = np.column_stack([np.where(near, 1, 20), random.random(rows)])
    return [
        geopandas.GeoDataFrame({"name": name, "near": near}, geometry=shapely.points(at), crs=3857)
        for name, at in ((np.arange(rows), xy), (np.where(matches, np.arange(rows), -1), xy + away))
    ]


def through_link(
    folder: Folder, precision: float, seed: int, confidence: float = 0.95, rows: int = 1200
) -> bool:
    """Whether the second audit overclaims, once the sources of the errors found by the first are deleted."""
    (source, target), errors = lists(rows), []

    def judge(pairs: pd.DataFrame) -> pd.Series:
        matches = pairs.source_name == pairs.target_name
        errors.extend(pairs.source_name[matches != pairs.source_near])
        return matches

    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        first = None if folder == "no folder" else Path(scratch, "first")
        second = Path(scratch, "second") if folder == "a new folder" else first
        options: dict = {"precision": precision, "distance": 30, "seed": seed, "confidence": confidence}
        link(source, target, 0.9, verifier=judge, review=first, budget=rows // 2, **options)
        source = source[~source.name.isin(errors)]
        result = link(source, target, 0.9, verifier=judge, review=second, **options)
    true, summary = result.links.source_name == result.links.target_name, result.summary
    recall = true.sum() / source.name.isin(target.name).sum()
    return recall < summary["recall_lower_bound"] or true.mean() < summary["precision_lower_bound"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds, rows = range(parser.parse_args().seeds), []
    case = audit_cases.cases(1200)["sure, and wrong about a fifth"]
    for precision in (0.9, 1):
        counts = [sum(audit_cases.audit_mend_audit(case, precision, seed) for seed in seeds)]
        counts += [sum(through_link(folder, precision, seed) for seed in seeds) for folder in FOLDERS]
        rows.append([f"{precision}", *(f"{count} of {len(seeds)}" for count in counts)])
    print_table(["Precision", "certify", *(f"link, {folder}" for folder in FOLDERS)], rows)


if __name__ == "__main__":
    main()
