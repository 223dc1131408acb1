"""The grid stage: an index of the source's boxes, or with a distance of their shadows.

A source that is too large to be one region gets only the frame. Each region then indexes its own rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow, to_numpy, to_table
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import SOURCE_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import BOX, boxes_of, is_small
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.geometry import grid as equigrid
from recall_assets.linking.geometry.proximity.reach import Map, reach_of
from recall_assets.linking.regions.tiles import LoadedRows
from recall_assets.linking.stages.candidate_search import Search
from recall_assets.linking.stages.exact import is_exact
from recall_assets.settings import Settings
from recall_assets.storage.store import Draft, Output, Part


@dataclass(frozen=True)
class GridFacts:
    frame: dict[str, Any]  # the fields of `grid.Frame`
    cells: int
    entries: int
    sources: int | None = None  # the rows that the cells index


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], GridFacts]:
    source, metres = outputs[SOURCE_LAYER], run.settings.metres
    indexed = is_small(source, run.settings.memory_bytes)
    if indexed or not is_exact(run):
        boxes = np.concatenate([boxes_of(chunk) for chunk in source.chunks("rows", BOX)])
    else:  # which has no features to count cells for
        boxes = np.array([source.facts.extent or [np.nan] * 4])
    boxes = reach_of(boxes, source.facts.crs, metres, Threads(run.settings.threads).map).boxes
    grid = equigrid.build_grid(
        boxes if indexed else boxes[:0], frame=equigrid.fit_frame(boxes, metres or 0.0)
    )
    cells = {
        "band": np.repeat(np.arange(len(grid.first_cell) - 1, dtype=np.int32), np.diff(grid.first_cell)),
        "column": grid.column,
        "source_rows": pa.LargeListArray.from_arrays(to_arrow(grid.offsets), to_arrow(grid.values)),
    }
    table, step = to_table(cells), run.settings.chunk_bytes // 16
    parts = [
        draft.write("cells", n, table.slice(at, step)) for n, at in enumerate(range(0, len(table) or 1, step))
    ]
    return parts, GridFacts(grid.frame._asdict(), len(table), len(grid.values), source.facts.rows * indexed)


def _reads(run: Run, _: Outputs) -> object:
    grown = None if run.settings.distance is None else ("cells grown by", run.settings.metres)
    return ("exact", grown) if is_exact(run) else grown


GRID_INDEX = Stage(
    name="grid_index",
    facts=GridFacts,
    description="The equigrid over the source's boxes, as CSR.",
    group="filtering",
    table="cells",
    schema_arguments=lambda facts: {"columns": equigrid.Frame(**facts.frame).columns},
    build=_build,
    version=1,
    reads=_reads,
)


def search_over(
    source: LoadedRows,
    crs: str | None,
    settings: Settings,
    index: Output[GridFacts] | None,
    map_: Map,
    counting: bool,
) -> Search:
    """Among all the source's rows, or a region's. Cells are counted in the frame of the whole source."""
    reach = reach_of(source.boxes, crs, settings.metres, map_)
    if index and index.facts.sources == len(source.row) > 0:
        grid = _load_grid(index, reach.boxes)
    else:
        frame = equigrid.Frame(**index.facts.frame) if index and counting else None
        grid = equigrid.build_grid(reach.boxes, settings.metres, frame)
    return Search(reach, grid, source.geometry, settings, counting)


def _load_grid(index: Output[GridFacts], sources: np.ndarray) -> equigrid.Grid:
    cells, frame = index.table("cells"), equigrid.Frame(**index.facts.frame)
    rows = pa.concat_arrays(cells["source_rows"].chunks or [pa.nulls(0, cells["source_rows"].type)])
    return equigrid.from_cells(
        frame,
        to_numpy(cells["band"]),
        to_numpy(cells["column"]),
        to_numpy(rows.offsets),
        to_numpy(rows.values),
        equigrid.spans_of(frame, sources),
    )
