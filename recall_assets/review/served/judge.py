"""People as verifiers, who answer on a served page while the job runs."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.verifier import Asked, Round
from recall_assets.linking.stages.doubts import about_cardinality
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stages.summary import Tally, early_warnings, scope_sentence
from recall_assets.linking.stats.audit.certificate import f_score_of
from recall_assets.linking.stats.checks import MOST_LOOKS, UNCHECKED, Forecast, Outlook
from recall_assets.review.batches.files import batch_path
from recall_assets.review.batches.judge import ALL_NEW, BatchJudge
from recall_assets.review.cards import Card
from recall_assets.review.page import served_page
from recall_assets.review.record.database import WORDS, Entry
from recall_assets.review.served.desk import Desk
from recall_assets.review.served.server import Server
from recall_assets.settings import Settings

LAID_OUT = 100  # pairs drawn and offered at a time, which takes a fraction of a second
FAREWELL_SECONDS = 1.0
STOPPED = "The review has stopped, and its verdicts are kept.\nThe same command goes on from here."


class _Corrected(Exception):
    """A verdict that the running stages have used is no longer true."""


class ServedJudge(BatchJudge):
    """The stages wait at the desk, in the caller's thread. The server starts with the first question."""

    who = "a served review"

    def __init__(self, folder: Path, settings: Settings, port: int | None) -> None:
        super().__init__(folder, settings)
        try:
            self._server = Server(port)
        except BaseException:
            super().close()
            raise
        self._desk = Desk(self._record, self._takes_skips)
        self._outputs: Outputs | None = None  # of the latest attempt
        self._stopped = False  # by Ctrl-C
        self._new: int | None = None  # pairs, since the last version of the data

    def round(self, run: Run, outputs: Outputs) -> Round:
        self._outputs = outputs
        return super().round(run, outputs)

    def conclude(self, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        while True:
            self._rounds.clear()
            try:
                summary = super().conclude(attempt)
            except _Corrected:
                continue
            except KeyboardInterrupt:
                print(f"\n{STOPPED}", file=sys.stderr)
                if not self._settings.matching or self._stopped:
                    raise
                self._desk.end(STOPPED)
                self._stopped = (
                    True  # once more, as far as the verdicts go, so that `match` has its best links
                )
                continue
            if self._stopped:
                return summary
            assert self._outputs
            bounds = (summary[f"{name}_lower_bound"] for name in ("recall", "precision", "f_score"))
            self._show(self._outputs, Outlook(0, *bounds))
            ending = _ending(summary, self._folder, list(self._what_was_said(self._outputs)))
            if self._desk.end(ending, unless=self._standing(self._outputs).refresh):
                self._write_what_was_said(self._outputs)
                return summary

    def close(self) -> None:
        self._desk.end(STOPPED)
        self._desk.see_off(FAREWELL_SECONDS)
        self._server.close()
        super().close()

    def _ask(self, run: Run, outputs: Outputs, asked: Asked, new: dict[str, int], outlook: Outlook) -> None:
        if self._stopped:
            super()._ask(run, outputs, asked, new, outlook)
        standing, pairs = self._standing(outputs), list(self._in_order(asked, new).items())
        # A verdict on any of these may change at no cost.
        unused, corrected = set(asked.pairs[asked.looks == 0].tolist()), False
        self._new = self._new_pairs(run, outputs)
        for start in range(0, len(pairs), LAID_OUT):
            some = dict(pairs[start : start + LAID_OUT])
            cards = self._cards(outputs).of(self._table(outputs, list(some.values())))
            seen_by = {
                key: {entry.origin for entry in standing.earlier_looks(pair, asked.looks[new[key]])}
                for key, pair in some.items()
            }
            self._desk.lay_out(dict(zip(some, cards, strict=True)), standing.round.name, seen_by)
            still_open = len(some)
            while still_open:
                outcomes = standing.outcomes(asked.pairs, asked.looks)
                self._show(outputs, _after(outlook, outcomes), outlook.forecast(outcomes))
                self._start(run, outputs)
                still_open = self._desk.wait()
                corrected |= bool(standing.refresh() - unused)
            if corrected:  # only now, since the replay is likely to ask for these pairs too
                raise _Corrected

    def _start(self, run: Run, outputs: Outputs) -> None:
        if not self._server.started:
            scope = scope_sentence(self._settings, tally := Tally.of(outputs))
            page = served_page(self._folder, self._question, self._brief(outputs), scope)
            self._server.start(
                page, self._desk, partial(self._card, outputs), partial(self._history, outputs)
            )
            doubts = [*early_warnings(self._settings, tally), *about_cardinality(Pairs(run, outputs))]
            for text in doubts + [ALL_NEW] * self._starts_over(outputs):
                print(f"Warning: {text}", file=sys.stderr)
            print(f"Review at {self._server.address}", file=sys.stderr, flush=True)
            run.progress("Waiting for verdicts. Ctrl-C stops, and keeps them", 0, None)

    def _show(self, outputs: Outputs, outlook: Outlook, forecast: Forecast | None = None) -> None:
        settings, standing = self._settings, self._standing(outputs)
        least, most, recall, precision = forecast or Forecast(outlook.remaining, outlook.remaining)
        precision_bound = outlook.precision_lower_bound if self._takes_skips else 1.0
        figures = {
            "recall": (recall, outlook.recall_lower_bound, settings.recall),
            "precision": (precision, precision_bound, settings.precision),
        }
        if settings.f_score:
            f_score = recall and precision and f_score_of(recall, precision, settings.beta)
            figures = {"f_score": (f_score, outlook.f_score_lower_bound, settings.f_score)}
        earlier, still_there = (0, 0) if self._new is None else standing.earlier_verdicts()
        self._desk.show(
            {
                "verdicts": standing.answered - earlier,
                "earlier": earlier,
                "still_there": still_there,
                "new_pairs": self._new,
                "hint": ALL_NEW if self._starts_over(outputs) else None,
                "to_go": [least, most],
                "budget": settings.budget,
                "confidence": settings.confidence,
                "others": [each._asdict() for each in outlook.other_targets(outlook.remaining)],
                **{
                    name: dict(zip(("estimate", "bound", "target"), each, strict=True))
                    for name, each in figures.items()
                },
            }
        )

    def _card(self, outputs: Outputs, key: str) -> Card:
        pairs = [pair for pair, _, entry in self._standing(outputs).latest_first() if entry.key == key]
        if not pairs:
            raise LookupError("That pair is no longer part of the job.")
        return self._cards(outputs).of(self._table(outputs, pairs))[0]

    def _history(self, outputs: Outputs) -> list[dict[str, Any]]:
        verdicts = self._standing(outputs).latest_first()
        names = self._cards(outputs).names(self._table(outputs, [pair for pair, _, _ in verdicts]))
        return [
            {"key": entry.key, "answer": WORDS[entry.match], "origin": entry.origin, "names": each}
            for (_, _, entry), each in zip(verdicts, names, strict=True)
        ]

    def _write_what_was_said(self, outputs: Outputs) -> None:
        """The page's verdicts as filled batches, in which to correct them once the page is gone."""
        for number, said in self._what_was_said(outputs).items():
            pairs = {entry.key: pair for pair, entry in said.items()}
            self._write_batch(outputs, number, pairs, [0], [entry.match for entry in said.values()])
            file = batch_path(self._folder, number).name
            self._record.add([], [(file, entry.key, entry.match) for entry in said.values()])

    def _what_was_said(self, outputs: Outputs) -> dict[int, dict[int, Entry]]:
        """The page's verdicts that no file has yet, by the number of a new batch and then by pair.

        A batch holds a pair only once, so second and third looks have their own.
        """
        filed = {key: match for (_, key), match in self._record.batch_rows().items()}
        first = max(self._batches, default=0) + 1
        batches: dict[int, dict[int, Entry]] = {}
        for look in range(MOST_LOOKS):
            said = {
                pair: entry
                for pair, its_look, entry in reversed(self._standing(outputs).latest_first())
                if its_look == look
                and entry.channel == "page"
                and (entry.key, entry.match) not in filed.items()
            }
            if said:
                batches[first + len(batches)] = said
        return batches


def _after(outlook: Outlook, outcomes: np.ndarray) -> Outlook:
    """The outlook once some of the pairs that were asked have these outcomes."""
    if outlook.after:
        return outlook.after(outcomes)
    return outlook._replace(remaining=outlook.remaining - int(np.count_nonzero(outcomes != UNCHECKED)))


def _ending(summary: dict[str, Any], folder: Path, batches: list[int]) -> str:
    outcome = {"met": "The job is met", "budget_exhausted": "The budget is spent before the job is met"}.get(
        summary["status"], "Every pair has been asked about, and the job is not met"
    )
    files = " or ".join(batch_path(folder, number).name for number in batches) or "its batch"
    return (
        f"{outcome}, with {summary['links']:,} links.\nThank you. You can close this page.\n\n"
        f"To correct a verdict, change it in {files} in the folder {folder.resolve().name}, where the latest "
        "come last. Then run the same command again."
    )
