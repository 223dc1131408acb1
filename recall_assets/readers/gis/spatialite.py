"""SpatiaLite, and the plain SQLite files that GDAL writes, through Python's own sqlite3.

GDAL is not used here: its SQLite has virtual tables that open other files, and functions that make requests.
"""

import sqlite3
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from recall_assets.errors import InputError
from recall_assets.readers.column_names import find
from recall_assets.readers.documents.features import Feature, FeatureReader
from recall_assets.readers.documents.geojson_shapes import WKB_TYPES, collection, to_shape
from recall_assets.readers.format_reader import Shape, choose_layer
from recall_assets.readers.gis.database import connect, longest, quoted, stored_tables
from recall_assets.readers.packing import check_unpacked, damaged
from recall_assets.readers.tables.spreadsheet import MIXED

_TYPE_NAMES = {code: name for name, code in WKB_TYPES.items()}
_COMPRESSED = 1_000_000  # added to the type of a line or polygon whose inner vertices are 32-bit steps
_TYPE_AT = 39  # after the marks, the SRID and the bounding box
_DEFLATED = "_deflate"  # in the declared type of a column that GDAL's COMPRESS_COLUMNS named


class SpatiaLiteReader(FeatureReader):
    default_crs = None

    def _features(self) -> Iterator[Feature]:
        with connect(self._dataset.path, self.name) as database:
            table, geometries = self._find_table(database)
            about = database.execute("SELECT name, pk, type FROM pragma_table_info(?)", [table]).fetchall()
            keys = [name for name, key, _ in about if key]
            self.id_column = keys[0] if len(keys) == 1 else None
            names = [name for name, _, _ in about if not find(name, list(geometries))]
            deflated = [name for name, _, kind in about if name in names and _DEFLATED in kind.lower()]
            column = self.one_geometry(list(geometries))
            self._declared.add(_system(database, geometries[column]))
            self.limits.check_geometry_bytes(longest(database, table, column), self.name)
            wanted = ", ".join(map(quoted, (column, *names)))
            packed = unpacked = 0
            for geometry, *values in database.execute(f"SELECT {wanted} FROM {quoted(table)}"):
                properties = dict(zip(names, values, strict=True))
                for name in deflated:
                    if isinstance(blob := properties[name], bytes):
                        text = self._inflated(blob)
                        packed, unpacked = packed + len(blob), unpacked + len(text)
                        check_unpacked(self.name, unpacked, packed, self.limits)
                        properties[name] = text.removesuffix(b"\0").decode("utf-8", MIXED)
                yield Feature(geometry, properties)

    def _inflated(self, blob: bytes) -> bytes:
        stream = zlib.decompressobj()
        try:
            text = stream.decompress(blob, self.limits.geometry_bytes + 1)
        except zlib.error as error:
            raise damaged(self.name, error) from None
        if len(text) > self.limits.geometry_bytes:
            raise self.limits.exceeded(
                "geometry_bytes", f"A value in {self.name} has at least {len(text):,} bytes"
            )
        if not stream.eof:
            raise damaged(self.name, "a compressed value is cut short")
        return text

    def _find_table(self, database: sqlite3.Connection) -> tuple[str, dict[str, int]]:
        """The layer's table, and the SRID of each of its geometry columns."""
        tables = stored_tables(database)
        layers: dict[str, dict[str, int]] = {}
        if "geometry_columns" in tables:
            listed = "SELECT f_table_name, f_geometry_column, srid FROM geometry_columns"
            for table, column, srid in database.execute(listed):
                if str(table).lower() in tables:
                    layers.setdefault(tables[table.lower()], {})[str(column)] = srid
        if not layers:
            raise InputError(
                f"{self.name} has no table with geometry. Views and virtual tables are not read: "
                "save the layer as a table, or as GeoPackage."
            )
        table = choose_layer(self.name, list(layers), self.spec)
        return table, layers[table]

    def _check_geometry_name(self) -> None:
        """Done in choosing the column."""

    def _shape(self, geometry: Any) -> Shape:
        if isinstance(geometry, str):
            from recall_assets.readers.tables import geometry_text

            return geometry_text.parse([geometry], self.name, self.limits)[0]
        if isinstance(geometry, bytes) and not _is_spatialite(geometry):
            return Shape(geometry)  # WKB, which is checked later
        return to_shape(geometry, self.name, self.limits, self._to_geojson, "corrupt SpatiaLite geometry")

    def _to_geojson(self, blob: bytes) -> dict[str, Any]:
        order = "<" if blob[1] & 1 else ">"
        if blob[1] & 0x80:  # a "TinyPoint"
            return {"type": "Point", "coordinates": list(struct.unpack_from(f"{order}dd", blob, 7))}
        cursor = _Cursor(blob, order)
        geometry = cursor.geometry()
        if cursor.at != len(blob) - 1:
            raise ValueError(cursor.at)
        return geometry


