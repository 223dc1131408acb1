"""What the report shows, read from a run's stored outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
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
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.link_points import link_points
from recall_assets.linking.stages.links import LINKS, linked_rows
from recall_assets.linking.stages.summary import stored_problems
from recall_assets.predicates import relation_of
from recall_assets.report.content import BY_SCORE, BY_VERDICT, SURE_SCORE, Example, ReportContent
from recall_assets.report.distances import Distances, count_by_step
from recall_assets.report.examples import estimated_examples, examples, shown_values
from recall_assets.report.render import render_report
from recall_assets.report.wording import is_about_matches
from recall_assets.settings import Settings
from recall_assets.storage.store import Output

MOST_POINTS, MOST_SHAPES, MOST_PROBLEMS = 50_000, 1500, 200
BACKDROP_SHAPES, BACKDROP_BYTES = 4000, 2**22  # of each layer
UNLINKED_ROWS, UNLINKED_COLUMNS = 8, 4


def report_html(
    run: Run,
    summary: dict[str, Any],
    outputs: Outputs,
    changes: Sequence[dict[str, Any]] = (),
    change_points: pa.Table | None = None,
) -> str:
    """A dataset also gives its first `changes`, and the `change`, `x` and `y` of those to draw."""
    links, linked, threads = outputs[LINKS], linked_rows(outputs), Threads(run.settings.threads)
    settings, by_text = run.settings, outputs[CANDIDATE_PAIRS].facts.by_text
    sides = list(LAYERS)[: 1 if settings.one_list else 2]
    leading = settings.compared if settings.matching else []  # `match` carries every column
    about_matches = is_about_matches(summary)
    by_distance = settings.measures_distance and not about_matches and summary["links"] > 0
    told_by = [DISTANCE] if by_distance else _telling_column(settings, summary)
    distances = (
        Distances(_count_distances(threads, links), summary["crs"] is not None) if by_distance else None
    )
    shown, off_the_map = _links_to_draw(threads, links, told_by, settings.metres if by_text else None)
    rows = {side: to_numpy(shown[f"{side}_row"]) for side in LAYERS}
    points = link_points(threads, outputs, shown)
    close = _crowd(points)
    shapes = [_shapes(threads, outputs[LAYERS[side]], rows[side][close]) for side in LAYERS]
    if summary["exact"]:  # the method's note only says why it did not sample
        summary = summary | {"notes": [note for note in summary["notes"] if note not in links.facts.notes]}
    content = ReportContent(
        run.name,
        summary,
        [(checks, found) for checks, found in links.facts.curve],
        points,
        distances.bands_of(to_numpy(shown[DISTANCE])) if distances else _kinds(shown, summary),
        list(zip(*shapes, strict=True)),
        summary["crs"],
        stored_problems(outputs, settings.one_list).slice(0, MOST_PROBLEMS).to_pylist(),
        _backdrop(threads, outputs, {side: linked[side] for side in sides}, about_matches, by_distance),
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
        distances=distances,
        largest=settings.largest,
    )
    if by_distance:
        targets, place = distinct(rows["target"])
        boxes = boxes_of(take(outputs[LAYERS["target"]], targets, BOX))[place]
        content = replace(content, far_ends=np.clip(points, boxes[:, :2], boxes[:, 2:]))
    if change_points:
        places = np.column_stack([to_numpy(change_points[axis]) for axis in "xy"])
        content = replace(content, change_points=places, change_kinds=change_points["change"].to_pylist())
    return render_report(content)


def _telling_column(settings: Settings, summary: dict[str, Any]) -> list[str]:
    """The column of the links that tells their kinds apart, or none if all are of one kind."""
    if summary["status"] == "estimated":
        return ["score"]
    if summary["judged"]:
        return ["verified"] if settings.matching or settings.precision < 1 else []
    return [] if summary["compared"] else ["de9im"]


def _kinds(links: pa.Table, summary: dict[str, Any]) -> list[str]:
    """What the map calls each link, by whichever telling column it has."""
    if "de9im" in links.column_names:
        matrices = links["de9im"].to_pylist()
        relations = {matrix: relation_of(matrix) for matrix in set(matrices)}
        return [relations[matrix] for matrix in matrices]
    if "score" in links.column_names:
        return [BY_SCORE[score < SURE_SCORE] for score in links["score"].to_pylist()]
    if "verified" in links.column_names:
        return [BY_VERDICT[not verified] for verified in links["verified"].to_pylist()]
    return [BY_VERDICT[0] if summary["judged"] else "best candidate"] * len(links)


def _links_to_draw(
    threads: Threads, links: Output, told_by: list[str], within: float | None
) -> tuple[pa.Table, int]:
    """An even sample of the links whose rows lie `within` so many metres, and the number of the others."""
    step, columns = -(-links.rows("links") // MOST_POINTS) or 1, ["source_row", "target_row", *told_by]
    read = partial(links.read, columns=columns if within is None else [*columns, DISTANCE])
    sample, others = [], 0
    for chunk in threads.map(read, links.parts_of("links")):
        near = chunk if within is None else chunk.filter(pc.less_equal(chunk[DISTANCE], within))
        others += len(chunk) - len(near)
        sample.append(near.take(to_arrow(np.arange(0, len(near), step))))
    return pa.concat_tables(sample), others


def _count_distances(threads: Threads, links: Output) -> np.ndarray:
    counts = threads.map(
        lambda part: count_by_step(to_numpy(links.read(part, columns=[DISTANCE])[DISTANCE])),
        links.parts_of("links"),
    )
    return np.sum(list(counts), axis=0)


def _examples(
    outputs: Outputs, summary: dict[str, Any], compared: list[tuple[str, str]]
) -> dict[str, list[Example]]:
    if summary["status"] == "estimated":
        return estimated_examples(outputs, compared)
    return examples(outputs, compared) if summary["judged"] else {}


def _backdrop(
    threads: Threads,
    outputs: Outputs,
    linked: Mapping[str, np.ndarray],
    about_matches: bool,
    by_distance: bool,
) -> dict[str, list[bytes]]:
    """In a join, most targets may have no link, so only a match marks them."""
    backdrop: dict[str, list[bytes]] = {
        "other": [],
        "every-target": [],
        "unlinked-target": [],
        "unlinked-source": [],
    }
    for side in linked:
        plain = "every-target" if by_distance and side == "target" else "other"
        unlinked = f"unlinked-{side}" if side == "source" or about_matches else plain
        layer = LAYERS[side]
        facts = outputs[layer].facts
        step = max(-(-facts.rows // BACKDROP_SHAPES), -(-facts.wkb_bytes // BACKDROP_BYTES), 1)
        rows = np.arange(0, facts.rows, step)
        for shape, has_link in zip(_shapes(threads, outputs[layer], rows), linked[side][rows], strict=True):
            if shape:
                backdrop[plain if has_link else unlinked].append(shape)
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


def _shapes(threads: Threads, layer: Output, rows: np.ndarray) -> list[bytes]:
    """A large shape may be in every link, so each is held once."""
    each, place = distinct(rows)
    blobs = threads.map(partial(take_wkb, layer), [each[held] for _, _, held in by_part(layer, each)])
    shapes = [some.row(at) for some in blobs for at in range(len(some.starts) - 1)]
    return [shapes[at] for at in place]


def _crowd(points: np.ndarray) -> np.ndarray:
    """The links around the most crowded of a few places, for the close-up."""
    if len(points) <= MOST_SHAPES:
        return np.arange(len(points))
    distances = (np.abs(points - centre).max(1) for centre in points[:: len(points) // 16])
    nearest = min(distances, key=lambda each: np.partition(each, MOST_SHAPES)[MOST_SHAPES])
    return np.argpartition(nearest, MOST_SHAPES)[:MOST_SHAPES]
