"""The desk between a running job and its reviewers: who holds which pair, and what is still open.

The job's thread lays out pairs and waits. The server's threads lease them out and bring verdicts back.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from recall_assets.review.cards import Card
from recall_assets.review.record.database import WORDS, Entry, Record

HELD = 3  # the pair on show and two more, so that the next one needs no round trip
POLL_SECONDS = 2.0  # an open page is heard from at least this often
GONE_SECONDS = 8.0  # of silence, after which a page counts as closed
IDLE_SECONDS = 45.0  # on one pair, after which a reviewer with nothing to do may take it
Answer = Literal["yes", "no", "skip"]


@dataclass
class _Seat:
    """One open page."""

    heard: float
    acted: float
    held: list[str] = field(default_factory=list)
    reviewer: str | None = None
    away: bool = False  # it lost its pairs by idling, and gets no more until it acts
    version: int = -1  # of the last state that it was sent


class Desk:
    """Without `takes_skips`, a skipped pair comes round until it has a yes or a no."""

    def __init__(
        self, record: Record, takes_skips: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._record, self._takes_skips, self._clock = record, takes_skips, clock
        self._changed = threading.Condition()
        self._version = 0
        self._seats: dict[str, _Seat] = {}
        self._cards: dict[str, Card] = {}  # of the pairs last laid out
        self._open: list[str] = []
        self._skipped_by: dict[str, set[str]] = defaultdict(set)
        self._seen_by: Mapping[str, set[str]] = {}
        self._receipts: set[str] = set()
        self._round = ""
        self._progress: dict[str, Any] = {}
        self._news = False
        self._ending: str | None = None

    def lay_out(
        self, cards: dict[str, Card], round_name: str, seen_by: Mapping[str, set[str]] | None = None
    ) -> None:
        """Offer pairs, by key, for the round of that name. `seen_by` has who took their earlier looks."""
        with self._changed:
            self._cards, self._open, self._round = cards, list(cards), round_name
            self._seen_by = seen_by or {}
            self._announce()

    def show(self, progress: dict[str, Any]) -> None:
        """Tell every page where the job stands."""
        with self._changed:
            self._progress = progress
            self._announce()

    def wait(self) -> int:
        """Wait until the record has gained a verdict since the last call. Returns how many are open."""
        with self._changed:
            while not self._news:
                self._changed.wait(1)  # without a timeout, Ctrl-C would not get through on Windows
            self._news = False
            return len(self._open)

    def end(self, ending: str, unless: Callable[[], object] = bool) -> bool:
        """Take no more verdicts, and show `ending`. No verdict can slip in after `unless` has said no."""
        with self._changed:
            if self._ending is None and not unless():
                self._ending = ending
                self._announce()
            return self._ending is not None

    def see_off(self, seconds: float) -> None:
        """Give the open pages time to fetch the ending."""
        with self._changed:
            self._changed.wait_for(
                lambda: all(seat.version == self._version for seat in self._present().values()), seconds
            )

    def state(
        self,
        page: str,
        has: Collection[str] = (),
        after: int = -1,
        active: bool = False,
        reviewer: str | None = None,
    ) -> Any:
        """What a page should show, with the cards that it lacks. Waits a bit for a version above `after`."""
        with self._changed:
            seat = self._seat(page, active, reviewer)
            self._lease(page, seat)
            self._changed.wait_for(lambda: self._version > after, POLL_SECONDS)
            self._lease(page, seat)
            seat.version = self._version
            if self._ending:
                self._changed.notify_all()
            return {
                "version": self._version,
                "held": list(seat.held),
                "cards": {key: self._cards[key] for key in seat.held if key not in has},
                "skipped": [key for key in seat.held if page in self._skipped_by.get(key, ())],
                "takes_skips": self._takes_skips,
                "open": len(self._open),
                "away": seat.away,
                "reviewers": len(self._present()),
                "progress": self._progress,
                "ending": self._ending,
            }

    def submit(self, page: str, reviewer: str, receipt: str, key: str, answer: Answer) -> str | None:
        """Take an answer, which is on the disk when this returns. Returns a remark for the reviewer, if any.

        Raises LookupError if the job does not take it.
        """
        with self._changed:
            self._seat(page, True, reviewer)
            history = self._record.history(key)
            if receipt in self._receipts or any(entry.receipt == receipt for entry in history):
                return None
            if self._ending or not (key in self._cards or history):
                raise LookupError("The job no longer asks about that pair, so the verdict was not kept.")
            match, last = {"yes": True, "no": False}.get(answer), history[-1] if history else None
            repeated = last and key not in self._open and (last.match, last.origin) == (match, reviewer)
            stands = self._gives_up(page, key) if match is None else not repeated
            if stands:
                self._record.add([Entry(key, match, "page", reviewer, self._round, receipt)])
                self._news = True
            self._receipts.add(receipt)
            if key in self._open:
                self._open.remove(key)
                self._open += [] if stands else [key]
                for holder, seat in self._seats.items():
                    if key in seat.held and (stands or holder == page):
                        seat.held.remove(key)
            self._announce()
            if stands and last and last.match != match and last.origin != reviewer:
                return f"This replaces the {WORDS[last.match]} from {last.origin}."
            return None

    def _gives_up(self, page: str, key: str) -> bool:
        """A pair returns to one who skipped it only after all have. A second skip leaves it undecided."""
        again = page in self._skipped_by[key]
        self._skipped_by[key].add(page)
        return again and self._takes_skips and key in self._open

    def _seat(self, page: str, active: bool, reviewer: str | None) -> _Seat:
        now = self._clock()
        seat = self._seats.setdefault(page, _Seat(now, now))
        seat.heard, seat.reviewer = now, reviewer or seat.reviewer
        if active:
            seat.acted, seat.away = now, False
        return seat

    def _present(self) -> dict[str, _Seat]:
        since = self._clock() - GONE_SECONDS
        return {page: seat for page, seat in self._seats.items() if seat.heard > since and not seat.away}

    def _lease(self, page: str, seat: _Seat) -> None:
        if seat.away or self._ending:
            return
        free = self._free(page)
        if not free and not seat.held:
            self._take_back()
            free = self._free(page)
        spare = (HELD - 1) * (len(self._present()) - 1)  # left for the others, so that all finish together
        before = len(seat.held)
        while free and len(seat.held) < HELD and (not seat.held or len(free) > spare):
            seat.held.append(free.pop(0))
        if len(seat.held) > before:
            seat.acted = seat.acted if before else self._clock()
            self._announce()

    def _free(self, page: str) -> list[str]:
        held = {key for seat in self._seats.values() for key in seat.held}
        present = self._present()
        return [key for key in self._open if key not in held and self._is_for(page, key, present)]

    def _is_for(self, page: str, key: str, present: dict[str, _Seat]) -> bool:
        """A pair goes first to those who have not skipped it, and of them to one who has not judged it."""
        untried = present.keys() - self._skipped_by.get(key, ()) or present.keys()
        unseen = {each for each in untried if present[each].reviewer not in self._seen_by.get(key, ())}
        return page in (unseen or untried)

    def _take_back(self) -> None:
        """The pairs of closed pages and of idle reviewers. One who idles on an empty page is not at fault."""
        present = self._present()
        for page, seat in self._seats.items():
            if seat.held and (page not in present or self._clock() - seat.acted > IDLE_SECONDS):
                seat.held, seat.away = [], page in present
                self._announce()

    def _announce(self) -> None:
        self._version += 1
        self._changed.notify_all()
