"""The rows of one layer of an extract: first the whole objects, then those that have no shape."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recall_assets.arrays.columns import Blobs, from_blobs, strings, to_arrow, to_numpy
from recall_assets.layer_spec import ANY_KIND
from recall_assets.readers.batching import cuts
from recall_assets.readers.format_reader import ATTRIBUTE
from recall_assets.readers.object_keys import KEY, KINDS
from recall_assets.readers.osm.areas import Assembler
from recall_assets.readers.osm.catalogue import ABSENT
from recall_assets.readers.osm.extract import MAY_BE_AREA, VERTEX_BYTES, Extract, Selected
from recall_assets.readers.osm.header import refusing
from recall_assets.readers.osm.lists import Lists
from recall_assets.readers.osm.locations import NOWHERE, to_degrees
from recall_assets.readers.osm.pbf import NODE, RELATION, WAY
from recall_assets.readers.osm.protobuf import joined
from recall_assets.readers.osm.tags import KINDS_OF
from recall_assets.readers.tag_rules import OsmLayer

_PROBLEMS = (
    None,
    "missing nodes",
    "too few points",
    "broken ring",
    "way is not closed",
    "missing members or broken rings",
    "a relation that is not an area",
)
_NO_PROBLEM, _MISSING_NODES, _TOO_FEW_POINTS, _BROKEN_RING, _NOT_CLOSED, _BROKEN_RELATION, _NO_AREA = range(7)
_POINT, _LINE_STRING = 1, 2  # WKB's types
_CHUNK_VERTICES = 2**18  # as PBF they take at most 8 MB, and libosmium reads blocks of up to 32
_ROW_VERTICES = 2  # what a row costs beyond its vertices, so that a chunk of tiny shapes is bounded too
# Makes shapes for the selected objects, chunk by chunk, as their indices and WKB. Where it can make none,
# it notes the problem in the array that it is given.
Shapes = Iterator[tuple[np.ndarray, pa.Array]]


def layer_rows(extract: Extract, layer: OsmLayer) -> Iterator[dict[str, pa.Array]]:
    """Chunks with the columns of `FormatReader.columns`, and each object's KEY."""
    kinds = KINDS_OF[layer.selection.kind]
    selected = [extract.selected(layer, kind) for kind in kinds]
    keys = np.concatenate([len(KINDS) * each.ids + kind for kind, each in zip(kinds, selected, strict=True)])
    tags = pa.concat_tables(each.tags for each in selected).combine_chunks()
    problems = np.zeros(len(keys), np.uint8)

    def columns(rows: np.ndarray, geometry: pa.Array) -> dict[str, pa.Array]:
        return {
            KEY: to_arrow(keys[rows]),
            "id": _id_texts(keys[rows]),
            "geometry": geometry,
            **{
                ATTRIBUTE + key: pc.take(tags[ATTRIBUTE + key].chunk(0), to_arrow(rows)).cast(pa.string())
                for key in layer.keys
            },
        }

    make = {"point": _points, "line": _lines, "area": _areas, ANY_KIND: _of_any_kind}[layer.selection.kind]
    with refusing(extract.path):
        yield from (columns(rows, wkb) for rows, wkb in make(extract, selected, problems) if len(rows))
    broken = np.flatnonzero(problems)
    broken = broken[np.argsort(keys[broken])]
    for chunk in _chunks(np.zeros(len(broken))):
        rows = broken[chunk]
        reasons = strings(_PROBLEMS).take(to_arrow(problems[rows]))
        yield columns(rows, pa.nulls(len(rows), pa.large_binary())) | {"problem": reasons}


def _id_texts(keys: np.ndarray) -> pa.Array:
    """Such as way/123."""
    ids, kinds = np.divmod(keys, len(KINDS))
    words = strings([*KINDS, "/"])
    return pc.binary_join_element_wise(
        words.take(to_arrow(kinds)), to_arrow(ids).cast(pa.string()), words[-1]
    )


def _chunks(vertices: np.ndarray) -> Iterator[np.ndarray]:
    return (np.arange(start, stop) for start, stop, _ in cuts(vertices + _ROW_VERTICES, _CHUNK_VERTICES))


def _points(extract: Extract, selected: list[Selected], problems: np.ndarray) -> Shapes:
    locations = extract.catalogues[NODE].content.values[selected[0].positions]
    problems[locations == NOWHERE] = _MISSING_NODES
    for rows in _chunks(np.ones(len(locations))):
        rows = rows[problems[rows] == _NO_PROBLEM]
        yield rows, _wkb(_POINT, Lists.singles(locations[rows]))


