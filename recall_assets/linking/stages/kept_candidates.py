"""The candidates of each part of the target, kept for a later run with the same rows and the same grid."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.linking.geometry.grid import COUNTS
from recall_assets.linking.regions.keeping import first_rows_of, keeping, region_folder, row_shifts
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.regions.merge import Named
from recall_assets.linking.regions.running import by_region
from recall_assets.linking.stages.candidate_regions import FINDING, SOURCE_COUNTS, CandidateWork
from recall_assets.linking.stages.candidate_search import check_limit, most_pairs
from recall_assets.linking.stages.candidate_tables import counts_of, store_pairs
from recall_assets.storage.store import Draft, Part

VERSION = 1  # raise it whenever the same rows would give other tables


def can_keep(layout: Layout) -> bool:
    """One list's pairs depend on the order of its rows, and scattered parts have their counts in common."""
    return not layout.run.settings.one_list and None not in layout.near


def kept_pairs(layout: Layout, work: CandidateWork, draft: Draft) -> Iterator[tuple[list[Part], np.ndarray]]:
    """For each part of the target, what `store_pairs` gives. Only those that the store lacks are searched."""
    run, found = layout.run, 0
    question = (
        "candidates",
        VERSION,
        layout.crs,
        run.settings.metres,
        work.counting and work.index.facts.frame,
    )
    with keeping(run, [region_folder(question, digest) for digest in layout.digests()]) as kept:
        finish = partial(_written, kept.drafts, most_pairs(run.settings))
        for number, parts, candidates in by_region(layout, work, finish, list(kept.drafts), FINDING):
            kept.commit(number, (parts, {"first_rows": first_rows_of(layout, number)}))
            check_limit(run.settings, found := found + candidates)
    for number, output in enumerate(filter(None, map(kept.output, range(len(layout.target))))):
        shifts = row_shifts(layout, number, output.facts["first_rows"])
        *parts, counts = (draft.borrow(output, part, shifts) for part in output.parts)
        table = draft.so_far([counts]).read(counts)
        yield parts, np.column_stack([to_numpy(table["source_row"]), counts_of(table)])


def _written(
    drafts: Mapping[int, Draft], most: int, number: int, results: Iterator[Named]
) -> tuple[int, list[Part], int]:
    """The sources' counts are the last part."""
    parts, counts = store_pairs(drafts[number], most, number, results)
    table = to_table(dict(zip(("source_row", *COUNTS), counts.T, strict=True)))
    return number, [*parts, drafts[number].write(SOURCE_COUNTS, 0, table)], int(counts[:, -1].sum())
