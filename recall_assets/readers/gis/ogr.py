"""Shapefiles, GeoPackages, FlatGeobuf, File Geodatabases and MapInfo tables, through GDAL."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
from pyogrio._geometry import GEOMETRY_TYPES
from pyogrio.errors import DataLayerError, DataSourceError

from recall_assets.arrays.casts import convert
from recall_assets.arrays.columns import (
    binaries,
    strings,
    to_numpy,
)
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.column_names import find
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.format_reader import FormatReader, choose_layer
from recall_assets.readers.gis.flatgeobuf import check_ends_after
from recall_assets.readers.gis.footprints import with_footprints, wkb_types
from recall_assets.readers.gis.geodatabase import Geodatabase
from recall_assets.readers.gis.geopackage import check_geometry_bytes, checked_geopackage
from recall_assets.readers.gis.mapinfo import MapInfoTable
from recall_assets.readers.gis.shapefile import Shapefile
from recall_assets.readers.gis.times import as_times, time_types
from recall_assets.readers.packing import check_whole, damaged, zip_members
from recall_assets.readers.tables.spreadsheet import MIXED

# GDAL's quick Arrow stream for FlatGeobuf writes wrong offsets after a null geometry.
pyogrio.set_gdal_config_options({"OGR_FLATGEOBUF_STREAM_BASE_IMPL": "YES"})
# pyogrio has no names for polyhedral surfaces, TINs and triangles, and without one it refuses to list the
# layers of a geodatabase that has a multipatch. It has no public way to add them.
for _code in (15, 16, 17):
    for _dimensions in (0, 1000, 2000, 3000):
        GEOMETRY_TYPES.setdefault(_code + _dimensions, "Unknown")

_MAX_ROWS = 2**16
_WITH_ZONES = ("GeoPackage", "FlatGeobuf", "File Geodatabase")  # the times of the others have none
_SEVERAL_FILES = ("shapefile", "MapInfo")  # which GDAL looks for side by side
_HARMLESS = ("Non closed ring", "bad application_id")  # open rings are repaired, and counted, after reading
_COLLECTION, _LAST_CURVE = 7, 12  # WKB types; those between are curved
_CURVE_HEADER = re.compile(
    b"|".join(
        re.escape(struct.pack("<BI", 1, kind + dimensions))
        for kind in range(_COLLECTION + 1, _LAST_CURVE + 1)
        for dimensions in (0, 1000, 2000, 3000)
    )
)


class OgrReader(FormatReader):
    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        super().__init__(str(dataset), spec, limits)
        self._dataset = dataset
        self._options: dict[str, Any] = {}
        self._multipatch = False
        self._times: dict[str, pa.DataType] = {}  # the columns that GDAL gives as text, and their types
        self._bytes = sum(file.stat().st_size for file in dataset.files())
        if dataset.format == "shapefile":
            self._prepare_shapefile()
        elif dataset.format == "MapInfo":
            MapInfoTable(dataset, limits).check()
        elif dataset.format == "File Geodatabase":
            Geodatabase(dataset, limits).check()
        with self._gdal_path() as path, self._gdal():
            self._options["layer"] = self._find_layer(path)
            info = pyogrio.read_info(path, **self._options)
            self._count = info["features"]
            self.stated_rows = self._count if self._count >= 0 else None
            self._check_geometry_bytes(path, info["geometry_name"])
            fid = info["fid_column"] or None
            self._chosen = self.select([*info["fields"], *([fid] if fid else [])], fid)
            self._options["columns"] = [name for name in info["fields"] if name in self._chosen.values()]
            with self._stream(path, 1) as (_, stream):
                self.types = {column: stream.schema.field(name).type for column, name in self._chosen.items()}
            self._read_zones(path)
        if spec.geometry is not None:
            self.require(spec.geometry, [info["geometry_name"] or "geometry"], "geometry")
        # A GeoPackage has placeholders for "no CRS".
        if info["crs"] and not re.match(r'\w+\["Undefined ', info["crs"]):
            self.crs = crs.from_code(info["crs"])

    def stated_types(self) -> dict[str, str]:
        """Each field's NumPy type as the file states it, however small its values. The FID is no field."""
        with self._gdal_path() as path, self._gdal():
            info = pyogrio.read_info(
                path, layer=self._options["layer"], encoding=self._options.get("encoding")
            )
        return dict(zip(info["fields"], info["dtypes"], strict=True))

    def _prepare_shapefile(self) -> None:
        shapefile = Shapefile(self._dataset, self.limits)
        shapefile.check()
        self._bytes, self._multipatch = shapefile.sizes[".shp"], shapefile.is_multipatch()
        self._options["ADJUST_TYPE"] = "YES"  # else whole numbers of 19 digits become floats
        self._options["encoding"] = self.spec.encoding or shapefile.guess_encoding()
        if self.spec.encoding is None and self._options["encoding"] == "CP1252":
            self.guessed_encoding()

    def _check_geometry_bytes(self, path: str, column: str) -> None:
        """In the chosen layer of a database, before GDAL decodes any."""
        layer = self._options["layer"]
        if self._dataset.format == "GeoPackage":
            check_geometry_bytes(Path(path), self.name, layer, column, self.limits)
        elif self._dataset.format == "File Geodatabase":
            geodatabase = Geodatabase(self._dataset, self.limits)
            if geodatabase.has_long_rows():
                _, numbers, _, (names,) = pyogrio.raw.read(
                    path, layer="GDB_SystemCatalog", columns=["Name"], return_fids=True, LIST_ALL_TABLES="YES"
                )
                for number in numbers[names == layer]:
                    geodatabase.check_vertex_counts(number)

    def _read_zones(self, path: str) -> None:
        """Only its values show whether a column of times has zones."""
        times = {
            column: self._chosen[column] for column, kind in self.types.items() if pa.types.is_timestamp(kind)
        }
        if times and self._dataset.format in _WITH_ZONES:
            self._options["datetime_as_string"] = True
            names = list(dict.fromkeys(times.values()))
            with self._stream(path, _MAX_ROWS, columns=names, read_geometry=False) as (_, stream):
                kinds = time_types(stream, names)
            self._times = {column: kinds[name] for column, name in times.items()}
            self.types |= self._times

    def _find_layer(self, path: str) -> str:
        layers = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
        if not layers:
            raise InputError(f"{self.name} has no layer with geometry. Export it again with its shapes.")
        member = self._dataset.member
        if member and len(layers) == 1 and find(self.spec.layer or "", [member, Path(member).stem]):
            return layers[0]  # the name has already chosen among the members of the zip
        return choose_layer(self.name, layers, self.spec)

    @contextmanager
    def _gdal_path(self) -> Iterator[str]:
        """A path that GDAL can only take as local. pyogrio reads paths as URLs, so odd ones go by a link."""
        path, member = self._dataset.path.absolute(), self._dataset.member
        with ExitStack() as stack:
            if self._dataset.format == "GeoPackage":
                path, member = stack.enter_context(checked_geopackage(self._dataset, self.limits)), None
            if re.search(r"^/vsi|^//|[!;?{}\t\r\n]", str(path)):
                folder = Path(stack.enter_context(TemporaryDirectory()))
                for file in self._dataset.files() if self._dataset.format in _SEVERAL_FILES else [path]:
                    (folder / re.sub(r"[!;?{}\t\r\n]", "_", file.name)).symlink_to(file.absolute())
                path = folder / re.sub(r"[!;?{}\t\r\n]", "_", path.name)
            yield str(path) if member is None else f"/vsizip/{{{path}}}/" + member.replace("\\", "/")

    @contextmanager
    def _gdal(self) -> Iterator[None]:
        """Turns GDAL's errors into refusals, and keeps its first few warnings."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            except (DataSourceError, DataLayerError, OSError, pa.ArrowInvalid, UnicodeError) as error:
                raise damaged(self.name, str(error).split(";")[0]) from None
        for message in (str(warning.message) for warning in caught if warning.category is RuntimeWarning):
            if len(self.warnings) < 3 and not any(harmless in message for harmless in _HARMLESS):
                self.warnings.append(f"{self.name}: {message}")

    def _stream(self, path: str, rows: int, **changes: Any) -> Any:
        return pyogrio.raw.open_arrow(
            path, return_fids=True, batch_size=rows, use_pyarrow=True, **self._options | changes
        )

    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        self._check_zip()
        rows = min(max(max_bytes * self._count // max(self._bytes, 1), 64), _MAX_ROWS)
        count = 0
        with self._gdal_path() as path, ExitStack() as stack:
            with self._gdal():
                meta, stream = stack.enter_context(self._stream(path, rows))
            while True:
                with self._gdal():
                    batch = next(stream, None)
                    if batch is None:
                        break
                    wkb = convert(batch[meta["geometry_name"] or "wkb_geometry"], pa.large_binary())
                    wkb = self._linearise(wkb, batch.column(0), path)
                count += len(batch)
                values = {
                    column: _as_utf8(batch[name], self.spec.encoding) for column, name in self._chosen.items()
                }
                values |= {column: as_times(values[column], kind) for column, kind in self._times.items()}
                yield values | {"geometry": with_footprints(wkb, self.name, self.limits, self._multipatch)}
        if self._dataset.format == "FlatGeobuf":
            check_ends_after(count, self._dataset, self.limits)
        # A shapefile's count includes deleted rows, and a GeoPackage's may be stale.
        stated = self._count if self._dataset.format == "File Geodatabase" else 0
        if self._dataset.format == "MapInfo":
            stated = MapInfoTable(self._dataset, self.limits).least_rows()
        if count < stated:
            raise damaged(self.name, f"it has {count:,} of {stated:,} rows")

    def _check_zip(self) -> None:
        """GDAL does not compare checksums. A GeoPackage's is compared as it is unpacked."""
        if self._dataset.member is not None and self._dataset.format != "GeoPackage":
            stem = self._dataset.member.rpartition(".")[0] + "."
            for member in zip_members(self._dataset.path, self.limits):
                if member.startswith(stem):
                    check_whole(self._dataset.path, self.limits, member)

    def _linearise(self, wkb: pa.Array, fids: pa.Array, path: str) -> pa.Array:
        """Arrow streams keep curves. pyogrio's other way of reading turns them into lines."""
        if self._dataset.format == "shapefile":
            return wkb
        kinds = wkb_types(wkb)
        curved = [
            *np.flatnonzero((kinds > _COLLECTION) & (kinds <= _LAST_CURVE)),
            *(row for row in np.flatnonzero(kinds == _COLLECTION) if _CURVE_HEADER.search(wkb[row].as_py())),
        ]
        if not curved:
            return wkb
        wanted = to_numpy(fids)[curved]
        lines = pyogrio.raw.read(path, layer=self._options["layer"], columns=[], fids=wanted)[2]
        values = wkb.to_pylist()
        for row, line in zip(curved, lines, strict=True):
            values[row] = line or values[row]
        return binaries(values)


def _as_utf8(array: pa.Array, encoding: str | None) -> pa.Array:
    """GDAL trusts a file that says it is UTF-8, and passes on text of no stated encoding as it is."""
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        raw = array.cast(pa.large_binary()).to_pylist()
        return strings([None if value is None else value.decode(encoding or "utf-8", MIXED) for value in raw])
    return array
