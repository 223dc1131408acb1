"""`match` with no option: how good its links are with no verdict, and the verdicts that certify them.

Each task runs with weights that were fitted without it, and without any task that is made from it.
"""

import argparse
import warnings
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.fitting import fitted, lesson
from benchmarks.unlabelled_tasks import FLATS, Task, with_matches, with_nothing_in_common
from recall_assets import Result, match
from recall_assets.cli.console import print_table
from recall_assets.linking.ranking import estimate


def matched(task: Task, **options: Any) -> Result:
    with warnings.catch_warnings(action="ignore"):
        return match(task.source, task.target, **task.options, **options)


def quality(task: Task, result: Result, sources: set[str] | None = None) -> list[str]:
    """Links, precision, recall and F1 against all listed matches, or against those of some sources."""
    links = result.links if sources is None else result.links[result.links.source_id.isin(sources)]
    listed = sum(sources is None or source in sources for source, _ in task.listed)
    true = task.verifier(links).sum()
    shares = true / max(len(links), 1), true / max(listed, 1), 2 * true / max(len(links) + listed, 1)
    return [f"{len(links):,}", *(f"{share:.3f}" if listed else "" for share in shares)]


def estimates(task: Task) -> list[list[str]]:
    result = matched(task)
    chosen = " ".join(str(each) for each in result.summary["chosen"].values())
    warned = "warned" * any("in common" in each for each in result.summary["warnings"])
    rows = [[task.origin, task.variant, *quality(task, result), warned or chosen]]
    if task.variant == "a tenth unplaced" and task.target is not None:
        unplaced = set(task.source.id[task.source.geometry.isna()])
        rows.append([task.origin, "those rows", *quality(task, result, unplaced), ""])
    if task.origin == "roads-andorra" and not task.variant:
        rows.append([task.origin, "one to one", *quality(task, matched(task, cardinality="one-to-one")), ""])
    return rows


def certified(task: Task, seeds: int) -> list[str]:
    results = [matched(task, verifier=task.verifier, seed=seed) for seed in range(seeds)]
    verdicts = np.array([each.summary["looks"] for each in results])
    precision, recall = np.array([quality(task, each)[1:3] for each in results], float).T
    met = sum(each.summary["status"] == "met" for each in results)
    return [
        task.origin,
        f"{verdicts.mean():,.0f} ± {verdicts.std() / np.sqrt(seeds):.0f}",
        f"{met} of {seeds}",
        f"{precision.mean():.3f}",
        f"{recall.mean():.3f}",
        f"{np.count_nonzero(np.minimum(precision, recall) < 0.9)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=0, help="also certify each real task so many times")
    seeds, lessons = parser.parse_args().seeds, list(map(lesson, with_matches()))
    tasks, rows, audits = [*(each.task for each in lessons), *with_nothing_in_common()], [], []
    for origin in dict.fromkeys(task.origin for task in tasks):
        weights = fitted([each for each in lessons if each.task.origin != origin])
        with patch.object(estimate, "fitted_weights", return_value=weights):
            for task in (task for task in tasks if task.origin == origin):
                rows += estimates(task)
                if seeds and not task.variant and origin != FLATS:
                    audits.append(certified(task, seeds))
    print_table(["Task", "Variant", "Links", "Precision", "Recall", "F1", "Chosen"], rows)
    if audits:
        print_table(["Task", "Verdicts", "Met", "Precision", "Recall", "Short of all listed"], audits)


if __name__ == "__main__":
    main()
