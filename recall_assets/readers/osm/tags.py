"""The tags of a block's objects, and which of the objects a layer takes."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recall_assets.arrays.columns import binaries, to_arrow, to_numpy, validity
from recall_assets.layer_spec import ANY_KIND, ANY_VALUE
from recall_assets.readers.osm.pbf import NODE, RELATION, WAY, Objects
from recall_assets.readers.tag_rules import NO, OsmLayer, TagValues

KINDS_OF = {"point": (NODE,), "line": (WAY,), "area": (WAY, RELATION), ANY_KIND: (NODE, WAY, RELATION)}
_AREA: TagValues = {"area": ("yes",)}
_NO_AREA: TagValues = {"area": (NO,)}
_AREA_RELATIONS: TagValues = {"type": ("multipolygon", "boundary")}
# A closed way with one of these tags is a loop, such as a roundabout or a fence, and no area.
_LINEAR: TagValues = {
    **dict.fromkeys(("highway", "railway", "waterway", "barrier", "junction", "aerialway"), (ANY_VALUE,)),
    "natural": ("coastline", "cliff", "ridge", "tree_row"),
    "power": ("line", "minor_line", "cable"),
}
_NOT_LINEAR: TagValues = {
    "highway": ("platform", "bus_stop", "services", "rest_area", "elevator"),
    "railway": ("platform", "station", "halt", "tram_stop", "turntable", "roundhouse"),
    "waterway": ("riverbank", "dock", "boatyard", "dam", "fuel"),
    "aerialway": ("station",),
}
_CONVENTIONS = (_AREA, _NO_AREA, _AREA_RELATIONS, _LINEAR, _NOT_LINEAR)
_ABSENT = -1


class Vocabulary:
    """The keys and values that matter to some layers, each under a number."""

    def __init__(self, layers: Iterable[OsmLayer]) -> None:
        words: set[str] = set()
        for layer in layers:
            words.update(layer.keys)
            for wanted in (layer.selection.tags, layer.selection.taken, *_CONVENTIONS):
                words.update(wanted, *wanted.values())
        self.numbers = {word: number for number, word in enumerate(words)}
        self.words = binaries([word.encode(errors="replace") for word in self.numbers])


class Tags:
    def __init__(self, objects: Objects, strings: pa.Array, vocabulary: Vocabulary) -> None:
        for indices in (objects.keys.values, objects.values):
            if not 0 <= indices.min(initial=0) <= indices.max(initial=0) < max(len(strings), 1):
                raise ValueError("a tag is not among the strings of its block")
        self._kind, self._count = objects.kind, len(objects.ids)
        self._strings, self._numbers = strings, vocabulary.numbers
        found = pc.index_in(strings, value_set=vocabulary.words)
        self._words = np.append(np.where(validity(found), to_numpy(found), _ABSENT), _ABSENT)
        keys = self._words[objects.keys.values]
        known = np.flatnonzero(keys != _ABSENT)[::-1]  # backwards, so that the first of a repeated key wins
        self._owners = objects.keys.each_value(np.arange(self._count))[known]
        self._keys, self._values = keys[known], objects.values[known]

    def taken_by(self, layer: OsmLayer) -> np.ndarray:
        """The indices of the objects that belong to a layer."""
        taken = self._any_of(layer.selection.tags) & ~self._any_of(layer.selection.taken)
        if layer.selection.kind == "area":
            taken &= ~self._any_of(_NO_AREA) if self._kind == WAY else self._any_of(_AREA_RELATIONS)
        return np.flatnonzero(taken)

    def may_be_areas(self, layer: OsmLayer) -> np.ndarray:
        """For each object, whether the tags that a layer takes it for describe ground, and not a line."""
        if self._kind != WAY:
            return self._any_of(_AREA_RELATIONS)
        ground = self._any_of(_AREA)
        for key, values in layer.selection.tags.items():
            linear, exempt = (self._any_of({key: each.get(key, ())}) for each in (_LINEAR, _NOT_LINEAR))
            ground |= self._any_of({key: values}) & (exempt | ~linear)
        return ground & ~self._any_of(_NO_AREA)

    def column(self, key: str, objects: np.ndarray) -> pa.Array:
        values = self._values_of(key)[objects]
        return self._strings.take(to_arrow(values, values != _ABSENT)).cast(pa.large_string())

    def _values_of(self, key: str) -> np.ndarray:
        """For each object, the index of the key's value among the strings."""
        values, tags = np.full(self._count, _ABSENT), self._keys == self._numbers[key]
        values[self._owners[tags]] = self._values[tags]
        return values

    def _any_of(self, wanted: TagValues) -> np.ndarray:
        found = np.zeros(self._count, bool)
        for key, accepted in wanted.items():
            takes = np.full(len(self._numbers) + 1, ANY_VALUE in accepted)  # the last is for all other words
            takes[self._numbers[NO]] = False
            takes[[self._numbers[value] for value in accepted]] = True
            values = self._values_of(key)
            found |= (values != _ABSENT) & takes[self._words[values]]
        return found
