"""OpenStreetMap extracts, as the layer that one tag rule selects."""

from array import array
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import osmium
import pyarrow as pa

from recall_assets.errors import InputError
from recall_assets.layer_spec import ALL_COLUMNS, LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import arrays, crs
from recall_assets.readers.packing import check_whole, compression, damaged, open_bytes
from recall_assets.readers.part import ATTRIBUTE, ID_NAMES, Part, Shape, chunks, shape_columns, simplify
from recall_assets.readers.paths import format_of
from recall_assets.readers.tag_rules import ANY, choose_rule

MISSING_NODES = "missing nodes"
NODE, WAY, RELATION = range(3)  # an object's key is its id times three, plus its type
_PREFIXES = ("node", "way", "relation")
_INDEX_ON_DISK = 64 * 2**20  # bytes of extract; the locations of its nodes take about twice as much


class _Row(NamedTuple):
    key: int
    shape: Shape
    values: tuple[str | None, ...]


class _UnsortedError(Exception):
    """The ways of an extract are not in order of id, which osmium needs to build areas."""


def check_extract(path: Path) -> None:
    """Reads a whole extract, and raises `InputError` if it is truncated or damaged."""
    file = _open(path, Limits())
    with _refusing(path), osmium.io.Reader(file) as reader:
        osmium.apply(reader, osmium.filter.EntityFilter(osmium.osm.NOTHING))


def _open(path: Path, limits: Limits) -> Any:
    """An osmium file in the format that its content shows, whatever its name."""
    with open_bytes(path, limits) as stream:
        head = stream.read(4096)
    if format_of(head) != "OSM":
        raise InputError(f"{path} is not an OSM extract, or is damaged. Download it again.")
    with path.open("rb") as file:
        packed = compression(file.read(10))
    if b"OSMHeader" in head[:20]:
        if packed:
            raise InputError(f"{path} cannot be read while it is packed. Unpack it first.")
        _check_blocks(path)
        return osmium.io.File(str(path.absolute()), "pbf")
    if packed:
        check_whole(path, limits)
    return osmium.io.File(str(path.absolute()), f"osm.{packed}" if packed else "osm")


def _check_blocks(path: Path) -> None:
    """Follows the lengths of a PBF file's blocks to its end, which finds a short download at once."""
    size = path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < size:
            length = int.from_bytes(file.read(4), "big")
            body = _body_length(file.read(length)) if length < 2**16 else None
            if body is None or file.tell() + body > size:
                raise damaged(path, "it ends within a block")
            file.seek(body, 1)


def _body_length(header: bytes) -> int | None:
    """Field 3 of a BlobHeader, whose other fields are strings."""
    at = 0
    while at < len(header):
        field, value = header[at], 0
        for count, byte in enumerate(header[at + 1 : at + 6], 1):
            value |= (byte & 0x7F) << 7 * (count - 1)
            if byte < 0x80:
                break
        else:
            return None
        if field == 3 << 3:
            return value
        at += 1 + count + value
    return None


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        if "out of order" in str(error) or "twice in input" in str(error):
            raise _UnsortedError from None
        raise damaged(path, error) from None


