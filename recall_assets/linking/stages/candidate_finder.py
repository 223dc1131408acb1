"""Each source's best candidates, by likeness or by overlap. The source is held whole for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import to_blobs
from recall_assets.linking.attributes.comparison import Comparison, closeness
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.engine.rows import (
    PairShapes,
    boxes_of,
    resident_overlay,
    resident_wkb,
    wkb_at,
)
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.proximity.nearest import Scored, cut
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.regions.tiles import StoredTile, loaded, tiles_of
from recall_assets.linking.stages import text_candidates
from recall_assets.linking.stages.agreement import Groups, stored_groups
from recall_assets.linking.stages.candidate_regions import FINDING
from recall_assets.linking.stages.candidate_search import (
    TIED_OVERLAP,
    Piece,
    Search,
    best_of,
    check_limit,
)
from recall_assets.linking.stages.compared import comparison_of
from recall_assets.linking.stages.grid_index import GridFacts, search_over
from recall_assets.linking.stages.row_digests import RowDigests
from recall_assets.predicates import parse_predicate
from recall_assets.settings import Settings
from recall_assets.storage.store import Output

LEAST_SHARE = 1e-9  # of either shape. Less is a touch, but for the rounding of a reprojection


class _Order(NamedTuple):
    rows: np.ndarray  # by place
    places: np.ndarray  # by row


@dataclass(frozen=True)
class Finder:
    """It can be sent to a worker."""

    memo: Memo
    source: Output[LayerFacts]
    target: Output[LayerFacts]
    index: Output[GridFacts]
    settings: Settings
    ties_by_content: bool
    compares_as_released: bool

    def comparison(self) -> Comparison:
        return comparison_of(self.memo, self.source, self.target, self.settings, self.compares_as_released)

    def pieces(self, tile: StoredTile) -> Iterator[tuple[Chunk, Piece]]:
        def load() -> Search:
            boxes = loaded(tiles_of(self.source, shapes=False))
            source = boxes._replace(geometry=resident_wkb(self.memo, self.source, self.settings.memory_bytes))
            map_ = Threads(self.memo.threads).map
            return search_over(source, self.source.facts.crs, self.settings, self.index, map_, counting=False)

        search, targets = self.memo.get("search", self.index, load), to_blobs(wkb_at(self.target, tile.part))
        for piece in search.pieces(boxes_of(tile.table()), targets):
            yield Chunk(search.sources, piece.source, targets, piece.target), piece

    def best(self, chunk: StoredTile) -> tuple[Scored, int]:
        """Each source's best pairs in one chunk, and how many pairs they were chosen from.

        Targets are numbered by their places in `tie_order`, since the lower number wins a tie.
        """
        best, seen = best_of(self.source.facts, self.settings), 0
        for shapes, piece in self.pieces(chunk):
            pairs = (
                self._by_overlap(shapes)
                if piece.metres is None
                else self._by_likeness(shapes, piece.metres, chunk.first_row)
            )
            best.add(pairs._replace(target=self.tie_order().places[pairs.target + chunk.first_row]))
            seen += len(piece.source)
        return best.contenders(), seen

    def _by_likeness(self, shapes: Chunk, metres: np.ndarray, first_row: int) -> Scored:
        settings, source, target = self.settings, shapes.source_rows, shapes.target_rows + first_row
        cost = metres
        if settings.compare and settings.nearest:
            cost = -closeness(self.comparison().likeness(source, target), metres, settings.farthest)
        allowed = source != target if settings.one_list else np.ones(len(source), bool)
        if groups := self.groups():
            allowed &= groups.agree(source, target)
        if settings.exclusive:
            allowed[metres == 0] &= ~shapes.only(metres == 0).check(parse_predicate("equals")).holds
        return Scored(source, shapes.target_rows, metres, cost).only(allowed)

    def _by_overlap(self, shapes: Chunk) -> Scored:
        """The source's share decides. Where that ties, as for lines in an area, the overlap does."""
        matrix, holds, _ = shapes.check(self.settings.relation)
        shapes = shapes.only(holds)
        overlap, share, other_share = resident_overlay(self.memo, self.source).overlaps(shapes, matrix[holds])
        pairs = Scored(shapes.source_rows, shapes.target_rows, -np.log(np.maximum(overlap, 1e-300)), -share)
        return pairs.only(np.maximum(share, other_share) > LEAST_SHARE)

    def groups(self) -> Groups | None:
        return self.memo.get(
            "groups", self.index, partial(stored_groups, self.source, self.target, self.settings)
        )

    def tie_order(self) -> _Order:
        def load() -> _Order:
            rows = numbers = np.arange(self.target.facts.rows, dtype=np.int32)
            if not self.ties_by_content:
                return _Order(rows, numbers)
            rows = RowDigests(self.target, (name for _, name in self.settings.compared)).order()
            places = np.empty_like(rows)
            places[rows] = numbers
            return _Order(rows, places)

        return self.memo.get("ties", self.target, load)


def searches_text(settings: Settings) -> bool:
    return bool(settings.matching) and settings.distance is not None


def ranks_pairs(settings: Settings) -> bool:
    """Whether a pair must beat its source's others, by more than its distance."""
    return not settings.by_distance_alone and bool(
        settings.nearest or settings.largest or searches_text(settings)
    )


def best_pairs(run: Run, finder: Finder, warnings: list[str]) -> Scored:
    """Each source's best over all chunks. Adds to `warnings`."""
    best, seen = best_of(finder.source.facts, run.settings), 0
    for pairs, count in run.map(FINDING, finder.best, tiles_of(finder.target, shapes=False)):
        best.add(pairs)
        check_limit(run.settings, seen := seen + count)
    pairs = _largest(best.contenders(), warnings) if run.settings.largest else best.pairs()
    pairs = pairs._replace(target=finder.tie_order().rows[pairs.target])
    del best
    run.memo.release("search")
    if searches_text(run.settings):
        run.progress("Finding candidates by rare text", 0, None)
        pairs = _with_text_candidates(finder, pairs)
    if run.settings.one_list:
        first, second = np.minimum(pairs.source, pairs.target), np.maximum(pairs.source, pairs.target)
        pairs = pairs._replace(source=first, target=second)
    return pairs


def _largest(contenders: Scored, warnings: list[str]) -> Scored:
    """A source is tied if another target would win, were the targets in the opposite order."""
    first = cut(contenders, 1, TIED_OVERLAP)
    last = cut(contenders._replace(target=-contenders.target), 1, TIED_OVERLAP)
    if tied := np.count_nonzero(first.target != -last.target):
        warnings.append(
            f"Sources that several targets overlap equally, as when one lies inside another: {tied:,}. "
            "The order of the targets decided those. To see them all, use --overlap in place of --largest."
        )
    return first


def _with_text_candidates(finder: Finder, near: Scored) -> Scored:
    shapes = PairShapes(finder.memo, finder.source, finder.target, finder.settings.memory_bytes)
    found = text_candidates.by_rare_text(
        finder.comparison(), near, finder.tie_order().places, finder.settings.one_list
    )
    return Scored.joined([near, *(text_candidates.measured(pairs, shapes) for pairs in found)])
