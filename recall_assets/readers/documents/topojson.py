"""TopoJSON (specification 1.0): each object is a layer, whose lines and rings are chains of shared arcs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import VERTEX_BYTES, Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.documents.features import Feature, FeatureReader
from recall_assets.readers.documents.geojson import declared_crs, members_of
from recall_assets.readers.documents.geojson_shapes import MALFORMED, positions, to_shape
from recall_assets.readers.documents.json_stream import JsonStream
from recall_assets.readers.format_reader import Shape
from recall_assets.readers.packing import damaged
from recall_assets.readers.tables.spreadsheet import is_legacy, open_text

_LEVELS = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}  # of lists above a chain


class TopoJsonReader(FeatureReader):
    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        self._arcs: list[np.ndarray] = []  # held whole, because any geometry may use any of them
        self._transform: np.ndarray | None = None  # the scale, then the translation
        self._vertices = 0  # of the geometry being made
        super().__init__(dataset, spec, limits)
        if spec.encoding is None and is_legacy(dataset.path, limits, dataset.member):
            self.guessed_encoding()

    def _features(self) -> Iterator[Feature]:
        members: dict[str, Any] = {}
        arcs: list[np.ndarray] = []
        with open_text(self._dataset.path, self.spec.encoding, self.limits, self._dataset.member) as text:
            stream = JsonStream(text, self.name, self.limits)
            for _ in stream.entries("{", "}"):
                key = stream.key()
                if key == "objects":
                    members[key] = True
                    for _ in stream.entries("{", "}"):
                        yield from _object(stream.key(), stream)
                elif key == "arcs":
                    arcs = [self._numbers(stream.value()) for _ in stream.entries("[", "]")]
                else:
                    members[key] = stream.value()
            if "objects" not in members or stream.peek():
                raise InputError(f"{self.name} is not one TopoJSON topology. Export it again, or as GeoJSON.")
        self._declared.add(declared_crs(members))
        if transform := members_of(members, "transform"):
            self._transform = self._numbers([transform.get("scale"), transform.get("translate")])
            arcs = [self._placed(np.cumsum(arc, axis=0)) for arc in arcs]
        self._arcs = arcs

    def _numbers(self, pairs: Any) -> np.ndarray:
        try:
            return positions(pairs)
        except MALFORMED:
            raise damaged(self.name, "an arc or the transform is not made of numbers") from None

    def _placed(self, vertices: np.ndarray) -> np.ndarray:
        return vertices if self._transform is None else vertices * self._transform[0] + self._transform[1]

    def _shape(self, geometry: Any) -> Shape:
        self._vertices = 0
        return to_shape(geometry, self.name, self.limits, self._to_geojson, "not a TopoJSON geometry")

    def _to_geojson(self, geometry: dict[str, Any], depth: int = 0) -> dict[str, Any]:
        kind = geometry["type"]
        if kind == "GeometryCollection":
            self.limits.check_nesting(depth + 1, self.name)
            members = [self._to_geojson(each, depth + 1) for each in geometry["geometries"] if each["type"]]
            return {"type": kind, "geometries": members}
        if kind in _LEVELS:
            return {"type": kind, "coordinates": self._chains(geometry["arcs"], _LEVELS[kind])}
        given = geometry["coordinates"]
        placed = self._placed(positions([given] if kind == "Point" else given)).tolist()
        return {"type": kind, "coordinates": placed[0] if kind == "Point" else placed}

    def _chains(self, indexes: list[Any], levels: int) -> Any:
        if levels:
            return [self._chains(member, levels - 1) for member in indexes]
        arcs = [self._arcs[index] if index >= 0 else self._arcs[~index][::-1] for index in indexes]
        self._vertices += sum(map(len, arcs))  # a few bytes can name a long arc many times
        self.limits.check_geometry_bytes(self._vertices * VERTEX_BYTES, self.name)
        return np.concatenate([arcs[0][:1], *(arc[1:] for arc in arcs)]) if arcs else []


def _object(layer: str, stream: JsonStream) -> Iterator[Feature]:
    """The members of a collection, or else the one geometry that the object is."""
    members = {}
    for _ in stream.entries("{", "}"):
        if (key := stream.key()) == "geometries":
            for _ in stream.entries("[", "]"):
                yield _feature(stream.value(), layer)
        else:
            members[key] = stream.value()
    if members.get("type") != "GeometryCollection":
        yield _feature(members, layer)


def _feature(value: Any, layer: str) -> Feature:
    if not isinstance(value, dict):
        return Feature(value, {}, layer=layer)
    return Feature(
        value if value.get("type") else None, members_of(value, "properties"), value.get("id"), layer=layer
    )
