"""Gathering byte strings, or rows of numbers, whose total size is not known beforehand."""

import tempfile
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from recall_assets.arrays.columns import Blobs


class Spool:
    """In memory up to `memory_bytes`, and past that in a temporary file, which is mapped at the end."""

    def __init__(self, memory_bytes: int) -> None:
        self._held = np.empty(0, np.uint8)
        with suppress(MemoryError):  # pages cost nothing until they are filled, unless the system counts them
            self._held = np.empty(memory_bytes, np.uint8)
        self._file: BinaryIO | None = None
        self._starts, self._size = [np.zeros(1, np.int64)], 0

    def add(self, blobs: Blobs) -> None:
        first, end = blobs.starts[0], blobs.starts[-1]
        self._starts.append(blobs.starts[1:] + (self._size - first))
        start, self._size = self._size, self._size + end - first
        if self._size <= len(self._held):
            self._held[start : self._size] = blobs.data[first:end]
            return
        if not self._file:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (`blobs` closes it)
            self._file.write(self._held[:start].data)
            self._held = np.empty(0, np.uint8)
        self._file.write(blobs.data[first:end].data)

    def add_array(self, array: np.ndarray) -> None:
        self.add(Blobs(array.reshape(-1).view(np.uint8), np.array([0, array.nbytes])))

    def doubles(self, columns: int) -> np.ndarray:
        """Like `blobs`, for arrays of so many columns."""
        return self.blobs().data.view(np.float64).reshape(-1, columns)

    def blobs(self) -> Blobs:
        """All that was added. Nothing more can be."""
        if not self._file:
            return Blobs(self._held[: self._size], np.concatenate(self._starts))
        with self._file as file:
            file.flush()
            return Blobs(np.asarray(np.memmap(file, np.uint8, "r+")), np.concatenate(self._starts))
