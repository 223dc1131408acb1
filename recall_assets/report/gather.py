"""What the report shows, read from a run's stored outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, to_arrow, to_numpy
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import BOX, boxes_of, take, take_wkb
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.coordinates.crs import in_degrees
from recall_assets.linking.stages.links import LINKS, linked_rows
from recall_assets.linking.stages.summary import stored_problems
from recall_assets.predicates import relation_of
from recall_assets.report.content import ReportContent
from recall_assets.report.examples import examples, shown_values
from recall_assets.report.render import render_report
from recall_assets.storage.store import Output

MOST_POINTS, MOST_SHAPES, MOST_PROBLEMS = 50_000, 1500, 200
BACKDROP_SHAPES, BACKDROP_BYTES = 4000, 2**22  # of each layer
UNLINKED_ROWS, UNLINKED_COLUMNS = 8, 4


def report_html(
    run: Run, summary: dict[str, Any], outputs: Outputs, changes: Sequence[dict[str, Any]] = ()
) -> str:
    links, linked = outputs[LINKS], linked_rows(outputs)
    step = -(-links.rows("links") // MOST_POINTS) or 1
    shown = pa.concat_tables(
        chunk.take(to_arrow(np.arange(0, len(chunk), step)))
        for chunk in links.chunks("links", ["source_row", "target_row", "de9im"])
    )
    rows = {side: to_numpy(shown[f"{side}_row"]) for side in LAYERS}
    source, target = (boxes_of(take(outputs[LAYERS[side]], rows[side], BOX)) for side in LAYERS)
    points = (np.maximum(source, target)[:, :2] + np.minimum(source, target)[:, 2:]) / 2
    close = _crowd(points)
    shapes = [_shapes(outputs[LAYERS[side]], rows[side][close]) for side in LAYERS]
    matrices = shown["de9im"].to_pylist()
    relations = {matrix: relation_of(matrix) for matrix in set(matrices)}
    content = ReportContent(
        run.name,
        summary,
        [(checks, found) for checks, found in links.facts.curve],
        points,
        [relations[matrix] for matrix in matrices],
        list(zip(*shapes, strict=True)),
        in_degrees(summary["crs"]),
        stored_problems(outputs, run.settings.one_list).slice(0, MOST_PROBLEMS).to_pylist(),
        _backdrop(outputs, linked),
        {side: _first_unlinked(outputs[layer], linked[side]) for side, layer in LAYERS.items()},
        examples(outputs, run.settings.compared) if summary["judged"] else {},
        list(changes),
    )
    return render_report(content)


def _backdrop(outputs: Outputs, linked: Mapping[str, np.ndarray]) -> dict[str, list[bytes]]:
    backdrop: dict[str, list[bytes]] = {"other": [], "unlinked": []}
    for side, layer in LAYERS.items():
        facts = outputs[layer].facts
        step = max(-(-facts.rows // BACKDROP_SHAPES), -(-facts.wkb_bytes // BACKDROP_BYTES), 1)
        rows = np.arange(0, facts.rows, step)
        for shape, has_link in zip(_shapes(outputs[layer], rows), linked[side][rows], strict=True):
            if shape:
                backdrop["other" if has_link or side == "target" else "unlinked"].append(shape)
    return backdrop


def _first_unlinked(layer: Output, linked: np.ndarray) -> list[dict[str, str]]:
    """Rejected rows have a table of their own."""
    problems = layer.table("problems", ["row", "outcome"]).to_pydict()
    rejected = [row for row, outcome in zip(*problems.values(), strict=True) if outcome == "rejected"]
    enough = np.count_nonzero(linked) + len(rejected) + UNLINKED_ROWS  # rows, among which they must be
    rows = np.setdiff1d(np.flatnonzero(~linked[:enough])[: UNLINKED_ROWS + len(rejected)], rejected)
    rows = rows[:UNLINKED_ROWS].astype(np.int64)
    return [
        {"Row, from 0": str(row), **dict(list(values.items())[:UNLINKED_COLUMNS])}
        for row, values in zip(rows, shown_values(layer, rows), strict=True)
    ]


def _shapes(layer: Output, rows: np.ndarray) -> list[bytes]:
    """A large shape may be in every link, so each is held once."""
    each, place = distinct(rows)
    shapes = list(map(take_wkb(layer, each).row, range(len(each))))
    return [shapes[at] for at in place]


def _crowd(points: np.ndarray) -> np.ndarray:
    """The links around the most crowded of a few places, for the close-up."""
    if len(points) <= MOST_SHAPES:
        return np.arange(len(points))
    distances = (np.abs(points - centre).max(1) for centre in points[:: len(points) // 16])
    nearest = min(distances, key=lambda each: np.partition(each, MOST_SHAPES)[MOST_SHAPES])
    return np.argpartition(nearest, MOST_SHAPES)[:MOST_SHAPES]
