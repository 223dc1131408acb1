"""Polygons from closed ways and multipolygon relations, assembled by libosmium.

libosmium is handed just the ways that a layer needs, with their locations, as small PBF files in memory.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import osmium
import pyarrow as pa

from recall_assets.arrays.columns import Blobs, from_blobs
from recall_assets.readers.osm import locations, pbf, protobuf
from recall_assets.readers.osm.blobs import file_of
from recall_assets.readers.osm.lists import Lists

_STRINGS = (b"", b"type", b"multipolygon")  # the one tag, which marks what is to become an area
_NO_ROLE, _KEY, _VALUE = range(3)


class Assembler:
    """Give it all relations, then the ways in order. Both are numbered from 1, in place of their ids."""

    def __init__(self) -> None:
        self._manager = osmium.area.AreaManager()
        self._built: Any = osmium.BufferIterator()
        self._way_handler: Any = None
        self._factory = osmium.geom.WKBFactory()

    def add_relations(self, numbers: np.ndarray, members: Lists) -> None:
        messages = protobuf.joined(
            *_head(numbers, np.ones(len(numbers), bool)),
            protobuf.list_field(pbf.ROLES, _filled(members, _NO_ROLE)),
            protobuf.list_field(pbf.MEMBERS, members, deltas=True),
            protobuf.list_field(pbf.MEMBER_TYPES, _filled(members, pbf.WAY)),
        )
        _apply(pbf.RELATION, messages, self._manager.first_pass_handler())

    def add_ways(
        self, numbers: np.ndarray, is_area: np.ndarray, nodes: Lists, located: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, pa.Array]:
        """The areas that these ways complete: their numbers, whether each is a relation, and their WKB.

        `is_area` tells the ways that stand for an area themselves, and `located` has each node's location.
        """
        x, y = locations.to_units(located)
        messages = protobuf.joined(
            *_head(numbers, is_area),
            protobuf.list_field(pbf.REFS, nodes, deltas=True),
            protobuf.list_field(pbf.WAY_LATS, Lists(y, nodes.starts), deltas=True),
            protobuf.list_field(pbf.WAY_LONS, Lists(x, nodes.starts), deltas=True),
        )
        self._way_handler = self._way_handler or self._manager.second_pass_to_buffer(self._built)
        _apply(pbf.WAY, messages, self._way_handler)
        areas = dict(self._assembled())
        ids = np.fromiter(areas, np.int64, len(areas))  # twice the number, plus one for a relation
        sizes = np.fromiter(map(len, areas.values()), np.int64, len(areas)) // 2
        wkb = np.frombuffer(bytes.fromhex("".join(areas.values())), np.uint8)
        return ids // 2, ids % 2 == 1, from_blobs(Blobs(*Lists.of_lengths(wkb, sizes)))

    def _assembled(self) -> Iterator[tuple[int, str]]:
        for area in self._built:
            try:
                yield area.id, self._factory.create_multipolygon(area)
            except RuntimeError:  # its rings are broken, so it has none
                continue


def _head(numbers: np.ndarray, tagged: np.ndarray) -> list[pa.Array]:
    tags = Lists.of_lengths(np.empty(tagged.sum()), tagged)
    return [
        protobuf.number_field(pbf.ID, numbers),
        protobuf.list_field(pbf.KEYS, _filled(tags, _KEY)),
        protobuf.list_field(pbf.VALUES, _filled(tags, _VALUE)),
    ]


def _filled(like: Lists, value: int) -> Lists:
    return Lists(np.full(len(like.values), value), like.starts)


def _apply(kind: int, messages: pa.Array, handler: Any) -> None:
    content = file_of(pbf.block_of(kind, messages, _STRINGS))
    with osmium.io.Reader(osmium.io.FileBuffer(content, "pbf")) as reader:
        osmium.apply(reader, handler)
