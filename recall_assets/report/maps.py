"""Where the links and the changes are: each area that has some, a close-up, and single pairs, as SVG paths.

The report works offline, so the layers themselves are the base map. Each panel has a scale bar.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import shapely

from recall_assets.linking.geometry.coordinates.crs import in_degrees
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.report.clusters import clusters, corners_of, densest_area, span, unwrapped
from recall_assets.report.content import BY_SCORE, BY_VERDICT, Example, ReportContent
from recall_assets.report.templating import COLOURS
from recall_assets.report.wording import counted, is_about_matches

SMALL, HALF, WIDE = (226, 150), (480, 380), (976, 460)  # panel sizes, in pixels

_MOST_DOTS = 20_000  # in a panel; with the next, this keeps a report under about 1.5 MB
_MOST_VERTICES = 30_000  # for each side
_MOST_CLUSTERS = 4
_SHAPES_ACROSS = 20  # typical shapes that fit in the height of the close-up
_MOST_ON_TOP = 150  # more targets than this would hide the dots, and so go underneath
_FRAMED_LINKS = 60  # by the close-up of a join by distance
_NEAR_TO_FAR = ("#e8b000", "#f0782a", "#cc3f6c", "#8420a4", "#2a3bb8")  # ever darker, for any colour vision
_BLUE, _RED, _GREEN, _, _AMBER = COLOURS[:5]
_FIXED_COLOURS = {  # these mean the same in every report, whichever is commonest
    **dict(zip(BY_VERDICT, (_GREEN, _BLUE), strict=True)),
    **dict(zip(BY_SCORE, (_BLUE, _AMBER), strict=True)),
    **{"added": _GREEN, "removed": _RED, "changed": _BLUE},
}


@dataclass(frozen=True)
class Window:
    """The part of the world that a panel shows."""

    centre: np.ndarray
    zoom: np.ndarray  # pixels for each unit of x and of y
    size: tuple[int, int]
    crs: str | None

    @classmethod
    def around(
        cls, points: np.ndarray, size: tuple[int, int], crs: str | None, margin: float = 1.18
    ) -> "Window":
        geographic, (low, high) = in_degrees(crs), corners_of(points)
        centre = (low + high) / 2
        aspect = np.array([max(math.cos(math.radians(centre[1])), 0.05) if geographic else 1, 1])
        units_a_pixel = ((high - low) * aspect / size).max() * margin or (1e-5 if geographic else 1)
        return cls(centre, aspect / units_a_pixel, size, crs)

    @property
    def geographic(self) -> bool:
        return in_degrees(self.crs)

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
        """Its length in pixels, and its label: on the ground at the centre, if that has a place there."""
        step = np.array([0, np.copysign(1 / self.zoom[1], self.centre[1])])  # a pixel, and never past a pole
        metres = np.hypot(*ground_of(self.crs).local(self.centre[None] - step, self.centre[None])[0])
        on_ground = self.crs is not None and metres > 0
        a_pixel = metres if on_ground else abs(step[1])
        longest = min(120, self.size[0] / 4) * a_pixel
        power = 10.0 ** math.floor(math.log10(longest))
        length = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= longest)
        metric = f"{length:g} m" if length < 1000 else f"{length / 1000:,g} km"
        return round(length / a_pixel), metric if on_ground else f"{length:,.10g} units"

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
    on_top: list[tuple[str, str]] = field(default_factory=list)  # shapes that the dots must not hide
    outline: list[int] | None = None  # where the next panel lies


def kind_colours(kinds: list[str]) -> dict[str, str]:
    """The commonest kind first. Relations beyond the palette share its last colour."""
    return {
        kind: _FIXED_COLOURS.get(kind, COLOURS[min(rank, len(COLOURS) - 1)])
        for rank, (kind, _) in enumerate(Counter(kinds).most_common())
    }


def link_colours(content: ReportContent) -> dict[str, str]:
    if not content.distances:
        return kind_colours(content.link_kinds)
    bands = content.distances.bands
    shades = np.linspace(len(_NEAR_TO_FAR) - 1, 0, len(bands)).round().astype(int)[::-1]
    return {band: _NEAR_TO_FAR[shade] for band, shade in zip(bands, shades, strict=True)}


def point_panels(content: ReportContent) -> list[Panel]:
    colours = list(map(link_colours(content).__getitem__, content.link_kinds))
    return _dot_panels(content.link_points, colours, "links", content.backdrop, content.crs, content.far_ends)


def change_panels(content: ReportContent) -> list[Panel]:
    plain = {"other": [shape for shapes in content.backdrop.values() for shape in shapes]}
    colours = list(map(kind_colours(content.change_kinds).__getitem__, content.change_kinds))
    return _dot_panels(content.change_points, colours, "changes", plain, content.crs, np.empty((0, 2)))


def _dot_panels(
    points: np.ndarray,
    point_colours: list[str],
    noun: str,
    layers: dict[str, list[bytes]],
    crs: str | None,
    far_ends: np.ndarray,
) -> list[Panel]:
    """Dots over the layers: each of the largest areas that lie apart, or all and the densest part.

    An overview also frames the `far_ends`.
    """
    finite = np.isfinite(points).all(axis=1)
    if not finite.any():
        return []
    colours = np.array(point_colours)[finite]
    points = unwrapped(points[finite], in_degrees(crs))

    backdrop = {kind: shapely.from_wkb(shapes) for kind, shapes in layers.items() if shapes}

    def panel(title: str, around: np.ndarray, size: tuple[int, int]) -> Panel:
        window = Window.around(around, size, crs)
        seen = window.holds(points)
        dots, dot_size = _dots(window.pixels(points[seen]), colours[seen], keep_rare=not len(far_ends))
        drawn = Panel(title, window, dots, dot_size)
        for kind, shapes in backdrop.items():
            paths = _paths(shapes, window, _MOST_VERTICES // _MOST_CLUSTERS)
            level = drawn.on_top if kind == "every-target" and len(paths) <= _MOST_ON_TOP else drawn.shapes
            level.extend((f"{kind} {form}", path) for form, path in _joined(paths))
        return drawn

    areas = clusters(points)
    if len(areas) > 1:
        return [
            panel(f"Area {number} of {len(areas)}: {len(area) / len(points):.0%} of the {noun}", area, HALF)
            for number, area in enumerate(areas[:_MOST_CLUSTERS], 1)
        ]
    dense, whole = densest_area(points), unwrapped(np.vstack([points, far_ends]), in_degrees(crs))
    if not span(dense) or len(dense) < 10:
        return [panel("Overview", whole, WIDE)]
    overview, closer = panel("Overview", whole, HALF), panel("The densest area", dense, HALF)
    overview.outline = overview.window.outline(closer.window)
    return [overview, closer]


def pair_panel(example: Example, crs: str | None) -> Panel | None:
    """None unless a row has more than a point: two dots say less than their distance does."""
    sides = zip(("source", "target"), example.shapes, strict=True)
    shapes = {side: shapely.from_wkb(wkb) for side, wkb in sides if wkb}
    if all(shapely.get_num_coordinates(shape) == 1 for shape in shapes.values()):
        return None
    corners = shapely.bounds(list(shapes.values())).reshape(-1, 2)
    window = Window.around(unwrapped(corners, in_degrees(crs)), SMALL, crs, margin=1.7)
    drawn = [
        (f"{side} {kind}", path)
        for side, shape in shapes.items()
        for kind, path in _paths(np.array([shape]), window, _MOST_VERTICES // 20)
    ]
    return Panel("The two shapes", window, shapes=drawn)


def shape_panel(content: ReportContent) -> Panel | None:
    """The shapes of the links around one busy spot, at a scale where a typical one shows."""
    if not content.shapes:
        return None
    # A large shape may be in every pair, so each is parsed once.
    distinct: dict[bytes, int] = {}
    pairs = np.array([[distinct.setdefault(wkb, len(distinct)) for wkb in pair] for pair in content.shapes])
    shapes = shapely.from_wkb(list(distinct))
    if content.distances:
        return _gap_panel(shapes, pairs, content.crs)
    boxes = shapely.bounds(shapes)
    sizes = (boxes[:, 2:] - boxes[:, :2]).max(axis=1)
    if is_about_matches(content.summary) and not sizes.any():  # matched points would only hide each other
        return None
    smaller = pairs[np.arange(len(pairs)), sizes[pairs].argmin(axis=1)]
    spots = unwrapped((boxes[smaller, :2] + boxes[smaller, 2:]) / 2, in_degrees(content.crs))
    extents = np.where(sizes[smaller] > 0, sizes[smaller], sizes[pairs].max(axis=1) / 4)  # points have none
    typical = np.sort(extents)[len(extents) // 2]

    reach = typical * _SHAPES_ACROSS / 2 or span(densest_area(spots))
    hubs = spots[:: len(spots) // 150 + 1]
    near = (np.abs(hubs[:, :1] - spots[:, 0]) <= 2 * reach) & (np.abs(hubs[:, 1:] - spots[:, 1]) <= reach)
    chosen = near[near.sum(axis=1).argmax()]
    margins = np.minimum(extents[chosen], 4 * typical)[:, None] / 2
    corners = np.vstack([spots[chosen] - margins, spots[chosen] + margins])
    window = Window.around(corners, WIDE, content.crs)

    return _pairs_panel(shapes, pairs[window.holds(spots)], window)


def _gap_panel(shapes: np.ndarray, pairs: np.ndarray, crs: str | None) -> Panel:
    """Both ends of the links around one target, and the shortest line of each. `pairs` index `shapes`."""
    ends = unwrapped(_shortest_lines(shapes, pairs, crs).reshape(-1, 2), in_degrees(crs)).reshape(-1, 2, 2)
    hub = ends[np.abs(ends[:, 1] - np.median(ends[:, 1], axis=0)).max(axis=1).argmin(), 1]
    framed = np.argsort(np.abs(ends - hub).max(axis=(1, 2)), kind="stable")[:_FRAMED_LINKS]
    corners = ends[framed].reshape(-1, 2)
    if not span(corners):  # they all meet in one spot
        corners = shapely.bounds(shapes[pairs[framed, 0]]).reshape(-1, 2)
    window = Window.around(corners, WIDE, crs)
    seen = window.holds(ends[:, 0]) & window.holds(ends[:, 1])
    panel = _pairs_panel(shapes, pairs[seen], window)
    lines = window.pixels(ends[seen].reshape(-1, 2)).reshape(-1, 4).round(1).tolist()
    panel.shapes.insert(0, ("gap line", "".join("M{} {} {} {}".format(*line) for line in lines)))
    return panel


def _shortest_lines(shapes: np.ndarray, pairs: np.ndarray, crs: str | None) -> np.ndarray:
    """(pairs, 2 ends, 2), from source to target, in a plane with one scale on both axes."""
    scale = Window.around(shapely.bounds(shapes[pairs[:, 0]])[:, :2], WIDE, crs).zoom
    flat = shapely.transform(shapes, lambda points: points * scale)
    shapely.prepare(flat)  # only the first of two shapes uses its index, so the larger goes first
    turned = shapely.get_num_coordinates(flat)[pairs].argmax(axis=1) == 1
    lines = shapely.shortest_line(*flat[np.where(turned[:, None], pairs[:, ::-1], pairs)].T)
    return shapely.get_coordinates(np.where(turned, shapely.reverse(lines), lines)).reshape(-1, 2, 2) / scale


def _pairs_panel(shapes: np.ndarray, shown: np.ndarray, window: Window) -> Panel:
    panel = Panel(f"The shapes of {counted(len(shown), 'link')}", window)
    for side, places in zip(("source", "target"), shown.T, strict=True):
        panel.shapes += [
            (f"{side} {kind}", path)
            for kind, path in _paths(shapes[np.bincount(places, minlength=len(shapes)) > 0], window)
        ]
    return panel


def _dots(pixels: np.ndarray, colours: np.ndarray, keep_rare: bool) -> tuple[list[tuple[str, str]], float]:
    """One path for each colour, the commonest underneath, and the size of a dot.

    Bands of distance do not `keep_rare` colours, since the rarest would then cover a whole town.
    """
    shade = np.unique(colours, return_inverse=True)[1]
    for grain in (1, 2, 3, 4, 6) if keep_rare else (3, 4, 6):  # dots closer than this many pixels become one
        cells = np.round(pixels / grain).astype(int) * grain
        # While there is room, each colour keeps its dot, so that a rare kind is not lost among the others.
        kept = np.unique(cells @ (4096, 1) * len(COLOURS) + shade * (grain == 1), return_index=True)[1]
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


def _joined(paths: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """One path for each kind, which a browser draws far faster than thousands."""
    kinds = dict.fromkeys(kind for kind, _ in paths)
    return [(kind, "".join(path for each, path in paths if each == kind)) for kind in kinds]


def _paths(shapes: np.ndarray, window: Window, most_vertices: int = _MOST_VERTICES) -> list[tuple[str, str]]:
    """The kind (area, line or point) and the path of each part that the window shows."""
    reach = 0.52 * np.divide(window.size, window.zoom)  # the cut edges fall just out of sight
    turns = (0, -360, 360) if window.geographic else (0,)
    centres = [window.centre + np.array([turn, 0]) for turn in turns]
    boxes = shapely.bounds(shapes)
    in_sight = [((boxes[:, :2] <= at + reach) & (boxes[:, 2:] >= at - reach)).all(1) for at in centres]
    parts = np.concatenate(
        [
            _clipped(shapes[seen], [*(at - reach), *(at + reach)])
            for at, seen in zip(centres, in_sight, strict=True)
        ]
    )
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = shapely.transform(parts[~shapely.is_empty(parts)], window.pixels)
    for tolerance in (0.4, 1, 3):  # pixels
        simple = shapely.simplify(parts, tolerance, preserve_topology=False)
        if shapely.get_num_coordinates(simple).sum() <= most_vertices:
            break
    # An area thinner than the tolerance vanishes, so its box stands for it.
    parts = np.where(shapely.is_empty(simple), shapely.envelope(parts), simple)
    parts = parts[np.argsort(-shapely.length(parts), kind="stable")]
    cost = np.cumsum(shapely.get_num_coordinates(parts) + 4)  # an element is as long as four vertices
    parts = parts[cost <= 1.3 * most_vertices]
    kinds = [("point", "line", "area")[dimension] for dimension in shapely.get_dimensions(parts)]
    outlines = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    # SVG reads "M1 2, 3 4" as a line. A step of no length ends each, so that a lone point shows too.
    texts = shapely.to_wkt(outlines, rounding_precision=1)
    paths = ("".join(f"M{line}h0" for line in re.findall(r"\(([^()]+)\)", text)) for text in texts)
    return list(zip(kinds, paths, strict=True))
