"""The layers of an OSM extract, as rules on tags."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from recall_assets.errors import InputError, suggestion
from recall_assets.layer_spec import LayerSpec, TagRule
from recall_assets.readers.part import choose_layer

ANY = "*"
KINDS = ("area", "line", "point")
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
    TagRule("buildings", "area", {"building": [ANY]}),
    TagRule("roads", "line", {"highway": [ANY]}),
)
Tags = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Selection:
    """The objects of one layer. A lake is no park, or it would be linked to itself."""

    kind: str
    tags: Tags
    taken: Tags  # by another layer

    def matches(self, tags: Any) -> bool:
        return _any_of(self.tags, tags) and not _any_of(self.taken, tags)


def choose_rule(name: str, spec: LayerSpec) -> Selection:
    """A user's rule takes the place of the default of its name. One of a new name stands alone."""
    rules = {rule.name: rule for rule in (*DEFAULT_RULES, *spec.rules)}
    rule = rules[choose_layer(name, list(rules), spec)]
    if rule.kind not in KINDS:
        raise InputError(
            f"The OSM layer '{rule.name}' has the kind '{rule.kind}'. {suggestion(rule.kind, KINDS)}"
        )
    if not any(rule.tags.values()):
        raise InputError(f"The OSM layer '{rule.name}' has no tags. Give it at least one key and value.")
    lakes = rules["lakes"]
    return Selection(
        rule.kind, _tags(rule), _tags(lakes) if (rule.name, rule.kind) == ("parks", lakes.kind) else {}
    )


def _tags(rule: TagRule) -> Tags:
    return {
        key: (values,) if isinstance(values, str) else tuple(sorted(values))
        for key, values in sorted(rule.tags.items())
    }


def _any_of(wanted: Tags, tags: Any) -> bool:
    for key, values in wanted.items():
        value = tags.get(key)
        if value is not None and (ANY in values or value in values):
            return True
    return False
