"""What the commands print. Progress and messages go to standard error, and results to standard output."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from recall_assets.report.wording import SHORTFALLS

EXIT_CODES = {
    "met": 0,
    "estimated": 0,
    "failed": 1,
    "refused": 2,
    **dict.fromkeys(SHORTFALLS, 3),
    "awaiting_review": 4,
}


def say(text: str) -> None:
    print(text, file=sys.stderr)


def complain(text: str) -> None:
    say(f"Error: {text}")


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int | None], None]]:
    """One bar that follows the work on a terminal; elsewhere, a line for each step."""
    current = ""
    if not sys.stderr.isatty():

        def print_step(label: str, done: int, total: int | None) -> None:
            nonlocal current
            if label != current:
                say(current := label)

        yield print_step
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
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
