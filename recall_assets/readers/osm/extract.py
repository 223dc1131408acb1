"""One pass over an extract, which keeps all that the rows of some layers are made from."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow, to_numpy, to_table
from recall_assets.layer_spec import ANY_KIND
from recall_assets.limits import Limits
from recall_assets.readers.format_reader import ATTRIBUTE
from recall_assets.readers.osm import xml_files
from recall_assets.readers.osm.blobs import read_blocks
from recall_assets.readers.osm.catalogue import ABSENT, Catalogue
from recall_assets.readers.osm.header import read_header, refusing
from recall_assets.readers.osm.lists import Lists
from recall_assets.readers.osm.locations import NOWHERE
from recall_assets.readers.osm.pbf import NODE, RELATION, WAY, Block, Objects
from recall_assets.readers.osm.tags import KINDS_OF, Tags, Vocabulary
from recall_assets.readers.tag_rules import OsmLayer

VERTEX_BYTES = 16  # in WKB
_POSITION = "position"
MAY_BE_AREA = "may_be_area"  # a column beside the tags, in a layer of any kind


class Selected(NamedTuple):
    """A layer's objects of one kind, in order of id."""

    positions: np.ndarray
    ids: np.ndarray
    tags: pa.Table

    def take(self, rows: np.ndarray) -> "Selected":
        return Selected(self.positions[rows], self.ids[rows], self.tags.take(to_arrow(rows)))


class Extract:
    """`read_extract` makes one."""

    def __init__(self, path: Path, layers: Iterable[OsmLayer], limits: Limits, files: ExitStack) -> None:
        self.path, self._limits, self._layers = path, limits, list(dict.fromkeys(layers))
        self.warnings: list[str] = []
        self.catalogues = [Catalogue(kind, files) for kind in (NODE, WAY, RELATION)]
        self._vocabulary = Vocabulary(self._layers)
        self._selected: dict[tuple[OsmLayer, int], list[pa.Table]] = defaultdict(list)

    def read(self, blocks: Iterable[np.ndarray]) -> None:
        selecting = {kind for layer in self._layers for kind in KINDS_OF[layer.selection.kind]}
        kinds = sorted({NODE, *selecting}) if selecting else []
        for block in (Block(data, self.check_size) for data in blocks):
            for objects in block.objects(kinds, node_tags=NODE in selecting):
                if len(objects.ids):
                    if objects.kind in selecting:
                        self._select(objects, Tags(objects, block.strings, self._vocabulary))
                    self.catalogues[objects.kind].add(objects)
        for catalogue in self.catalogues:
            catalogue.finish()
        if any(catalogue.has_history for catalogue in self.catalogues):
            self.warnings.append(f"{self.path} holds the history of its objects. The latest state was read.")

    def _select(self, objects: Objects, tags: Tags) -> None:
        for layer in self._layers:
            if objects.kind in KINDS_OF[layer.selection.kind] and len(taken := tags.taken_by(layer)):
                columns = {ATTRIBUTE + key: tags.column(key, taken) for key in layer.keys}
                if layer.selection.kind == ANY_KIND:
                    columns[MAY_BE_AREA] = to_arrow(tags.may_be_areas(layer)[taken].astype(np.uint8))
                positions = taken + self.catalogues[objects.kind].count
                self._selected[layer, objects.kind].append(to_table({_POSITION: positions, **columns}))

    def selected(self, layer: OsmLayer, kind: int) -> Selected:
        no_tags = {ATTRIBUTE + key: pa.nulls(0, pa.large_string()) for key in layer.keys}
        if layer.selection.kind == ANY_KIND:
            no_tags[MAY_BE_AREA] = pa.nulls(0, pa.uint8())
        none = to_table({_POSITION: np.empty(0, np.int64), **no_tags})
        table, catalogue = pa.concat_tables([none, *self._selected[layer, kind]]), self.catalogues[kind]
        positions = to_numpy(table[_POSITION])
        ids = catalogue.ids[positions]
        current = np.flatnonzero(catalogue.find(ids) == positions)
        return Selected(positions, ids, table).take(current[np.argsort(ids[current], kind="stable")])

    def way_lengths(self, positions: np.ndarray) -> np.ndarray:
        """The number of each way's nodes."""
        starts = self.catalogues[WAY].content.starts
        lengths = starts[positions + 1] - starts[positions]
        self.check_size(lengths)
        return lengths

    def check_size(self, vertices: np.ndarray) -> None:
        self._limits.check_geometry_bytes(VERTEX_BYTES * int(vertices.max(initial=0)), str(self.path))

    def way_nodes(self, positions: np.ndarray) -> tuple[Lists, np.ndarray]:
        """The ways' nodes, and the location of each of those: NOWHERE if the extract lacks it."""
        nodes, ways = self.catalogues[NODE], self.catalogues[WAY]
        refs = ways.content.take(positions)
        locations = refs.values.copy()
        sought = np.flatnonzero(refs.each_value(~ways.located(positions)))
        found = nodes.find(refs.values[sought])
        locations[sought] = (
            np.where(found == ABSENT, NOWHERE, nodes.content.values[found]) if nodes.count else NOWHERE
        )
        return refs, locations


@contextmanager
def read_extract(path: Path, layers: Iterable[OsmLayer], limits: Limits) -> Iterator[Extract]:
    """Reads a PBF or XML file once, for all of `layers`. Its temporary files go when the block ends."""
    with ExitStack() as files:
        extract = Extract(path, layers, limits, files)
        with refusing(path), ExitStack() as conversion:
            pbf = path
            if (header := read_header(path, limits)).format != "pbf":
                pbf = Path(conversion.enter_context(TemporaryDirectory(prefix="recall-osm-"))) / "converted"
                extract.warnings += xml_files.convert(path, header.format, pbf, limits)
            extract.read(read_blocks(pbf, limits if pbf == path else None, extract.warnings))
        yield extract
