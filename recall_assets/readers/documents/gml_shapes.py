"""A GML geometry (ISO 19136, and GML 2) in the form of GeoJSON, with x before y."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from recall_assets.limits import VERTEX_BYTES, Limits
from recall_assets.readers.arcs import arc
from recall_assets.readers.documents.geojson_shapes import BadGeometry, box, collection, point
from recall_assets.readers.documents.gml_positions import (
    ENVELOPES,
    Frame,
    axes,
    position,
    shows_heights,
    srs_name,
    stated_dimension,
    system_of,
    unstated_width,
    with_epsg_eastings,
)
from recall_assets.readers.gis.footprints import footprint

_STRAIGHT = ("LineString", "LinearRing", "LineStringSegment", "GeodesicString", "Geodesic")
_ARCS = ("Arc", "ArcString", "Circle")
_CHAINS = ("Curve", "CompositeCurve", "OrientableCurve", "Ring")
_POLYGONS = ("Polygon", "PolygonPatch", "Triangle", "Rectangle")
_SURFACES = ("Surface", "CompositeSurface", "OrientableSurface")
_IN_3D = ("Solid", "CompositeSolid", "MultiSolid", "Shell", "PolyhedralSurface", "TriangulatedSurface", "Tin")
_MULTIPLES = ("MultiPoint", "MultiLineString", "MultiCurve", "MultiPolygon", "MultiSurface")
_COLLECTIONS = ("MultiGeometry", "GeometricComplex")
_AGGREGATES = (*_SURFACES, *_IN_3D, *_MULTIPLES, *_COLLECTIONS)
GEOMETRIES = {"Point", *ENVELOPES, *_STRAIGHT, *_ARCS, *_CHAINS, *_POLYGONS, *_AGGREGATES}
_HOLDERS = ("Member", "Members", "segments", "atches", "baseCurve", "baseSurface", "exterior", "element")
_MOST_LINKS = 64  # to one element. Links to links could otherwise double a shape at each step, or never end

Framed = tuple[Element, Frame]  # a geometry, or a link to one, and what it inherits


class GmlGeometry:
    """Makes one feature's shape. Links by `#id` are followed within that feature, and no further."""

    def __init__(self, feature: Element, name: str, limits: Limits, any_crs: bool, flat: bool) -> None:
        """`any_crs`: the user has named the CRS. `flat`: the file marks the geometries that have heights."""
        self._feature, self._name, self._limits = feature, name, limits
        self._any_crs, self._flat = any_crs, flat
        self._frame = Frame()  # of the geometry being converted
        self._followed: Counter[str] = Counter()
        self._systems: set[str | None] = set()
        self._vertices = 0
        self.assumed_heights = False  # whether only its numbers showed that some posList has them

    def together(self, geometries: list[Framed]) -> dict[str, Any]:
        members = [self._convert(geometry, 0) for geometry in self._in_turn(geometries)]
        return members[0] if len(members) == 1 else collection(members)

    def ground(self, geometries: list[Framed]) -> dict[str, Any]:
        """The footprint of all their surfaces or, if they have none, their lines and points."""
        members = [self._convert(geometry, 0, in_3d=True) for geometry in self._in_turn(geometries)]
        return _footprint(members)

    def _in_turn(self, geometries: list[Framed]) -> Iterator[Element]:
        for geometry, frame in geometries:
            geometry = self._target(geometry)
            self._frame = frame._replace(srs=srs_name(geometry) or frame.srs)
            _hand_down(geometry)
            yield geometry

    @cached_property
    def _by_id(self) -> dict[str, Element]:
        _hand_down(self._feature)  # a link's target keeps what it inherits where it stands
        return {f"#{each.get('id')}": each for each in self._feature.iter() if each.tag in GEOMETRIES}

    def _target(self, element: Element) -> Element:
        """What a link names, or any other element itself."""
        if len(element) or not (address := element.get("href", "").strip()):
            return element
        if address not in self._by_id:
            raise BadGeometry("geometry is a link, which is not followed")
        self._followed[address] += 1
        if self._followed[address] > _MOST_LINKS:
            raise BadGeometry("geometry links to its own parts over and over")
        return self._by_id[address]

    def _held(self, holder: Element) -> list[Element]:
        return (
            [self._target(holder)]
            if holder.get("href") and not len(holder)
            else list(map(self._target, holder))
        )

    def _members(self, element: Element, holders: tuple[str, ...] = _HOLDERS) -> list[Element]:
        return [member for holder in element if holder.tag.endswith(holders) for member in self._held(holder)]

    def _convert(self, element: Element, depth: int, in_3d: bool = False) -> dict[str, Any]:
        """`in_3d`: it is part of something whose footprint will be taken."""
        tag = element.tag
        if tag == "Point":
            return point(self._positions(element))
        if tag in ENVELOPES:
            return box(*self._positions(element).ravel().tolist())
        if tag in _POLYGONS:
            (shell,) = self._members(element, ("exterior", "outerBoundaryIs"))
            holes = self._members(element, ("interior", "innerBoundaryIs"))
            return {"type": "Polygon", "coordinates": [self._line(ring, depth) for ring in (shell, *holes)]}
        if tag not in _AGGREGATES:
            return {"type": "LineString", "coordinates": self._line(element, depth)}
        depth += tag in _COLLECTIONS
        self._limits.check_nesting(depth, self._name)
        members = [
            self._convert(member, depth + (member.tag == tag not in _COLLECTIONS), in_3d or tag in _IN_3D)
            for member in self._members(element)
        ]
        if tag in _IN_3D and not in_3d:
            return _footprint(members)
        return members[0] if len(members) == 1 and tag in _SURFACES else collection(members)

    def _line(self, element: Element, depth: int) -> np.ndarray:
        if element.tag in _STRAIGHT:
            return self._positions(element)
        if element.tag in _ARCS:
            given = self._positions(element)
            if len(given) % 2 == 0:
                raise ValueError(len(given))
            triples = zip(given[:-2:2], given[1::2], given[2::2], strict=True)
            pieces = [self._counted(arc(*triple, whole=element.tag == "Circle")) for triple in triples]
        elif element.tag in _CHAINS:
            self._limits.check_nesting(depth, self._name)
            pieces = [self._line(each, depth + (each.tag == element.tag)) for each in self._members(element)]
        else:
            raise BadGeometry("a kind of GML geometry that is not read")
        for at in range(1, len(pieces)):
            if np.array_equal(pieces[at][:1], pieces[at - 1][-1:]) and len(pieces[at]) > 1:
                pieces[at] = pieces[at][1:]
        return np.concatenate(pieces)[:: -1 if element.get("orientation") == "-" else 1]

    def _positions(self, element: Element) -> np.ndarray:
        pieces = [np.empty((0, 2))]
        for child in element:
            if child.tag in ("pointProperty", "pointRep"):
                pieces += [self._positions(each) for each in self._held(child) if each.tag == "Point"]
                continue
            frame = self._frame._replace(srs=child.get("srsName") or self._frame.srs)
            self._check_crs(frame.srs)
            vertices = self._list(child, element, frame) if child.tag == "posList" else position(child)
            if not self._any_crs:
                vertices = with_epsg_eastings(vertices, frame.srs)
            pieces.append(self._counted(vertices)[:, :: -1 if axes(frame.srs)[1] else 1])
        return np.concatenate(pieces)

    def _check_crs(self, srs: str | None) -> None:
        if srs and not self._any_crs:
            self._systems.add(system_of(srs))
            if len(self._systems) > 1:
                raise BadGeometry("geometry in several CRSs")

    def _list(self, listed: Element, line: Element, frame: Frame) -> np.ndarray:
        numbers = np.fromstring((listed.text or "").strip(), sep=" ")
        count = int(listed.get("count", 0))
        width = stated_dimension(listed) or next(
            (each for each in (2, 3, 4) if each * count == len(numbers)), None
        )
        if width is None:
            is_ring = line.tag == "LinearRing"
            width = unstated_width(numbers, frame, is_ring, self._flat)
            if width == 2 and shows_heights(numbers, is_ring):
                width, self.assumed_heights = 3, True
        return numbers.reshape(-1, width)[:, :2]

    def _counted(self, vertices: np.ndarray) -> np.ndarray:
        """Arcs and links make many vertices of few bytes."""
        self._vertices += len(vertices)
        self._limits.check_geometry_bytes(self._vertices * VERTEX_BYTES, self._name)
        return vertices


def _hand_down(geometry: Element) -> None:
    """Gives each element within the srsName and srsDimension of the nearest one around it that has them."""
    for element in geometry.iter():
        if inherited := {key: value for key, value in element.items() if key in ("srsName", "srsDimension")}:
            for child in element:
                child.attrib = inherited | child.attrib


def _footprint(members: list[dict[str, Any]]) -> dict[str, Any]:
    faces = [face for member in members for face in _faces(member)]
    if not faces:
        return members[0] if len(members) == 1 else collection(members)
    if any(len(ring) < 3 or not np.isfinite(ring).all() for face in faces for ring in face):
        return {"type": "MultiPolygon", "coordinates": faces}  # for the usual checks to reject
    return footprint(faces).__geo_interface__


def _faces(geometry: dict[str, Any]) -> list[list[np.ndarray]]:
    kind = geometry["type"].lower()
    if kind == "geometrycollection":
        return [face for member in geometry["geometries"] for face in _faces(member)]
    return {"polygon": [geometry["coordinates"]], "multipolygon": geometry["coordinates"]}.get(kind, [])