def _system(database: sqlite3.Connection, srid: Any) -> str | None:
    if not isinstance(srid, int) or srid <= 0:
        return None
    about = {}
    if "spatial_ref_sys" in stored_tables(database):
        rows = database.execute("SELECT * FROM spatial_ref_sys WHERE srid = ?", [srid])
        about = dict(
            zip((column[0].lower() for column in rows.description), rows.fetchone() or (), strict=False)
        )
    if not about or str(about.get("auth_name")).upper() == "EPSG":
        return f"EPSG:{about.get('auth_srid', srid)}"
    texts = (about.get(name) for name in ("srtext", "srs_wkt", "proj4text"))
    return next((str(text) for text in texts if text and text != "Undefined"), None)


def _is_spatialite(blob: bytes) -> bool:
    marked = blob[:1] == b"\0" and blob[-1:] == b"\xfe"
    return marked and (blob[1] >= 0x80 or blob[_TYPE_AT - 1 : _TYPE_AT] == b"\x7c")


class _Cursor:
    """Reads the body of a geometry, as "SpatiaLite internal BLOB-Geometry format" lays it out."""

    def __init__(self, blob: bytes, order: str) -> None:
        self._blob, self._order, self.at = blob, order, _TYPE_AT

    def geometry(self, is_member: bool = False) -> dict[str, Any]:
        compressed, code = divmod(self._count(), _COMPRESSED)
        dimensions, kind = divmod(code, 1000)
        z, m = dimensions & 1, dimensions >> 1
        name = _TYPE_NAMES[kind]
        if name == "point":
            return {"type": name, "coordinates": self._vertices(1, "f8", 8 * (z + m))[0].tolist()}
        if name == "linestring":
            return {"type": name, "coordinates": self._line(compressed, z, m)}
        if name == "polygon":
            return {"type": name, "coordinates": [self._line(compressed, z, m) for _ in range(self._count())]}
        if is_member:  # the format has no collections within collections
            raise ValueError(name)
        members = []
        for _ in range(self._count()):
            self.at += 1  # a mark before each
            members.append(self.geometry(is_member=True))
        return collection(members) if name != "geometrycollection" else {"type": name, "geometries": members}

    def _count(self) -> int:
        self.at += 4
        return struct.unpack_from(f"{self._order}I", self._blob, self.at - 4)[0]

    def _line(self, compressed: int, z: int, m: int) -> np.ndarray:
        count, extra = self._count(), 8 * (z + m)
        if not compressed or count < 3:
            return self._vertices(count, "f8", extra)
        first, steps = self._vertices(1, "f8", extra), self._vertices(count - 2, "f4", 4 * z + 8 * m)
        return np.concatenate(
            [np.cumsum(np.concatenate([first, steps]), axis=0), self._vertices(1, "f8", extra)]
        )

    def _vertices(self, count: int, number: str, extra_bytes: int) -> np.ndarray:
        layout = np.dtype([("xy", self._order + number, 2), ("rest", "u1", extra_bytes)])
        vertices = np.frombuffer(self._blob, layout, count, self.at)["xy"]
        self.at += count * layout.itemsize
        return vertices.astype(float)
