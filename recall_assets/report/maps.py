"""Where the links are: an overview, the densest area, and some shapes close up, as SVG paths.

There is no base map, as the report works offline. Each panel has a scale bar and names its centre.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import shapely

from recall_assets.report.content import ReportContent
from recall_assets.report.templating import COLOURS, counted

HALF, WIDE = (480, 380), (976, 460)  # panel sizes, in pixels

_METRES_A_DEGREE = 111_195
_MOST_DOTS = 20_000  # in a panel; with the next, this keeps a report under about 1.5 MB
_MOST_VERTICES = 30_000  # for each side
_SHAPES_ACROSS = 20  # typical shapes that fit in the height of the close-up


@dataclass(frozen=True)
class Window:
    """The part of the world that a panel shows."""

    centre: np.ndarray
    zoom: np.ndarray  # pixels for each unit of x and of y
    size: tuple[int, int]
    geographic: bool

    @classmethod
    def around(cls, points: np.ndarray, size: tuple[int, int], geographic: bool) -> "Window":
        low, high = _corners(points)
        centre = (low + high) / 2
        aspect = np.array([max(math.cos(math.radians(centre[1])), 0.05) if geographic else 1, 1])
        units_a_pixel = ((high - low) * aspect / size).max() * 1.18 or (1e-5 if geographic else 1)
        return cls(centre, aspect / units_a_pixel, size, geographic)

    def pixels(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.centre
        if self.geographic:
            offsets[:, 0] -= 360 * np.round(offsets[:, 0] / 360)
        return offsets * self.zoom * (1, -1) + np.divide(self.size, 2)

    def holds(self, points: np.ndarray) -> np.ndarray:
        x, y = self.pixels(points).T
        return (x >= 0) & (x <= self.size[0]) & (y >= 0) & (y <= self.size[1])

    def outline(self, other: "Window") -> list[int]:
        """x, y, width and height of a closer window in this one, large enough to see."""
        extent = np.maximum(np.divide(other.size, other.zoom) * self.zoom, 14)
        return [round(value) for value in (*(self.pixels(other.centre[None])[0] - extent / 2), *extent)]

    @property
    def scale_bar(self) -> tuple[int, str]:
        """Its length in pixels, and its label."""
        a_pixel = (_METRES_A_DEGREE if self.geographic else 1) / self.zoom[1]
        power = 10.0 ** math.floor(math.log10(120 * a_pixel))
        length = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= 120 * a_pixel)
        metric = f"{length:g} m" if length < 1000 else f"{length / 1000:,g} km"
        return round(length / a_pixel), metric if self.geographic else f"{length:,.10g} units"

    @property
    def place(self) -> str:
        x, y = self.centre
        if not self.geographic:
            return f"x {x:,.7g}, y {y:,.7g}"
        x = (x + 180) % 360 - 180
        return f"{abs(y):.3f}° {'S' if y < 0 else 'N'}, {abs(x):.3f}° {'W' if x < 0 else 'E'}"


@dataclass
class Panel:
    title: str
    window: Window
    dots: list[tuple[str, str]] = field(default_factory=list)  # colour and path
    dot_size: float = 5
    shapes: list[tuple[str, str]] = field(default_factory=list)  # CSS classes and path
    outline: list[int] | None = None  # where the next panel lies


def relation_colours(relations: list[str]) -> dict[str, str]:
    """The commonest relation first. Those beyond the palette share its last colour."""
    ranked = Counter(relations).most_common()
    return {word: COLOURS[min(rank, len(COLOURS) - 1)] for rank, (word, _) in enumerate(ranked)}


def point_panels(content: ReportContent) -> list[Panel]:
    """All the links and, where that shows more, their densest area."""
    points = np.asarray(content.link_points, dtype=float).reshape(-1, 2)
    finite = np.isfinite(points).all(axis=1)
    if not finite.any():
        return []
    palette = relation_colours(content.link_relations)
    colours = np.array([palette[word] for word in content.link_relations])[finite]
    points = _unwrapped(points[finite], content.geographic)

    def panel(title: str, window: Window) -> Panel:
        seen = window.holds(points)
        return Panel(title, window, *_dots(window.pixels(points[seen]), colours[seen]))

    dense = _densest_area(points)
    if not _span(dense) or len(dense) < 10:
        return [panel("Overview", Window.around(points, WIDE, content.geographic))]
    overview = panel("Overview", Window.around(points, HALF, content.geographic))
    closer = panel("The densest area", Window.around(dense, HALF, content.geographic))
    overview.outline = overview.window.outline(closer.window)
    return [overview, closer]


def shape_panel(content: ReportContent) -> Panel | None:
    """The shapes of the links around one busy spot, at a scale where a typical one shows."""
    if not content.shapes:
        return None
    # A large shape may be in every pair, so each is parsed once.
    distinct: dict[bytes, int] = {}
    pairs = np.array([[distinct.setdefault(wkb, len(distinct)) for wkb in pair] for pair in content.shapes])
    shapes = shapely.from_wkb(list(distinct))
    boxes = shapely.bounds(shapes)
    sizes = (boxes[:, 2:] - boxes[:, :2]).max(axis=1)
    smaller = pairs[np.arange(len(pairs)), sizes[pairs].argmin(axis=1)]
    spots = _unwrapped((boxes[smaller, :2] + boxes[smaller, 2:]) / 2, content.geographic)
    extents = np.where(sizes[smaller] > 0, sizes[smaller], sizes[pairs].max(axis=1) / 4)  # points have none
    typical = np.sort(extents)[len(extents) // 2]

    reach = typical * _SHAPES_ACROSS / 2 or _span(_densest_area(spots))
    hubs = spots[:: len(spots) // 150 + 1]
    near = (np.abs(hubs[:, :1] - spots[:, 0]) <= 2 * reach) & (np.abs(hubs[:, 1:] - spots[:, 1]) <= reach)
    chosen = near[near.sum(axis=1).argmax()]
    margins = np.minimum(extents[chosen], 4 * typical)[:, None] / 2
    corners = np.vstack([spots[chosen] - margins, spots[chosen] + margins])
    window = Window.around(corners, WIDE, content.geographic)

    shown = pairs[window.holds(spots)]
    panel = Panel(f"The shapes of {counted(len(shown), 'link')}", window)
    for side, places in zip(("source", "target"), shown.T, strict=True):
        panel.shapes += [
            (f"{side} {kind}", path)
            for kind, path in _paths(shapes[np.bincount(places, minlength=len(shapes)) > 0], window)
        ]
    return panel


def _unwrapped(points: np.ndarray, geographic: bool) -> np.ndarray:
    """Longitudes with the seam moved to their widest gap, so that Fiji stays in one piece."""
    if not geographic or np.ptp(points[:, 0]) <= 180:
        return points
    ordered = np.sort(points[:, 0])
    gaps = np.diff(ordered)
    if gaps.max() <= 360 - np.ptp(ordered):
        return points
    return points + np.outer(points[:, 0] <= ordered[gaps.argmax()], (360, 0))


def _densest_area(points: np.ndarray) -> np.ndarray:
    """The points in and around the fullest cell of a grid; and so again while they form a few clumps."""
    for _ in range(5):
        near = _around_fullest_cell(points)
        if not _span(points[near]):
            break
        points = points[near]
        if not _clumped(points):
            break
    return points


def _cells(points: np.ndarray, across: int) -> tuple[np.ndarray, np.ndarray]:
    """Each point's column and row in a square grid over them all, and the number of points in each cell."""
    places = ((points - _corners(points)[0]) / (_span(points) or 1) * (across - 0.5)).astype(int)
    counts = np.bincount(places[:, 0] * across + places[:, 1], minlength=across**2)
    return places, counts.reshape(across, across)


