"""What a reviewer is shown of a pair: its shapes among their neighbours, its attributes, and its rivals.

A card holds nothing of the model's opinion, which would sway the verdict.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
import shapely

from recall_assets.arrays.columns import distinct, to_numpy
from recall_assets.arrays.flat import flat_column
from recall_assets.linking.geometry.coordinates.crs import in_degrees
from recall_assets.review.cards.ground import measured, metres_a_unit, on_earth
from recall_assets.review.cards.surroundings import BoxIndex, Candidates, Layer, by_nearness, rivals_among

SIDES = ("source", "target")
LEAST_METRES = 80  # across the view of two points, which is enough to show a street's other shops
MOST_VERTICES = 500  # a neighbour with more is cut to the surroundings, and simplified
MOST_VALUES = 4  # of a rival
REACH = 1.5  # of the surroundings around a pair, in sizes of the pair
FAR_METRES = 100_000  # two shapes further apart have no surroundings in common, and no one scale
FRAME_METRES = 10
Figure = tuple[str, str]  # GeoJSON, and a label
Line = tuple[str, str, str]  # of the attribute table: a name, and the column of each side
PairTable = Callable[[np.ndarray, np.ndarray], pa.Table]  # of source and target rows, as `pair_table` has it


class Rival(TypedDict):
    """Another row that could take one side's place. It is measured against the pair's other side."""

    figure: int  # its place among that side's shapes
    id: str
    values: list[tuple[int, str]]  # its first few: a place in the card's attributes, and the text
    distance: float | None
    area: float | None
    share: float | None  # of the other side's area, that it covers


class Card(TypedDict):
    shapes: list[list[Figure]]  # by side: the pair's own shape, then neighbours
    attributes: list[tuple[str, str | None, str | None]]  # name, and text by side; None if there is no column
    identity: list[tuple[str, str, str]]  # the same for the id and the row, which are not expected to agree
    rivals: list[list[Rival]]  # by side
    geographic: bool
    metres: tuple[float, float] | None  # on the ground, of a unit along each axis; None without a CRS
    least: float  # the smallest view, in metres, or in units without a CRS
    distance: float | None  # likewise. None if either row has no shape
    areas: list[float | None]  # by side
    shares: list[float | None]  # by side: of its area, what the other's covers
    places: list[list[float | None]]  # by side, a point of its shape: longitude first if there is a frame
    frame: list[list[float | None]] | None  # on Earth: the gap's start, and FRAME_METRES along each axis
    gap: list[list[float]]  # the ends of the shortest line between the two; without one, the centre twice
    far: bool


class _Views(NamedTuple):
    """Each array has a row for each pair."""

    rows: np.ndarray  # by side
    shapes: np.ndarray  # by side
    windows: np.ndarray  # the box of the surroundings
    centres: np.ndarray
    metres: np.ndarray


class Cards:
    """Describes pairs of two layers. `compared` are the names of columns to show first, and side by side."""

    def __init__(
        self,
        layers: Sequence[Layer],
        crs: str | None,
        candidates: Candidates,
        pair_table: PairTable,
        compared: Sequence[tuple[str, str]] = (),
        one_list: bool = False,
    ) -> None:
        self.layers, self._crs, self._compared, self._one_list = layers, crs, compared, one_list
        self._candidates, self._pair_table = candidates, pair_table
        self._indexes = [BoxIndex(layer.boxes) for layer in layers]

    def of(self, pairs: pa.Table) -> list[Card]:
        """A card for each row of a table of pairs, as `pair_table` makes it."""
        rows, crs = np.column_stack([to_numpy(pairs[f"{side}_row"]) for side in SIDES]), self._crs
        boxes = np.stack([layer.boxes[rows[:, side]] for side, layer in enumerate(self.layers)], axis=1)
        shapes = np.column_stack([layer.shapes_of(rows[:, side]) for side, layer in enumerate(self.layers)])
        placed = ~np.isnan(boxes[..., 0])
        boxes = np.nan_to_num(np.where(placed[..., None], boxes, boxes[:, ::-1]))  # the other's, or any
        sizes = (boxes[..., 2:] - boxes[..., :2]).max(axis=2)
        smaller = boxes[np.arange(len(rows)), sizes.argmin(axis=1)]
        centres = (smaller[:, :2] + smaller[:, 2:]) / 2
        metres, least = metres_a_unit(centres, crs), LEAST_METRES if crs else 4 * self._indexes[1].spacing

        gaps, distances, areas, common = measured(shapes, metres, crs)
        gaps, far = np.where(np.isnan(gaps), centres[:, None], gaps), (distances > FAR_METRES) & bool(crs)
        boxes[far, 1] = boxes[far, 0]  # so the neighbours are the source's
        windows = _windows(boxes, metres, least, in_degrees(crs))
        windows[~placed.any(axis=1)] = np.nan
        points = shapely.bounds(shapely.point_on_surface(shapes))[..., :2]
        steps = FRAME_METRES * np.array([[0, 0], [1, 0], [0, 1]]) / metres[:, None]
        frames, degrees = on_earth(gaps[:, :1] + steps, crs), on_earth(points, crs)

        texts, views = _texts(pairs), _Views(rows, shapes, windows, centres, metres)
        lines = _lines(list(texts), self._compared)
        figures, rivals = zip(*(self._around(side, views, lines) for side in (0, 1)), strict=True)
        cards = []
        for place in range(len(pairs)):
            cells = {name: column[place] for name, column in texts.items()}
            cards.append(
                Card(
                    shapes=[each[place] for each in figures],
                    attributes=[(name, cells.get(one), cells.get(other)) for name, one, other in lines],
                    identity=[(n, cells[f"source_{n}"], cells[f"target_{n}"]) for n in ("id", "row")],
                    rivals=[each[place] for each in rivals],
                    geographic=in_degrees(crs),
                    metres=tuple(metres[place].tolist()) if crs else None,
                    least=least,
                    distance=_plain(distances[place]),
                    areas=_plain(areas[place]),
                    shares=_plain(_share(common[place], areas[place])),
                    places=_plain((points if degrees is None else degrees)[place]),
                    frame=None if frames is None else _plain(frames[place]),
                    gap=gaps[place].tolist(),
                    far=bool(far[place]),
                )
            )
        return cards

    def names(self, pairs: pa.Table) -> list[tuple[str, ...]]:
        """A few words for each side of each pair, by which to find it in a list."""
        sides = []
        for side, layer in zip(SIDES, self.layers, strict=True):
            rows, ids = to_numpy(pairs[f"{side}_row"]), as_text(pairs[f"{side}_id"])
            labels = map(layer.labels_of(rows).get, rows.tolist())
            sides.append(
                [f"{label} ({id_})" if label else id_ for label, id_ in zip(labels, ids, strict=True)]
            )
        return list(zip(*sides, strict=True))

    def _around(
        self, side: int, views: _Views, lines: list[Line]
    ) -> tuple[list[list[Figure]], list[list[Rival]]]:
        """For each pair, the figures of this side's row and of its neighbours, and that row's rivals."""
        layer, own = self.layers[side], views.rows[:, side]
        near, rivals = self._near_and_rivals(side, views)
        drawn = [
            list(dict.fromkeys(chain(*each)))
            for each in zip(own[:, None].tolist(), rivals, near, strict=True)
        ]
        needed = distinct(np.concatenate(drawn))[0]
        shapes, labels = (
            dict(zip(needed.tolist(), layer.shapes_of(needed), strict=True)),
            layer.labels_of(needed),
        )
        large = set(needed[shapely.get_num_coordinates(list(shapes.values())) > MOST_VERTICES].tolist())

        @cache
        def whole(row: int) -> Figure:
            return shapely.to_geojson(shapes[row]), labels[row]

        def neighbour(row: int, window: np.ndarray) -> Figure:
            return (
                (shapely.to_geojson(_cut_to(window, shapes[row])), labels[row])
                if row in large
                else whole(row)
            )

        figures = [
            [whole(rows[0]), *(neighbour(row, window) for row in rows[1:])]
            for rows, window in zip(drawn, views.windows, strict=True)
        ]
        return figures, self._described(side, views, rivals, shapes, lines)

    def _near_and_rivals(self, side: int, views: _Views) -> tuple[list[list[int]], list[list[int]]]:
        """In one list both sides have the same neighbours, so only the source gets them."""
        if self._one_list and side:
            return [[]] * len(views.rows), [[]] * len(views.rows)
        layer, other = self.layers[side], self.layers[1 - side]
        near, pools, anchors = [], [], views.rows[:, 1 - side]
        for rows, _, window, centre, metres in zip(*views, strict=True):
            own = rows if self._one_list else rows[side : side + 1]
            near.append(self._indexes[side].nearest(own, window, centre, metres))
            pool = np.setdiff1d(np.append(near[-1], self._candidates.on_side(side, rows[1 - side])), own)
            pools.append(by_nearness(pool, layer.boxes, other.boxes[rows[1 - side]], metres))
        labels, wanted = layer.spellings_of(np.concatenate(pools)), other.spellings_of(anchors)
        rivals = [
            pool[rivals_among([labels[row] for row in pool.tolist()], wanted[anchor])].tolist()
            for pool, anchor in zip(pools, anchors.tolist(), strict=True)
        ]
        return [each.tolist() for each in near], rivals

    def _described(
        self, side: int, views: _Views, rivals: list[list[int]], shapes: dict[int, Any], lines: list[Line]
    ) -> list[list[Rival]]:
        described: list[list[Rival]] = [[] for _ in rivals]
        if not len(pairs := np.repeat(np.arange(len(rivals)), list(map(len, rivals)))):
            return described
        rows, both = views.rows[pairs], views.shapes[pairs]
        rows[:, side] = list(chain(*rivals))
        both[:, side] = [shapes[row] for row in rows[:, side].tolist()]
        _, distances, areas, common = measured(both, views.metres[pairs], self._crs)
        texts, shares = _texts(self._pair_table(rows[:, 0], rows[:, 1])), _share(common, areas[:, 1 - side])
        columns = [(at, texts[line[1 + side]]) for at, line in enumerate(lines) if line[1 + side] in texts]
        for place, pair in enumerate(pairs.tolist()):
            described[pair].append(
                Rival(
                    figure=1 + len(described[pair]),
                    id=texts[f"{SIDES[side]}_id"][place],
                    values=[(at, column[place]) for at, column in columns if column[place]][:MOST_VALUES],
                    distance=_plain(distances[place]),
                    area=_plain(areas[place, side]),
                    share=_plain(shares[place]),
                )
            )
        return described


def as_text(column: pa.ChunkedArray) -> list[str]:
    return [text or "" for text in flat_column(column).cast(pa.string()).to_pylist()]


def _texts(pairs: pa.Table) -> dict[str, list[str]]:
    return {name: as_text(pairs[name]) for name in pairs.column_names if name.startswith(SIDES)}


def _plain(numbers: np.ndarray) -> Any:
    """For JSON, which has no NaN."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.minimum(part / np.maximum(whole, 1e-300), 1)


def _lines(columns: list[str], compared: Sequence[tuple[str, str]]) -> list[Line]:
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
    if np.isnan(window).any():  # a rival by its text, of two rows that have no shapes
        return shapely.envelope(shape)
    inside = shapely.intersection(shape, shapely.box(*window))
    return shapely.simplify(inside, (window[3] - window[1]) / 4000)  # well under a pixel
