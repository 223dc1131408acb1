"""Reading rows back from a stored layer.

Rows are picked from the parts that hold them. A small source is needed again and again, so the run keeps it
resident. So does a search that ranks each source's pairs: if it must, in a mapped temporary file.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from recall_assets.arrays.columns import (
    Blobs,
    ascending_order,
    binaries,
    distinct,
    from_blobs,
    to_arrow,
    to_blobs,
    to_numpy,
    to_table,
)
from recall_assets.errors import numbered_as
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.overlay import Overlay
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.storage.store import Output, Part

BOX = ("xmin", "ymin", "xmax", "ymax")
ATTRIBUTE = "attr:"
DIGEST = "digest"  # of a row's shape as it was read
OVERLAY = "overlay"  # its slot in the memo
INDEX_BYTES = 100  # that a row takes in a search, besides its own
SPARSE_BYTES = 2**17  # of a part. Shapes that lie further apart are read one by one
MOST_ROWS = 2**31 - 1  # pairs hold rows as 32-bit numbers
Pick = Callable[[np.ndarray], pa.Table]  # some columns of these distinct, ascending rows of a layer


def wkb_at(layer: Output, part: Part, rows: np.ndarray | None = None) -> pa.Array:
    """Some shapes of a part, without decoding the rest."""
    if rows is not None and len(rows) * SPARSE_BYTES < part.size:
        with layer.open(part) as file:
            starts, ends = (each[rows].tolist() for each in _shape_bounds(file, part)[1:].reshape(-1, 2).T)
            shapes = [file.read_at(end - start, start) for start, end in zip(starts, ends, strict=True)]
        return binaries(shapes)
    content = layer.content(part)
    bounds = _shape_bounds(pa.BufferReader(content), part)
    pieces = pa.Array.from_buffers(pa.large_binary(), 2 * part.rows, [None, pa.py_buffer(bounds), content])
    return pieces.take(to_arrow(2 * (np.arange(part.rows) if rows is None else rows.astype(np.int64)) + 1))


def _shape_bounds(file: pa.NativeFile, part: Part) -> np.ndarray:
    """A part's one page of shapes ends with each length and shape. This is where each starts, and the end."""
    parquet = pq.ParquetFile(file, pre_buffer=False)
    sizes = to_numpy(parquet.read(["bytes"], use_threads=False)["bytes"])
    bounds = np.zeros(2 * len(sizes) + 1, np.int64)
    bounds[1::2], bounds[2::2] = 4 * (sizes > 0), sizes
    np.cumsum(bounds, out=bounds)
    if bounds[-1]:
        page = parquet.metadata.row_group(0).column(parquet.schema.names.index("geometry"))
        bounds += page.data_page_offset + page.total_compressed_size - bounds[-1]
        if int.from_bytes(file.read_at(4, bounds[0]), "little") != sizes[(sizes > 0).argmax()]:
            raise RuntimeError(f"The shapes of {part.file} are not in one plain page.")
    return bounds


def take_wkb(layer: Output, rows: np.ndarray) -> Blobs:
    """The shapes of some ascending rows."""
    pieces = [wkb_at(layer, part, rows[held] - first) for part, first, held in by_part(layer, rows)]
    return to_blobs(pa.chunked_array(pieces, pa.large_binary()))


def is_small(source: Output, memory_bytes: int) -> bool:
    """Whether it is one region, which is loaded once for all of the target."""
    return sum(map(loaded_bytes, source.parts_of("rows"))) <= memory_bytes // 4


def loaded_bytes(part: Part) -> int:
    return part.size + INDEX_BYTES * part.rows


