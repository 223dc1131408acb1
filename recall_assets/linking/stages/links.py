"""The links stage: run the final pass, and store each link with its ids, matrix and attributes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import ascending_order, distinct, to_arrow, to_numpy, to_table
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER, TARGET_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import Pick, by_part, is_small, take
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.geometry.overlay import Overlaps, Overlay
from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.regions.gathering import map_with_sources
from recall_assets.linking.stages import doubts, missing
from recall_assets.linking.stages.amendments import amended
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.exact import is_exact
from recall_assets.linking.stages.exact.join import SIZE
from recall_assets.linking.stages.exact.kept import joined_regions
from recall_assets.linking.stages.kept_checks import keep_checks
from recall_assets.linking.stages.link_facts import LinkFacts, curve_of, exact_link_facts
from recall_assets.linking.stages.methods import choose_method
from recall_assets.linking.stages.methods.protocol import Delivered
from recall_assets.linking.stages.pair_tables import carried_columns, pair_shapes, pair_table
from recall_assets.linking.stages.pairs import PAIRS, Pairs
from recall_assets.linking.stages.thresholds import load_calibrated
from recall_assets.linking.stages.xds_sample import load_scored
from recall_assets.linking.stats.checks import NO, SKIPPED, UNCHECKED, YES
from recall_assets.storage.store import Draft, Output, Part


def _borrow(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], LinkFacts]:
    regions = joined_regions(run, outputs)
    parts, totals = [*regions.borrowed(draft, "checks"), *regions.borrowed(draft, "links")], regions.totals
    linked = _linked(outputs, draft.so_far(parts), one_list=False)
    curve = curve_of(regions.columns("checks", "link"), totals.candidates, totals.links)
    return parts, exact_link_facts(
        run.settings, totals, partial(regions.columns, "sizes", SIZE), linked, curve
    )


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], LinkFacts]:
    if is_exact(run):
        return _borrow(run, outputs, draft)
    pairs, scored = Pairs(run, outputs), load_scored(outputs)
    found = choose_method(run, outputs).final_pass(pairs, scored, load_calibrated(outputs))
    about_verdicts = doubts.about_verdicts(pairs, scored.logits)
    del scored  # which has a logit for every pair, and writing the links needs the memory
    if not all(found.met) and found.shortfall == "too_many_skipped" and not pairs.round.provisional:
        run.verifier.reopen_skips(run, outputs)
    found = amended(pairs, found)
    run.memo.release("wkb", "keys", PAIRS)
    regions = keep_checks(run, outputs)
    order = _by_target_and_source(pairs, found.links)
    index = found.links[order]
    weights = None if found.missing_weight is None else found.missing_weight[order]
    own = {"score": found.score[order].astype(np.float32), "recall_target": found.lowest_target[order]}
    del order
    if run.settings.precision < 1 or run.settings.matching:
        own["verified"] = pairs.checks.outcome[index] == YES
    if run.settings.measures_distance:
        own[DISTANCE] = pairs.columns(DISTANCE)[0][index]
    parts, sizes = _write_links(pairs, index, own, draft)
    clusters = _clusters(pairs, index, own["score"]) if run.settings.one_list else None
    if clusters is not None:
        parts.append(draft.write("clusters", 0, clusters))

    unseen, outcome, verdicts = found.missing, pairs.checks.outcome, _verdicts(pairs)
    settled = not (run.settings.mistakes or UNCHECKED in outcome or SKIPPED in outcome)
    estimate = len(index) / (len(index) + unseen) if unseen else 1.0
    return [*pairs.write_checks(draft), *parts], LinkFacts(
        links=len(index),
        exact=settled and all(found.met) and len(index) == pairs.checks.links,
        links_upper_bound=found.links_upper_bound,
        recall_estimate=estimate if all(found.met) or unseen else None,
        threshold=found.threshold,
        notes=found.notes,
        by_target=_by_target(found, run.settings.targets),
        recall_by_relation=[]
        if weights is None
        else missing.by_relation(missing.relations(pairs.matrix[index]), weights),
        recall_by_size=[] if weights is None else missing.by_size(sizes, weights),
        curve=curve_of(verdicts, sum(map(len, verdicts)), pairs.checks.links),
        precision_lower_bound=found.precision_lower_bound,
        f_score_lower_bound=found.f_score_lower_bound,
        other_targets=[each._asdict() for each in found.other_targets],
        repeats=found.repeats,
        overturned=found.overturned,
        new_pairs=found.new_pairs,
        verdicts_expected=found.verdicts_expected,
        warnings=[*found.warnings, *about_verdicts, *doubts.about_links(pairs, index, own.get(DISTANCE))],
        clusters=None if clusters is None else _count_distinct(to_numpy(clusters["cluster"])),
        overlaps=run.settings.measures_overlap,
        linked_sources=_count_distinct(pairs.source_row[index]),
        linked_targets=_count_distinct(pairs.target_row[index]),
        geos_fallbacks=pairs.geos_fallbacks,
        regions=regions,
    )


LINKS = Stage(
    name="links",
    facts=LinkFacts,
    description="The links with their DE-9IM matrices, each marked with the lowest target that needs it.",
    group="results",
    table="links",
    schema_arguments=lambda facts: {"one_list": facts.clusters is not None, "overlaps": facts.overlaps},
    build=_build,
    version=4,
    reads=lambda run, _: (
        (run.settings.precision, "overlap") if run.settings.measures_overlap else run.settings.precision
    ),
    spends="final",
    uses=lambda facts: facts["regions"],
)


def _by_target_and_source(pairs: Pairs, index: np.ndarray) -> np.ndarray:
    """The order of these pairs. Each table of the features is in it already, so two runs are merged."""
    order = ascending_order(index)
    index = index[order]
    return order[
        np.argsort(pairs.target_row[index].astype(np.int64) << 32 | pairs.source_row[index], kind="stable")
    ]


def _clusters(pairs: Pairs, index: np.ndarray, score: np.ndarray) -> pa.Table:
    from recall_assets.linking.ranking.clusters import clusters_of

    ends, refused = (pairs.source_row, pairs.target_row), np.flatnonzero(pairs.checks.outcome == NO)
    links, noes = ([rows[each] for rows in ends] for each in (index, refused))
    rows = pairs.outputs[SOURCE_LAYER].facts.rows
    return to_table({"cluster": clusters_of(rows, links[0], links[1], score, *noes).astype(np.int64)})


def _count_distinct(rows: np.ndarray) -> int:
    present = np.zeros(rows.max(initial=0) + 1, bool)
    present[rows] = True
    return int(np.count_nonzero(present))


def cluster_of_row(outputs: Outputs) -> np.ndarray | None:
    """None for two lists."""
    links = outputs[LINKS]
    return to_numpy(links.table("clusters")["cluster"]) if links.parts_of("clusters") else None


def linked_rows(outputs: Outputs) -> dict[str, np.ndarray]:
    """For each side, a bool for each row: whether it has a link. One list has the same on both."""
    return _linked(outputs, outputs[LINKS], outputs[LINKS].facts.clusters is not None)


def _linked(outputs: Outputs, links: Output, one_list: bool) -> dict[str, np.ndarray]:
    linked = {side: np.zeros(outputs[layer].facts.rows, bool) for side, layer in LAYERS.items()}
    if one_list:
        linked["target"] = linked["source"]
    read = partial(links.read, columns=["source_row", "target_row"])
    for chunk in Threads(1).map(read, links.parts_of("links")):  # one thread reads while this one marks
        for side, rows in linked.items():
            rows[to_numpy(chunk[f"{side}_row"])] = True
    return linked


def _write_links(
    pairs: Pairs, index: np.ndarray, own: dict[str, np.ndarray], draft: Draft
) -> tuple[list[Part], np.ndarray]:
    """A part for each part of the target. Also returns each link's size."""
    source, target = pairs.outputs[SOURCE_LAYER], pairs.outputs[TARGET_LAYER]
    source_row, target_row = pairs.source_row[index], pairs.target_row[index]
    source_columns, target_columns = ([*carried_columns(layer), "length"] for layer in (source, target))
    is_held = is_small(source, pairs.run.settings.memory_bytes)
    whole = source.table("rows", source_columns).combine_chunks() if is_held else None
    sizes = np.empty(len(index), np.float32)

    def write(pick: Pick, item: tuple[int, slice]) -> Part:
        number, held = item
        targets = take(target, target_row[held], target_columns)
        if whole is None:
            rows, places = distinct(source_row[held])
            sources = pick(rows).take(to_arrow(places))
        else:
            sources = whole.take(to_arrow(source_row[held]))
        sizes[held] = missing.sizes(to_numpy(sources["length"]), to_numpy(targets["length"]))
        columns = {"de9im": matrices.as_text(pairs.matrix[index[held]])}
        columns |= {name: values[held] for name, values in own.items()}
        if pairs.run.settings.matching and DISTANCE in own:  # null where a row has no shape
            columns[DISTANCE] = to_arrow(own[DISTANCE][held], ~np.isnan(own[DISTANCE][held]))
        if pairs.run.settings.measures_overlap:
            columns |= _overlaps(pairs, index[held])._asdict()
        table = pair_table(sources, source_row[held], targets, target_row[held], columns)
        return draft.write("links", number, table)

    slices = [held for _, _, held in by_part(target, target_row)] or [slice(0, 0)]
    here = replace(pairs.run, executor=Threads(pairs.run.settings.threads))
    pick, tasks = partial(take, source, columns=source_columns), list(enumerate(slices))
    parts = map_with_sources(
        here, pairs.outputs, "Writing the links", write, tasks, lambda task: source_row[task[1]], pick
    )
    return list(parts), sizes


def _overlaps(pairs: Pairs, index: np.ndarray) -> Overlaps:
    layers = pair_shapes(pairs.run, pairs.outputs)
    with layers.of(pairs.source_row[index], pairs.target_row[index]) as shapes:
        overlay = Overlay(len(shapes.sources.starts) - 1, layers.source.facts.crs)
        return overlay.overlaps(shapes, pairs.matrix[index])


def _by_target(found: Delivered, recall_targets: tuple[float, ...]) -> list[dict[str, Any]]:
    counts, bounds = found.counts(recall_targets), found.recall_bounds(recall_targets)
    statuses = ["met" if met else found.shortfall for met in found.met]
    return [
        {"recall_target": recall_target, "links": count, "recall_lower_bound": bound, "status": status}
        for recall_target, count, bound, status in zip(recall_targets, counts, bounds, statuses, strict=True)
    ]


def _verdicts(pairs: Pairs) -> list[np.ndarray]:
    """Whether each check found a link, in the order that they were spent."""
    earlier = (part["link"] for output in pairs.outputs for part in output.chunks("checks", ["link"]))
    return [*map(to_numpy, earlier), *(pairs.checks.outcome[each] == YES for each in pairs.checks.batches)]