def _around_fullest_cell(points: np.ndarray, across: int = 16) -> np.ndarray:
    places, counts = _cells(points, across)
    column, row = divmod(counts.argmax(), across)
    return (np.abs(places[:, 0] - column) <= 1) & (np.abs(places[:, 1] - row) <= 1)


def _clumped(points: np.ndarray) -> bool:
    """Whether a map of these points would show most of them on top of each other, in a few spots."""
    counts = np.sort(_cells(points, 48)[1], axis=None)
    return len(points) > 50 and counts[-10:].sum() > 0.8 * len(points)


def _corners(points: np.ndarray) -> np.ndarray:
    x, y = points.T  # numpy reduces a column ten times faster than it does axis 0
    return np.array([(x.min(), y.min()), (x.max(), y.max())])


def _span(points: np.ndarray) -> float:
    return float(np.ptp(_corners(points), axis=0).max())


def _dots(pixels: np.ndarray, colours: np.ndarray) -> tuple[list[tuple[str, str]], float]:
    """One path for each colour, the commonest underneath, and the size of a dot."""
    for grain in (1, 2, 3, 4, 6):  # dots closer than this many pixels become one
        cells = np.round(pixels / grain).astype(int) * grain
        kept = np.unique(cells @ (4096, 1), return_index=True)[1]
        if len(kept) <= _MOST_DOTS:
            break
    paths = [
        (str(colour), "".join(f"M{x} {y}h0" for x, y in cells[kept[colours[kept] == colour]].tolist()))
        for colour, _ in Counter(colours[kept].tolist()).most_common()
    ]
    return paths, max(grain, 6 if len(kept) < 300 else 4 if len(kept) < 2000 else 2.5)


def _clipped(shapes: np.ndarray, box: list[float]) -> np.ndarray:
    try:
        return shapely.clip_by_rect(shapes, *box)
    except shapely.errors.GEOSException:  # the fast way fails on slivers
        return shapely.intersection(shapely.make_valid(shapes), shapely.box(*box))


def _paths(shapes: np.ndarray, window: Window) -> list[tuple[str, str]]:
    """The kind (area, line or point) and the path of each part that the window shows."""
    reach = 0.52 * np.divide(window.size, window.zoom)  # the cut edges fall just out of sight
    turns = (0, -360, 360) if window.geographic else (0,)
    centres = [window.centre + np.array([turn, 0]) for turn in turns]
    parts = np.concatenate([_clipped(shapes, [*(at - reach), *(at + reach)]) for at in centres])
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = shapely.transform(parts[~shapely.is_empty(parts)], window.pixels)
    for tolerance in (0.4, 1, 3):  # pixels
        simple = shapely.simplify(parts, tolerance, preserve_topology=False)
        if shapely.get_num_coordinates(simple).sum() <= _MOST_VERTICES:
            break
    # An area thinner than the tolerance vanishes, so its box stands for it.
    parts = np.where(shapely.is_empty(simple), shapely.envelope(parts), simple)
    parts = parts[np.argsort(-shapely.length(parts), kind="stable")]
    cost = np.cumsum(shapely.get_num_coordinates(parts) + 4)  # an element is as long as four vertices
    parts = parts[cost <= 1.3 * _MOST_VERTICES]
    kinds = [("point", "line", "area")[dimension] for dimension in shapely.get_dimensions(parts)]
    outlines = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    # SVG reads "M1 2, 3 4" as a line. A step of no length ends each, so that a lone point shows too.
    texts = shapely.to_wkt(outlines, rounding_precision=1)
    paths = ("".join(f"M{line}h0" for line in re.findall(r"\(([^()]+)\)", text)) for text in texts)
    return list(zip(kinds, paths, strict=True))
