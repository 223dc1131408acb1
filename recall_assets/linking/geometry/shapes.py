"""Canonical WKB as flat coordinates, and the measures of each shape."""

from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.compiled import (
    address,
    double_at,
    filling_kernel,
    prefetch,
    read_only,
    uint32_at,
)
from recall_assets.linking.geometry.wkb import COLLECTION, POINT, POLYGON

LONE_POINT, LINE, SHELL, HOLE = range(4)  # what a chain of vertices is
# What a shape is. MIXED is a collection, or has a line of no length: only GEOS knows its matrices.
MIXED, POINTS, LINES, OPEN_LINE, CLOSED_LINE, AREA = range(6)


class Shapes(NamedTuple):
    """Shape i has the chains first_chain[i]:first_chain[i + 1]; chain j likewise has rows of `xy`."""

    xy: np.ndarray
    first_vertex: np.ndarray
    role: np.ndarray
    first_chain: np.ndarray
    collection: np.ndarray


class Measures(NamedTuple):
    box: np.ndarray  # xmin, ymin, xmax, ymax; NaN for a rejected row
    vertices: np.ndarray
    length: np.ndarray
    form: np.ndarray
    widest_edge: np.ndarray  # in x, to notice jumps over the antimeridian


class Side(NamedTuple):
    """The shapes of one layer in a chunk of pairs."""

    shapes: Shapes
    measures: Measures
    counts: np.ndarray  # from the grid, candidates last. They are of the whole job, so the same in any chunk
    of_pair: np.ndarray

    def at(self, pairs: np.ndarray) -> tuple[Measures, np.ndarray]:
        rows = self.of_pair[pairs]
        return Measures(*(each[rows] for each in self.measures)), self.counts[rows]


def side_of(shapes: Shapes, counts: np.ndarray, of_pair: np.ndarray) -> Side:
    return Side(shapes, measure(shapes), counts, of_pair)


def flatten(wkb: Blobs, rows: np.ndarray | None = None) -> Shapes:
    return flatten_together((wkb, np.arange(len(wkb.starts) - 1) if rows is None else rows))


def flatten_together(*layers: tuple[Blobs, np.ndarray]) -> Shapes:
    """The given rows of each layer, one layer after the other."""
    spans = [(wkb.data, wkb.starts[rows], wkb.starts[1:][rows]) for wkb, rows in layers]
    size = sum(int((ends - starts).sum()) for _, starts, ends in spans)
    count, chains = (
        sum(len(rows) for _, rows in layers),
        size // 21,
    )  # the smallest chain, a point, has 21 bytes
    shapes = Shapes(
        np.empty((size // 16, 2)),
        np.empty(chains + 1, np.int64),
        np.empty(chains, np.int8),
        np.zeros(count + 1, np.int64),
        np.zeros(count, bool),
    )
    shapes.first_vertex[0] = first_row = 0
    for data, starts, ends in spans:
        _flatten(read_only(data), starts, ends, shapes, first_row)
        first_row += len(starts)
    chains = shapes.first_chain[-1]
    return shapes._replace(
        xy=shapes.xy[: shapes.first_vertex[chains]],
        first_vertex=shapes.first_vertex[: chains + 1],
        role=shapes.role[:chains],
    )


def measure(shapes: Shapes) -> Measures:
    count = len(shapes.collection)
    measures = Measures(
        np.full((count, 4), np.nan),
        np.zeros(count, np.int32),
        np.zeros(count),
        np.zeros(count, np.int8),
        np.zeros(count),
    )
    _measure(shapes, measures)
    return measures


@filling_kernel
def _flatten(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, shapes: Shapes, first_row: int) -> None:
    xy, first_vertex, role, first_chain, collection = shapes
    chain = first_chain[first_row]
    vertex = first_vertex[chain]
    for place in range(len(starts)):
        at, row = starts[place], first_row + place
        for line in range(4):  # chosen rows lie far apart, where the processor cannot guess the next
            prefetch(data, starts[min(place + 4, len(starts) - 1)] + 64 * line)
        while at < ends[place]:
            kind = data[at + 1]
            collection[row] |= kind == COLLECTION
            rings = 1 if kind < POLYGON else uint32_at(address(data, at + 5, 4)) if kind == POLYGON else 0
            at += 5 if kind < POLYGON else 9
            for ring in range(rings):
                points = 1
                if kind != POINT:
                    points, at = uint32_at(address(data, at, 4)), at + 4
                for _ in range(points):
                    xy[vertex, 0], xy[vertex, 1] = (
                        double_at(address(data, at, 8)),
                        double_at(address(data, at + 8, 8)),
                    )
                    vertex, at = vertex + 1, at + 16
                role[chain] = (
                    LONE_POINT if kind == POINT else LINE if kind != POLYGON else HOLE if ring else SHELL
                )
                chain += 1
                first_vertex[chain] = vertex
        first_chain[row + 1] = chain


@filling_kernel
def _measure(shapes: Shapes, measures: Measures) -> None:
    xy, first_vertex, role, first_chain, collection = shapes
    box, vertices, lengths, forms, widest_edge = measures
    for row in range(len(collection)):
        first, last = first_chain[row], first_chain[row + 1]
        if first == last:
            continue
        xmin, ymin, xmax, ymax, widest, mixed = np.inf, np.inf, -np.inf, -np.inf, 0.0, collection[row]
        for chain in range(first, last):
            length, x0, y0 = 0.0, xy[first_vertex[chain], 0], xy[first_vertex[chain], 1]
            for vertex in range(first_vertex[chain], first_vertex[chain + 1]):
                x, y = xy[vertex, 0], xy[vertex, 1]
                xmin, ymin, xmax, ymax = min(xmin, x), min(ymin, y), max(xmax, x), max(ymax, y)
                length, widest = length + np.sqrt((x - x0) ** 2 + (y - y0) ** 2), max(widest, abs(x - x0))
                x0, y0 = x, y
            lengths[row] += length
            mixed |= role[chain] == LINE and length == 0
        box[row, 0], box[row, 1], box[row, 2], box[row, 3] = xmin, ymin, xmax, ymax
        start, end = first_vertex[first], first_vertex[last] - 1
        vertices[row], widest_edge[row] = end + 1 - start, widest
        if mixed or role[first] != LINE:
            forms[row] = MIXED if mixed else POINTS if role[first] == LONE_POINT else AREA
        elif last - first > 1:
            forms[row] = LINES
        else:
            forms[row] = (
                CLOSED_LINE if xy[start, 0] == xy[end, 0] and xy[start, 1] == xy[end, 1] else OPEN_LINE
            )
