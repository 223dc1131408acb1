"""The candidates of a job that samples, judges or matches, found a region at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from recall_assets.arrays.columns import to_table
from recall_assets.linking.geometry.grid import COUNTS, Frame
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.regions.merge import Named
from recall_assets.linking.regions.tiles import LoadedRows
from recall_assets.linking.regions.work import Indexed
from recall_assets.linking.stages.candidate_search import Found, Search
from recall_assets.linking.stages.grid_index import GridFacts, search_over
from recall_assets.settings import Settings
from recall_assets.storage.store import Output

PAIRS, SOURCE_COUNTS = "pairs", "source_counts"  # the tables of results
FINDING = "Finding candidates"
CELL_COUNTS = COUNTS[:-1]


@dataclass(frozen=True)
class CandidateWork:
    """Where cells are counted, each pair has its target's CELL_COUNTS, and the sources' come in a table."""

    settings: Settings
    crs: str | None
    index: Output[GridFacts]
    splits_sources = False  # a target's counts are of all the sources that share a cell with it

    @property
    def counting(self) -> bool:
        """With a distance the grid's cells say nothing of the shapes."""
        return not (self.settings.measures_distance or self.settings.one_list)

    @property
    def margin(self) -> tuple[float, float]:
        """More than two boxes that share a cell can lie apart."""
        frame = Frame(**self.index.facts.frame)
        return 2 * frame.cell_width * self.counting, 2 * frame.cell_height * self.counting

    def indexed(self, source: LoadedRows, map_: Map) -> Indexed:
        search = search_over(source, self.crs, self.settings, self.index, map_, self.counting)
        return partial(self._tables, search, source)

    def _tables(self, search: Search, source: LoadedRows, targets: LoadedRows) -> Iterator[Named]:
        for piece in search.pieces(targets.boxes, targets.geometry):
            pairs = Found(*piece[:3], targets).columns(source)
            if self.settings.one_list:
                pairs = {
                    name: each[pairs["source_row"] < pairs["target_row"]] for name, each in pairs.items()
                }
            if self.counting:
                of_targets, of_sources = piece.boxes_met.counted_targets, piece.boxes_met.counted_sources
                pairs |= zip(CELL_COUNTS, np.repeat(of_targets[:, 1:-1], of_targets[:, -1], 0).T, strict=True)
                # They are added up in the end, so any target of the region may carry them.
                carrier = targets.row[:1].repeat(len(of_sources))
                rows = {"source_row": source.row[of_sources[:, 0]], "target_row": carrier}
                yield SOURCE_COUNTS, to_table(rows | dict(zip(COUNTS, of_sources[:, 1:].T, strict=True)))
            yield PAIRS, to_table(pairs)


def as_pairs(source: LoadedRows, map_: Map) -> Callable[[Iterable[Callable[[], Found]]], Iterator[Named]]:
    return partial(map_, lambda found: (PAIRS, to_table(found().columns(source))))
