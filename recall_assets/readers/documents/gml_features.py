"""The properties of one GML feature, sorted into values and geometries. CityGML's make up a footprint."""

import re
from collections import defaultdict
from functools import cached_property
from xml.etree.ElementTree import Element

from recall_assets.readers.column_names import GEOMETRY_NAMES, find, well_known
from recall_assets.readers.documents.gml_positions import Frame
from recall_assets.readers.documents.gml_shapes import GEOMETRIES, Framed
from recall_assets.readers.documents.xml_stream import text_of

FOOTPRINT = "footprint"  # the name of a city object's geometry, beside those of its properties
_LEVEL_OF_DETAIL = re.compile(r"lod[0-4][A-Z]")  # starts the name of each geometry in CityGML
_STANDARD = ("name", "description", "identifier")  # any feature may have GML's, and its own of the same name
_CITY_PARTS = ("boundedBy", "boundary", "consistsOfBuildingPart", "buildingPart")
_TEMPLATES = ("relativeGMLGeometry", "relativeGeometry")  # drawn around an origin of their own


class Properties:
    """Inner properties are named by their path, and repeated ones are joined."""

    def __init__(self, feature: Element, frame: Frame, named: str | None) -> None:
        """`named` is the geometry that the user asked for."""
        self.feature, self._named = feature, named
        self.values: dict[str, str | None] = {}
        self.geometries: dict[str, list[Framed]] = defaultdict(list)
        self._city: list[Framed] = []
        self._gather(feature, "", frame, in_city=False)
        self.is_city_object = bool(self._city)
        if self.is_city_object:
            self.geometries[FOOTPRINT] = self.geometries.get("lod0FootPrint") or [
                *self._city,
                *self._lacking(frame),
            ]

    def _lacking(self, frame: Frame) -> list[Framed]:
        """The links to parts outside the feature. They reject it, since its footprint would be incomplete."""
        own = {None, *(f"#{each.get('id')}" for each in self.feature.iter())}
        return [
            (each, frame)
            for each in self.feature.iter()
            if each.tag in _CITY_PARTS and each.get("href") not in own
        ]

    def _gather(self, element: Element, path: str, frame: Frame, in_city: bool) -> None:
        frame = frame.within(element)
        for child in element:
            name = path + child.tag
            is_city = in_city or bool(_LEVEL_OF_DETAIL.match(child.tag))
            if _is_no_property(child):
                continue
            if child.tag in GEOMETRIES and len(child):
                self._add(path.removesuffix(".") or "geometry", child, frame, in_city or "boundedBy." in path)
            elif len(child) and not _is_marked_up(child):
                # GML puts an object, named with a capital, between a property and the properties within it.
                is_object = bool(path) and len(element) == 1 and child.tag[0].isupper()
                self._gather(child, path if is_object else f"{name}.", frame, is_city)
            else:
                address = child.get("href")
                if address and (is_city != in_city or self._stands_for_geometry(name, address)):
                    self._add(name, child, frame, is_city)
                if "boundedBy" not in name.split("."):  # what a wall is called says nothing of its building
                    self._note(name, text_of(child) or address)

    def _stands_for_geometry(self, name: str, address: str) -> bool:
        """A link to another of the feature's geometries counts only under a name that would be chosen."""
        is_chosen = find(self._named, [name]) if self._named else well_known(GEOMETRY_NAMES, [name])
        return bool(is_chosen) and address in self._addresses

    @cached_property
    def _addresses(self) -> set[str]:
        return {f"#{each.get('id')}" for each in self.feature.iter() if each.tag in GEOMETRIES}

    def _add(self, name: str, geometry: Element, frame: Frame, in_city: bool) -> None:
        if in_city:
            frame = frame._replace(dimension=3)  # which CityGML demands
            self._city.append((geometry, frame))
        self.geometries[name].append((geometry, frame))

    def _note(self, name: str, value: str | None) -> None:
        earlier = self.values.get(name)
        is_repeat = name in _STANDARD and f"; {value or ''}; " in f"; {earlier or ''}; "
        self.values[name] = earlier if is_repeat else "; ".join(filter(None, (earlier, value))) or None


def _is_no_property(element: Element) -> bool:
    """Whether it is an envelope, a texture or a template, whose points are not the feature's."""
    if element.tag == "boundedBy":  # CityGML has one of its own, which holds a wall or a roof
        return all(child.tag in GEOMETRIES for child in element)
    return element.tag in _TEMPLATES or (
        element.tag == "appearance" and element.find("Appearance") is not None
    )


def _is_marked_up(element: Element) -> bool:
    """Whether it is text with tags in it, such as <br/>."""
    has_text = any((text or "").strip() for text in (element.text, *(child.tail for child in element)))
    return has_text and not any(each.tag in GEOMETRIES for each in element.iter())
