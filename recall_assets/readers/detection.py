"""Which format a file is in. Content decides, so GDAL is never given one that points elsewhere."""

import re
from dataclasses import replace
from pathlib import Path

from recall_assets.errors import InputError
from recall_assets.limits import Limits
from recall_assets.readers.dataset import Dataset, ending
from recall_assets.readers.gis.geopackage import is_geopackage
from recall_assets.readers.packing import compression, open_bytes
from recall_assets.readers.tables.spreadsheet import decode_head

FORMATS = {
    ".shp": "shapefile",
    ".gpkg": "GeoPackage",
    ".fgb": "FlatGeobuf",
    ".gdb": "File Geodatabase",
    ".zip": "zip",
    **dict.fromkeys((".parquet", ".geoparquet", ".pq"), "Parquet"),
    **dict.fromkeys((".osm", ".pbf", ".osh", ".osc"), "OSM"),
    **dict.fromkeys((".geojson", ".geojsonl", ".geojsons", ".geojsonseq"), "GeoJSON"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson", ".esrijson"), "GeoJSON"),
    ".topojson": "TopoJSON",
    ".kml": "KML",
    ".kmz": "KMZ",
    ".gpx": "GPX",
    **dict.fromkeys((".gml", ".xml"), "GML"),
    **dict.fromkeys((".tab", ".mif"), "MapInfo"),
    **dict.fromkeys((".sqlite", ".sqlite3", ".spatialite", ".db"), "SpatiaLite"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "workbook"),
    **dict.fromkeys((".csv", ".tsv", ".wkt", ".txt"), "text"),
}
_OFTEN_TEXT = (".tab", ".xls", ".db")  # exports of tab-separated text go by these endings too
_STREAMED = ("text", "GeoJSON", "TopoJSON", "KML", "GML", "GPX", "OSM")  # may be in gzip or bzip2
_NOT_FROM_ZIP = ("zip", "Parquet", "OSM", "SpatiaLite", "workbook")
_HEAD_BYTES = 2**14  # XML may open with a long licence
_PROLOG = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)*+", re.DOTALL)
# Whichever of these comes first shows the kind of JSON.
_JSON_MARK = re.compile(
    r'("Topology"|"arcs"\s*:\s*\[|"objects"\s*:\s*\{)|"(?:features|geometry|fields|Feature\w*)"'
)


def sniff(path: Path, member: str | None, limits: Limits) -> Dataset:
    """A file, or a member of a zip, with its format. Refuses one that cannot be read."""
    with open_bytes(path, limits, member) as stream:
        head = stream.read(_HEAD_BYTES)
    dataset = Dataset(path, format_of(head), member)
    suffix = ending(member or path.name)
    expected = FORMATS.get(suffix)
    if dataset.format == "empty":
        raise InputError(f"{dataset} is empty. Download or export it again.")
    if dataset.format == "unknown" or (
        dataset.format == "text" and expected not in ("text", None) and suffix not in _OFTEN_TEXT
    ):
        raise _not_read(dataset, None if suffix == ".xml" else expected, head)
    with path.open("rb") as file:
        packed = compression(file.read(10))
    if dataset.format == "SpatiaLite" and not packed and is_geopackage(dataset, limits):
        dataset = replace(dataset, format="GeoPackage")
    if (packed and dataset.format not in _STREAMED) or (member and dataset.format in _NOT_FROM_ZIP):
        raise InputError(f"{dataset} cannot be read while it is packed. Unpack it first.")
    if dataset.format == "shapefile" and expected != "shapefile":
        raise InputError(f"{dataset} is part of a shapefile. Give the file that ends in .shp.")
    if dataset.format == "MapInfo" and suffix != (
        proper := ".tab" if b"!table" in head[:20].lower() else ".mif"
    ):
        raise InputError(f"{dataset} is a MapInfo file. Give it the ending {proper}.")
    return dataset


def _not_read(dataset: Dataset, expected: str | None, head: bytes) -> InputError:
    if said := re.search(r"<(?:\w+:)?(?:ExceptionText|ServiceException)\b[^>]*>([^<]*)", decode_head(head)):
        cause = " ".join(said[1].split())[:200].rstrip(".")
        return InputError(
            f"{dataset} is a server's error message ({cause}). Correct the request, and repeat it."
        )
    if expected not in ("text", None):
        return InputError(f"{dataset} is not a {expected} file, or is damaged. Download or export it again.")
    if expected == "text" and b"\0" in head:
        return InputError(f"{dataset} has zero bytes, so it is damaged or is not text. Save it as CSV.")
    return InputError(
        f"{dataset} is in a format that is not read. Convert it to GeoPackage, GeoParquet or CSV."
    )


def format_of(head: bytes) -> str:
    """The format that a file's first few thousand bytes show, or "empty" or "unknown"."""
    if head.startswith(b"\0\0\x27\x0a"):
        return "shapefile"
    if head.startswith(b"SQLite format 3\0"):
        return "GeoPackage" if head[68:70] == b"GP" else "SpatiaLite"
    if head.startswith(b"fgb\x03fgb") and head[11:12] == b"\0":
        return "FlatGeobuf"
    if head.startswith(b"PAR1") and not head[4:8].decode("latin-1").isprintable():
        return "Parquet"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    if head.startswith(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"):  # the container of .xls
        return "workbook"
    if is_pbf(head):
        return "OSM"
    text = decode_head(head).lstrip()
    if not text:
        return "empty" if len(head) < 4096 else "text"
    if re.match(r'(\[\s*|\x1e\s*)?\{\s*["}/\']|\[\s*\]', text):
        mark = _JSON_MARK.search(text)
        return "TopoJSON" if mark and mark[1] else "GeoJSON"
    if text.startswith("<"):
        return _xml_format(text)
    if re.match(r"(?i)!table\s|version\s+\d+\s+(charset|delimiter|coordsys|columns)\s", text):
        return "MapInfo"
    return "unknown" if re.search(r"[\0-\x08]", text[:4096]) else "text"


def is_pbf(head: bytes) -> bool:
    """It opens with the length of a block's header, and the block's type, which may be any word."""
    found = re.match(rb"(?s)\0\0..\x0a([\x01-\x7f])([ -~]+)[\x12\x18]", head)
    return found is not None and len(found[2]) == found[1][0]


def _xml_format(text: str) -> str:
    found = re.match(r"<(?:[\w.-]+:)?([\w.-]+)", _PROLOG.sub("", text, count=1))
    root = found[1] if found else ""
    if root in ("osm", "osmChange"):
        return "OSM"
    if root == "gpx":
        return "GPX"
    if root in ("kml", "Document", "Folder", "Placemark") and "opengis.net/gml" not in text:
        return "KML"
    if root.endswith(("FeatureCollection", "CityModel")) or (
        "opengis.net/gml" in text and re.search(r"<[\w:.-]*[mM]embers?[\s>]", text)
    ):
        return "GML"
    return "KML" if root == "kml" else "unknown"
