"""How well the review page foretells the verdicts to go, and the quality: `python -m benchmarks.to_go`.

Each seed runs the product's audit at a recall and a precision of 0.9, with and without 2% of mistakes, and a
script answers from the labels. A task's range is scaled as fits the other tasks best.
"""

import argparse
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks import matching_tasks as tasks
from benchmarks.matching import CONFIDENCE, Prepared, prepared, trained
from recall_assets.cli.console import print_table
from recall_assets.linking.stats.audit.goal import Goal
from recall_assets.linking.stats.audit.history import Choices, History
from recall_assets.linking.stats.audit.loop import Audit
from recall_assets.linking.stats.audit.to_go import Scaling, verdicts_to_go
from recall_assets.linking.stats.checks import Outlook

FIRST, STEP = 100, 5  # the verdicts at which the page is looked at
SCALINGS = [Scaling(*each) for each in product((0.35, 0.4, 0.45, 0.5, 0.55), (0, 0.03, 0.06, 0.12))]


class Sitting(NamedTuple):
    moments: list[tuple[int, int, int]]  # the arguments of `verdicts_to_go`
    total: int
    errors: np.ndarray  # (moments, 2): of the estimated recall and precision, against those delivered

    def held(self, scaling: Scaling) -> float:
        """The share of the moments at which the range held the truth."""
        ranges = np.array([verdicts_to_go(*each, scaling) for each in self.moments])
        to_go = self.total - np.array(self.moments)[:, 0]
        return float(np.mean((ranges[:, 0] <= to_go) & (to_go <= ranges[:, 1])))


def sitting(task: Prepared, seed: int, mistakes: float) -> Sitting:
    moments, estimates = [], []

    def watch(spent: int, asked: int, outlook: Outlook) -> None:
        for now in range(max(spent + -spent % STEP, FIRST), spent + asked, STEP):
            moments.append((now, spent + asked - now, outlook.remaining - asked))
            if (forecast := outlook.forecast(now - spent)) and forecast.recall:
                estimates.append((forecast.recall, forecast.precision))

    checks = trained(task, seed, choices := Choices(), mistakes, watch)
    goal, history = Goal(0.9, 0.9, CONFIDENCE, mistakes), History.blank(choices.settle, len(task.keys))
    (audit := Audit(checks, task.candidates, goal, seed, history)).run()
    links = audit.delivery().links
    truth = task.matches[links].sum() / np.array([task.matches.sum(), links.sum()])
    return Sitting(moments, checks.spent, np.array(estimates).reshape(-1, 2) - truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=25)
    cases, rows = list(product(range(parser.parse_args().seeds), (0, 0.02))), []
    sittings = {}
    for name in tasks.SETTINGS:
        task = prepared(tasks.shared(name))
        sittings[name] = [each for case in cases if (each := sitting(task, *case)).moments]
    held = np.array(
        [[np.mean([s.held(each) for s in own]) for each in SCALINGS] for own in sittings.values()]
    )
    for place, (name, own) in enumerate(sittings.items()):
        best = np.delete(held, place, axis=0).mean(axis=0).argmax()
        off = 100 * np.median(np.abs(np.concatenate([each.errors for each in own])), axis=0)
        rows.append([name, str(len(own)), f"{held[place, best]:.0%}", *(f"{each:.1f}" for each in off)])
    print_table(["Task", "Runs", "Range holds", "Recall off, points", "Precision off, points"], rows)
    print(f"Best on all tasks: {SCALINGS[held.mean(axis=0).argmax()]}")


if __name__ == "__main__":
    main()
