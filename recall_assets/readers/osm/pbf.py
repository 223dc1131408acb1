"""The nodes, ways and relations in a block of a PBF file, as arrays.

The messages and their field numbers are those of https://wiki.openstreetmap.org/wiki/PBF_Format.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import binaries
from recall_assets.arrays.compiled import kernel
from recall_assets.readers.osm import locations, protobuf
from recall_assets.readers.osm.lists import Lists

NODE, WAY, RELATION = range(3)  # also the types of a relation's members
_STRINGS, _GROUPS, _GRANULARITY, _LAT_OFFSET, _LON_OFFSET = 1, 2, 17, 19, 20  # of a PrimitiveBlock
_STRING = 1  # of its StringTable
_DENSE_NODES, _OF_KIND = 2, {NODE: 1, WAY: 3, RELATION: 4}  # of a PrimitiveGroup
ID, KEYS, VALUES, _INFO = 1, 2, 3, 4  # of every object
_LAT, _LON, _DENSE_INFO, _DENSE_TAGS = 8, 9, 5, 10  # of nodes
REFS, WAY_LATS, WAY_LONS = 8, 9, 10
ROLES, MEMBERS, MEMBER_TYPES = 8, 9, 10
_VERSION, _VISIBLE = 1, 6  # of an Info
_HIGHEST = 10  # of all objects' field numbers
_NANODEGREES = 100  # in one of OSM's units
_HUGE_WAY = 2**20  # bytes of its nodes; OSM allows a way 2,000 nodes
_MOST_OBJECTS = 2**16  # decoded at once; a block usually has 8,000


class Objects(NamedTuple):
    """Consecutive objects of one kind. Tags are indices into the block's strings."""

    kind: int
    ids: np.ndarray
    versions: np.ndarray
    visible: np.ndarray  # false for a deletion
    keys: Lists
    values: np.ndarray  # one for each key
    content: Lists  # a node's location, a way's nodes, or the ways among a relation's members
    located: np.ndarray  # whether the content is locations, as against ids


