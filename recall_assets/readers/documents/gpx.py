"""GPX 1.0 and 1.1. Its layers have the names that GDAL gives them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.column_names import find
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.documents.features import Feature, FeatureReader
from recall_assets.readers.documents.geojson_shapes import point, to_shape
from recall_assets.readers.documents.xml_stream import elements, is_guessed, text_of
from recall_assets.readers.format_reader import Shape, choose_layer

_LAYERS = {"wpt": "waypoints", "rte": "routes", "trk": "tracks"}
_POINT_LAYERS = {"route_points": "rtept", "track_points": "trkseg/trkpt"}  # read only when they are named
_PARTS = ("rtept", "trkseg", "extensions", "link")  # of a feature, and no values themselves
_TEXTS = ("name", "cmt", "desc", "src", "link", "sym", "type", "time")
_NUMBERS = {
    **dict.fromkeys(("ele", "magvar", "geoidheight", "hdop", "vdop", "pdop", "ageofdgpsdata"), float),
    **dict.fromkeys(("course", "speed"), float),  # GPX 1.0's
    **dict.fromkeys(("number", "sat", "dgpsid"), int),
}


class GpxReader(FeatureReader):
    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        self._named = find(spec.layer or "", [*_LAYERS.values(), *_POINT_LAYERS])
        super().__init__(dataset, spec, limits)
        if spec.encoding is None and is_guessed(dataset, limits):
            self.guessed_encoding()

    def _features(self) -> Iterator[Feature]:
        for ancestors, element in elements(self._dataset, self.spec.encoding, self.limits, _is_wanted):
            if self._named in _POINT_LAYERS:
                for vertex in element.iterfind(_POINT_LAYERS[self._named]):
                    yield Feature(vertex, _properties(vertex), layer=self._named)
            elif ancestors:
                yield Feature(element, _properties(element), layer=_LAYERS[element.tag])

    def _choose(self, surveys: dict[str | None, Any]) -> str | None:
        """Every file has all of GPX's layers and columns, so that one which uses few may join others."""
        if self.spec.layer is None:
            layer = super()._choose(surveys)
        else:
            layer = choose_layer(self.name, [*_LAYERS.values(), *_POINT_LAYERS], self.spec)
        for wanted in (self.spec.id or "", *self.spec.columns, *self.spec.compared):
            if name := find(wanted, [*_TEXTS, *_NUMBERS]):
                surveys[layer].columns[name].add(_NUMBERS.get(name, str))
        return layer

    def _shape(self, geometry: Element) -> Shape:
        shape = to_shape(geometry, self.name, self.limits, _to_geojson, "not a GPX position")
        if shape.wkb is not None and len(_lines(geometry)) < len(_segments(geometry)):
            return Shape(shape.wkb, "segment of one point left out")
        return shape


def _is_wanted(ancestors: list[Element], element: Element) -> bool:
    return len(ancestors) == 1 and element.tag in _LAYERS


def _to_geojson(element: Element) -> dict[str, Any]:
    if element.tag == "rte":
        return {"type": "LineString", "coordinates": _vertices(element.findall("rtept"))}
    if element.tag == "trk":
        return {"type": "MultiLineString", "coordinates": list(map(_vertices, _lines(element)))}
    return point(_vertices([element]))


def _segments(track: Element) -> list[list[Element]]:
    return list(filter(None, (segment.findall("trkpt") for segment in track.iterfind("trkseg"))))


def _lines(track: Element) -> list[list[Element]]:
    """A receiver that loses its signal leaves segments of one point, which must not cost the whole track."""
    segments = _segments(track)
    return [segment for segment in segments if len(segment) > 1] or segments


def _vertices(points: list[Element]) -> np.ndarray:
    return np.array([(float(each.attrib["lon"]), float(each.attrib["lat"])) for each in points]).reshape(
        -1, 2
    )


def _properties(element: Element) -> dict[str, Any]:
    """An extension's values go by their own names, unless GPX has taken those."""
    found: dict[str, Any] = {
        each.tag: text_of(each) for each in element.iterfind("extensions//*") if not len(each)
    }
    if (link := element.find("link")) is not None:
        found["link"] = link.get("href")
    for child in element:
        if child.tag not in _PARTS:
            found[child.tag] = text = text_of(child)
            if text and child.tag in _NUMBERS:
                with suppress(ValueError):
                    found[child.tag] = _NUMBERS[child.tag](text)
    return found
