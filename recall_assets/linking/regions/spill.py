"""Tables that wait in the store while a stage works, and go when it ends."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow
from recall_assets.linking.engine.rows import INDEX_BYTES
from recall_assets.storage.files import Files
from recall_assets.storage.store import Draft, Store, output_folder

KIND = "spill"
BUFFER_BYTES = 2**16


@dataclass(frozen=True, slots=True)
class Piece:
    """One table in a spilled file, as an Arrow stream. A piece of a layer's rows is a tile."""

    files: Files
    name: str
    start: int
    size: int
    rows: int

    @property
    def weight(self) -> int:
        return self.size + INDEX_BYTES * self.rows

    def table(self, within: np.ndarray | None = None) -> pa.Table:
        return pa.ipc.open_stream(self.files.read_range(self.name, self.start, self.size)).read_all()

    def taken(self) -> pa.Table:
        """A copy of the only table in its file, which is then removed."""
        content = bytes(self.files.read(self.name))
        self.files.delete(self.name)
        return pa.ipc.open_stream(content).read_all()


@contextmanager
def spilling(store: Store) -> Iterator[Draft]:
    """A draft that never becomes an output. What a killed process leaves of it is removed by `clean`."""
    spill = store.draft(output_folder(KIND, uuid.uuid4().hex))
    try:
        yield spill
    finally:
        spill.discard()


def spilled(
    spill: Draft, table: pa.Table, cuts: Iterable[int], rows: np.ndarray | None = None
) -> dict[int, Piece]:
    """Writes one file. Piece i has the rows from cuts[i] to cuts[i + 1], if there are any.

    With `rows`, the cuts are places in that list of the table's rows.
    """
    name, bounds, pieces = f"{spill.folder}/{spill.attempt}/{uuid.uuid4().hex}", list(map(int, cuts)), {}

    def write(path: Path) -> None:
        with pa.OSFile(str(path), "wb") as file, pa.BufferedOutputStream(file, BUFFER_BYTES) as sink:
            for number in np.flatnonzero(np.diff(bounds)).tolist():
                span, start = slice(bounds[number], bounds[number + 1]), sink.tell()
                some = table[span] if rows is None else table.take(to_arrow(rows[span]))
                with pa.ipc.new_stream(sink, table.schema) as stream:
                    stream.write_table(some)
                pieces[number] = Piece(spill.files, name, start, sink.tell() - start, len(some))

    spill.files.write_with(name, write)
    return pieces


def remove(pieces: Iterable[Piece]) -> None:
    """With all else that is in their files."""
    for files, name in {(piece.files, piece.name) for piece in pieces}:
        files.delete(name)
