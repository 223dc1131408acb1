"""The exact check: the DE-9IM matrix of each pair, and the predicate's verdict on it."""

from typing import NamedTuple

import numpy as np
import shapely

from recall_assets.arrays.columns import Blobs, distinct
from recall_assets.errors import SourceRowError
from recall_assets.linking.geometry.edge_tree import EdgeTrees, edge_trees
from recall_assets.linking.geometry.measures import iou
from recall_assets.linking.geometry.relate import geos, matrices
from recall_assets.linking.geometry.relate.kernel import relate
from recall_assets.linking.geometry.relate.overlap import iou_bounds
from recall_assets.linking.geometry.rewriting import geometries_at
from recall_assets.linking.geometry.shapes import flatten_together
from recall_assets.linking.geometry.wkb import COLLECTION
from recall_assets.predicates import NAMES, Predicate

LARGE_BYTES = 2**15  # 2,000 vertices


class Checked(NamedTuple):
    """One entry for each pair."""

    matrix: np.ndarray
    holds: np.ndarray  # whether the pair satisfies the predicate
    by_geos: np.ndarray  # whether the kernel left its matrix, or its ratio of areas, to GEOS

    @property
    def geos_fallbacks(self) -> int:
        return int(np.count_nonzero(self.by_geos))


class Chunk(NamedTuple):
    """Pairs, as rows of two arrays of canonical WKB."""

    sources: Blobs
    source_rows: np.ndarray
    targets: Blobs
    target_rows: np.ndarray

    def check(self, predicate: Predicate) -> Checked:
        trees, sources, targets = self.edge_trees()
        codes = relate(trees, sources, targets)
        by_geos = codes == matrices.UNKNOWN
        if by_geos.any():
            codes[by_geos] = self.only(by_geos)._from_geos()
        holds = matrices.for_each(codes, predicate.holds, bool)
        if by_geos.any() and predicate.name in NAMES and predicate.name != "intersects":
            # GEOS's matrix of a mixed shape can be wrong where its predicates are right: a stray point
            # on the start of a closed line makes the line vanish from it.
            holds[by_geos] = getattr(shapely, predicate.name)(*self.only(by_geos).geometries())
        if (least := predicate.least_iou) is not None:
            pairs = np.flatnonzero(holds & (codes != matrices.EQUAL_AREAS))
            low, high = iou_bounds(trees, sources[pairs], targets[pairs])
            holds[pairs] = low >= least
            close = pairs[~((low >= least) | (high < least))]
            holds[close], by_geos[close] = iou(*self.only(close).geometries()) >= least, True
        return Checked(codes, holds, by_geos)

    def edge_trees(self) -> tuple[EdgeTrees, np.ndarray, np.ndarray]:
        """The trees of the shapes that are in a pair, and each pair's two rows among them."""
        (sources, source_of), (targets, target_of) = distinct(self.source_rows), distinct(self.target_rows)
        trees = edge_trees(flatten_together((self.sources, sources), (self.targets, targets)))
        return trees, source_of, target_of + len(sources)

    @property
    def placed(self) -> np.ndarray:
        """Whether both rows of each pair have a shape. Only such pairs can be checked or measured."""
        sides = (self.sources.starts, self.source_rows), (self.targets.starts, self.target_rows)
        return np.logical_and(*(starts[rows + 1] > starts[rows] for starts, rows in sides))

    def only(self, pairs: np.ndarray | slice) -> "Chunk":
        return Chunk(self.sources, self.source_rows[pairs], self.targets, self.target_rows[pairs])

    def turned(self) -> "Chunk":
        return Chunk(self.targets, self.target_rows, self.sources, self.source_rows)

    def geometries(self) -> tuple[np.ndarray, np.ndarray]:
        return _geometries(self.sources, self.source_rows), _geometries(self.targets, self.target_rows)

    def _from_geos(self) -> np.ndarray:
        sources, source_rows, targets, target_rows = self
        source_at, target_at = sources.starts[source_rows], targets.starts[target_rows]
        # The larger side is prepared. GEOS's matrices of collections can depend on which side is first,
        # so those keep the user's order unless that would be slow.
        size = targets.starts[target_rows + 1] - target_at
        collection = (sources.data[source_at + 1] == COLLECTION) | (targets.data[target_at + 1] == COLLECTION)
        turned = (size > 4 * (sources.starts[source_rows + 1] - source_at)) & (
            ~collection | (size > LARGE_BYTES)
        )
        codes = np.empty(len(turned), np.int32)
        codes[~turned] = geos.relate(sources, source_rows[~turned], targets, target_rows[~turned])
        codes[turned] = matrices.transposed(
            geos.relate(targets, target_rows[turned], sources, source_rows[turned])
        )
        if (failed := codes == matrices.UNKNOWN).any():
            raise SourceRowError(
                "GEOS cannot relate source row {row} to one of its targets. "
                "If either is a collection of overlapping polygons, dissolve it first.",
                source_rows[failed][0],
            )
        return codes


def _geometries(wkb: Blobs, rows: np.ndarray) -> np.ndarray:
    each, place = distinct(rows)
    return geometries_at(wkb, each)[place]
