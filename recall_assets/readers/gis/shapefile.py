"""What GDAL lets pass in a shapefile: a missing or short part, and attributes of no stated encoding."""

import codecs
import struct

import numpy as np

from recall_assets.errors import InputError
from recall_assets.readers.gis.companions import Companions
from recall_assets.readers.packing import BLOCK, damaged

_MULTIPATCH = 31  # a shape type, in the header of the .shp
_BOXES = 100  # bytes of a record, at most, that its WKB does not have
_NO_CODE_PAGE = (0, 0x57)  # in a .dbf header: none, and "whatever Windows is set to"


class Shapefile(Companions):
    def check(self) -> None:
        if ".shx" not in self.sizes:
            raise InputError(f"{self._dataset} has no .shx file beside it. Copy all parts of the shapefile.")
        if ".prj" in self.sizes:
            with self._open(".prj") as file:
                if "\ufffd" in file.read(BLOCK).decode(errors="replace"):  # pyogrio fails on it
                    raise InputError(
                        f"The .prj file of {self._dataset} is damaged or is not UTF-8. "
                        "Save it as UTF-8, or remove it and name the CRS."
                    )
        stated = {
            ending: 2 * struct.unpack(">24xI", self._header(ending, 28))[0] for ending in (".shp", ".shx")
        }
        shapes = (stated[".shx"] - 100) // 8
        if ".dbf" in self.sizes and (rows := self._attribute_rows(".dbf")) != shapes:
            raise damaged(self._dataset, f"it has {shapes:,} shapes but {rows:,} rows of attributes")
        for ending, size in stated.items():
            self._check_size(ending, size)
        if self.sizes[".shp"] > self._limits.geometry_bytes:
            self._check_record_sizes()

    def _check_record_sizes(self) -> None:
        """Where memory is too short for a shape, GDAL gives its row without one."""
        with self._open(".shx") as file:
            file.read(100)  # the header
            while block := file.read(BLOCK):
                words = np.frombuffer(block, ">u4", len(block) // 4)[1::2]  # of 16 bits, after each offset
                size = 2 * int(words[words < self.sizes[".shp"] // 2].max(initial=0))
                self._limits.check_geometry_bytes(size - _BOXES, str(self._dataset))

    def is_multipatch(self) -> bool:
        return self._header(".shp", 33)[32] == _MULTIPATCH

    def guess_encoding(self) -> str | None:
        """UTF-8 or CP1252, going by the first text that is not ASCII. None if the file states its own."""
        if self.sizes.get(".cpg") or ".dbf" not in self.sizes:
            return None
        header = self._header(".dbf", 32)
        if header[29] not in _NO_CODE_PAGE:
            return None
        with self._open(".dbf") as file:
            file.read(struct.unpack("<8xH22x", header)[0])
            while block := file.read(BLOCK):
                if not block.isascii():
                    text = codecs.decode(block + file.read(4), "utf-8", "replace")
                    wide = len(text) - len(text.encode("ascii", "ignore"))
                    return "CP1252" if 2 * text.count("\ufffd") > wide else "UTF-8"
        return "UTF-8"
