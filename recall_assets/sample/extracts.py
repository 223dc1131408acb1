"""Generated OpenStreetMap extracts: two regions of parks and roads, a later version of one, and a town."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from recall_assets.storage.files import replacing

_TAGS = {"Polygon": ("leisure", "park"), "LineString": ("highway", "residential")}
_TOWN_TAGS = {"Polygon": ("building", "yes"), "Point": ("emergency", "fire_hydrant")}
HOUSE_DEGREES, HOUSES_A_HYDRANT = 5e-5, 10
EDITED = 40  # one way in so many is new, one is deleted and one is moved
MOVE_DEGREES = 2e-4
NODES_A_WAY = 10_000  # more than any has, so that node ids never clash


def write_extracts(folder: Path, shapes: np.ndarray) -> None:
    """Polygons become parks, and lines roads. Shapes of several parts are left out."""
    ways = {number: shape for number, shape in enumerate(shapes, 1) if shape.geom_type in _TAGS}
    middle = np.median(shapely.bounds(shapes)[:, 1])
    north = {number: shape for number, shape in ways.items() if shape.bounds[1] > middle}
    later = {
        number: shape if number % EDITED != 2 else shapely.transform(shape, lambda xy: xy + MOVE_DEGREES)
        for number, shape in north.items()
        if number % EDITED != 1
    }
    _write(folder / "south-260101.osm", {number: ways[number] for number in ways if number not in north})
    _write(folder / "north-260101.osm", {number: north[number] for number in north if number % EDITED})
    _write(folder / "north-260201.osm", later)


def write_town(path: Path, spots: np.ndarray) -> None:
    """A building on each of `spots` (n, 2), and a hydrant beside some."""
    houses = shapely.box(*(spots - HOUSE_DEGREES).T, *(spots + HOUSE_DEGREES).T)
    hydrants = shapely.points(spots[::HOUSES_A_HYDRANT] + 3 * HOUSE_DEGREES)
    _write(path, dict(enumerate([*houses, *hydrants], 1)), _TOWN_TAGS)


def _write(
    path: Path, shapes: Mapping[int, shapely.Geometry], tags: Mapping[str, tuple[str, str]] = _TAGS
) -> None:
    nodes, lines = [], []
    for number, shape in shapes.items():
        tag = '<tag k="{}" v="{}"/>'.format(*tags[shape.geom_type])
        if shape.geom_type == "Point":
            nodes.append(
                f'<node id="{number * NODES_A_WAY}" lon="{shape.x:.7f}" lat="{shape.y:.7f}">{tag}</node>'
            )
            continue
        is_area = shape.geom_type == "Polygon"
        points = shape.exterior.coords[:-1] if is_area else shape.coords
        ids = range(number * NODES_A_WAY, number * NODES_A_WAY + len(points))
        nodes += [
            f'<node id="{id_}" lon="{x:.7f}" lat="{y:.7f}"/>' for id_, (x, y) in zip(ids, points, strict=True)
        ]
        references = "".join(f'<nd ref="{id_}"/>' for id_ in [*ids, *(ids[:1] if is_area else ())])
        lines.append(f'<way id="{number}">{references}{tag}</way>')
    with replacing(path) as draft:
        draft.write_text(
            "\n".join(['<osm version="0.6" generator="recall-assets">', *nodes, *lines, "</osm>\n"])
        )
