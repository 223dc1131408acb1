"""The candidate stage: the pairs that may be links."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.arrays.memory import give_back
from recall_assets.linking.engine.layers import SOURCE_LAYER, TARGET_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import OVERLAY, first_rows
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.geometry.grid import COUNTS
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.regions.running import by_region
from recall_assets.linking.stages import text_candidates
from recall_assets.linking.stages.agreement import Groups, stored_groups
from recall_assets.linking.stages.candidate_finder import Finder, best_pairs, ranks_pairs, searches_text
from recall_assets.linking.stages.candidate_regions import (
    FINDING,
    PAIRS,
    CandidateWork,
    as_pairs,
)
from recall_assets.linking.stages.candidate_search import DISTANCE, check_limit, most_pairs, scope_of
from recall_assets.linking.stages.candidate_tables import (
    no_pairs,
    store_pairs,
    write_pairs,
    write_source_counts,
    write_target_counts,
)
from recall_assets.linking.stages.exact import is_exact
from recall_assets.linking.stages.exact.kept import joined_regions
from recall_assets.linking.stages.exact.totals import Totals
from recall_assets.linking.stages.grid_index import GRID_INDEX
from recall_assets.linking.stages.kept_candidates import can_keep, kept_pairs
from recall_assets.linking.stages.nearest_pairs import Distances, by_target, in_order, remarks_on
from recall_assets.linking.stages.nearest_regions import nearest_by_region
from recall_assets.settings import Settings
from recall_assets.storage.store import Draft, Part

WITHIN_REACH = 0.9  # the share of the nearest targets that lie within what stands in for a distance


@dataclass(frozen=True)
class CandidateFacts:
    candidates: int
    scope: str = scope_of(Settings(), None)
    by_text: bool = False  # whether rows were also found by rare text, so that those with no shape took part
    reach: float | None = None  # of the nearest at any distance: metres that stand in for one in the features
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def exact_candidate_facts(
    settings: Settings, totals: Totals, crs: str | None, groups: Groups | None
) -> CandidateFacts:
    notes, warnings = remarks_on(totals.distances, groups, crs, settings)
    return CandidateFacts(totals.candidates, scope_of(settings, crs), notes=notes, warnings=warnings)


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], CandidateFacts]:
    source, target = outputs[SOURCE_LAYER], outputs[TARGET_LAYER]
    settings, released, crs = run.settings, run.verifier.compares_as_released, source.facts.crs
    if is_exact(run):  # only features need the counts
        regions, nothing = joined_regions(run, outputs), np.empty((0, 1 + len(COUNTS)), np.int64)
        parts = [*regions.borrowed(draft, PAIRS), write_target_counts(draft, "0", nothing)]
        facts = exact_candidate_facts(settings, regions.totals, crs, stored_groups(source, target, settings))
        return [*parts, *write_source_counts(draft, nothing[:, 1:])], facts

    finder = Finder(run.memo, source, target, outputs[GRID_INDEX], settings, _ties_by_content(run), released)
    parts, counts, candidates = [], np.zeros((source.facts.rows, len(COUNTS)), np.int64), 0
    of_ties: list[str] = []
    for written, source_counts in _stored_pairs(run, outputs, finder, draft, of_ties):
        parts += written
        counts[source_counts[:, 0]] += source_counts[:, 1:]
        check_limit(settings, candidates := candidates + int(source_counts[:, -1].sum()))
    parts = [*(parts or write_pairs(draft, "0", no_pairs(settings))), *write_source_counts(draft, counts)]
    stored = draft.so_far(parts)
    metres = (
        [to_numpy(chunk[DISTANCE]) for chunk in stored.chunks(PAIRS, [DISTANCE])] if settings.nearest else []
    )
    reach = _typical_reach(metres) if settings.nearest and settings.distance is None else None
    notes, warnings = remarks_on(
        reduce(Distances.joined, map(Distances.of, metres), Distances()), finder.groups(), crs, settings
    )
    del metres
    run.memo.release("ties", "groups", OVERLAY)
    if settings.matching:
        give_back()
    by_text = text_candidates.text_columns(finder.comparison()) if searches_text(settings) else []
    scope = scope_of(settings, crs, by_text)
    return parts, CandidateFacts(candidates, scope, bool(by_text), reach, notes, warnings + of_ties)


def _stored_pairs(
    run: Run, outputs: Outputs, finder: Finder, draft: Draft, warnings: list[str]
) -> Iterator[tuple[list[Part], np.ndarray]]:
    """For each part of the target, what `store_pairs` gives."""
    settings, numbers = run.settings, range(len(finder.target.parts_of("rows")))
    store = partial(store_pairs, draft, most_pairs(settings))
    if ranks_pairs(settings):
        source, target, metres, _ = in_order([by_target(best_pairs(run, finder, warnings))])
        pairs = to_table(
            {"source_row": source, "target_row": target} | ({} if settings.largest else {DISTANCE: metres})
        )
        cuts = pairwise(np.searchsorted(target, first_rows(finder.target)).tolist())
        return (store(number, [(PAIRS, pairs[start:end])]) for number, (start, end) in enumerate(cuts))
    if settings.nearest:
        places = finder.tie_order().places if finder.ties_by_content else None
        return nearest_by_region(Layout(run, outputs, shapes=True), as_pairs, store, numbers, places)
    work = CandidateWork(settings, finder.source.facts.crs, finder.index)
    layout = Layout(run, outputs, settings.distance is not None, work.margin)
    if can_keep(layout):
        return kept_pairs(layout, work, draft)
    return by_region(layout, work, store, numbers, FINDING)


def _typical_reach(pieces: list[np.ndarray]) -> float:
    """A power of two, so that the next version of the data will mostly have the same."""
    metres = np.concatenate([np.ones(1), *(piece[piece > 0] for piece in pieces)])
    return float(2 ** np.ceil(np.log2(np.quantile(metres, WITHIN_REACH))))


def _ties_by_content(run: Run) -> bool:
    return run.verifier.ties_by_content or bool(run.settings.matching)


def _reads(run: Run, _: Outputs) -> object:
    """The distance itself is read by the grid stage."""
    settings = run.settings
    if settings.largest:
        return "largest", settings.relation.name, _ties_by_content(run)
    if not (settings.nearest or settings.matching):
        return None
    rules = {
        "ties by content": _ties_by_content(run),
        "comparison 2": settings.compare and not run.verifier.compares_as_released,
        "match": settings.matching,
        "one list": settings.one_list,
    }
    named = [name for name, holds in rules.items() if holds]
    return settings.nearest, settings.compare, *named, *settings.nearest_rules.items()


CANDIDATE_PAIRS = Stage(
    name="candidate_pairs",
    facts=CandidateFacts,
    description="Every pair whose boxes meet or that lies within the distance, or each source's best.",
    group="filtering",
    table="pairs",
    build=_build,
    version=2,
    reads=_reads,
)