@dataclass(frozen=True)
class PairShapes:
    """Finds the shapes of any pairs of two stored layers. It can be sent to a worker."""

    memo: Memo
    source: Output[LayerFacts]
    target: Output[LayerFacts]
    memory_bytes: int

    @cached_property
    def source_is_held(self) -> bool:
        return is_small(self.source, self.memory_bytes)

    def pick(self, rows: np.ndarray) -> pa.Table:
        """The shapes of some ascending rows of the source."""
        return to_table({"geometry": from_blobs(take_wkb(self.source, rows))})

    @contextmanager
    def of(
        self, source_rows: np.ndarray, target_rows: np.ndarray, pick: Pick | None = None
    ) -> Iterator[Chunk]:
        """The chunk may number rows in its own way. A refusal within the block has the layer's number."""
        targets, target_of = distinct(target_rows)
        of_target = take_wkb(self.target, targets), target_of
        if self.source_is_held:
            yield Chunk(resident_wkb(self.memo, self.source, self.memory_bytes), source_rows, *of_target)
            return
        sources, source_of = distinct(source_rows)
        shapes = to_blobs((pick or self.pick)(sources)["geometry"])
        with numbered_as(sources):
            yield Chunk(shapes, source_of.astype(source_rows.dtype), *of_target)

    def read_ahead(self, target_row: int) -> None:
        """In a pass over the target, has the disk fetch the part that this thread is likely to need next."""
        after = np.searchsorted(first_rows(self.target), target_row, "right")
        for part in self.target.parts_of("rows")[after + Threads(self.memo.threads).workers - 1 :][:1]:
            self.target.files.read_ahead(part.path(self.target.folder))


def resident_wkb(memo: Memo, layer: Output[LayerFacts], memory_bytes: int) -> Blobs:
    def load() -> Blobs:
        size = layer.facts.wkb_bytes
        data = np.empty(size, np.uint8) if size <= memory_bytes // 2 else _mapped(size)
        starts = np.append(0, np.cumsum(to_numpy(layer.table("rows", ["bytes"])["bytes"]), dtype=np.int64))

        def copy(item: tuple[Part, int]) -> None:
            part, at = item
            wkb = to_blobs(wkb_at(layer, part))
            data[at : at + wkb.starts[-1]] = wkb.data[: wkb.starts[-1]]

        list(
            Threads(memo.threads).map(
                copy, zip(layer.parts_of("rows"), starts[first_rows(layer)], strict=False)
            )
        )
        return Blobs(data, starts)

    return memo.get("wkb", layer, load)


def _mapped(size: int) -> np.ndarray:
    with tempfile.TemporaryFile() as file:
        # Real zeros, not a sparse file: a full disk is then an error here and not a crash later.
        zeros = memoryview(bytes(2**24))
        for start in range(0, size, len(zeros)):
            file.write(zeros[: size - start])
        file.flush()
        return np.asarray(np.memmap(file, np.uint8, "r+"))


def boxes_of(table: pa.Table) -> np.ndarray:
    return np.column_stack([to_numpy(table[name]) for name in BOX])


def resident_overlay(memo: Memo, source: Output[LayerFacts]) -> Overlay:
    return memo.get(OVERLAY, source, lambda: Overlay(source.facts.rows, source.facts.crs))


def spheres_of(layer: Output[LayerFacts]) -> np.ndarray:
    """(rows, 4) the centre and radius of each shape in metres, and NaN for a row that has none."""
    ground = ground_of(layer.facts.crs)
    return np.concatenate([ground.spheres(boxes_of(chunk)) for chunk in layer.chunks("rows", BOX)])


def attribute_columns(schema: pa.Schema) -> list[str]:
    return [name for name in schema.names if name.startswith(ATTRIBUTE)]


def first_rows(output: Output, table: str = "rows") -> np.ndarray:
    """Of each part, and then the number of rows."""
    return np.cumsum([0, *(part.rows for part in output.parts_of(table))])


def by_part(output: Output, rows: np.ndarray, table: str = "rows") -> Iterator[tuple[Part, int, slice]]:
    """Each part that holds any of the ascending `rows`, its first row, and which of `rows` it holds."""
    parts, firsts = output.parts_of(table), first_rows(output, table)
    cuts = np.searchsorted(rows, firsts.astype(rows.dtype))
    for at in np.flatnonzero(np.diff(cuts)):
        yield parts[at], int(firsts[at]), slice(cuts[at], cuts[at + 1])


def take(output: Output, rows: np.ndarray, columns: Sequence[str] | None, table: str = "rows") -> pa.Table:
    """Some columns of the given rows, in the order given."""
    if not len(rows):
        return output.read(output.parts_of(table)[0], columns).slice(0, 0)
    order = None if (np.diff(rows) >= 0).all() else ascending_order(rows)
    ascending = rows if order is None else rows[order]
    taken = pa.concat_tables(
        output.read(part, columns).take(to_arrow(ascending[held] - first))
        for part, first, held in by_part(output, ascending, table)
    )
    return taken if order is None else taken.take(to_arrow(ascending_order(order)))
