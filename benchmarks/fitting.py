"""Fit the weights with which `match` estimates, and write them into the package."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.unlabelled_tasks import FLATS, Task, with_matches
from recall_assets import match
from recall_assets.linking.geometry.measures import Features
from recall_assets.linking.ranking import estimate
from recall_assets.linking.ranking.estimate.evidence import Pairs
from recall_assets.linking.stats.logistic import sigmoid

RIDGE = 3.0
# Each real task counts as so many matches, whatever its size, and one that is made up as fewer.
REAL_MATCHES, MADE_UP_MATCHES = 1000, 300
# Too few tasks have columns but no name, so there the weights of evidence count for half their worth.
WITHOUT_A_NAME = {"columns_for": 1.5, "columns_against": 1.5}
# These matter for flats, gates, tenants and chains, of which the real tasks have too few to fit them on.
UNFITTED = {"clash": 3.0, "unlike_in_one_list": 6.0, "decisive_column": 1.0, "remote": 1.0, "misplaced": 2.5}
LEAST_PAIRS = 500  # of a kind, for a task to teach that kind's model


class Lesson(NamedTuple):
    task: Task
    pairs: Pairs
    matches: np.ndarray


def lesson(task: Task) -> Lesson:
    """The pairs as the product's own stages hand them to the estimate."""
    with (
        patch.object(estimate, "estimated", side_effect=lambda pairs, _: pairs.features["prior"]) as seen,
        warnings.catch_warnings(action="ignore"),
    ):
        match(task.source, task.target, **task.options)
    pairs, target = seen.call_args.args[0], task.source if task.target is None else task.target
    ids = task.source.id.to_numpy()[pairs.rivals.source_rows], target.id.to_numpy()[pairs.rivals.target_rows]
    return Lesson(task, pairs, task.is_match(*ids))


def fitted(lessons: Sequence[Lesson]) -> estimate.Weights:
    """First each pair by itself, and then among its rivals as those weights rank them."""
    alone = _each_kind(lessons, None)
    return {**_each_kind(lessons, alone), **{f"{kind} alone": alone[kind] for kind in estimate.WITH_RIVALS}}


def _each_kind(lessons: Sequence[Lesson], so_far: estimate.Weights | None) -> estimate.Weights:
    terms, weights = [estimate.terms_of(each.pairs, so_far) for each in lessons], {}
    for kind in estimate.TERMS:
        taught = [
            (own[kind], each.matches[each.pairs.kinds[kind]], _importance(each.task))
            for each, own in zip(lessons, terms, strict=True)
            if each.pairs.kinds[kind].sum() >= LEAST_PAIRS
        ]
        weights[kind] = _fit(taught, UNFITTED | ({} if kind == "names" else WITHOUT_A_NAME))
    return weights


def _importance(task: Task) -> float:
    return (MADE_UP_MATCHES if task.variant or task.origin == FLATS else REAL_MATCHES) / len(task.listed)


def _fit(taught: list[tuple[Features, np.ndarray, float]], fixed: dict[str, float]) -> dict[str, float]:
    """A logistic regression with no negative weight: those suit one task and harm the next."""
    from scipy.optimize import minimize

    names = [*taught[0][0], estimate.INTERCEPT]
    x = np.vstack([np.column_stack([*terms.values(), np.ones(len(y))]) for terms, y, _ in taught])
    y = np.concatenate([y for _, y, _ in taught])
    importance = np.concatenate([np.full(len(y), each) for _, y, each in taught])

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = x @ weights
        value = importance @ (np.logaddexp(0, logits) - y * logits) + RIDGE / 2 * weights @ weights
        return value, (importance * (sigmoid(logits) - y)) @ x + RIDGE * weights

    bounds = [(fixed.get(name, 0), fixed.get(name)) for name in names[:-1]] + [(None, None)]
    return dict(
        zip(
            names,
            minimize(loss, np.zeros(len(names)), jac=True, bounds=bounds).x.round(2).tolist(),
            strict=True,
        )
    )


if __name__ == "__main__":
    path = Path(estimate.__file__).with_name("weights.json")
    path.write_text(json.dumps(fitted(list(map(lesson, with_matches()))), indent=1) + "\n")
    print(f"Wrote {path}. Raise VERSION beside it.")
