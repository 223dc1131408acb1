"""No file makes the readers send a request, open a file that was not named, or write beside the input."""

import ctypes
import json
import os
import select
import socket
import sqlite3
import sys
import threading
import zipfile
from contextlib import closing, contextmanager, suppress

import pytest

from recall_assets.errors import InputError
from tests.readers.common import lakes, read, save
from tests.readers.test_xml_formats import GML_POINT, gml, kml, member, placemark

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="watches files through inotify")
IN_OPEN = 0x20


@contextmanager
def watching(files):
    """Gives a function that tells whether any library in this process has opened one of `files`."""
    libc = ctypes.CDLL(None)
    events = libc.inotify_init1(os.O_NONBLOCK)
    assert all(libc.inotify_add_watch(events, bytes(file), IN_OPEN) > 0 for file in files)
    try:
        yield lambda: bool(select.select([events], [], [], 0)[0])
    finally:
        os.close(events)


@pytest.fixture
def server():
    """The address of a loopback server that hangs up at once, and the list of its callers."""
    callers = []
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def serve():
            with suppress(OSError):
                while True:
                    connection, caller = listener.accept()
                    callers.append(caller)
                    connection.close()

        thread = threading.Thread(target=serve)
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/other", callers
        listener.shutdown(socket.SHUT_RDWR)
        thread.join()


def text(name, template):
    return lambda folder, other: save(folder, name, template.replace("OTHER", other))


def kmz(folder, other):
    with zipfile.ZipFile(folder / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(LINK + placemark("x")).replace("OTHER", other))
    return folder / "a.kmz"


def database(name, **options):
    def write(folder, other):
        lakes().to_file(folder / name, SPATIAL_INDEX="NO", **options)
        with closing(sqlite3.connect(folder / name)) as connection:
            connection.execute("PRAGMA writable_schema = ON")
            sql = f"CREATE VIRTUAL TABLE more USING VirtualText('{other}', 'UTF-8')"
            connection.execute("INSERT INTO sqlite_master VALUES ('table', 'more', 'more', 0, ?)", [sql])
            connection.commit()
            connection.execute("PRAGMA journal_mode = WAL")
        return folder / name

    return write


def zipped(write):
    def write_zip(folder, other):
        path = write(folder, other)
        with zipfile.ZipFile(folder / "a.zip", "w") as archive:
            archive.write(path, path.name)
        return folder / "a.zip"

    return write_zip


def workbook(folder, other):
    lakes().to_wkt().pipe(type(lakes())).rename(columns={"geometry": "wkt"}).to_file(
        folder / "a.xlsx", driver="XLSX"
    )
    with zipfile.ZipFile(folder / "a.xlsx", "a") as archive:
        link = f'<Relationships><Relationship Id="1" Target="{other}" TargetMode="External"/></Relationships>'
        archive.writestr("xl/externalLinks/_rels/externalLink1.xml.rels", link)
    return folder / "a.xlsx"


LINK = "<NetworkLink><Link><href>OTHER</href></Link></NetworkLink>"
ENTITY = '<!DOCTYPE a [<!ENTITY e SYSTEM "OTHER">]>'
LINKED_CRS = {"type": "link", "properties": {"href": "OTHER"}}
TAB = (
    '!table\n!version 300\nDefinition Table\n Type NATIVE Charset "Neutral"\n Fields 1\n  Table Char (99) ;\n'
)
# How each is written, and what the rows' problems and the warnings, or else the refusal, must say.
CASES = {
    "network link": (text("a.kml", kml(LINK + placemark("x"))), "was not opened"),
    "only a network link": (text("a.kml", kml(LINK)), "no placemarks"),
    "network link in a kmz": (kmz, "was not opened"),
    "style": (
        text("a.kml", kml(placemark("x", '<styleUrl>OTHER#a</styleUrl><SchemaData schemaUrl="OTHER"/>'))),
        "no geometry",
    ),
    "entity in kml": (text("a.kml", ENTITY + kml(placemark("&e;"))), "XML entity"),
    "entity in gml": (text("a.gml", ENTITY + gml(member(more="<a>&e;</a>"))), "XML entity"),
    "dtd": (text("a.gml", '<!DOCTYPE a SYSTEM "OTHER">' + gml(member())), "[None]"),
    "schema": (
        text("a.gml", gml(member(more='<xi:include href="OTHER"/>'), 'xsi:schemaLocation="a OTHER"')),
        "[None]",
    ),
    "linked feature": (text("a.gml", gml(member() + '<wfs:member xlink:href="OTHER#a"/>')), "only links"),
    "linked geometry": (
        text("a.gml", gml(member('<MultiPoint><pointMember xlink:href="OTHER#a"/></MultiPoint>'))),
        "is a link",
    ),
    "srs": (text("a.gml", gml(member(GML_POINT.replace("t>", 't srsName="OTHER">', 1)))), "not a known CRS"),
    "init file": (
        text("a.gml", gml(member(GML_POINT.replace("t>", 't srsName="+init=OTHER:1">', 1)))),
        "another file",
    ),
    "topojson": (
        text("a.topojson", json.dumps({"objects": {}, "arcs": [], "crs": LINKED_CRS})),
        "not a known CRS",
    ),
    "next page": (
        text("a.json", json.dumps({"features": [], "links": [{"rel": "next", "href": "OTHER"}]})),
        "cut short",
    ),
    "view": (
        text("a.tab", '!Table\n!Version 100\nOpen Table "OTHER" Hide\nCreate View a As'),
        "only names other",
    ),
    "seamless": (text("a.tab", TAB + 'begin_metadata\n"\\IsSeamless" = "TRUE"\n'), "only names other"),
    "vrt in a mif": (text("a.mif", "Version 300\nColumns 0\n<OGRVRTDataSource>OTHER"), "only names other"),
    "spatialite": (database("a.sqlite", driver="SQLite"), "[None, None, None]"),
    "geopackage": (database("a.gpkg"), "another file"),
    "geopackage in a zip": (zipped(database("a.gpkg")), "another file"),
    "gpx": (text("a.gpx", '<gpx><wpt lat="1" lon="2"><link href="OTHER"/></wpt></gpx>'), "[None]"),
    "workbook": (workbook, "[None, None, None]"),
}


@pytest.mark.parametrize("by_address", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_nothing_else_is_touched(tmp_path, server, case, by_address):
    address, callers = server
    others = [
        save(tmp_path, name, kml(placemark("x"))) for name in ("other", "a.xsd", "a.gfs", "a.resolved.gml")
    ]
    write, expected = CASES[case]
    path = write(tmp_path, address if by_address else str(others[0]))
    before = set(tmp_path.iterdir())
    with watching(others) as opened:
        try:
            layer = read(path, columns=("*",))
            outcome = f"{layer.problems} {layer.warnings}"
        except InputError as error:
            outcome = str(error)
        assert not opened()
        others[0].read_bytes()
        assert opened()  # so the watch does work
    assert expected in outcome
    assert (callers, set(tmp_path.iterdir())) == ([], before)
