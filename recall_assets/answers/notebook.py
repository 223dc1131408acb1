"""Progress in a notebook: one bar that is redrawn in place, and goes when the work is done."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape

from recall_assets.linking.engine.run import Progress, silent

REDRAW_SECONDS = 0.2


@contextmanager
def notebook_progress() -> Iterator[Progress]:
    """Silent anywhere else, since a function should not print."""
    ipython = sys.modules.get("IPython")
    if not ipython or not hasattr(ipython.get_ipython(), "kernel"):
        yield silent
        return
    from IPython.display import HTML, display

    handle, shown, drawn_at = display(HTML(""), display_id=True), "", 0.0

    def draw(label: str, done: int, total: int | None) -> None:
        nonlocal shown, drawn_at
        if label != shown or time.monotonic() - drawn_at > REDRAW_SECONDS:
            amount = f' value="{done}" max="{total}"' if total else ""
            handle.update(HTML(f"<progress{amount}></progress> {escape(label)}"))
            shown, drawn_at = label, time.monotonic()

    try:
        yield draw
    finally:
        handle.update(HTML(""))