def _lines(extract: Extract, selected: list[Selected], problems: np.ndarray) -> Shapes:
    positions = selected[0].positions
    for rows in _chunks(extract.way_lengths(positions)):
        nodes, locations = extract.way_nodes(positions[rows])
        problems[rows[nodes.lengths < 2]] = _TOO_FEW_POINTS
        problems[rows[nodes.number_of(locations == NOWHERE) > 0]] = _MISSING_NODES
        whole = problems[rows] == _NO_PROBLEM
        lines = _wkb(_LINE_STRING, Lists(locations, nodes.starts))
        yield rows[whole], lines if whole.all() else lines.filter(to_arrow(whole))


def _wkb(wkb_type: int, locations: Lists) -> pa.Array:
    count = len(locations.starts) - 1
    heads = np.zeros(count, [("little_endian", "u1"), ("type", "<u4"), ("vertices", "<u4")])
    heads["little_endian"], heads["type"], heads["vertices"] = 1, wkb_type, locations.lengths
    head_bytes = heads.view(np.uint8).reshape(count, 9)[:, : 5 if wkb_type == _POINT else 9]
    coordinates = to_degrees(locations.values).view(np.uint8).ravel()
    return joined(
        from_blobs(Blobs(head_bytes.ravel(), np.arange(count + 1) * head_bytes.shape[1])),
        from_blobs(Blobs(coordinates, locations.starts * VERTEX_BYTES), np.ones(count, bool)),
    )


def _areas(extract: Extract, selected: list[Selected], problems: np.ndarray) -> Shapes:
    ways, relations = selected
    catalogue, assembler = extract.catalogues[WAY], Assembler()
    members = extract.catalogues[RELATION].content.take(relations.positions)
    closed = _closed(catalogue.content, ways.positions)
    # An open way that is part of one of the layer's relations just repeats that relation's tags.
    own = np.flatnonzero(closed | ~np.isin(ways.ids, members.values))
    problems[own] = np.where(closed[own], _BROKEN_RING, _NOT_CLOSED)
    problems[len(ways.ids) :] = _BROKEN_RELATION

    complete = np.flatnonzero(members.number_of(catalogue.find(members.values) == ABSENT) == 0)
    members = members.take(complete)
    needed, numbers = np.unique(np.concatenate([ways.ids[own], members.values]), return_inverse=True)
    positions = catalogue.find(needed)
    lengths = extract.way_lengths(positions)
    row_of = np.full(len(needed), ABSENT)
    row_of[numbers[: len(own)]] = own
    members = Lists(numbers[len(own) :], members.starts)
    extract.check_size(np.diff(Lists.of_lengths(lengths, lengths[members.values]).starts[members.starts]))
    for chunk in _chunks(members.lengths):
        taken = members.take(chunk)
        assembler.add_relations(complete[chunk] + 1, Lists(taken.values + 1, taken.starts))

    for chunk in _chunks(lengths):
        nodes, locations = extract.way_nodes(positions[chunk])
        is_area = row_of[chunk] != ABSENT
        problems[row_of[chunk][is_area & (nodes.number_of(locations == NOWHERE) > 0)]] = _MISSING_NODES
        built, is_relation, wkb = assembler.add_ways(chunk + 1, is_area, nodes, locations)
        rows = built - 1 + len(ways.ids)
        rows[~is_relation] = row_of[built[~is_relation] - 1]
        problems[rows] = _NO_PROBLEM
        yield rows, wkb


def _of_any_kind(extract: Extract, selected: list[Selected], problems: np.ndarray) -> Shapes:
    """Nodes as points, then the ways that are lines, then outlines as areas."""
    nodes, ways, relations = selected
    is_outline, is_area = (to_numpy(each.tags[MAY_BE_AREA]) > 0 for each in (ways, relations))
    members = extract.catalogues[RELATION].content.take(relations.positions[is_area])
    # An open part of one of the layer's areas is left to `_areas`, which passes over it.
    is_outline &= _closed(extract.catalogues[WAY].content, ways.positions) | np.isin(ways.ids, members.values)
    lines, outlines, areas = map(np.flatnonzero, (~is_outline, is_outline, is_area))
    first_way, first_relation = len(nodes.ids), len(nodes.ids) + len(ways.ids)
    problems[first_relation:][~is_area] = _NO_AREA
    area_rows = np.concatenate([first_way + outlines, first_relation + areas])
    for make, objects, rows in (
        (_points, [nodes], np.arange(first_way)),
        (_lines, [ways.take(lines)], first_way + lines),
        (_areas, [ways.take(outlines), relations.take(areas)], area_rows),
    ):
        own_problems = problems[rows]
        yield from ((rows[made], wkb) for made, wkb in make(extract, objects, own_problems))
        problems[rows] = own_problems


def _closed(nodes: Lists, positions: np.ndarray) -> np.ndarray:
    first, last = nodes.starts[positions], nodes.starts[positions + 1] - 1
    closed = first < last
    closed[closed] = nodes.values[first[closed]] == nodes.values[last[closed]]
    return closed
