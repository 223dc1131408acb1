"""What the commands print. Progress and messages go to standard error, and results to standard output."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from recall_assets.report.wording import SHORTFALLS

EXIT_CODES = {
    "met": 0,
    "estimated": 0,
    "failed": 1,
    "refused": 2,
    **dict.fromkeys(SHORTFALLS, 3),
    "awaiting_review": 4,
}
LINE_SECONDS = 30  # between two lines on one step, where there is no terminal


def say(text: str) -> None:
    print(text, file=sys.stderr)


def complain(text: str) -> None:
    say(f"Error: {text}")


class StepLines:
    """A line for each step and, while one that has a total lasts, now and then a line on how far it is."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._label = clock, ""
        self._began = self._said = 0.0
        self._first = self._done = 0

    def __call__(self, label: str, done: int, total: int | None) -> None:
        now = self._clock()
        if label != self._label:
            say(label)
        if label != self._label or done < self._done:  # a step may be run again under its name
            self._began, self._said, self._first = now, now, done
        elif total and self._first < done < total and now - self._said >= LINE_SECONDS:
            left = timedelta(seconds=round((now - self._began) * (total - done) / (done - self._first)))
            say(f"{label}: {100 * done // total}%, about {left} left")
            self._said = now
        self._label, self._done = label, done


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int | None], None]]:
    """One bar that follows the work on a terminal; elsewhere, lines."""
    if not sys.stderr.isatty():
        yield StepLines()
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    current = ""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn("{task.completed:,} of {task.total:,}"),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bars:

        def move_bar(label: str, done: int, total: int | None) -> None:
            nonlocal current
            if label != current:
                for task in bars.task_ids:
                    bars.remove_task(task)
                bars.add_task(current := label, total=total)
            bars.update(bars.task_ids[0], completed=done, total=total)

        yield move_bar


def print_table(header: list[str], rows: list[list[str]]) -> None:
    """Plain text, so that no path or number is cut to fit the terminal."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, *rows):
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))
