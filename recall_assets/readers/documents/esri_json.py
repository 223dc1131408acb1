"""Geometry and CRS as ArcGIS writes them in JSON ("Geometry objects", in the ArcGIS REST API)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from recall_assets.limits import VERTEX_BYTES, Limits
from recall_assets.readers.arcs import arc, arc_around
from recall_assets.readers.documents.geojson_shapes import BadGeometry, box, positions

_KEYS = {"x", "points", "paths", "rings", "curvePaths", "curveRings", "xmin"}
_LAST_EPSG_CODE = 32767  # higher codes are Esri's own
_WEB_MERCATOR = ("102100", "102113", "900913")


def is_geometry(value: Any) -> bool:
    return isinstance(value, dict) and "coordinates" not in value and not _KEYS.isdisjoint(value)


def crs_of(reference: dict[str, Any]) -> str | None:
    code = str(reference.get("latestWkid") or reference.get("wkid"))
    if not (code.isdecimal() and len(code) < 10):
        return str(reference.get("wkt2") or reference.get("wkt") or "") or None
    if code in _WEB_MERCATOR:
        return "EPSG:3857"
    return f"{'EPSG' if int(code) <= _LAST_EPSG_CODE else 'ESRI'}:{code}"


def to_geojson(geometry: dict[str, Any], name: str, limits: Limits) -> dict[str, Any]:
    count = 0

    def counted(vertices: np.ndarray) -> np.ndarray:
        """Arcs make many vertices of few bytes."""
        nonlocal count
        count += len(vertices)
        limits.check_geometry_bytes(count * VERTEX_BYTES, name)
        return vertices

    if "x" in geometry:
        empty = geometry["x"] in (None, "NaN")
        return {"type": "Point", "coordinates": [] if empty else [geometry["x"], geometry["y"]]}
    if "points" in geometry:
        return {"type": "MultiPoint", "coordinates": geometry["points"]}
    if "xmin" in geometry:
        return box(*(geometry[key] for key in ("xmin", "ymin", "xmax", "ymax")))
    if "paths" in geometry or "curvePaths" in geometry:
        paths = geometry.get("curvePaths") or geometry["paths"]
        kind, parts = "LineString", [_vertices(path, counted) for path in paths]
    else:
        rings = geometry.get("curveRings") or geometry["rings"]
        kind, parts = "Polygon", _polygons([_vertices(ring, counted) for ring in rings])
    return (
        {"type": kind, "coordinates": parts[0]}
        if len(parts) == 1
        else {"type": f"Multi{kind}", "coordinates": parts}
    )


def _vertices(path: list[Any], counted: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    if dict not in map(type, path):
        return positions(path)
    vertices = [positions(path[:1])]
    for step in path[1:]:
        vertices.append(
            counted(_curve(vertices[-1][-1], step)[1:]) if isinstance(step, dict) else positions([step])
        )
    return np.concatenate(vertices)


def _curve(start: np.ndarray, step: dict[str, Any]) -> np.ndarray:
    if "c" in step:
        end, middle = positions(step["c"])
        return arc(start, middle, end)
    if "a" in step:
        end, centre, minor, clockwise, *ellipse = step[
            "a"
        ]  # its rotation, longer semi-axis and ratio of axes
        if not ellipse or np.isclose(abs(ellipse[2]), 1, rtol=1e-9, atol=0):
            end, centre = positions([end, centre])
            return arc_around(start, end, centre, bool(clockwise), bool(minor))
    raise BadGeometry("an elliptic or Bézier curve")


def _polygons(rings: list[np.ndarray]) -> list[Any]:
    """Sorts rings into shells and their holes, by what lies in what: not every writer winds them rightly."""
    if len(rings) < 2 or any(len(ring) < 3 or not np.isfinite(ring).all() for ring in rings):
        return [[ring] for ring in rings]
    import shapely

    outlines = np.array([shapely.linearrings(ring) for ring in rings])
    filled, anticlockwise = shapely.polygons(outlines), shapely.is_ccw(outlines)
    areas = shapely.area(filled)
    shapely.prepare(filled)
    outer, inner = shapely.STRtree(shapely.point_on_surface(filled)).query(filled, "intersects")
    larger = areas[outer] > areas[inner]
    outer, inner = outer[larger], inner[larger]
    # A hole may stray over its shell's edge. Rings wound alike that only overlap are both shells.
    inside = anticlockwise[outer] != anticlockwise[inner]
    inside[~inside] = shapely.covers(filled[outer[~inside]], filled[inner[~inside]])
    smallest_last = np.argsort(-areas[outer[inside]], kind="stable")
    parent = dict(zip(inner[inside][smallest_last], outer[inside][smallest_last], strict=True))
    shells: dict[int, list[np.ndarray]] = {}
    for ring in np.argsort(-areas, kind="stable"):
        if parent.get(ring) in shells:
            shells[parent[ring]].append(rings[ring])
        else:
            shells[ring] = [rings[ring]]
    return [shells[ring] for ring in sorted(shells)]
