"""How well the review page foretells the verdicts to go, and the quality: `python -m benchmarks.to_go`.

Each seed runs the product's audit at a recall and a precision of 0.9, with and without 2% of mistakes, and a
script answers from the labels. A task's range has the constants that fit the other tasks best.
"""

import argparse
from itertools import product
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.matching import CONFIDENCE, SHARED, Prepared, prepared, trained
from recall_assets.cli.console import print_table
from recall_assets.linking.stats.audit import loop
from recall_assets.linking.stats.audit.goal import Goal
from recall_assets.linking.stats.audit.history import Choices, History
from recall_assets.linking.stats.audit.to_go import Hope, hopeful_verdicts, verdicts_to_go
from recall_assets.linking.stats.checks import NO, YES, Outlook

FIRST, STEP = 100, 20  # the page is looked at every STEP verdicts, from one of the STEP after FIRST on
SHARPNESSES = (1.3, 1.7, 2.2)
HOPES = [Hope(*each) for each in product(SHARPNESSES, (0, 5, 10, 15, 20))]


class Moment(NamedTuple):
    spent: int
    waiting: int
    hopeful: dict[float, float]  # by sharpness


class Sitting(NamedTuple):
    moments: list[Moment]
    total: int
    errors: np.ndarray  # (moments, 2): of the estimated recall and precision, against those delivered

    def held(self, hope: Hope) -> float:
        """The share of the moments at which the range held the truth."""
        ranges = (verdicts_to_go(m.waiting, m.hopeful[hope.sharpness], hope.margin) for m in self.moments)
        to_go = (self.total - each.spent for each in self.moments)
        return float(np.mean([low <= true <= high for (low, high), true in zip(ranges, to_go, strict=True)]))


def sitting(task: Prepared, seed: int, mistakes: float) -> Sitting:
    moments, estimates, first = [], [], FIRST + 7 * seed % STEP

    def watch(spent: int, said: np.ndarray, outlook: Outlook) -> None:
        for answered in (now - spent for now in range(first, spent + len(said), STEP) if now >= spent):
            so_far = np.where(said, YES, NO) * (np.arange(len(said)) < answered)
            with (  # what the product's forecast is made from, but for its constants
                patch.object(loop, "hopeful_verdicts", return_value=0) as planned,
                patch.object(loop, "verdicts_to_go", wraps=verdicts_to_go) as ranged,
            ):
                forecast = outlook.forecast(so_far)
            (planner,), (waiting, second_looks) = planned.call_args.args, ranged.call_args.args
            hopeful = {each: second_looks + hopeful_verdicts(planner, each) for each in SHARPNESSES}
            moments.append(Moment(spent + answered, waiting, hopeful))
            if forecast and forecast.recall:
                estimates.append((forecast.recall, forecast.precision))

    checks = trained(task, seed, choices := Choices(), mistakes, watch)
    goal, history = Goal(0.9, 0.9, CONFIDENCE, mistakes), History.blank(choices.settle, len(task.keys))
    (audit := loop.Audit(checks, task.candidates, goal, seed, history)).run()
    links = audit.delivery().links
    truth = task.matches[links].sum() / np.array([task.matches.sum(), links.sum()])
    return Sitting(moments, checks.spent, np.array(estimates).reshape(-1, 2) - truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=25)
    cases, rows = list(product(range(parser.parse_args().seeds), (0, 0.02))), []
    sittings = {}
    for name in SHARED:
        task = prepared(SHARED[name]())
        sittings[name] = [each for case in cases if (each := sitting(task, *case)).moments]
    held = np.array([[np.mean([s.held(each) for s in own]) for each in HOPES] for own in sittings.values()])
    for place, (name, own) in enumerate(sittings.items()):
        best = np.delete(held, place, axis=0).mean(axis=0).argmax()
        off = 100 * np.median(np.abs(np.concatenate([each.errors for each in own])), axis=0)
        rows.append([name, str(len(own)), f"{held[place, best]:.0%}", *(f"{each:.1f}" for each in off)])
    print_table(["Task", "Runs", "Range holds", "Recall off, points", "Precision off, points"], rows)
    print(f"Best on all tasks: {HOPES[held.mean(axis=0).argmax()]}")


if __name__ == "__main__":
    main()
