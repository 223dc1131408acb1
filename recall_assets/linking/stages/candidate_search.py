"""Finding the candidates of one chunk of the target, with no store. The stages and the one pass share it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import Blobs, distinct, pack
from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.rows import MOST_ROWS
from recall_assets.linking.geometry import grid as equigrid
from recall_assets.linking.geometry.proximity.nearest import MICROMETRE, Best
from recall_assets.linking.geometry.proximity.reach import Reach, Targets
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.settings import Settings

BYTES_PER_PAIR = 64  # sizes a piece of pairs like a chunk of WKB
PROBES = 128
TIED_SHARE = 1e-7  # of the distance, where there is no CRS: the unit may be as long as a degree
NO_SHAPES = pack([])  # for a run with no distance, where boxes alone make a candidate


class Piece(NamedTuple):
    """Candidates in order of target and then source. Targets are rows of the chunk."""

    source: np.ndarray
    target: np.ndarray
    metres: np.ndarray | None  # None in a run with no distance
    boxes_met: equigrid.Matches  # what the grid found, before any distance was measured


@dataclass(frozen=True)
class Search:
    reach: Reach
    grid: equigrid.Grid  # of `reach.boxes`
    sources: Blobs
    settings: Settings
    counting: bool = True  # of shared cells, which only the features need

    def pieces(self, boxes: np.ndarray, targets: Blobs) -> Iterator[Piece]:
        """At least one piece for a chunk with these boxes (in the CRS) and shapes. None splits a target."""
        near, candidates = self.reach.towards(boxes), 0
        for number, piece in enumerate(self._pieces(near, near.boxes, targets)):
            if number == 1:
                self._probe(near, targets)
            check_limit(self.settings, candidates := candidates + len(piece.source))
            yield piece

    def _pieces(self, near: Targets, boxes: np.ndarray, targets: Blobs) -> Iterator[Piece]:
        for found in equigrid.matches(
            self.grid, self.reach.boxes, boxes, most_pairs(self.settings), self.counting
        ):
            kept, metres = near.keep(Chunk(self.sources, found.source, targets, found.target))
            yield Piece(found.source[kept], found.target[kept], metres, found)

    def _probe(self, near: Targets, targets: Blobs) -> None:
        """Refuse a crowded chunk from a sample of it, before a billion pairs are written to find out."""
        sample = np.arange(0, len(near.boxes), max(1, len(near.boxes) // PROBES))
        boxes = np.full_like(near.boxes, np.nan)
        boxes[sample] = near.boxes[sample]
        sizes = np.concatenate([counted(piece.target)[1] for piece in self._pieces(near, boxes, targets)])
        usual = np.sort(sizes)[: -PROBES // 8].sum() / len(sample)  # a few huge boxes say nothing of the rest
        check_limit(self.settings, int(usual * len(boxes)))


def best_of(source: LayerFacts, settings: Settings) -> Best:
    """What gathers each source's nearest pairs, or with no `nearest` all of them."""
    assert settings.metres is not None
    tolerance = MICROMETRE if source.crs else min(MICROMETRE, TIED_SHARE * settings.metres)
    return Best(settings.nearest or MOST_ROWS, source.rows, tolerance)


def most_pairs(settings: Settings) -> int:
    """About the size of a piece."""
    return settings.chunk_bytes // BYTES_PER_PAIR


def counted(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order, and how often each occurs."""
    each, place = distinct(rows)
    return each, np.bincount(place, minlength=len(each))


def check_limit(settings: Settings, candidates: int) -> None:
    limits = settings.limits
    if candidates > limits.candidates:
        pairs = "candidates or more" if settings.distance is None else "pairs or more within the distance"
        raise limits.exceeded("candidates", f"These layers have {candidates:,} {pairs}")


def scope_of(settings: Settings, crs: str | None, by_text: Sequence[str] = ()) -> str:
    """One sentence on which pairs were considered. `by_text` names the columns whose rare words count."""
    near = _near_scope(settings, crs)
    if settings.one_list:
        near = near.replace("source's", "row's").replace("target", "other row")
    if not by_text:
        return near
    return (
        f"{near.removesuffix('.')}, and each {'row' if settings.one_list else 'source'}'s best by rare text "
        f"in {' or '.join(by_text)}, at any distance or with no coordinates."
    )


def _near_scope(settings: Settings, crs: str | None) -> str:
    if settings.metres is None:
        return "Only pairs whose shapes intersect were considered."
    within = f"within {settings.metres:,.10g} {'m' if crs else 'units'}"
    if settings.nearest is None:
        return f"Only pairs {within} of each other were considered."
    count, plural, verb = (
        ("", "", "was") if settings.nearest == 1 else (f"{settings.nearest:,} ", "s", "were")
    )
    if not settings.compare:
        return f"Only each source's {count}nearest target{plural} {within} {verb} considered."
    by = ", ".join(name for name, _ in settings.compared)
    return f"Only each source's {count}best target{plural} {within}, by {by} and distance, {verb} considered."
