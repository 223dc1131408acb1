"""The user's function as a verifier, and the choice between it and people."""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recall_assets.errors import InputError
from recall_assets.linking.engine.layers import SOURCE_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import take
from recall_assets.linking.engine.run import Run, Verifier
from recall_assets.linking.engine.verifier import Asked, Choice, Round, Verdicts
from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.pair_tables import with_geometry
from recall_assets.linking.stages.row_digests import RowDigests
from recall_assets.linking.stats.audit.history import Choices, History
from recall_assets.linking.stats.checks import COSTLY, OUTCOMES, Outlook
from recall_assets.review.function_code import identify
from recall_assets.review.record.database import Entry
from recall_assets.review.record.judge import RecordedJudge, confidence_of_round, first_seed, rows_table
from recall_assets.review.record.released_keys import released_origins
from recall_assets.review.returned import is_series, verdicts_in
from recall_assets.settings import Settings

CALL_ROWS = 1000  # verdicts are recorded after each call, so a crash loses at most this many
Function = Callable[[Any], Any]


def open_verifier(
    settings: Settings,
    folder: Path | None,
    function: Function | None = None,
    serve: bool = False,
    port: int | None = None,
) -> Verifier:
    """People answer in `folder`, or on a served page. If a function answers, the folder keeps its record."""
    if function:
        return FunctionJudge(function, folder, settings) if folder else UnrecordedJudge(function, settings)
    assert folder
    if serve:
        from recall_assets.review.served.judge import ServedJudge

        return ServedJudge(folder, settings, port)
    from recall_assets.review.batches.judge import BatchJudge

    return BatchJudge(folder, settings)


class UnrecordedJudge:
    """A function with no review folder: one round, whose verdicts are forgotten when the run ends."""

    judges = True
    cost = COSTLY
    compares_as_released = False

    def __init__(self, function: Function, settings: Settings) -> None:
        # Where every link is verified the share costs next to nothing, and a folder then changes no link.
        confidence = (
            settings.confidence if settings.precision < 1 else confidence_of_round(settings.confidence, 1)
        )
        self._function, self._confidence = function, confidence
        self._round: Round | None = None
        self._choices = Choices()
        self.ties_by_content = settings.precision < 1

    def chosen(self, settings: Settings, name: str, choose: Callable[[], dict[str, Any]]) -> Settings:
        return replace(settings, **choose())

    def without_asking(self) -> "UnrecordedJudge":
        raise NotImplementedError("A function never keeps a job waiting.")

    def round(self, run: Run, outputs: Outputs) -> Round:
        if not self._round:
            seed = first_seed(
                run.settings, RowDigests.of_both(outputs, run.settings.compared), outputs[FEATURES]
            )
            self._round = Round(uuid.uuid4().hex, seed, self._confidence, run.settings.budget)
        return self._round

    def known(self, run: Run, outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        return np.empty(0, np.int64), np.empty(0, bool)

    def history(self, run: Run, outputs: Outputs) -> History:
        return History.blank(self._choices.settle, outputs[FEATURES].facts.undecided)

    def verdicts(self, run: Run, outputs: Outputs, asked: Asked, outlook: Outlook) -> Verdicts:
        calls = _calls(self._function, run, outputs, asked, np.arange(len(asked.pairs)))
        return Verdicts(
            np.array([OUTCOMES[match] for _, each in calls for match in each], np.int8), asked.matrix
        )

    def settle(self, run: Run, outputs: Outputs, name: str, choose: Callable[[], Choice]) -> Choice:
        return self._choices.settle(name, choose)

    def reopen_skips(self, run: Run, outputs: Outputs) -> None:
        """It forgets them in any case."""

    def warnings(self, run: Run, outputs: Outputs) -> list[str]:
        return []

    def conclude(self, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        return attempt()

    def close(self) -> None:
        """It holds nothing open."""


class FunctionJudge(RecordedJudge):
    who = "a run with a verifier"

    def __init__(self, function: Function, folder: Path, settings: Settings) -> None:
        name, self._code = identify(function)
        super().__init__(folder, settings, name)
        self._function, self._origin = function, f"verifier {self._code}"

    def warnings(self, run: Run, outputs: Outputs) -> list[str]:
        standing = self._standing(outputs)
        given = {pair: each.origin for pair, _, each in standing.latest_first() if each.channel == "function"}
        others = [pair for pair, origin in given.items() if origin != self._origin]
        released = released_origins(self._code, standing.subjects, np.array(others, np.int64))
        stale = {pair for pair, origin in zip(others, released, strict=True) if given[pair] != origin}
        stale |= set(filter(standing.changed_elsewhere, given))
        return super().warnings(run, outputs) + [
            "Verdicts reused though the verifier's code or the pair's attributes have changed: "
            f"{len(stale):,}. To have them judged again, set another question."
        ] * bool(stale)

    def _ask(self, run: Run, outputs: Outputs, asked: Asked, new: dict[str, int], outlook: Outlook) -> None:
        keys, standing = list(new), self._standing(outputs)
        for part, matches in _calls(self._function, run, outputs, asked, np.array(list(new.values()))):
            self._record.add(
                Entry(key, match, "function", self._origin, standing.round.name)
                for key, match in zip(keys[part], matches, strict=True)
            )
        standing.refresh()


def _calls(
    function: Function, run: Run, outputs: Outputs, asked: Asked, places: np.ndarray
) -> Iterator[tuple[slice, list[bool | None]]]:
    """Call the function on some of the `asked`. Yields a part of `places` at a time, with its verdicts."""
    import geopandas

    for start in range(0, len(places), CALL_ROWS):
        part = slice(start, start + CALL_ROWS)
        source_row, target_row, matrix = (
            each[places[part]] for each in (asked.source_row, asked.target_row, asked.matrix)
        )
        own = {"de9im": matrices.as_text(matrix)}
        if run.settings.matching and run.settings.distance is not None:
            own[DISTANCE] = take(outputs[FEATURES], asked.pairs[places[part]], [DISTANCE], "undecided")[0]
        table = rows_table(outputs, source_row, target_row, **own)
        frame = with_geometry(table, run, outputs).to_pandas()
        for column in ("source_geometry", "target_geometry"):
            frame[column] = geopandas.GeoSeries.from_wkb(frame[column], crs=outputs[SOURCE_LAYER].facts.crs)
        try:
            returned = function(given := geopandas.GeoDataFrame(frame, geometry="source_geometry"))
        except SystemExit as exited:  # whose code would pass for the job's
            raise InputError(f"The verifier exited with {exited.code!r}, and gave no verdicts.") from exited
        _refuse_lost_order(given, is_series(returned), source_row, target_row)
        yield part, verdicts_in(returned, [range(len(table))], "pairs", run.settings.precision < 1)


def _refuse_lost_order(frame: Any, by_index: bool, source_row: np.ndarray, target_row: np.ndarray) -> None:
    """A frame that was sorted in place still says which row was which, but only in its index."""
    if {"source_row", "target_row"} <= set(frame) and len(frame) == len(source_row):
        rows = frame[["source_row", "target_row"]]
        if not np.array_equal(
            rows.sort_index() if by_index else rows, np.column_stack([source_row, target_row])
        ):
            raise InputError(
                "The verifier changed the order of its frame in place, so it is unknown which verdict is "
                "whose. Keep the frame's index, and return a Series that has it."
            )