class Block:
    def __init__(self, data: np.ndarray, check_size: Callable[[np.ndarray], None]) -> None:
        """`check_size` is told the number of nodes of any huge way, before memory is spent on it."""
        self._data, self._check_size = data, check_size
        self._fields = protobuf.fields(data, protobuf.whole(data), _LON_OFFSET)
        self._granularity = protobuf.number(data, self._fields[_GRANULARITY], _NANODEGREES)[0]
        self._offsets = protobuf.number(data, self._fields[[_LON_OFFSET, _LAT_OFFSET], 0])

    @cached_property
    def strings(self) -> pa.Array:
        return protobuf.texts(self._data, protobuf.repeated(self._data, self._fields[_STRINGS], _STRING))

    def objects(self, kinds: Collection[int], node_tags: bool) -> Iterator[Objects]:
        """The objects of those kinds. Unless `node_tags`, nodes may come without their tags."""
        data = self._data
        groups = protobuf.repeated(data, protobuf.whole(data), _GROUPS)
        if NODE in kinds:
            dense = protobuf.repeated(data, groups, _DENSE_NODES)
            for span in dense[dense[:, 0] < dense[:, 1]]:
                yield self._dense_nodes(protobuf.fields(data, span[None], _HIGHEST), node_tags)
        for kind in kinds:
            spans = protobuf.repeated(data, groups, _OF_KIND[kind])
            for start in range(0, len(spans), _MOST_OBJECTS):
                yield self._single(
                    kind, protobuf.fields(data, spans[start : start + _MOST_OBJECTS], _HIGHEST)
                )

    def _dense_nodes(self, found: np.ndarray, with_tags: bool) -> Objects:
        data = self._data
        ids, lons, lats = (protobuf.numbers(data, found[field], True).values for field in (ID, _LON, _LAT))
        info = protobuf.fields(data, found[_DENSE_INFO], _VISIBLE)
        versions, visible = (protobuf.numbers(data, info[field]).values for field in (_VERSION, _VISIBLE))
        everywhere = np.ones(len(ids), bool)
        versions = versions if len(versions) else np.zeros(len(ids), np.int64)
        visible = visible != 0 if len(visible) else everywhere
        if not len(ids) == len(lons) == len(lats) == len(versions) == len(visible):
            raise ValueError("the columns of its nodes differ in length")
        starts, pairs = np.zeros(len(ids) + 1, np.int64), np.empty((0, 2), np.int64)
        if with_tags:
            words = protobuf.numbers(data, found[_DENSE_TAGS]).values
            _split_tags(words, starts)
            pairs = words[: 2 * starts[-1]].reshape(-1, 2)
        content = Lists.singles(self._locations(lons, lats))
        return Objects(
            NODE, ids, versions, visible, Lists(pairs[:, 0], starts), pairs[:, 1], content, everywhere
        )

    def _single(self, kind: int, found: np.ndarray) -> Objects:
        """Objects that have a message each."""
        data = self._data
        ids = protobuf.number(data, found[ID], signed=kind == NODE)
        info = protobuf.fields(data, found[_INFO], _VISIBLE)
        versions, visible = protobuf.number(data, info[_VERSION]), protobuf.number(data, info[_VISIBLE], 1)
        keys, values = _alike([protobuf.numbers(data, found[field]) for field in (KEYS, VALUES)])
        located = np.full(len(ids), kind == NODE)
        if kind == NODE:
            lons, lats = (protobuf.number(data, found[field], signed=True) for field in (_LON, _LAT))
            content = Lists.singles(self._locations(lons, lats))
        elif kind == WAY:
            content, located = self._way_nodes(found)
        else:
            members, types = _alike(
                [protobuf.numbers(data, found[MEMBERS], True), protobuf.numbers(data, found[MEMBER_TYPES])]
            )
            ways = types.values == WAY
            content = Lists.of_lengths(members.values[ways], members.number_of(ways))
        return Objects(kind, ids, versions, visible != 0, keys, values.values, content, located)

    def _way_nodes(self, found: np.ndarray) -> tuple[Lists, np.ndarray]:
        """A way that brings all its own locations has those in place of its nodes' ids."""
        huge = found[REFS][np.diff(found[REFS])[:, 0] > _HUGE_WAY]
        self._check_size(np.array([protobuf.count(self._data[start:end]) for start, end in huge]))
        refs, lons, lats = (protobuf.numbers(self._data, found[f], True) for f in (REFS, WAY_LONS, WAY_LATS))
        _alike([lons, lats])
        own = self._locations(lons.values, lats.values)
        located = (lons.lengths == refs.lengths) & (lons.number_of(own == locations.NOWHERE) == 0)
        if len(own):
            refs.values[refs.each_value(located)] = own[lons.each_value(located)]
        return refs, located

    def _locations(self, lons: np.ndarray, lats: np.ndarray) -> np.ndarray:
        return locations.from_units(*map(self._units, (lons, lats), self._offsets))

    def _units(self, coordinates: np.ndarray, offset: int) -> np.ndarray:
        if (self._granularity, offset) == (_NANODEGREES, 0):
            return coordinates
        nanodegrees = coordinates * self._granularity + offset
        return np.sign(nanodegrees) * (np.abs(nanodegrees) // _NANODEGREES)  # towards zero, as libosmium


def _alike(lists: list[Lists]) -> list[Lists]:
    if not np.array_equal(lists[0].starts, lists[1].starts):
        raise ValueError("an object has lists that should be of one length, and are not")
    return lists


@kernel
def _split_tags(words: np.ndarray, starts: np.ndarray) -> None:
    """Each node's keys and values end in a 0. Moves the pairs together, and notes where each node's start."""
    at = pairs = 0
    for node in range(len(starts) - 1):
        while at + 1 < len(words) and words[at] != 0:
            words[2 * pairs], words[2 * pairs + 1] = words[at], words[at + 1]
            at, pairs = at + 2, pairs + 1
        at += 1
        starts[node + 1] = pairs


def block_of(kind: int, messages: pa.Array, strings: Sequence[bytes]) -> pa.Array:
    """The block of some encoded objects, as a column of one row."""
    table = protobuf.as_one(protobuf.bytes_field(_STRING, binaries(strings)))
    group = protobuf.as_one(protobuf.bytes_field(_OF_KIND[kind], messages))
    return protobuf.joined(protobuf.bytes_field(_STRINGS, table), protobuf.bytes_field(_GROUPS, group))
