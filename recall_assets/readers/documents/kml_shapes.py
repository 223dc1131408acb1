"""A KML geometry in the form of GeoJSON."""

import re
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from recall_assets.limits import Limits
from recall_assets.readers.documents.geojson_shapes import collection, point, tuples

# The standard has only the first two of these. GDAL reads the next three, so people write them.
_MULTIPLES = ("MultiGeometry", "MultiTrack", "MultiPoint", "MultiLineString", "MultiPolygon")
GEOMETRIES = ("Point", "LineString", "LinearRing", "Polygon", "Track", "Model", *_MULTIPLES)
_FREE_FORM = ("ExtendedData", "Metadata", "description")  # may hold any XML
_ONLY_COMMAS = re.compile(r"\s*[^\s,]+(\s*,\s*[^\s,]+){5,}+[\s,]*")  # between six numbers or more
_FAR_LARGER = 5  # times. Heights taken for degrees spread a line out, and so do degrees taken for heights


def geometries_in(holder: Element) -> list[Element]:
    """With any unknown element that has coordinates, so that its row is rejected and not left incomplete."""
    return [
        child
        for child in holder
        if child.tag in GEOMETRIES or (child.tag not in _FREE_FORM and list(child.iter("coordinates")))
    ]


def together(geometries: list[Element], name: str, limits: Limits) -> dict[str, Any]:
    def convert(element: Element, depth: int) -> dict[str, Any]:
        if element.tag not in _MULTIPLES:
            return _simple(element)
        limits.check_nesting(depth + 1, name)
        return collection([convert(each, depth + 1) for each in geometries_in(element)])

    members = [convert(element, 0) for element in geometries]
    return members[0] if len(members) == 1 else collection(members)


def may_be_pairs(geometry: Element) -> bool:
    """Whether numbers with only commas between them, read in threes, make a far smaller shape in twos."""
    for element in geometry.iter():
        if _ONLY_COMMAS.fullmatch(text := element.findtext("coordinates") or ""):
            with suppress(ValueError):  # an odd count cannot be pairs
                pairs = np.array(text.replace(",", " ").split(), float).reshape(-1, 2)
                if np.ptp(_vertices(element), axis=0).max() > _FAR_LARGER * np.ptp(pairs, axis=0).max():
                    return True
    return False


def _simple(element: Element) -> dict[str, Any]:
    if element.tag == "Polygon":
        (shell,) = element.findall("outerBoundaryIs/LinearRing")
        rings = [shell, *element.findall("innerBoundaryIs/LinearRing")]
        return {"type": "Polygon", "coordinates": list(map(_vertices, rings))}
    if element.tag == "Model":
        place = [element.findtext(f"Location/{axis}") for axis in ("longitude", "latitude")]
        return {"type": "Point", "coordinates": place}
    if element.tag not in GEOMETRIES:
        raise ValueError(element.tag)
    vertices = _vertices(element)
    if element.tag == "Point" or (element.tag == "Track" and len(vertices) == 1):
        return point(vertices)
    return {"type": "LineString", "coordinates": vertices}


def _vertices(element: Element) -> np.ndarray:
    if element.tag == "Track":
        return tuples(" ".join(",".join((coord.text or "").split()) for coord in element.findall("coord")))
    text = element.findtext("coordinates") or ""
    with suppress(ValueError):
        return tuples(text)
    with suppress(ValueError):  # a comma as well as a space between vertices, or one after the last
        return tuples(" ".join(word.strip(",") for word in text.split()))
    runs = [run.strip(",") for run in re.sub(r"\s*,\s*", ",", text).split()]
    if len(runs) > 1 and "." not in text and {run.count(",") for run in runs} == {5}:
        raise ValueError("decimal commas")
    return np.concatenate([_run(run, len(runs) == 1, element.tag == "LinearRing") for run in runs])


def _run(text: str, is_whole: bool, is_ring: bool) -> np.ndarray:
    """Vertices with only commas between them. As in GDAL, each but the last must have three numbers."""
    numbers = np.fromstring(text, sep=",")
    closes = [
        len(numbers) % width == 0 and np.array_equal(numbers[:2], numbers[-width:][:2]) for width in (2, 3)
    ]
    if len(numbers) == 2 or (is_whole and is_ring and closes == [True, False]):
        return numbers.reshape(-1, 2)
    if is_whole and len(numbers) % 6 == 5:  # an even number could as well be pairs
        numbers = np.append(numbers, 0)
    return numbers.reshape(-1, 3)[:, :2]
