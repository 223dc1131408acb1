"""What a reviewer is shown of a pair: its shapes among their neighbours, their distance, and its attributes.

A card holds nothing of the model's opinion, which would sway the verdict.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
import shapely

from recall_assets.arrays.columns import distinct, to_numpy
from recall_assets.arrays.flat import flat_column
from recall_assets.linking.geometry.coordinates.crs import in_degrees
from recall_assets.linking.geometry.coordinates.ground import ground_of

SIDES = ("source", "target")
LEAST_METRES = 80  # across the view of two points, which is enough to show a street's other shops
MOST_NEIGHBOURS = 40  # of a pair, from each layer
MOST_VERTICES = 500  # a neighbour with more is cut to the surroundings, and simplified
REACH = 1.5  # of the surroundings around a pair, in sizes of the pair
FAR_METRES = 100_000  # two shapes further apart have no surroundings in common, and no one scale
Figure = tuple[str, str]  # GeoJSON, and a label
NO_SHAPE = shapely.GeometryCollection()


class Card(TypedDict):
    shapes: list[list[Figure]]  # by side: the pair's own shape, then neighbours
    attributes: list[tuple[str, str | None, str | None]]  # name, and text by side; None if there is no column
    identity: list[tuple[str, str, str]]  # the same for the id and the row, which are not expected to agree
    geographic: bool
    metres: tuple[float, float] | None  # on the ground, of a unit along each axis; None without a CRS
    least: float  # the smallest view, in metres, or in units without a CRS
    distance: float | None  # likewise. None if either row has no shape
    gap: list[list[float]]  # the ends of the shortest line between the two; without one, the centre twice
    far: bool


class Layer(NamedTuple):
    """`boxes` is (rows, 4), NaN for a row with no shape. The others read some ascending rows."""

    boxes: np.ndarray
    wkb: Callable[[np.ndarray], list[bytes]]
    labels: Callable[[np.ndarray], list[str]]


class Cards:
    """Describes pairs of two layers. `compared` are the names of columns to show first, and side by side."""

    def __init__(
        self,
        layers: Sequence[Layer],
        crs: str | None,
        compared: Sequence[tuple[str, str]] = (),
        one_list: bool = False,
    ) -> None:
        self._layers, self._crs, self._compared, self._one_list = layers, crs, compared, one_list
        self._indexes = [_BoxIndex(layer.boxes) for layer in layers]

    def of(self, pairs: pa.Table) -> list[Card]:
        """A card for each row of a table of pairs, as `pair_table` makes it."""
        rows = np.column_stack([to_numpy(pairs[f"{side}_row"]) for side in SIDES])
        boxes = np.stack([layer.boxes[rows[:, side]] for side, layer in enumerate(self._layers)], axis=1)
        placed = ~np.isnan(boxes[..., 0])
        boxes = np.nan_to_num(np.where(placed[..., None], boxes, boxes[:, ::-1]))  # the other's, or any
        sizes = (boxes[..., 2:] - boxes[..., :2]).max(axis=2)
        smaller = boxes[np.arange(len(rows)), sizes.argmin(axis=1)]
        centres = (smaller[:, :2] + smaller[:, 2:]) / 2
        metres = _metres_a_unit(centres, self._crs)
        least = LEAST_METRES if self._crs else 4 * self._indexes[1].spacing

        both, gaps = placed.all(axis=1), np.stack([centres, centres], axis=1)
        if both.any():
            shapes = [_shapes_of(layer, rows[both, side]) for side, layer in enumerate(self._layers)]
            gaps[both] = _shortest_lines(shapes[0], shapes[1], metres[both], in_degrees(self._crs))
        distances = _lengths(gaps[:, 0], gaps[:, 1], self._crs)
        far = (distances > FAR_METRES) & bool(self._crs)
        boxes[far, 1] = boxes[far, 0]  # so the neighbours are the source's
        windows = _windows(boxes, metres, least, in_degrees(self._crs))
        windows[~placed.any(axis=1)] = np.nan
        source_figures, target_figures = (
            self._drawn(side, rows, windows, centres, metres) for side in (0, 1)
        )
        texts = {name: as_text(pairs[name]) for name in pairs.column_names if name.startswith(SIDES)}
        lines = _lines(list(texts), self._compared)
        cards = []
        for place in range(len(pairs)):
            cells = {name: column[place] for name, column in texts.items()}
            cards.append(
                Card(
                    shapes=[source_figures[place], target_figures[place]],
                    attributes=[(name, cells.get(one), cells.get(other)) for name, one, other in lines],
                    identity=[(n, cells[f"source_{n}"], cells[f"target_{n}"]) for n in ("id", "row")],
                    geographic=in_degrees(self._crs),
                    metres=tuple(metres[place].tolist()) if self._crs else None,
                    least=least,
                    distance=float(distances[place]) if both[place] else None,
                    gap=gaps[place].tolist(),
                    far=bool(far[place]),
                )
            )
        return cards

    def names(self, pairs: pa.Table) -> list[tuple[str, ...]]:
        """A few words for each side of each pair, by which to find it in a list."""
        sides = []
        for side, layer in zip(SIDES, self._layers, strict=True):
            rows, place = distinct(to_numpy(pairs[f"{side}_row"]))
            labels, ids = layer.labels(rows), as_text(pairs[f"{side}_id"])
            sides.append(
                [f"{labels[at]} ({id_})" if labels[at] else id_ for at, id_ in zip(place, ids, strict=True)]
            )
        return list(zip(*sides, strict=True))

    def _drawn(
        self, side: int, pairs: np.ndarray, windows: np.ndarray, centres: np.ndarray, metres: np.ndarray
    ) -> list[list[Figure]]:
        """For each of the (pairs, 2) rows, the figures of this side's row and of its neighbours.

        In one list both sides have the same neighbours, so only the source's are drawn.
        """
        layer, index, rows = self._layers[side], self._indexes[side], pairs[:, side]
        if self._one_list and side:
            near = [rows[:0]] * len(rows)
        else:
            apart_from = pairs if self._one_list else rows[:, None]
            near = [index.nearest(*each) for each in zip(apart_from, windows, centres, metres, strict=True)]
        needed = np.unique(np.concatenate([rows, *near]))
        shapes, labels = _shapes_of(layer, needed), layer.labels(needed)
        large = (shapely.get_num_coordinates(shapes) > MOST_VERTICES).tolist()

        @cache
        def whole(at: int) -> Figure:
            return shapely.to_geojson(shapes[at]), labels[at]

        def neighbour(at: int, window: np.ndarray) -> Figure:
            return (shapely.to_geojson(_cut_to(window, shapes[at])), labels[at]) if large[at] else whole(at)

        own = np.searchsorted(needed, rows)
        return [
            [whole(at), *(neighbour(other, window) for other in np.searchsorted(needed, others).tolist())]
            for at, others, window in zip(own.tolist(), near, windows, strict=True)
        ]


class _BoxIndex:
    """Boxes in order of their west edges, with the furthest that any so far reaches east."""

    def __init__(self, boxes: np.ndarray) -> None:
        self._boxes = boxes
        self._order = np.argsort(boxes[:, 0])[: np.count_nonzero(~np.isnan(boxes[:, 0]))]
        self._west, self._east = boxes[self._order, 0], np.maximum.accumulate(boxes[self._order, 2])
        self.spacing = float((self._east[-1] - self._west[0]) / np.sqrt(len(self._order))) or 1.0

    def nearest(
        self, own: np.ndarray, window: np.ndarray, centre: np.ndarray, metres: np.ndarray
    ) -> np.ndarray:
        """The rows but `own` whose boxes meet `window`, the nearest to `centre` first. None meets NaN."""
        rows = self._order[np.searchsorted(self._east, window[0]) : np.searchsorted(self._west, window[2])]
        boxes = self._boxes[rows]
        inside = (
            (boxes[:, 2:] >= window[:2]).all(1) & (boxes[:, 1] <= window[3]) & (rows[:, None] != own).all(1)
        )
        rows, boxes = rows[inside], boxes[inside]
        away = (np.clip(centre, boxes[:, :2], boxes[:, 2:]) - centre) * metres
        return rows[np.argsort(np.hypot(*away.T), kind="stable")[:MOST_NEIGHBOURS]]


def as_text(column: pa.ChunkedArray) -> list[str]:
    return [text or "" for text in flat_column(column).cast(pa.string()).to_pylist()]


def _shapes_of(layer: Layer, rows: np.ndarray) -> np.ndarray:
    each, place = distinct(rows)
    shapes = shapely.from_wkb(layer.wkb(each))
    return np.where(shapely.is_missing(shapes), NO_SHAPE, shapes)[place]


def _lines(columns: list[str], compared: Sequence[tuple[str, str]]) -> list[tuple[str, str, str]]:
    """The lines of the attribute table: a name, and the column of each side."""
    lines = [(a if a == b else f"{a} / {b}", f"source_{a}", f"target_{b}") for a, b in compared]
    lines = [line for line in lines if line[1] in columns or line[2] in columns]
    shown = {column for line in lines for column in line[1:]}
    rest = dict.fromkeys(column.partition("_")[2] for column in columns if column not in shown)
    return lines + [(n, f"source_{n}", f"target_{n}") for n in rest if n not in ("id", "row")]


def _windows(boxes: np.ndarray, metres: np.ndarray, least: float, geographic: bool) -> np.ndarray:
    """The surroundings of each pair, as a box. `boxes` is (pairs, 2 sides, 4)."""
    low, high = boxes[..., :2].min(axis=1), boxes[..., 2:].max(axis=1)
    if geographic:  # across the antimeridian, only the source's side of it
        split = high[:, 0] - low[:, 0] > 180
        low[split], high[split] = boxes[split, 0, :2], boxes[split, 0, 2:]
    margin = REACH * np.maximum(((high - low) * metres).max(axis=1, keepdims=True), least) / metres
    return np.hstack([low - margin, high + margin])


def _cut_to(window: np.ndarray, shape: shapely.Geometry) -> shapely.Geometry:
    inside = shapely.intersection(shape, shapely.box(*window))
    return shapely.simplify(inside, (window[3] - window[1]) / 4000)  # well under a pixel


def _shortest_lines(
    sources: np.ndarray, targets: np.ndarray, metres: np.ndarray, geographic: bool
) -> np.ndarray:
    """(pairs, 2 ends, 2), found in a plane that has one scale on both axes."""

    def flat(shapes: np.ndarray, east: float) -> np.ndarray:
        scale = np.repeat(metres, shapely.get_num_coordinates(shapes), axis=0)
        return shapely.transform(shapes, lambda xy: (xy + np.array([east, 0])) * scale)

    turns = (0, 360, -360) if geographic else (0,)
    lines = shapely.shortest_line(flat(sources, 0), [flat(targets, turn) for turn in turns])
    shortest = lines[shapely.length(lines).argmin(axis=0), np.arange(len(sources))]
    return shapely.get_coordinates(shortest).reshape(-1, 2, 2) / metres[:, None]


def _metres_a_unit(points: np.ndarray, crs: str | None) -> np.ndarray:
    """(points, 2): the length on the ground of a short step along each axis, over that step."""
    step = 1e-4 if in_degrees(crs) else 1.0
    towards_origin = np.where(points > 0, -step, step)  # so never past a pole
    lengths = [_lengths(points, points + towards_origin * axis, crs) for axis in np.eye(2)]
    scales = np.column_stack(lengths) / step
    return np.maximum(scales, scales.max(axis=1, keepdims=True) / 100)  # at a pole, a degree has no width


def _lengths(starts: np.ndarray, ends: np.ndarray, crs: str | None) -> np.ndarray:
    """Metres on the ground between points, (n, 2). Without a CRS, or off its map, their own units."""
    lengths = np.hypot(*ground_of(crs).local(ends, starts).T)
    return np.where(np.isfinite(lengths), lengths, np.hypot(*(ends - starts).T))
