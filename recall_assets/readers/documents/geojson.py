"""GeoJSON, its line form, and Esri JSON, which differs in the spelling of a feature.

GDAL is not used here: it skips lines that it cannot parse, and fetches a CRS that is given as a link.
"""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.documents import esri_json
from recall_assets.readers.documents.features import Feature, FeatureReader
from recall_assets.readers.documents.geojson_shapes import WKB_TYPES, to_shape
from recall_assets.readers.documents.json_stream import JsonStream
from recall_assets.readers.format_reader import Shape
from recall_assets.readers.tables.spreadsheet import is_legacy, open_text


class GeoJsonReader(FeatureReader):
    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        super().__init__(dataset, spec, limits)
        if spec.encoding is None and is_legacy(dataset.path, limits, dataset.member):
            self.guessed_encoding()

    def _features(self) -> Iterator[Feature]:
        with open_text(self._dataset.path, self.spec.encoding, self.limits, self._dataset.member) as text:
            stream = JsonStream(text, self.name, self.limits)
            while stream.peek():
                if stream.peek() == "[":
                    for _ in stream.entries("[", "]"):
                        yield from self._object(stream)
                else:
                    yield from self._object(stream)
                stream.take(",")

    def _object(self, stream: JsonStream) -> Iterator[Feature]:
        """The features of a collection, or else the one feature or geometry that comes next."""
        members: dict[str, Any] = {}
        collection = False
        for _ in stream.entries("{", "}"):
            key = stream.key()
            if key == "features" and stream.peek() == "[":
                collection = True
                for _ in stream.entries("[", "]"):
                    yield self._as_feature(stream.value())
            else:
                members[key] = stream.value()
        kind = str(members.get("type")).lower()
        if collection:
            self._note_collection(members)
        elif kind == "feature" or kind in WKB_TYPES or esri_json.is_geometry(members.get("geometry")):
            yield self._as_feature(members)
        else:
            said = (
                f" It is an error message: {json.dumps(members['error'])[:200]}."
                if "error" in members
                else ""
            )
            raise InputError(
                f"{self.name} is JSON, but not GeoJSON, TopoJSON or Esri JSON.{said} "
                "Export it as GeoJSON, or as CSV with WKT."
            )

    def _note_collection(self, members: dict[str, Any]) -> None:
        self.reply.note(members)
        self._declared.add(declared_crs(members))
        if "geometryType" in members:
            self.id_column = str(members.get("objectIdFieldName"))
            if "transform" in members:
                raise InputError(
                    f"{self.name} has coordinates that the server rounded to pixels. "
                    "Query it again without quantizationParameters."
                )

    def _as_feature(self, value: Any) -> Feature:
        if not isinstance(value, dict):
            return Feature(value, {})
        if not value.keys() & {"geometry", "properties", "attributes"}:
            return Feature(value, {}, value.get("id"), declared_crs(value))
        geometry = value.get("geometry")
        if esri_json.is_geometry(geometry):
            self.default_crs = None  # unlike GeoJSON, Esri JSON defines none
        properties = members_of(value, "properties" if "properties" in value else "attributes")
        return Feature(geometry, properties, value.get("id"), declared_crs(geometry) or declared_crs(value))

    def _shape(self, geometry: Any) -> Shape:
        if esri_json.is_geometry(geometry):
            convert = partial(esri_json.to_geojson, name=self.name, limits=self.limits)
            return to_shape(geometry, self.name, self.limits, convert, "not an Esri geometry")
        return to_shape(geometry, self.name, self.limits)


def members_of(holder: dict[str, Any], key: str) -> dict[str, Any]:
    """The object under `key`, or an empty one if something else is there."""
    members = holder.get(key)
    return members if isinstance(members, dict) else {}


def declared_crs(holder: Any) -> str | None:
    """The CRS that a collection, feature or geometry names, in the way of GeoJSON 2008 or of Esri."""
    if not isinstance(holder, dict):
        return None
    if not (declared := holder.get("crs")):
        return (
            esri_json.crs_of(members_of(holder, "spatialReference")) if "spatialReference" in holder else None
        )
    if isinstance(declared, dict):
        about = members_of(declared, "properties")
        declared = about.get("name") or about.get("code") or about.get("href") or json.dumps(declared)
    return str(declared)
