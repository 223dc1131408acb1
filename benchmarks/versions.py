"""The verdicts that each new version of a real task takes, through `link` and one review folder.

The edits are generated. Each version renames, moves, adds or deletes 2% of the source's rows, in equal parts.
A renamed row becomes another place, a moved one is the same place a few metres off, and an added one is a
row that had been held back from the first version. Where there is no name, rows are moved instead.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd

from benchmarks import matching_tasks as tasks
from recall_assets import link
from recall_assets.cli.console import print_table

VERSIONS, EDITED, MOVE_METRES = 12, 0.02, 2


class Job:
    """A task whose source is being edited. The judge knows each row by its column `record`."""

    def __init__(self, name: str, seed: int, folder: Path, mistakes: float) -> None:
        self._task, self._random = tasks.shared(name), np.random.default_rng(seed)
        source, self.target = (geopandas.read_parquet(s.path) for s in (self._task.source, self._task.target))
        source = source.assign(record=source.id).to_crs(source.estimate_utm_crs())
        self._each = round(EDITED * len(source) / 4)
        held = self._random.permutation(len(source)) < self._each * VERSIONS
        self.source, self._held_back = source[~held], source[held]
        self._options = {**self._task.settings, "seed": seed, "review": folder, "mistakes": mistakes}
        self.above_the_truth = False

    def run(self, **more: Any) -> int:
        """The looks that this took."""
        looks = []

        def judge(pairs: pd.DataFrame) -> np.ndarray:
            looks.append(len(pairs))
            slips = self._random.random(len(pairs)) < self._options["mistakes"]
            return self._task.is_match(pairs.source_record, pairs.target_id) ^ slips

        options: dict = {**self._options, "source_columns": "record", "target_columns": [], **more}
        result = link(self.source, self.target, 0.9, precision=0.9, verifier=judge, **options)
        assert result.summary["status"] == "met" and self._task.listed is not None
        true = self._task.is_match(result.links.source_record, result.links.target_id)
        matches = self._task.listed.get_level_values(0).isin(self.source.record).sum()
        bounds = result.summary["recall_lower_bound"], result.summary["precision_lower_bound"]
        self.above_the_truth |= true.sum() / matches < bounds[0] or true.mean() < bounds[1]
        return sum(looks)

    def edit(self) -> None:
        renamed, moved, deleted = self._random.choice(self.source.index, (3, self._each), replace=False)
        self.change(renamed)
        self.move(moved)
        added, self._held_back = self._held_back[: self._each], self._held_back[self._each :]
        self.source = pd.concat([self.source.drop(deleted), added])

    def change(self, rows: np.ndarray) -> None:
        if "name" not in self.source:
            return self.move(rows)
        self.source = self.source.copy()
        self.source.loc[rows, "name"] = self._random.choice(self.source.name, len(rows))
        self.source.loc[rows, "record"] = "another place"

    def move(self, rows: np.ndarray) -> None:
        self.source = self.source.copy()
        for row in rows:
            shape = self.source.geometry.loc[[row]]
            self.source.loc[[row], "geometry"] = shape.translate(*self._random.normal(0, MOVE_METRES, 2))

    def small_changes(self) -> list[int]:
        """The looks for reordered rows, new ids, another CRS, and one edited row."""
        self.source = self.source.sample(frac=1, random_state=self._random)
        self.target = self.target[::-1]
        looks = [self.run()]
        self.source = self.source.assign(id=[f"new {n}" for n in range(len(self.source))])
        looks += [self.run(), self.run(crs="EPSG:3857")]
        self.change(self._random.choice(self.source.index, 1))
        return [*looks, self.run()]


def history(name: str, seed: int, mistakes: float) -> list[float]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        job = Job(name, seed, Path(folder), mistakes)
        first, versions = job.run(), []
        for _ in range(VERSIONS):
            job.edit()
            versions.append(job.run())
        return [first, float(np.mean(versions)), max(versions), *job.small_changes(), job.above_the_truth]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=[tasks.BUILDINGS[0], tasks.PLACES])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--mistakes", type=float, default=0.0)
    options, rows = parser.parse_args(), []
    for name in options.tasks:
        runs = np.array([history(name, seed, options.mistakes) for seed in range(options.seeds)])
        means, most = runs.mean(axis=0), runs.max(axis=0)
        counts = (f"{mean:.1f} ({top:.0f})" for mean, top in zip(means[:-1], most[:-1], strict=True))
        rows.append([name, *counts, f"{runs[:, -1].sum():.0f} of {len(runs)}"])
    changes = ["A version", "Dearest version", "Reordered", "New ids", "Another CRS", "One row"]
    print_table(["Task: mean (most)", "First audit", *changes, "A bound above the truth"], rows)


if __name__ == "__main__":
    main()
