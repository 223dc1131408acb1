"""What GDAL lets pass in a MapInfo table: a missing or short part, and the names of other files."""

import io
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from recall_assets.errors import InputError
from recall_assets.limits import VERTEX_BYTES
from recall_assets.readers.gis.companions import Companions
from recall_assets.readers.gis.mapinfo_objects import SMALLEST_VERTEX, most_vertices
from recall_assets.readers.packing import BLOCK

# Views, seamless tables and rasters are lists of other files.
_POINTS_ELSEWHERE = re.compile(
    rb"(?i)\bcreate\W+view\b|\bopen\W+table\b|IsSeamless\W+TRUE|\bType\W+(RASTER|WMS|WFS)"
)
_SNIFFED_BYTES = 1024  # GDAL tells formats apart by this much, and several of its XML formats hold addresses
_LONG_LINE = re.compile(rb"(?i)\n[ \t]*(?:(?:pline|multipoint) +)?(\d{6,18})[ \t]*\r?\n")
_OBJECT = re.compile(
    r"\s*(?:(?:none|point|line|pline|region|arc|text|rect|roundrect|ellipse|multipoint)\b|collection\s+(?P<parts>\d))",
    re.IGNORECASE,
)


class MapInfoTable(Companions):
    def check(self) -> None:
        main = ".tab" if ".tab" in self.sizes else ".mif"
        with self._open(main) as file:
            header = file.read(BLOCK)
        is_list = main == ".tab" and (_POINTS_ELSEWHERE.search(header) or len(header) == BLOCK)
        if is_list or re.search(rb"<[A-Za-z?]", header[:_SNIFFED_BYTES]):
            raise InputError(
                f"{self._dataset} is a MapInfo view, seamless table or raster, which only names other files. "
                "They were not opened. Give the tables that hold the shapes."
            )
        attributes = ".dbf" if re.search(rb"(?i)\btype\s+dbf\b", header) else ".dat"
        needed = [attributes, ".map", ".id"] if main == ".tab" else [".mid"]
        if main == ".mif":
            self._check_vertex_counts()
        if main == ".mif" and re.search(rb"(?im)^\s*columns\s+0\b", header):
            return
        if missing := next((ending for ending in needed if ending not in self.sizes), None):
            raise InputError(f"{self._dataset} has no {missing} file beside it. Copy all parts of the table.")
        if main == ".tab":
            self._check_size(".id", 4 * self._attribute_rows(attributes))
            self._check_objects()

    def _check_objects(self) -> None:
        if self.sizes[".map"] // SMALLEST_VERTEX * VERTEX_BYTES > self._limits.geometry_bytes:
            with self._open(".id") as index, self._open(".map") as objects:
                starts = index.read()
                vertices = most_vertices(objects, np.frombuffer(starts, "<u4", len(starts) // 4))
            self._limits.check_geometry_bytes(vertices * VERTEX_BYTES, str(self._dataset))

    def _check_vertex_counts(self) -> None:
        """A .mif states the length of each line and ring, which GDAL takes far longer to parse."""
        with self._open(".mif") as file:
            while block := file.read(BLOCK):
                for count in _LONG_LINE.findall(block):
                    self._limits.check_geometry_bytes(int(count) * VERTEX_BYTES, str(self._dataset))

    def least_rows(self) -> int:
        """How many rows reading must give. GDAL stops in silence where one of the files ends."""
        if ".tab" in self.sizes:
            with self._open(".id") as file:  # for each row, where its shape lies, or 0 if it has none
                blocks = iter(partial(file.read, BLOCK), b"")
                return sum(
                    int(np.count_nonzero(np.frombuffer(block, "<u4", len(block) // 4))) for block in blocks
                )
        lines = self._lines(".mif")
        any(line.lower().split()[:1] == ["data"] for line in lines)  # passes the header
        objects = sum(1 - int(found["parts"] or 0) for found in map(_OBJECT.match, lines) if found)
        return max(objects, sum(line != "" for line in self._lines(".mid")) if ".mid" in self.sizes else 0)

    def _lines(self, ending: str) -> Iterator[str]:
        with self._open(ending) as file, io.TextIOWrapper(file, "latin-1") as text:
            yield from (line.strip("\n\x1a") for line in text)
