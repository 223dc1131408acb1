"""The exact check of any pairs of the stored layers, spread over the executor."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from recall_assets.arrays.columns import ascending_order
from recall_assets.linking.engine.layers import TARGET_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import PairShapes, Pick, by_part
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.verifier import Asked, Choice, Round, Verdicts
from recall_assets.linking.geometry.relate.check import Checked
from recall_assets.linking.regions.gathering import map_with_sources
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.kept_checks import with_kept
from recall_assets.linking.stages.pair_tables import pair_shapes
from recall_assets.linking.stats.audit.history import History
from recall_assets.linking.stats.checks import CHEAP, Outlook
from recall_assets.predicates import Predicate
from recall_assets.settings import Settings
from recall_assets.storage.store import Output

MOST_PAIRS, MOST_PARTS = 200_000, 8  # in one task
LEAST_PAIRS = 64


class PredicateVerifier:
    """The verifier of a plain join. Its checks are so cheap that none is recorded, and one round serves."""

    judges = False
    cost = CHEAP
    ties_by_content = compares_as_released = False

    def chosen(self, settings: Settings, name: str, choose: Callable[[], dict[str, Any]]) -> Settings:
        return replace(settings, **choose())

    def without_asking(self) -> "PredicateVerifier":
        return self

    def round(self, run: Run, outputs: Outputs) -> Round:
        return Round(None, run.settings.seed, run.settings.confidence, run.settings.budget)

    def known(self, run: Run, outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        return np.empty(0, np.int64), np.empty(0, bool)

    def history(self, run: Run, outputs: Outputs) -> History:
        raise NotImplementedError("Only a judged job is audited.")

    def verdicts(self, run: Run, outputs: Outputs, asked: Asked, outlook: Outlook) -> Verdicts:
        if not outputs[FEATURES].facts.regions:
            return check_pairs(run, outputs, asked.source_row, asked.target_row)

        def check(some: np.ndarray) -> Checked:
            return _checked(run, outputs, asked.source_row[some], asked.target_row[some])

        return _verdicts(with_kept(run, outputs, asked.pairs, check))

    def settle(self, run: Run, outputs: Outputs, name: str, choose: Callable[[], Choice]) -> Choice:
        return choose()

    def reopen_skips(self, run: Run, outputs: Outputs) -> None:
        """It skips nothing."""

    def warnings(self, run: Run, outputs: Outputs) -> list[str]:
        return []

    def conclude(self, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        return attempt()

    def close(self) -> None:
        pass


def check_pairs(run: Run, outputs: Outputs, source_rows: np.ndarray, target_rows: np.ndarray) -> Verdicts:
    """`Chunk.check` for any pairs of the stored layers, spread over the executor."""
    return _verdicts(_checked(run, outputs, source_rows, target_rows))


def _verdicts(checked: Checked) -> Verdicts:
    return Verdicts(checked.holds, checked.matrix, checked.geos_fallbacks)


def _checked(run: Run, outputs: Outputs, source_rows: np.ndarray, target_rows: np.ndarray) -> Checked:
    count = len(target_rows)
    groups = list(_groups(outputs[TARGET_LAYER], source_rows, target_rows, run.executor.workers))
    tasks = [(source_rows[pairs], target_rows[pairs]) for pairs in groups]
    checked = Checked(np.empty(count, np.int32), np.empty(count, bool), np.empty(count, bool))
    shapes, label = pair_shapes(run, outputs), f"Checking {count:,} pairs"
    check = partial(_check, shapes, run.settings.relation)
    results = map_with_sources(run, outputs, label, check, tasks, lambda rows: rows[0], shapes.pick)
    for some, pairs in zip(results, groups, strict=True):
        for column, values in zip(checked, some, strict=True):
            column[pairs] = values
    return checked


def _groups(
    target: Output, source_rows: np.ndarray, target_rows: np.ndarray, workers: int
) -> Iterator[np.ndarray]:
    """Pairs by part of the target. A crowded part is cut by source, so that every worker has a share.

    Parts with few pairs go together, since neighbours mostly need the same parts of the source.
    """
    order = ascending_order(target_rows)
    size = np.clip(len(order) // (4 * workers), LEAST_PAIRS, MOST_PAIRS)
    runs: list[list[slice]] = []
    for _, _, held in by_part(target, target_rows[order]):
        if not runs or len(runs[-1]) == MOST_PARTS or held.stop - runs[-1][0].start > size:
            runs.append([])
        runs[-1].append(held)
    for run in runs:
        pairs = order[run[0].start : run[-1].stop]
        if len(pairs) >= 2 * size:
            pairs = pairs[ascending_order(source_rows[pairs])]
        yield from np.array_split(pairs, max(1, len(pairs) // size))


def _check(
    layers: PairShapes, predicate: Predicate, pick: Pick, rows: tuple[np.ndarray, np.ndarray]
) -> Checked:
    with layers.of(*rows, pick) as shapes:
        return shapes.check(predicate)
