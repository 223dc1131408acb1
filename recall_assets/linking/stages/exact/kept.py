"""An exact join with a store, which keeps what each part of the target gave. The stages borrow those tables.

A region's output is stored under a digest of its rows, so a later run finds it wherever they then stand.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.linking.engine.layers import TARGET_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.regions.keeping import first_rows_of, keeping, region_folder, row_shifts
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.regions.merge import Named, joined_up
from recall_assets.linking.stages.candidate_search import DISTANCE, check_limit
from recall_assets.linking.stages.exact.join import LINKS, SIZE, Join
from recall_assets.linking.stages.exact.totals import Totals
from recall_assets.linking.stages.grid_index import GRID_INDEX
from recall_assets.linking.stages.pair_tables import KEY
from recall_assets.storage.shifts import Shifts, steps_between
from recall_assets.storage.store import Draft, Output, Part, fingerprint

VERSION = 1  # raise it whenever the same rows would give other tables


@dataclass(frozen=True)
class Regions:
    outputs: list[Output]  # one for each part of the target
    shifts: list[Shifts]  # from the numbers that each was stored with, to this run's
    empty: Mapping[str, pa.Table]
    totals: Totals

    def borrowed(self, draft: Draft, table: str) -> list[Part]:
        """The table of all regions. An empty part of the draft's own comes first, so that there is one."""
        names = self.empty[table].column_names
        return [draft.write(table, 0, self.empty[table])] + [
            draft.borrow(output, part, {name: steps for name, steps in shifts.items() if name in names})
            for output, shifts in zip(self.outputs, self.shifts, strict=True)
            for part in output.parts_of(table)
        ]

    def columns(self, table: str, name: str) -> Iterator[np.ndarray]:
        """The parts of a column that holds no row numbers."""
        return (to_numpy(chunk[name]) for output in self.outputs for chunk in output.chunks(table, [name]))


def joined_regions(run: Run, outputs: Outputs) -> Regions:
    """Joins those regions that the store lacks."""
    layout = Layout(run, outputs, shapes=True)
    join = Join(run.settings, layout.crs, outputs[GRID_INDEX])
    slot = f"regions {fingerprint(layout.source_layer.key, _question(layout))}"
    return run.memo.get(slot, outputs[TARGET_LAYER], partial(_obtained, layout, join))


def _question(layout: Layout) -> object:
    """All but the rows that shapes a region's tables."""
    settings, layers = layout.run.settings, (layout.source_layer, layout.target_layer)
    asked = settings.relation.name, settings.metres, settings.measures_overlap, float(settings.recall)
    nearest = settings.nearest, settings.nearest_rules
    return VERSION, layout.crs, asked, nearest, [layer.facts.ids_are_rows for layer in layers]


def _obtained(layout: Layout, join: Join) -> Regions:
    run, question, count = layout.run, _question(layout), 0
    with keeping(run, [region_folder(question, digest) for digest in layout.digests()]) as kept:
        finish = partial(_written, kept.drafts, run.settings.chunk_bytes)
        for number, parts, totals in join.by_region(layout, finish, list(kept.drafts)):
            kept.commit(
                number, (parts, {"totals": asdict(totals), "first_rows": first_rows_of(layout, number)})
            )
            check_limit(run.settings, count := count + totals.candidates)
    outputs = list(filter(None, map(kept.output, range(len(layout.target)))))
    totals, shifts = Totals(), []
    for number, output in enumerate(outputs):
        shifts.append(_shifts(layout, number, output.facts["first_rows"], totals.candidates))
        totals.add(Totals(**output.facts["totals"]))
    check_limit(run.settings, totals.candidates)
    empty = {
        name: table
        for each in join.without_rows(layout.source[0], layout.target[0])
        for name, table in _tables(each, 0).items()
    }
    return Regions(outputs, shifts, empty, totals)


def _shifts(layout: Layout, number: int, stored: Mapping[str, Sequence[int]], pairs_before: int) -> Shifts:
    shifts = {"index": steps_between([0], [pairs_before]), **row_shifts(layout, number, stored)}
    layers = {"source": layout.source_layer, "target": layout.target_layer}
    return shifts | {
        f"{side}_id": shifts[f"{side}_row"] for side in layers if layers[side].facts.ids_are_rows
    }


def _written(
    drafts: Mapping[int, Draft], part_bytes: int, number: int, results: Iterator[Named]
) -> tuple[int, list[Part], Totals]:
    parts: list[Part] = []
    totals, pairs = Totals(), 0
    for place, (name, result) in enumerate(joined_up(totals.counting(results), part_bytes)):
        parts += [
            drafts[number].write(table, place, rows) for table, rows in _tables((name, result), pairs).items()
        ]
        pairs += len(result) * (name != LINKS)
    return number, parts, totals


def _tables(result: Named, pairs_before: int) -> dict[str, pa.Table]:
    """As the stages have them."""
    name, table = result
    if name == LINKS:
        return {"links": table.drop_columns(SIZE), "sizes": table.select([SIZE])}
    column = {name: to_numpy(table[name]) for name in table.column_names}
    pair = {name: column[name] for name in ("source_row", "target_row")}
    distance = {DISTANCE: column[DISTANCE]} if DISTANCE in column else {}
    verdict = {"matrix": column["matrix"], "link": column["link"], "skipped": np.zeros(len(table), bool)}
    unknown = {"matrix": np.zeros(len(table), np.int32)}
    return {
        "pairs": to_table(pair | distance),
        "undecided": to_table(pair | unknown | distance | {KEY: column[KEY]}),
        "checks": to_table({"index": pairs_before + np.arange(len(table))} | pair | verdict),
    }
