"""What all verifiers with a review folder share: rounds, the job's budget, and replay from the record.

A round is one drawing of the samples. Verdicts from before it are known outcomes, and its samples are drawn
afresh from the other pairs. Running a job again replays its round: it asks the same questions, and the record
answers them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from recall_assets.arrays.columns import to_numpy
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import take
from recall_assets.linking.engine.stage import Run
from recall_assets.linking.engine.verifier import Asked, Choice, Round, Verdicts
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.pair_tables import carried_columns, pair_table
from recall_assets.linking.stats.checks import COSTLY, UNCHECKED, Outlook
from recall_assets.review.keys import PairKeys
from recall_assets.review.record import RECORD, Record
from recall_assets.review.standing import Standing
from recall_assets.settings import Settings
from recall_assets.storage.store import Output, fingerprint

FIRST_SHARE = 0.95  # of the chance of failure. Most jobs have one round, and this costs them 1% more verdicts


def confidence_of_round(confidence: float, place: int) -> float:
    """For a job's round, counting from 1. The rounds' chances of failure add up to 1 - `confidence`.

    >>> round(sum(1 - confidence_of_round(0.95, place) for place in range(1, 10**4)), 5)
    0.05
    """
    share = FIRST_SHARE if place == 1 else (1 - FIRST_SHARE) / (place * (place - 1))
    return 1 - (1 - confidence) * share


class RecordedJudge(ABC):
    """The job is the folder and the question. `question` serves where the settings have none."""

    judges = True
    cost = COSTLY

    def __init__(self, folder: Path, settings: Settings, question: str) -> None:
        self._folder, self._settings, self._question = folder, settings, settings.question or question
        self._record, self._takes_skips = Record(folder / RECORD), settings.precision < 1
        self._standings: dict[str, Standing] = {}  # by features output
        self._rounds: dict[str, Round] = {}  # likewise; one stays as it is until the stages start again

    @abstractmethod
    def _ask(self, run: Run, outputs: Outputs, asked: Asked, new: dict[str, int], outlook: Outlook) -> None:
        """Get a verdict to stand for each key in `new`, which gives its place among the `asked`."""

    def round(self, run: Run, outputs: Outputs) -> Round:
        settings, standing, features = self._settings, self._standing(outputs), outputs[FEATURES]
        name, known, place, spent = standing.round
        budget = _binding_budget(settings, features)
        this = Round(
            name=f"{name}-{standing.last_read}",  # so that no stored output outlives a newer verdict
            seed=settings.seed + (int(fingerprint(known)[:12], 16) if known else 0),
            confidence=confidence_of_round(settings.confidence, place),
            budget=None if budget is None else max(budget - spent, 0),
        )
        return self._rounds.setdefault(features.key, this)

    def known(self, run: Run, outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        return self._standing(outputs).decided(before_the_round=True)

    def recorded(self, run: Run, outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        return self._standing(outputs).decided()

    def verdicts(self, run: Run, outputs: Outputs, asked: Asked, outlook: Outlook) -> Verdicts:
        standing = self._standing(outputs)
        places = np.flatnonzero(standing.outcomes(asked.pairs, self._takes_skips) == UNCHECKED)
        new = dict(zip(standing.keys.keys(asked.pairs[places]), places.tolist(), strict=True))
        if self._settings.budget is not None:  # a replay may stray from the questions that were paid for
            paid = standing.waiting
            unpaid = [key for key in new if key not in paid]
            for key in unpaid[max(self._settings.budget - standing.spent, 0) :]:
                del new[key]
        if new:
            self._ask(run, outputs, asked, new, outlook)
        return Verdicts(standing.outcomes(asked.pairs, self._takes_skips), asked.matrix)

    def settle(self, run: Run, outputs: Outputs, name: str, choose: Callable[[], Choice]) -> Choice:
        return self._record.settle(self._standing(outputs).round.name, name, choose)

    def warnings(self, run: Run, outputs: Outputs) -> list[str]:
        return []

    def conclude(self, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        return attempt()

    def close(self) -> None:
        self._record.close()

    def _standing(self, outputs: Outputs) -> Standing:
        features = outputs[FEATURES]
        if features.key not in self._standings:
            rows = map(to_numpy, features.table("undecided", ["source_row", "target_row"]).columns)
            keys = PairKeys(self._question, [outputs[layer] for layer in LAYERS.values()], *rows)
            job = fingerprint(keys.data, _digest(features), _deciding(self._settings, features))
            self._standings[features.key] = Standing(self._record, keys, job)
        return self._standings[features.key]


def rows_table(outputs: Outputs, source_row: np.ndarray, target_row: np.ndarray, **own: Any) -> pa.Table:
    """Pairs of rows as a verifier sees them: ids, rows, the columns in `own`, and each side's attributes."""
    source, target = (outputs[layer] for layer in LAYERS.values())
    sources, targets = (
        take(source, source_row, carried_columns(source)),
        take(target, target_row, carried_columns(target)),
    )
    return pair_table(sources, source_row, targets, target_row, own)


def _digest(features: Output) -> list[str]:
    """Of the undecided pairs and their features, however they are cut into parts."""
    digests = {name: xxhash.xxh3_128() for name in features.schema("undecided").names}
    for chunk in features.chunks("undecided"):
        for name, digest in digests.items():
            digest.update(to_numpy(chunk[name]).data)
    return [digest.hexdigest() for digest in digests.values()]


def _binding_budget(settings: Settings, features: Output) -> int | None:
    return (
        None if settings.budget is None or settings.budget >= features.rows("undecided") else settings.budget
    )


def _deciding(settings: Settings, features: Output) -> list[Any]:
    """The settings that change how a round's samples are drawn from its pairs. No other starts a round."""
    if settings.precision < 1:  # its bounds hold at every stopping time, so the targets and budget are free
        return ["audit", settings.seed]
    common = [settings.seed, settings.recall, _binding_budget(settings, features)]
    model = [settings.ranker, settings.ranker_seed, settings.device]
    if settings.follows_paper:
        return ["paper", *common, *model, settings.quotas, settings.fusion, settings.sample_size]
    wants_network = settings.ranker == "network" or (
        settings.ranker == "auto" and settings.device not in ("auto", "cpu")
    )
    return ["certified", *common, settings.confidence, model if wants_network else None]
