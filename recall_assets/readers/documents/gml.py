"""GML 2 and 3, CityGML and replies of a WFS. Each type of feature is a layer, and its values are text.

GDAL is not used here: it reads and writes files beside the input, and may fetch schemas and links.
"""

from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.column_names import GEOMETRY_NAMES, find, well_known
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.documents.features import Feature, FeatureReader
from recall_assets.readers.documents.geojson_shapes import to_shape
from recall_assets.readers.documents.gml_features import FOOTPRINT, Properties
from recall_assets.readers.documents.gml_positions import ENVELOPES, Frame, axes, srs_name, system_of
from recall_assets.readers.documents.gml_shapes import GmlGeometry
from recall_assets.readers.documents.xml_stream import elements, is_guessed
from recall_assets.readers.format_reader import Shape

_COLLECTIONS = ("FeatureCollection", "SimpleFeatureCollection", "CityModel")  # a WFS nests one for each query


class GmlReader(FeatureReader):
    default_crs = None

    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        # What the first pass finds for the second:
        self._geometry_names: dict[str, dict[str, None]] = defaultdict(dict)  # in each layer
        self._srs_names: dict[str, set[str | None]] = defaultdict(set)  # likewise
        self._city_layers: set[str] = set()
        self._whole_file = Frame()  # its envelope may come after the features
        self._marks_heights = False  # whether some geometry states that it has three dimensions
        self._linked = False  # whether some member is only a link to a feature elsewhere
        self._assumed_heights = False
        super().__init__(dataset, spec, limits)
        if not self.reply.returned:  # an empty reply names no CRS, and any will do
            self.crs = crs.WGS84
        elif spec.crs is None and self.crs is None:
            self.crs = self._one_crs({system_of(self._whole_file.srs)})
        if self._linked:
            self.warnings.append(f"Some features of {self.name} are only links, which were not followed.")
        if spec.encoding is None and is_guessed(dataset, limits):
            self.guessed_encoding()

    def _features(self) -> Iterator[Feature]:
        for ancestors, element in elements(self._dataset, self.spec.encoding, self.limits, _is_wanted):
            if not ancestors:
                self.reply.note(element.attrib)
                self._whole_file = Frame().within(element)
            elif element.tag == "truncatedResponse":
                self.reply.more = True
            elif element.tag == "boundedBy":
                if any(child.tag in ENVELOPES for child in element):
                    ancestors[-1][:] = [element]  # kept with its collection, for the features to come
            elif _is_member(element.tag):
                self._linked |= not len(element)
                yield from (self._feature(feature, ancestors) for feature in element)
            else:
                yield self._feature(element, ancestors)

    def _feature(self, element: Element, ancestors: tuple[Element, ...]) -> Feature:
        frame, layer = self._whole_file, element.tag
        for collection in ancestors:
            frame = frame.within(collection)
        found = Properties(element, frame, self.spec.geometry)
        own_id = element.get("id") or element.get("fid")
        if not (names := list(found.geometries)):
            return Feature(None, found.values, own_id, None, layer)
        self._geometry_names[layer].update(dict.fromkeys(names))
        if found.is_city_object:
            self._city_layers.add(layer)
        usual = FOOTPRINT if found.is_city_object else well_known(GEOMETRY_NAMES, names)
        geometries = found.geometries[find(self.spec.geometry or "", names) or usual or names[0]]
        srs = next(filter(None, (srs_name(each) or around.srs for each, around in geometries)), None)
        self._srs_names[layer].add(srs)
        if not self._marks_heights and frame.dimension == 3:
            stated = (each.get("srsDimension") for geometry, _ in geometries for each in geometry.iter())
            self._marks_heights = "3" in stated
        return Feature(found, found.values, own_id, system_of(srs), layer)

    def _check_geometry_name(self) -> None:
        names = list(self._geometry_names[self._layer or ""])
        if self.spec.geometry is None and self._layer in self._city_layers:
            self._geometry = FOOTPRINT
        else:
            self._geometry = self.one_geometry(names) if names else ""
        # A geometry that names no CRS is in that of the others, and has its axes in their order.
        named = sorted(filter(None, self._srs_names[self._layer or ""]))
        self._usual_srs = named[0] if len(set(map(axes, named))) == 1 else None

    def _shape(self, geometry: Properties | None) -> Shape:
        if geometry is None or self._geometry not in geometry.geometries:
            return Shape(None)
        given = [
            (each, frame._replace(srs=frame.srs or self._usual_srs))
            for each, frame in geometry.geometries[self._geometry]
        ]
        is_flat = self._marks_heights and not geometry.is_city_object
        maker = GmlGeometry(geometry.feature, self.name, self.limits, self.spec.crs is not None, is_flat)
        convert = maker.ground if geometry.is_city_object else maker.together
        shape = to_shape(given, self.name, self.limits, convert, "not a GML geometry")
        if maker.assumed_heights and not self._assumed_heights:
            self._assumed_heights = True
            self.warnings.append(
                f"Some shapes of {self.name} seem to have heights that are not declared, and were read so. "
                'Others may have been taken as flat. Give each posList with heights srsDimension="3".'
            )
        return shape


def _is_member(tag: str) -> bool:
    return tag.lower().endswith(("member", "members"))


def _is_wanted(ancestors: list[Element], element: Element) -> bool:
    if not ancestors or element.tag in _COLLECTIONS:
        return False
    if any(each.tag == "appearanceMember" for each in (*ancestors, element)):  # CityGML's textures
        return False
    if _is_member(ancestors[-1].tag):
        return not any(each.tag == "additionalObjects" for each in ancestors)
    is_link = _is_member(element.tag) and not element.get("href", "#").startswith("#")
    return is_link or element.tag in ("boundedBy", "truncatedResponse")
