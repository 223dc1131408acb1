"""The feature set for matching records: shapes, attributes, and how each pair stands among its rivals."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from recall_assets.arrays.memory import give_back
from recall_assets.linking.attributes.comparison import closeness
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.measures import Features
from recall_assets.linking.geometry.pair_measures import PairMeasures, Placed, first_vertices, measure_pairs
from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.ranking import match_features
from recall_assets.linking.ranking.alignment import Evidence, align
from recall_assets.linking.ranking.rivals import Rivals
from recall_assets.linking.stages.feature_sets.protocol import Candidates, Chunks, Triage
from recall_assets.settings import Settings

RANK = "rank"  # in a run with `nearest`: a pair's place among its source's best, from 0, over `nearest`
MANY_PAIRS = 1_000_000  # from which memory matters more than the milliseconds of giving it back


@dataclass(frozen=True)
class MatchingFeatures:
    """Proves nothing: every pair that satisfies the predicate is for the verifier to judge."""

    settings: Settings
    crs: str | None
    compares_as_released: bool

    @property
    def reads(self) -> Any:
        settings = self.settings
        rules = ["comparison 2"] * bool(settings.compare and not self.compares_as_released)
        return "matching", settings.relation.name, settings.metres, settings.nearest, settings.compare, *rules

    def steps(self, chunks: Chunks) -> Sequence[Callable[[Candidates], Triage]]:
        if not len(chunks):
            return []
        triages, described = map(list, zip(*chunks.map("Comparing", [self._look] * len(chunks)), strict=True))
        slices = [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(t.undecided) for t in triages)]))]
        pairs, features = _joined(described), _joined(each.features for each in triages)
        rivals = Rivals(pairs["source_row"], pairs["target_row"], self.settings.one_list)
        if self.settings.nearest:
            features[RANK] = rivals.rank(pairs["closeness"], pairs["distance"]) / np.float32(
                self.settings.nearest
            )

        evidence = Evidence(*(pairs[name] for name in Evidence._fields))
        shift = np.zeros(0) if self.settings.one_list else align(rivals, evidence, self._reach)
        pairs = {name: pairs[name] for name in ("distance", "lines")}
        del evidence
        if shift.any():
            again = [
                partial(self._look_again, each.undecided, shift[at])
                for each, at in zip(triages, slices, strict=True)
            ]
            features |= _joined(chunks.map("Comparing aligned shapes", again))
        del shift
        features |= self._in_context(rivals, features, pairs)

        # What is the same for every pair, such as the overlap of points, tells none apart.
        kept = [name for name, x in features.items() if name == match_features.PRIOR or (x != x[:1]).any()]
        return [
            partial(_settled, triage._replace(features={name: features[name][at] for name in kept}))
            for triage, at in zip(triages, slices, strict=True)
        ]

    @property
    def _reach(self) -> float:
        return self.settings.metres or 0.0

    def _in_context(self, rivals: Rivals, features: Features, kept: Features) -> Features:
        """`kept` has each pair's distance, and whether it is of two lines."""
        return match_features.context_features(rivals, features)

    def _look(self, candidates: Candidates) -> tuple[Triage, Features]:
        """Each pair by itself: its features, and what is needed to set it among the others."""
        placed = candidates.shapes.placed
        matrix, holds = np.full(len(placed), matrices.NO_SHAPE, np.int32), ~placed
        matrix[placed], holds[placed], by_geos = candidates.shapes.only(placed).check(self.settings.relation)
        kept, reach = np.flatnonzero(holds), self._reach
        source_row, target_row = candidates.source_row[kept], candidates.target_row[kept]
        distance = np.zeros(len(kept)) if candidates.distance is None else candidates.distance[kept]
        measures = self._measure(candidates, kept)
        within = np.fmin(distance, reach)  # a pair that was found by its text may be further, or nowhere
        features, likeness = match_features.shape_features(measures, within, reach), np.zeros(len(kept))
        if self.settings.compare:
            features |= match_features.attribute_features(candidates.comparison(), source_row, target_row)
            likeness = candidates.comparison().likeness(source_row, target_row)
        position = np.zeros((len(kept), 3))
        position[placed[kept]] = ground_of(self.crs).xyz(
            first_vertices(candidates.source.shapes, candidates.source.of_pair[kept[placed[kept]]])
        )
        evidence = Evidence(
            measures.offset,
            position,
            match_features.resemblance(measures, features, reach) * (distance <= reach),
            match_features.leeway(measures, reach),
        )
        return Triage(matrix, kept[:0], kept, _compact(features), int(by_geos.sum())), {
            "source_row": source_row,
            "target_row": target_row,
            "distance": distance,
            "lines": (measures.dimension == 1).all(1),
            "closeness": closeness(likeness, within, reach),
            **evidence._asdict(),
        }

    def _look_again(self, kept: np.ndarray, shift: np.ndarray, candidates: Candidates) -> Features:
        return _compact(
            match_features.placement_features(self._measure(candidates, kept, shift), self._reach)
        )

    def _measure(
        self, candidates: Candidates, kept: np.ndarray, shift: np.ndarray | None = None
    ) -> PairMeasures:
        placed = candidates.shapes.placed[kept]
        source, target = (
            Placed(side.shapes, side.of_pair[kept[placed]]) for side in (candidates.source, candidates.target)
        )
        shift = None if shift is None else shift[placed]
        return measure_pairs(source, target, ground_of(self.crs), self._reach, shift).among(placed)


def _settled(triage: Triage, _: Candidates) -> Triage:
    return triage


def _compact(features: Features) -> Features:
    """A constant column takes no memory."""
    return {
        name: x if (x != x[:1]).any() else np.broadcast_to(x[:1].copy(), x.shape)
        for name, x in features.items()
    }


def _joined(chunks: Iterable[Features]) -> Features:
    """The chunks' columns end to end. It empties the chunks, so only one column is ever held twice."""
    pieces = defaultdict(list)
    for chunk in chunks:
        for name in list(chunk):
            pieces[name].append(chunk.pop(name))
    joined: Features = {}
    for name in list(pieces):
        joined |= _compact({name: np.concatenate(pieces.pop(name))})
        if len(joined[name]) > MANY_PAIRS:
            give_back()
    return joined
