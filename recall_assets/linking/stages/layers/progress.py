"""The progress of reading some files: in rows if all their headers count them, or else in kilobytes."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import TypeVar

from recall_assets.linking.engine.run import Progress
from recall_assets.readers import stated_rows
from recall_assets.readers.input_file import InputFile
from recall_assets.readers.positions import listening

KILOBYTE = 1000
T = TypeVar("T")


class ReadingProgress:
    def __init__(self, progress: Progress, label: str, files: Sequence[InputFile]) -> None:
        self._progress, self._label, self._rows = progress, label, stated_rows(files)
        paths = dict.fromkeys(file.dataset.path for file in files if file.dataset and self._rows is None)
        *starts, size = accumulate((path.stat().st_size for path in paths), initial=0)
        self._starts = dict(zip(paths, starts, strict=True))
        self._done = 0
        self._total = size // KILOBYTE + 1 if self._rows is None else self._rows
        self.run = listening(self._reached).run  # calls a function that reads

    def of(self, batches: Iterator[T], rows_in: Callable[[T], int]) -> Iterator[T]:
        self._show(rows := 0)
        while (batch := self.run(next, batches, None)) is not None:
            yield batch
            if self._rows is not None:
                self._show(rows := rows + rows_in(batch))
        self._show(self._total)

    def _reached(self, path: Path, position: int) -> None:
        if path in self._starts:
            self._show((self._starts[path] + position) // KILOBYTE)

    def _show(self, done: int) -> None:
        self._done = max(self._done, done)  # a reader may look at the start of its file again
        self._progress(self._label, self._done, self._total)
