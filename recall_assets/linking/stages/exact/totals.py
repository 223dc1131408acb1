"""What the summary needs of an exact join, in memory that does not grow with its pairs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy
from recall_assets.linking.regions.merge import Named
from recall_assets.linking.stages import missing
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.exact.join import PAIRS
from recall_assets.linking.stages.nearest_pairs import Distances
from recall_assets.predicates import RELATIONS


@dataclass
class Totals:
    """JSON values."""

    candidates: int = 0
    geos_fallbacks: int = 0
    relations: list[int] = field(default_factory=lambda: [0] * len(RELATIONS))  # the links of each
    distances: Distances = field(default_factory=Distances)

    @property
    def links(self) -> int:
        return sum(self.relations)

    def add(self, other: "Totals") -> None:
        self.candidates += other.candidates
        self.geos_fallbacks += other.geos_fallbacks
        self.relations = np.add(self.relations, other.relations).tolist()
        self.distances = self.distances.joined(Distances(*other.distances))

    def counting(self, tables: Iterable[Named]) -> Iterator[Named]:
        """Hands the tables on, and adds their pairs."""
        for name, table in tables:
            if name == PAIRS:
                self.add(_of(table))
            yield name, table


def _of(pairs: pa.Table) -> Totals:
    relations = missing.relations(to_numpy(pairs["matrix"])[to_numpy(pairs["link"])])
    return Totals(
        len(pairs),
        int(np.count_nonzero(to_numpy(pairs["by_geos"]))),
        np.bincount(relations, minlength=len(RELATIONS)).tolist(),
        Distances.of(to_numpy(pairs[DISTANCE])) if DISTANCE in pairs.column_names else Distances(),
    )
