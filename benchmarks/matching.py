"""Verdicts for certified precision and recall, beside BARGAIN's, and the time and memory of large jobs.

Each task's features are computed once, by the product's stages. Each seed then runs the product's training
and audit on them, and a script answers from the labels. The large jobs are whole processes that call `link`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import matching_tasks as tasks
from benchmarks.timing import timed
from recall_assets import Settings, link
from recall_assets.cli.console import print_table
from recall_assets.job import Job, started
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.methods.audit import candidates_of
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stages.pipeline import STAGES, run_stages
from recall_assets.linking.stats.audit.certificate import f_score_of
from recall_assets.linking.stats.audit.goal import Goal, least_for
from recall_assets.linking.stats.audit.history import Choices, History
from recall_assets.linking.stats.audit.loop import Audit
from recall_assets.linking.stats.audit.model import Candidates
from recall_assets.linking.stats.audit.training import train
from recall_assets.linking.stats.checks import Checks, Outlook
from recall_assets.linking.stats.logistic import sigmoid

SHARED = {name: partial(tasks.shared, name) for name in (*tasks.SETTINGS, tasks.DUPLICATES)}
REPEATED = {f"{tasks.BUILDINGS[0]}-x{n}": partial(tasks.repeated, tasks.BUILDINGS[0], n) for n in (20, 100)}
TASKS: dict[str, Callable[[], tasks.Task]] = {
    **SHARED,
    "andorra": tasks.andorra,
    **REPEATED,
    "generated-places": tasks.generated_places,
}
TARGETS = [(0.9, 0.9), (0.9, 0.95), (0.95, 0.95)]  # of recall and of precision
CONFIDENCE = 0.95


class Prepared(NamedTuple):
    candidates: Candidates
    keys: np.ndarray
    matches: np.ndarray
    listed: int  # all matches, also those that are no candidates


def prepared(task: tasks.Task) -> Prepared:
    settings = Settings(precision=0.9, **task.settings)
    if task.one_list:
        settings = settings.for_match(["precision"], one_list=True, verifier=True, review=False)
    with started(Job(task.source, task.target, settings, task.verifier)) as joined:
        run_stages(joined.run, joined.outputs, STAGES[: STAGES.index(FEATURES) + 1])
        pairs = Pairs(joined.run, joined.outputs)
        source, target = (
            joined.outputs[each].table("rows", ["id"])["id"].to_numpy() for each in LAYERS.values()
        )
        matches = task.is_match(source[pairs.source_row], target[pairs.target_row])
        return Prepared(candidates_of(pairs), pairs.checks.keys, matches, task.matches(source, target))


def trained(
    task: Prepared,
    seed: int,
    choices: Choices,
    slips: float = 0,
    watch: Callable[[int, np.ndarray, Outlook], None] = lambda *_: None,
) -> Checks:
    """Each look is wrong with the probability `slips`. `watch` has the looks spent, and the answers."""
    random = np.random.default_rng(seed)

    def judge(pairs: np.ndarray, _: np.ndarray, outlook: Outlook) -> np.ndarray:
        said = task.matches[pairs] ^ (random.random(len(pairs)) < slips)
        watch(checks.spent, said, outlook)
        return said

    checks: Checks = Checks(len(task.keys), judge, keys=lambda: task.keys)
    train(checks, task.candidates, seed, choices.settle)
    return checks


def audited(task: Prepared, goal: Goal, seed: int, slips: float) -> list[int]:
    """Looks, links, true links, batches, whether a bound lay above the truth, and whether it warned."""
    checks = trained(task, seed, choices := Choices(), slips)
    audit = Audit(checks, task.candidates, goal, seed, History.blank(choices.settle, len(task.keys)))
    audit.run()
    links, certificate, *_ = audit.delivery()
    true = task.matches[links].sum()
    recall, precision = true / task.matches.sum(), true / links.sum()
    above = recall < certificate.recall or precision < certificate.precision
    above |= f_score_of(recall, precision, goal.beta) < certificate.f_score(goal.beta) - 1e-12
    return [checks.spent, links.sum(), true, len(checks.batches), above, audit.slips().belie(goal.mistakes)]


def bargain(task: Prepared, target: float, seeds: int, python: str) -> list[list[int]]:
    """Verdicts, links and true links, from the scores and the verdicts that our training ends with."""
    ledgers = [trained(task, seed, Choices()) for seed in range(seeds)]
    fits = [task.candidates.fit(each.outcome, task.keys) for each in ledgers]
    logits = np.array([task.candidates.logits(fit.coefficients) for fit in fits])
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        asked = [each.outcome > 0 for each in ledgers]
        np.savez(file.name, matches=task.matches, scores=sigmoid(logits.astype(float)), trained=asked)
        peer = Path(__file__).with_name("bargain_peer.py")
        return json.loads(subprocess.check_output([python, str(peer), file.name, str(target)]))


def described(runs: list[list[int]], listed: int, goal: Goal) -> list[str]:
    verdicts, links, true, *own = np.array(runs).T
    recall, precision = true / listed, true / links
    f_scores = np.array([f_score_of(*both, goal.beta) for both in zip(recall, precision, strict=True)])
    short = np.count_nonzero(
        (recall < goal.recall) | (precision < goal.precision) | (f_scores < (goal.f_score or 0))
    )
    return [
        f"{verdicts.mean():,.0f} ± {verdicts.std() / np.sqrt(len(runs)):.0f}",
        f"{verdicts.max():,}",
        f"{recall.mean():.3f}",
        f"{precision.mean():.3f}",
        f"{short} of {len(runs)}",
        *([f"{own[0].mean():.1f}", f"{own[1].sum()}", f"{own[2].sum()}"] if own else [""] * 3),
    ]


def whole_job(name: str) -> None:
    task = TASKS[name]()
    result = link(
        task.source.path, task.target.path, 0.9, precision=0.9, verifier=task.verifier, **task.settings
    )
    true = task.verifier(result.links).mean()
    print(
        *(f"{key} {result.summary[key]}" for key in ("status", "candidates", "checks", "links")),
        sep=", ",
        end="",
    )
    print(f", precision {true:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=[*SHARED, "andorra", *REPEATED], help=", ".join(TASKS))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--mistakes", type=float, default=0.0, help="as stated to the audit")
    parser.add_argument("--slips", type=float, help="the share of looks that are wrong; by default as stated")
    parser.add_argument("--all-targets", action="store_true", help="not only 0.9 and 0.9")
    parser.add_argument("--f-score", type=float, help="also certify this F1")
    parser.add_argument("--peers-python", help="of an environment with benchmarks/peers.txt, to run BARGAIN")
    parser.add_argument("--time", action="store_true", help="time one whole job of each task instead")
    options, rows = parser.parse_args(), []
    for name in options.tasks:
        if options.time:
            TASKS[name]()  # writes its files
            job = timed(sys.executable, "-c", f"from benchmarks.matching import *; whole_job({name!r})")
            print(f"{name}: {job.seconds:.0f} s, {job.gigabytes:.2f} GB, {job.output.strip()}", flush=True)
            continue
        task = prepared(TASKS[name]())
        slips = options.mistakes if options.slips is None else options.slips
        both = TARGETS if options.all_targets else TARGETS[:1]
        goals = [Goal(*each, CONFIDENCE, options.mistakes) for each in both]
        if options.f_score:
            goals.append(
                Goal(*least_for(options.f_score, 1), CONFIDENCE, options.mistakes, f_score=options.f_score)
            )
        for goal in goals:
            runs = {"audit": [audited(task, goal, seed, slips) for seed in range(options.seeds)]}
            if options.peers_python and name in SHARED and goal.recall == goal.precision and not goal.f_score:
                runs["BARGAIN"] = bargain(task, goal.recall, options.seeds, options.peers_python)
            targets = f"F1 {goal.f_score}" if goal.f_score else f"{goal.recall}, {goal.precision}"
            rows += [[name, targets, who, *described(each, task.listed, goal)] for who, each in runs.items()]
    if rows:
        columns = ["Verdicts", "Most", "Recall", "Precision", "Short", "Batches", "Above the truth", "Warned"]
        print_table(["Task", "Targets", "Method", *columns], rows)


if __name__ == "__main__":
    main()