class OsmPart(Part):
    crs = crs.WGS84

    def __init__(self, name: str, paths: list[Path], spec: LayerSpec, limits: Limits) -> None:
        super().__init__(name, spec, limits)
        self._paths = paths
        self._rule = choose_rule(name, spec)
        self._factory = osmium.geom.WKBFactory()
        self._filter = self._make_filter()  # osmium does not keep its handlers alive
        # Tags are open-ended, so "*" stands for the name and the keys of the rule.
        keys = [
            key
            for wanted in spec.columns
            for key in (["name", *self._rule.tags] if wanted == ALL_COLUMNS else [wanted])
        ]
        self._keys = list(dict.fromkeys(keys))
        self.types = dict.fromkeys(["id", *(ATTRIBUTE + key for key in self._keys)], pa.string())
        if spec.id is not None and simplify(spec.id) not in ID_NAMES[:2]:
            raise InputError(
                f"The ids of {name} are OSM's own, such as way/123, so {self.option('id')} cannot be "
                f"'{spec.id}'. Carry that tag with {self.option('columns')}."
            )

    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        absent = {key for key in self._keys if key in self.spec.columns}
        for rows in chunks(((len(row.shape.wkb or b""), row) for row in self._each_once()), max_bytes):
            columns = shape_columns([row.shape for row in rows])
            columns["id"] = arrays.strings([f"{_PREFIXES[row.key % 3]}/{row.key // 3}" for row in rows])
            for at, key in enumerate(self._keys):
                columns[ATTRIBUTE + key] = arrays.strings([row.values[at] for row in rows])
                if columns[ATTRIBUTE + key].null_count < len(rows):
                    absent.discard(key)
            yield columns
        self.warnings += [f"No object of this layer has the tag '{key}'." for key in sorted(absent)]

    def _each_once(self) -> Iterator[_Row]:
        """Whole objects as they are first met, and then those that no extract has whole."""
        done = array("q")
        broken: dict[int, _Row] = {}
        for path in self._newest_first():
            file = _open(path, self.limits)
            for sort in (False, True):  # disorder shows only midway; the second try skips what is done
                done = array("q", np.sort(np.frombuffer(done, np.int64)).tobytes())
                known = len(done)
                try:
                    for row in self._read(path, file, sort):
                        at = bisect_left(done, row.key, 0, known)
                        if at < known and done[at] == row.key:
                            continue
                        if row.shape.wkb is None:
                            broken.setdefault(row.key, row)
                        else:
                            broken.pop(row.key, None)
                            done.append(row.key)
                            yield row
                    break
                except _UnsortedError:
                    if sort:
                        raise damaged(path, "its ids cannot be put in order") from None
        yield from (broken[key] for key in sorted(broken))

    def _newest_first(self) -> list[Path]:
        """By the date in the header, so that the latest version of a shared object is the one read."""

        def date(path: Path) -> str:
            with open_bytes(path, self.limits) as stream:
                if b"OSMHeader" not in stream.read(20):
                    return ""
            with _refusing(path), osmium.io.Reader(_open(path, self.limits), osmium.osm.NOTHING) as reader:
                return reader.header().get("osmosis_replication_timestamp", "")

        return sorted(self._paths, key=date, reverse=True) if len(self._paths) > 1 else self._paths

    def _read(self, path: Path, file: Any, sort: bool) -> Iterator[_Row]:
        with TemporaryDirectory(prefix="recall-osm-") as scratch, _refusing(path):
            entities = osmium.osm.NODE if self._rule.kind == "point" else osmium.osm.WAY
            ordered = _sorted_copy(file, entities, Path(scratch)) if sort else file
            if self._rule.kind == "point":
                for node in self._matching(ordered, entities):
                    yield self._row(node, NODE, self._shape(self._factory.create_point, node))
                return
            # Nodes are read in a pass of their own, because some tools write them after the ways.
            on_disk = path.stat().st_size > _INDEX_ON_DISK
            index = osmium.index.create_map("sparse_file_array" if on_disk else "flex_mem")
            locations = osmium.NodeLocationsForWays(index)
            locations.ignore_errors()
            with osmium.io.Reader(file, osmium.osm.NODE) as reader:
                osmium.apply(reader, locations)
            if self._rule.kind == "area":
                yield from self._areas(file, ordered, locations)
            else:
                for way in self._matching(ordered, entities, after=[locations]):
                    yield self._row(way, WAY, self._shape(self._line, way))

    def _areas(self, file: Any, ways: Any, locations: Any) -> Iterator[_Row]:
        manager = osmium.area.AreaManager()
        awaited: dict[int, _Row] = {}  # each with the problem it has, should its area never come
        members: set[int] = set()
        for relation in self._matching(file, osmium.osm.RELATION, after=[manager.first_pass_handler()]):
            if relation.tags.get("type") in ("multipolygon", "boundary"):
                row = self._row(relation, RELATION, Shape(None, "missing members or broken rings"))
                awaited[row.key] = row
                members.update(member.ref for member in relation.members if member.type == "w")
        built: Any = osmium.BufferIterator(self._filter)

        def arrived() -> Iterator[_Row]:
            for area in built:
                if row := awaited.pop(3 * area.orig_id() + (WAY if area.from_way() else RELATION), None):
                    shape = self._shape(self._factory.create_multipolygon, area)
                    yield row._replace(shape=shape) if shape.wkb else row

        for way in self._matching(
            ways, osmium.osm.WAY, before=[locations, manager.second_pass_to_buffer(built)]
        ):
            closed = len(way.nodes) > 1 and way.is_closed()
            if way.tags.get("area") != "no" and (closed or way.id not in members):
                clipped = self._shape(self._line, way).problem == MISSING_NODES
                problem = MISSING_NODES if clipped else "broken ring" if closed else "way is not closed"
                awaited[3 * way.id + WAY] = self._row(way, WAY, Shape(None, problem))
            yield from arrived()
        yield from arrived()
        yield from awaited.values()

    def _make_filter(self) -> Any:
        """Drops most objects in C++. Filters cannot be joined by "or", so `matches` has the last word."""
        tags = self._rule.tags
        if any(ANY in values for values in tags.values()):
            return osmium.filter.KeyFilter(*tags)
        return osmium.filter.TagFilter(*((key, value) for key, values in tags.items() for value in values))

    def _matching(self, file: Any, entities: Any, before: Any = (), after: Any = ()) -> Iterator[Any]:
        """The rule's objects. The handlers `before` see every object, and those `after` the likely ones."""
        last = None
        with osmium.io.Reader(file, entities) as reader:
            for found in osmium.OsmFileIterator(reader, *before, self._filter, *after):
                rank = (found.id > 0, abs(found.id))
                if last is not None and rank <= last and entities != osmium.osm.RELATION:
                    raise _UnsortedError  # sorting also drops repeats
                last = rank
                if self._rule.matches(found.tags):
                    yield found

    def _row(self, found: Any, kind: int, shape: Shape) -> _Row:
        return _Row(3 * found.id + kind, shape, tuple(found.tags.get(key) for key in self._keys))

    def _line(self, way: Any) -> str:
        # By default osmium drops repeated nodes, and with them, silently, any missing ones at the start.
        return self._factory.create_linestring(way, osmium.geom.ALL)

    @staticmethod
    def _shape(create: Any, found: Any) -> Shape:
        try:
            return Shape(bytes.fromhex(create(found)))
        except osmium.InvalidLocationError:
            return Shape(None, MISSING_NODES)
        except RuntimeError:
            return Shape(None, "too few points")


def _sorted_copy(file: Any, entities: Any, scratch: Path) -> str:
    """The objects of one type, in order of id. They are sorted in memory."""
    subset, ordered = str(scratch / "subset.osm.pbf"), str(scratch / "sorted.osm.pbf")
    with osmium.io.Reader(file, entities) as reader, osmium.SimpleWriter(subset) as writer:
        osmium.apply(reader, writer)
    merger = osmium.MergeInputReader()
    merger.add_file(subset)
    with osmium.SimpleWriter(ordered) as writer:
        merger.apply(writer, simplify=True)
    return ordered
