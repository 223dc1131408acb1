"""An exact join with no store. Its links are handed on as they are found, and only their totals are kept."""

import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import chain
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy
from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER, TARGET_LAYER, LayerFacts
from recall_assets.linking.stages.agreement import Groups
from recall_assets.linking.stages.candidate_pairs import exact_candidate_facts
from recall_assets.linking.stages.exact.join import LINKS, SIZE
from recall_assets.linking.stages.exact.totals import Totals
from recall_assets.linking.stages.features import FeatureFacts
from recall_assets.linking.stages.link_facts import exact_link_facts
from recall_assets.linking.stages.pipeline import STAGES
from recall_assets.linking.stages.ranker import RankerFacts
from recall_assets.linking.stages.summary import Tally
from recall_assets.settings import Settings

SIZES_AT_ONCE = 2**22  # bytes


class Read(NamedTuple):
    """What is known of the layers once every link is found."""

    source: LayerFacts
    target: LayerFacts
    problems: pa.Table
    groups: Groups | None
    seconds: dict[str, float]  # of reading each


# Gives tables of links, at least one, and adds their pairs to the totals. At the end it says what was read.
Finder = Callable[[Totals], Generator[pa.Table, None, Read]]


class OnePass:
    """Take all of `links()`, once. After that, its fields describe the run."""

    tally: Tally
    problems: pa.Table
    linked: dict[str, np.ndarray]  # for each side, whether each row has a link

    def __init__(self, settings: Settings, finder: Finder) -> None:
        self._settings, self._finder = settings, finder
        self.linked = {side: np.zeros(0, bool) for side in LAYERS}

    def links(self) -> Generator[pa.Table]:
        began, totals = time.perf_counter(), Totals()
        with tempfile.SpooledTemporaryFile(self._settings.memory_bytes // 16) as sizes:
            with closing(self._found(totals)) as tables:
                for table in chain([next(tables)], filter(len, tables)):
                    sizes.write(to_numpy(table[SIZE]).data)
                    self._mark(table)
                    yield table.drop_columns(SIZE)
            self._conclude(totals, sizes, began)

    def _found(self, totals: Totals) -> Generator[pa.Table]:
        self._read = yield from self._finder(totals)

    def _mark(self, links: pa.Table) -> None:
        for side, linked in self.linked.items():
            rows = to_numpy(links[f"{side}_row"])
            if (needed := rows.max(initial=-1) + 1) > len(linked):
                self.linked[side] = linked = _padded(linked, 2 * needed)
            linked[rows] = True

    def _conclude(self, totals: Totals, sizes: IO[bytes], began: float) -> None:
        def size_chunks() -> Iterator[np.ndarray]:
            sizes.seek(0)
            return (np.frombuffer(each, np.float32) for each in iter(partial(sizes.read, SIZES_AT_ONCE), b""))

        settings, read = self._settings, self._read
        self.problems = read.problems
        self.linked = {side: _padded(rows, getattr(read, side).rows) for side, rows in self.linked.items()}
        links = exact_link_facts(settings, totals, size_chunks, self.linked, curve=[])
        seconds = dict.fromkeys([SOURCE_LAYER.name, TARGET_LAYER.name, *(each.name for each in STAGES)], 0.0)
        self.tally = Tally(
            source=read.source,
            target=read.target,
            candidates=exact_candidate_facts(settings, totals, read.source.crs, read.groups),
            features=FeatureFacts(undecided=totals.candidates),
            ranker=RankerFacts(ranks=False),
            links=links,
            checks={each.spends: totals.candidates * (each.name == LINKS) for each in STAGES if each.spends},
            known_verdicts=0,
            geos_fallbacks=totals.geos_fallbacks,
            seconds=seconds | read.seconds | {LINKS: time.perf_counter() - began},
        )


def _padded(flags: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros(size, bool)
    padded[: len(flags)] = flags[:size]
    return padded
