"""Mutated text gives a result or a refusal, and nothing else. RECALL_FUZZ_SECONDS makes the run longer."""

import gzip
import os
import random
import time
from collections import Counter

from recall_assets.errors import InputError
from tests.readers.common import lakes, read
from tests.readers.test_gml import WING, city, faces, solid, surfaces
from tests.readers.test_text import CLEAN, LAYOUTS
from tests.readers.test_xml_formats import gml, kml, member, placemark

ROUNDS = 1500
RING = "<LinearRing><coordinates>0,0 4,0 4,4 0,0</coordinates></LinearRing>"
ARC = '<Curve srsDimension="2"><segments><Arc><posList>1 0 0 1 -1 0</posList></Arc></segments></Curve>'
WALLS = dict(list(faces(WING, "w").items())[1:3])
OTHER_FORMATS = [
    kml(placemark("a") + placemark("b", f"<Polygon><outerBoundaryIs>{RING}</outerBoundaryIs></Polygon>")),
    gml(
        member() + member(ARC) + member(f"<Polygon><exterior>{RING}</exterior></Polygon>"),
        'numberMatched="9"',
    ),
    '{"features": [{"attributes": {"id": 1}, "geometry": {"rings": [[[0, 0], [0, 9], [9, 0], [0, 0]], '
    "[[1, 1], [2, 1], [1, 2], [1, 1]]]}}, "
    '{"geometry": {"curvePaths": [[[1, 0], {"c": [[-1, 0], [0, 1]]}, {"a": [[1, 0], [0, 0], 0, 1]}]]}}]}',
    '{"type": "Topology", "transform": {"scale": [1, 2], "translate": [3, 4]}, "arcs": [[[0, 0], [1, 1]]], '
    '"objects": {"a": {"type": "MultiLineString", "id": 1, "arcs": [[0, -1]]}}}',
    '<gpx><trk><sat>1</sat><trkseg><trkpt lat="1" lon="2"/><trkpt lat="3" lon="4"/></trkseg></trk></gpx>',
    city(solid(WALLS, linked=True) + surfaces(WALLS)),
    "id,lat,lon\na,40°42'45N,74 3 4.3 W\nb,1,2\nTotal,41.7,-72\n",
    'id,at\na,"(40.5, -74.25)"\nb,40°30N 3°E\n',
]
SEEDS = [
    *(("a.csv", text.encode()) for text in LAYOUTS.values()),
    ("a.csv", CLEAN.encode("utf-16")),
    ("a.csv", gzip.compress(CLEAN.encode(), mtime=0)),
    ("a.csv", b"id;x;y\n1;1.234,5;2,5\n2;3;4\n"),
    ("a.csv", b"id,lon,lat\n1,1.5,2.5\n2,3,4\n"),
    ("a.csv", lakes().to_wkb(hex=True).to_csv().encode()),
    (
        "a.tsv",
        b'1\tSRID=4326;GEOMETRYCOLLECTION (POINT Z (1 2 3))\n2\t{"type": "Point", "coordinates": [1, 2]}',
    ),
    *(("a.txt", text.encode()) for text in OTHER_FORMATS * 2),
    *[("a.geojson", lakes().to_json().encode())] * 5,
    *[("a.geojson", lakes("EPSG:3857").to_json(drop_id=True, show_bbox=True).encode())] * 3,
    (
        "a.geojson",
        b'{"type": "GeometryCollection", "geometries": [{"type": "Point", "coordinates": [1, 2]}]}\n' * 2,
    ),
]
TOKENS = [
    *(bytes([byte]) for byte in b'"(),;|\t\r\n\0[]{}:\\ .-e\xff\xc3'),
    *(b"null", b"true", b"NaN", b"1e999", b"9" * 5000, b"9" * 20, b"[]", b"{}", b'""', b"\\ud800", b"EMPTY"),
    *(b"sep=", b"SRID=", b"\xef\xbb\xbf", b"\xff\xfe", b'"crs":', b'"id":', b"CURVE", b"MULTI", b"(" * 99),
]


def mutate(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice(
            [b"", rng.randbytes(1), rng.choice(TOKENS), rng.choice(TOKENS), data[other : other + 30]]
        )
        data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 3, 20, len(data)]) :]
    return data


def test_mutated_text_is_read_or_refused(tmp_path):
    rng = random.Random(0)
    deadline = time.monotonic() + float(os.environ.get("RECALL_FUZZ_SECONDS", 0))
    outcomes = Counter()
    while outcomes.total() < ROUNDS or time.monotonic() < deadline:
        name, seed = rng.choice(SEEDS)
        data = mutate(seed, rng)
        (tmp_path / name).write_bytes(data)
        try:
            layer = read(tmp_path / name, columns=rng.choice([(), ("*",)]), max_bytes=rng.choice([1, 2**20]))
        except InputError:
            outcomes["refused"] += 1
        except Exception as error:
            raise AssertionError(data) from error
        else:
            outcomes["read"] += 1
            assert all(wkb or problem for wkb, problem in zip(layer.wkb, layer.problems, strict=True)), data
    print(dict(outcomes))
    assert min(outcomes["read"], outcomes["refused"]) > ROUNDS // 10
