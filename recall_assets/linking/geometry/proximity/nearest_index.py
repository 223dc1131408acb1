"""Each source's K nearest targets: the search, the exact check of pairs that may meet, and the ties."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely

from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.proximity.distance import within_limit
from recall_assets.linking.geometry.proximity.nearest import Scored, cut, tie_tolerance, with_ties
from recall_assets.linking.geometry.proximity.outlines import Outlines, joined
from recall_assets.linking.geometry.proximity.reach import Map
from recall_assets.linking.geometry.proximity.search import Contenders, Wanted, contenders, index_of
from recall_assets.linking.geometry.proximity.twins import Held, Twins, blocks_of, outlined
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.predicates import parse_predicate


@dataclass(frozen=True)
class Rule:
    most: int
    limit: float  # metres, or infinity
    exclusive: bool  # never a shape that equals the source
    all_ties: bool
    rounding: float  # with no CRS, `rounding_of` the whole layers; else 0


class NearestIndex:
    """Of two targets that tie, the one with the lower of `places` wins."""

    def __init__(
        self,
        source: Held,
        target: Held,
        places: np.ndarray,
        crs: str | None,
        rule: Rule,
        memory_bytes: int,
        map_: Map,
    ) -> None:
        self._source, self._target, self._places, self._crs, self._rule = source, target, places, crs, rule
        self._ground, self._rows = ground_of(crs), np.argsort(places).astype(np.int32)
        self.blocks, target_blocks = map_(partial(blocks_of, ground=self._ground), (source, target))
        twins: list[Twins] = []

        def target_outlines() -> Iterator[Outlines]:
            for each, outlines in map_(
                partial(outlined, target, ground=self._ground, places=places), target_blocks
            ):
                twins.append(each)
                yield outlines

        outlines = joined(target_outlines(), memory_bytes)
        self._twins = Twins.joined(twins)
        self._index = index_of(
            outlines, np.diff(self._twins.first), self._twins.group, self._ground.ellipsoid
        )
        self._rounding = rule.rounding
        self._wanted = Wanted(
            min(rule.most, max(len(self._twins.rows), 1)),
            rule.limit + self._rounding,
            tie_tolerance(crs, rule.limit, self._rounding),
            rule.exclusive,
        )

    def nearest(self, block: np.ndarray, check_count: Callable[[int], None]) -> Iterator[Scored]:
        """The pairs of one of `blocks`. Before any are made, `check_count` hears how many that makes."""
        (twins, outlines), count = outlined(self._source, block, self._ground), 0
        for found in contenders(self._index, outlines, twins.group, self._wanted):
            pairs = self._best(self._checked(found, twins, outlines), twins)
            rows = self._twins.counts(pairs.target) if self._rule.all_ties else 1
            check_count(count := count + int((twins.counts(pairs.source) * rows).sum()))
            yield twins.spread(
                self._twins.spread(pairs, "target") if self._rule.all_ties else pairs, "source"
            )

    def contenders(self, block: np.ndarray) -> tuple[np.ndarray, float]:
        """The target rows that may win for a block, whatever other targets there are.

        Also how far away another may be and still matter, which is infinite while some source has too few.
        """
        twins, outlines = outlined(self._source, block, self._ground)
        rows, reach = [np.empty(0, np.int32)], 0.0
        counts = np.zeros(len(twins.group))
        for found in contenders(self._index, outlines, twins.group, self._wanted):
            pairs = self._checked(found, twins, outlines)
            pairs = with_ties(
                pairs, self._twins.counts(pairs.target), self._wanted.most, self._wanted.tolerance
            )
            counts += np.bincount(pairs.source, self._twins.counts(pairs.target), len(counts))
            reach = max(reach, pairs.metres.max(initial=0))
            once = pairs.only(np.unique(pairs.target, return_index=True)[1])
            rows.append(self._twins.spread(once, "target").target)
        return np.concatenate(rows), reach if (counts >= self._rule.most).all() else np.inf

    def _shapes(self, pairs: Scored, sources: Twins) -> Chunk:
        rows = sources.one_of(pairs.source), self._twins.one_of(pairs.target)
        return Chunk(self._source.wkb, rows[0], self._target.wkb, rows[1])

    def _holds(self, predicate: str, pairs: Scored, sources: Twins) -> np.ndarray:
        return self._shapes(pairs, sources).check(parse_predicate(predicate)).holds

    def _checked(self, found: Contenders, sources: Twins, outlines: Outlines) -> Scored:
        """Those that are allowed, with a distance of 0 where the shapes meet."""
        pairs, meet = Scored(*found[:3], found.metres), np.flatnonzero(found.may_meet)
        # Two points need no check: they are equal if nothing lies between them.
        equal = outlines.margin[found.source[meet]] + self._index.outlines.margin[found.target[meet]] == 0
        holds = equal.copy()
        holds[~equal] = self._holds("intersects", pairs.only(meet[~equal]), sources)
        meet, equal, apart = meet[holds], equal[holds], np.ones(len(found.source), bool)
        pairs.metres[meet], apart[meet] = 0, False
        if self._rule.exclusive:
            equal[~equal] = self._holds("equals", pairs.only(meet[~equal]), sources)
            pairs.metres[meet[equal]] = np.inf
        if self._crs is None:
            within_limit(self._shapes(pairs, sources), pairs.metres, self._rule.limit, self._rounding, apart)
        kept = (pairs.metres <= self._rule.limit) & (pairs.metres < np.inf)
        return pairs if kept.all() else pairs.only(kept)

    def _best(self, pairs: Scored, sources: Twins) -> Scored:
        """With all ties, targets stay shapes. Otherwise they become rows."""
        most, tolerance = self._wanted.most, self._wanted.tolerance
        if not self._rule.all_ties:
            pairs = self._twins.spread(pairs, "target", most)
            pairs = cut(pairs._replace(target=self._places[pairs.target]), most, tolerance)
            return pairs._replace(target=self._rows[pairs.target])
        pairs = with_ties(pairs, self._twins.counts(pairs.target), most, tolerance)
        if self._crs is not None:
            return pairs
        # In the plane, ties are those of GEOS's own arithmetic, so that they are GeoPandas'.
        rivals = np.bincount(pairs.source)[pairs.source] > 1
        by_geos = shapely.distance(*self._shapes(pairs.only(rivals), sources).geometries())
        cost = pairs.metres.copy()
        cost[rivals] = by_geos
        return with_ties(pairs._replace(cost=cost), self._twins.counts(pairs.target), most, 0.0)
