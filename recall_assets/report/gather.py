"""What the report shows, read from a run's stored outputs."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recall_assets.arrays.columns import distinct, strings, to_arrow, to_numpy
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import BOX, boxes_of, by_part, take, take_wkb
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.coordinates.crs import in_degrees
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.links import LINKS, linked_rows
from recall_assets.linking.stages.summary import stored_problems
from recall_assets.predicates import relation_of
from recall_assets.report.content import Example, ReportContent
from recall_assets.report.examples import estimated_examples, examples, shown_values
from recall_assets.report.render import render_report
from recall_assets.storage.store import Output

MOST_POINTS, MOST_SHAPES, MOST_PROBLEMS = 50_000, 1500, 200
BACKDROP_SHAPES, BACKDROP_BYTES = 4000, 2**22  # of each layer
UNLINKED_ROWS, UNLINKED_COLUMNS = 8, 4


def report_html(
    run: Run, summary: dict[str, Any], outputs: Outputs, changes: Sequence[dict[str, Any]] = ()
) -> str:
    links, linked, threads = outputs[LINKS], linked_rows(outputs), Threads(run.settings.threads)
    settings, by_text = run.settings, outputs[CANDIDATE_PAIRS].facts.by_text
    sides = list(LAYERS)[: 1 if settings.one_list else 2]
    leading = settings.compared if settings.matching else []  # `match` carries every column
    shown, off_the_map = _links_to_draw(threads, links, settings.metres if by_text else None)
    rows = {side: to_numpy(shown[f"{side}_row"]) for side in LAYERS}
    source, target = (_boxes(threads, outputs[LAYERS[side]], rows[side]) for side in LAYERS)
    points = (np.maximum(source, target)[:, :2] + np.minimum(source, target)[:, 2:]) / 2
    close = _crowd(points)
    shapes = [_shapes(threads, outputs[LAYERS[side]], rows[side][close]) for side in LAYERS]
    matrices = shown["de9im"].to_pylist()
    relations = {matrix: "link" if settings.matching else relation_of(matrix) for matrix in set(matrices)}
    content = ReportContent(
        run.name,
        summary,
        [(checks, found) for checks, found in links.facts.curve],
        points,
        [relations[matrix] for matrix in matrices],
        list(zip(*shapes, strict=True)),
        in_degrees(summary["crs"]),
        stored_problems(outputs, settings.one_list).slice(0, MOST_PROBLEMS).to_pylist(),
        _backdrop(threads, outputs, {side: linked[side] for side in sides}),
        {
            side: _first_unlinked(
                outputs[LAYERS[side]], linked[side], by_text, [pair[at] for pair in leading]
            )
            for at, side in enumerate(sides)
        },
        _examples(outputs, summary, settings.compared),
        list(changes),
        by_text,
        off_the_map,
        int(np.count_nonzero(linked["source"])) if settings.one_list else 0,
    )
    return render_report(content)


def _links_to_draw(threads: Threads, links: Output, within: float | None) -> tuple[pa.Table, int]:
    """An even sample of the links whose rows lie `within` so many metres, and the number of the others."""
    step, columns = -(-links.rows("links") // MOST_POINTS) or 1, ["source_row", "target_row", "de9im"]
    read = partial(links.read, columns=columns if within is None else [*columns, DISTANCE])
    sample, others = [], 0
    for chunk in threads.map(read, links.parts_of("links")):
        near = chunk if within is None else chunk.filter(pc.less_equal(chunk[DISTANCE], within))
        others += len(chunk) - len(near)
        sample.append(near.take(to_arrow(np.arange(0, len(near), step))))
    return pa.concat_tables(sample), others


def _examples(
    outputs: Outputs, summary: dict[str, Any], compared: list[tuple[str, str]]
) -> dict[str, list[Example]]:
    if summary["status"] == "estimated":
        return estimated_examples(outputs, compared)
    return examples(outputs, compared) if summary["judged"] else {}


def _backdrop(threads: Threads, outputs: Outputs, linked: Mapping[str, np.ndarray]) -> dict[str, list[bytes]]:
    backdrop: dict[str, list[bytes]] = {"other": [], "unlinked": []}
    for side in linked:
        layer = LAYERS[side]
        facts = outputs[layer].facts
        step = max(-(-facts.rows // BACKDROP_SHAPES), -(-facts.wkb_bytes // BACKDROP_BYTES), 1)
        rows = np.arange(0, facts.rows, step)
        for shape, has_link in zip(_shapes(threads, outputs[layer], rows), linked[side][rows], strict=True):
            if shape:
                backdrop["other" if has_link or side == "target" else "unlinked"].append(shape)
    return backdrop


def _first_unlinked(
    layer: Output, linked: np.ndarray, by_text: bool, leading: list[str]
) -> list[dict[str, str]]:
    """Rejected rows have a table of their own, and count here only if they took part `by_text`."""
    problems = layer.table("problems", ["row", "outcome"]).slice(0, 0 if by_text else None)
    rejected = to_numpy(problems["row"].filter(pc.equal(problems["outcome"], strings(["rejected"])[0])))
    enough = np.count_nonzero(linked) + len(rejected) + UNLINKED_ROWS  # rows, among which they must be
    rows = np.setdiff1d(np.flatnonzero(~linked[:enough])[: UNLINKED_ROWS + len(rejected)], rejected)
    rows = rows[:UNLINKED_ROWS].astype(np.int64)
    listed = []
    for row, values in zip(rows, shown_values(layer, rows), strict=True):
        names = list(dict.fromkeys(["id", *leading, *values]))[:UNLINKED_COLUMNS]
        listed.append({"Row, from 0": str(row), **{name: values[name] for name in names}})
    return listed


def _boxes(threads: Threads, layer: Output, rows: np.ndarray) -> np.ndarray:
    each, place = distinct(rows)
    boxes = threads.map(lambda some: boxes_of(take(layer, some, BOX)), _split(layer, each))
    return np.concatenate([np.empty((0, 4)), *boxes])[place]


def _shapes(threads: Threads, layer: Output, rows: np.ndarray) -> list[bytes]:
    """A large shape may be in every link, so each is held once."""
    each, place = distinct(rows)
    blobs = threads.map(partial(take_wkb, layer), _split(layer, each))
    shapes = [some.row(at) for some in blobs for at in range(len(some.starts) - 1)]
    return [shapes[at] for at in place]


def _split(layer: Output, rows: np.ndarray) -> list[np.ndarray]:
    """Some ascending rows, by the part that holds them."""
    return [rows[held] for _, _, held in by_part(layer, rows)]


def _crowd(points: np.ndarray) -> np.ndarray:
    """The links around the most crowded of a few places, for the close-up."""
    if len(points) <= MOST_SHAPES:
        return np.arange(len(points))
    distances = (np.abs(points - centre).max(1) for centre in points[:: len(points) // 16])
    nearest = min(distances, key=lambda each: np.partition(each, MOST_SHAPES)[MOST_SHAPES])
    return np.argpartition(nearest, MOST_SHAPES)[:MOST_SHAPES]
