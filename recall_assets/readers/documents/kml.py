"""KML and KMZ (OGC 12-007r2). The layer is every placemark, or those of the folder that is named."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from recall_assets.errors import InputError, suggestion
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.column_names import find
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.documents.features import Feature, FeatureReader
from recall_assets.readers.documents.geojson_shapes import to_shape
from recall_assets.readers.documents.kml_shapes import GEOMETRIES, geometries_in, may_be_pairs, together
from recall_assets.readers.documents.xml_stream import elements, is_guessed, text_of
from recall_assets.readers.format_reader import Shape
from recall_assets.readers.packing import zip_members

_CONTAINERS = ("Document", "Folder")
_FIELDS = ("name", "description", "address", "phoneNumber")
# What any feature may have besides, to say how it is shown. A Schema's own element has its fields among them.
_PRESENTATION = (
    *(
        "visibility",
        "open",
        "balloonVisibility",
        "Snippet",
        "snippet",
        "styleUrl",
        "Style",
        "StyleMap",
        "Region",
    ),
    *(
        "LookAt",
        "Camera",
        "TimeStamp",
        "TimeSpan",
        "author",
        "link",
        "AddressDetails",
        "Metadata",
        "ExtendedData",
    ),
)
_NO_PLACEMARKS = ("kml", *_CONTAINERS, "PhotoOverlay")  # even with a geometry directly in them


class KmlReader(FeatureReader):
    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        self._documents = [dataset]
        if dataset.format == "KMZ":
            members = [
                member for member in zip_members(dataset.path, limits) if member.lower().endswith(".kml")
            ]
            self._documents = [replace(dataset, member=member) for member in members]
        self._names: dict[str, None] = {}  # of every folder
        self._filled: dict[str, None] = {}  # of the folders that placemarks lie directly in
        self._links: dict[str, None] = {}
        self._placemark_tags = {"Placemark"}  # before KML 2.2, a Schema could name an element of its own
        self._missed = False  # whether the first pass learnt of one, and so may have passed some by
        self._doubts_commas = False
        super().__init__(dataset, spec, limits)
        if spec.layer and not find(spec.layer, [*self._names, dataset.stem]):
            raise InputError(
                f"{self.name} has no layer '{spec.layer}'. {suggestion(spec.layer, self._names)}"
            )
        if self._links:
            linked = f"{self.name} links to {next(iter(self._links))[:200]}, which was not opened."
            if not self._filled:
                raise InputError(f"{linked} It has no placemarks of its own. Fetch that file, and give it.")
            self.warnings.append(f"{linked} Only its own placemarks were read.")
        if spec.layer is None and len(self._filled) > 1:
            self.warnings.append(
                f"All {len(self._filled):,} folders of {self.name} were read as one layer: "
                f"{', '.join(list(self._filled)[:10])}. To take one, name it with {self.option('layer')}."
            )
        if spec.encoding is None and is_guessed(self._documents[0], limits):
            self.guessed_encoding()

    def _survey(self) -> dict[str | None, Any]:
        surveys = super()._survey()
        if self._missed:
            self.reply.returned = 0
            surveys = super()._survey()
        return surveys

    def _features(self) -> Iterator[Feature]:
        wanted = self.spec.layer
        # The file's own name stands for all of it, unless a folder has that name too.
        if wanted and find(wanted, [self._dataset.stem]) and not self._has_folder(wanted):
            wanted = None
        for folders, placemark in self._placemarks():
            if not wanted or find(wanted, folders):
                yield Feature(geometries_in(placemark) or None, _properties(placemark), placemark.get("id"))

    def _has_folder(self, name: str) -> bool:
        return any(find(name, folders) for folders, _ in self._placemarks())

    def _placemarks(self) -> Iterator[tuple[list[str], Element]]:
        """Each placemark, with the names of the folders around it."""
        own = {PurePosixPath(document.member).name for document in self._documents if document.member}
        for document in self._documents:
            for ancestors, element in elements(document, self.spec.encoding, self.limits, self._is_wanted):
                if element.tag == "Schema":
                    if (element.get("parent") or text_of(element.find("parent"))) in self._placemark_tags:
                        self._learn(element.get("name") or text_of(element.find("name")) or "Placemark")
                elif element.tag in GEOMETRIES:
                    self._learn(ancestors[-1].tag)
                elif element.tag == "name":
                    ancestors[-1].text = text_of(element)
                    self._names[text_of(element) or ""] = None
                elif element.tag == "NetworkLink":
                    address = text_of(element.find("*/href")) or "another file"
                    if ":" in address or PurePosixPath(unquote(address)).name not in own:
                        self._links[address] = None
                elif element.tag in self._placemark_tags:
                    folders = [folder.text for folder in ancestors if folder.text]
                    self._filled[folders[-1] if folders else self._dataset.stem] = None
                    yield folders, element

    def _learn(self, tag: str) -> None:
        if tag not in self._placemark_tags and tag not in (*_NO_PLACEMARKS, *GEOMETRIES, "name", "Schema"):
            self._placemark_tags.add(tag)
            self._missed = True

    def _is_wanted(self, ancestors: list[Element], element: Element) -> bool:
        if element.tag == "name":
            return bool(ancestors) and ancestors[-1].tag in _CONTAINERS
        if element.tag in GEOMETRIES:
            return bool(ancestors)
        return element.tag in self._placemark_tags or element.tag in ("NetworkLink", "Schema")

    def _shape(self, geometry: list[Element] | None) -> Shape:
        if not self._doubts_commas and any(map(may_be_pairs, geometry or ())):
            self._doubts_commas = True
            self.warnings.append(
                f"Some coordinates of {self.name} have only commas between their vertices. They were read as "
                "longitude, latitude and height, but seem to have no heights. Put a space between vertices."
            )
        convert = partial(together, name=self.name, limits=self.limits)
        return to_shape(geometry, self.name, self.limits, convert, "not a KML geometry")


def _properties(placemark: Element) -> dict[str, Any]:
    """Of two values under one name, the later is kept unless it is empty."""
    fields = [
        (child.tag, child)
        for child in placemark
        if child.tag in _FIELDS
        or (placemark.tag != "Placemark" and child.tag not in (*_PRESENTATION, *GEOMETRIES))
    ]
    data = [
        (each.get("name", ""), each.find("value") if each.tag == "Data" else each)
        for each in placemark.iterfind("ExtendedData//*")
        if each.tag in ("Data", "SimpleData")
    ]
    found: dict[str, Any] = {}
    for name, value in (*fields, *data):
        found[name] = text_of(value) or found.get(name)
    return found
