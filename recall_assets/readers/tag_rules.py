"""The layers of an OSM extract, as rules on tags."""

from collections.abc import Mapping
from dataclasses import dataclass

from recall_assets.errors import InputError
from recall_assets.layer_spec import ALL_COLUMNS, ANY_KIND, ANY_VALUE, LayerSpec, TagRule, tag_rule
from recall_assets.readers.format_reader import choose_layer, option

NO = "no"  # as in building=no, which says that the object is none; so ANY_VALUE does not take it
DEFAULT_RULES = (
    TagRule(
        "lakes", "area", {"natural": ["water"], "landuse": ["reservoir", "basin"], "waterway": ["riverbank"]}
    ),
    TagRule(
        "parks",
        "area",
        {
            "leisure": [
                *("park", "garden", "nature_reserve", "golf_course", "recreation_ground"),
                *("common", "playground", "pitch", "dog_park"),
            ],
            "landuse": [
                *("forest", "grass", "meadow", "farmland", "orchard", "vineyard"),
                *("recreation_ground", "village_green", "cemetery", "allotments"),
            ],
            "natural": ["wood", "scrub", "grassland", "heath"],
            "boundary": ["national_park", "protected_area"],
        },
    ),
    TagRule("buildings", "area", {"building": [ANY_VALUE]}),
    TagRule("roads", "line", {"highway": [ANY_VALUE]}),
)
TagValues = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Selection:
    """The objects of one layer. A lake is no park, or it would be linked to itself."""

    kind: str
    tags: TagValues
    taken: TagValues  # by another layer

    def __hash__(self) -> int:
        return hash(repr(self))


@dataclass(frozen=True)
class OsmLayer:
    """What is wanted of an extract."""

    selection: Selection
    keys: tuple[str, ...]  # of the tags to carry


def osm_layer(name: str, spec: LayerSpec) -> OsmLayer:
    """Tags are open-ended, so the column "*" stands for the name and the keys of the rule."""
    selection = choose_rule(name, spec)
    keys = (
        key
        for each in (*spec.columns, *spec.compared)
        for key in (["name", *selection.tags] if each == ALL_COLUMNS else [each])
    )
    return OsmLayer(selection, tuple(dict.fromkeys(keys)))


def choose_rule(name: str, spec: LayerSpec) -> Selection:
    """A user's rule takes the place of the default of its name. One of a new name stands alone."""
    rules = {rule.name: rule for rule in (*DEFAULT_RULES, *spec.rules)}
    if spec.tags is not None and spec.layer is not None:
        raise InputError(
            f"{option(spec, 'layer')} and {option(spec, 'tags')} each choose from {name}. Give only one."
        )
    if spec.tags is not None:
        return Selection(ANY_KIND, _tags(tag_rule("", ANY_KIND, spec.tags, f"The {spec.side}")), {})
    try:
        rule = rules[choose_layer(name, list(rules), spec)]
    except InputError as error:
        raise InputError(f"{error} Or choose objects with {option(spec, 'tags')}, as in shop=*.") from None
    rule = tag_rule(rule.name, rule.kind, rule.tags, f"The OSM layer '{rule.name}'")
    lakes = rules["lakes"]
    return Selection(
        rule.kind, _tags(rule), _tags(lakes) if (rule.name, rule.kind) == ("parks", lakes.kind) else {}
    )


def _tags(rule: TagRule) -> TagValues:
    return {
        key: (values,) if isinstance(values, str) else tuple(sorted(values))
        for key, values in sorted(rule.tags.items())
    }
