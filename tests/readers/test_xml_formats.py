"""KML, KMZ and GML, as GDAL, Google Earth and WFS servers write them."""

import gzip
import zipfile

import geopandas
import numpy as np
import pytest
import shapely

from recall_assets.limits import Limits
from tests.readers.common import assert_same, lakes, read, refusal, save

SHAPES = [
    "POINT (1 2)",
    "LINESTRING (0 0, 1 2, 3 1)",
    "POLYGON ((0 0, 4 0, 4 4, 0 0), (2 1, 3 2, 3 1, 2 1))",
    "MULTIPOINT (1 2, 3 4)",
    "MULTILINESTRING ((0 0, 1 2), (2 2, 3 5))",
    "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((5 5, 6 5, 6 7, 5 5)))",
    "GEOMETRYCOLLECTION (POINT (1 2), LINESTRING (0 0, 1 3))",
]
KML_POINT = "<Point><coordinates>1,2</coordinates></Point>"
GML_POINT = "<gml:Point><gml:pos>1 2</gml:pos></gml:Point>"


def placemark(name, geometry=KML_POINT):
    return f"<Placemark><name>{name}</name>{geometry}</Placemark>"


def kml(body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def member(geometry=GML_POINT, kind="site", more=""):
    return f'<wfs:member><a:{kind} gml:id="s.1"><a:geom>{geometry}</a:geom>{more}</a:{kind}></wfs:member>'


def gml(body, attributes=""):
    return f"<wfs:FeatureCollection {attributes}>{body}</wfs:FeatureCollection>"


@pytest.mark.parametrize("with_height", [False, True])
@pytest.mark.parametrize(
    ("name", "options", "crs"),
    [
        ("a.kml", {"driver": "KML"}, "EPSG:4326"),
        ("a.kmz", {"driver": "LIBKML"}, "EPSG:4326"),
        *(("a.gml", {"FORMAT": version}, "EPSG:4258") for version in ("GML2", "GML3", "GML3.2")),
        ("a.gml", {"SRSNAME_FORMAT": "OGC_URL"}, "EPSG:31467"),  # northing first
        ("a.gml", {"SRSNAME_FORMAT": "SHORT"}, "EPSG:31467"),
        ("a.gml", {}, "EPSG:25832"),
        ("a.gml", {}, "EPSG:32661"),
    ],
)
def test_what_gdal_writes(tmp_path, name, options, crs, with_height):
    ids = [f"00{row}é" for row in range(len(SHAPES))]
    shapes = shapely.force_3d(shapely.from_wkt(SHAPES), 9) if with_height else shapely.from_wkt(SHAPES)
    geopandas.GeoDataFrame({"code": ids}, geometry=shapes, crs=crs).to_file(tmp_path / name, **options)
    layer = read(tmp_path / name, id="code", columns=("*",))
    assert_same(layer, SHAPES, ids)
    assert (layer.crs, layer.warnings, layer.table["attr:code"].to_pylist()) == (crs, [], ids)


@pytest.mark.parametrize("name", ["a.kml", "a.gml"])
def test_packed_recoded_and_truncated(tmp_path, name):
    lakes().to_file(tmp_path / name, driver=name[2:].upper())
    text = (tmp_path / name).read_text()
    for encoding in ("utf-16", "iso-8859-1", "cp850"):
        layer = read(
            save(
                tmp_path, f"{name}.gz", gzip.compress(f"\n{text}".replace("utf-8", encoding).encode(encoding))
            )
        )
        assert_same(layer)
        assert layer.warnings == []
    assert "truncated" in refusal(save(tmp_path, name, text[:-60]))


def test_kml_as_people_and_phones_write_it(tmp_path):
    geometries = {
        "LINESTRING (1 2, 3 4)": "<LineString><coordinates>\n 1, 2, 0\n\t3,4 </coordinates></LineString>",
        "LINESTRING (5 6, 7 8)": "<gx:Track><gx:coord>5 6 0</gx:coord><gx:coord>7 8 0</gx:coord></gx:Track>",
        "POINT (3 4)": "<Model><Location><longitude>3</longitude><latitude>4</latitude></Location></Model>",
    }
    data = '<ExtendedData><Data name="ID"><value><![CDATA[a&b]]></value></Data></ExtendedData>'
    text = kml("".join(placemark("x", data + geometry) for geometry in geometries.values()))
    assert_same(read(save(tmp_path, "a.kml", text)), list(geometries), ["a&b"] * 3)
    bad = ["", *(KML_POINT.replace("1,2", wrong) for wrong in ("1,x", "1,5,2,5", "1,2 3,4", "1,2x"))]
    layer = read(save(tmp_path, "a.kml", kml("".join(placemark("x", each) for each in bad))))
    assert layer.problems == ["no geometry", *["not a KML geometry"] * 4]


def test_kml_folders_are_read_together_or_by_name(tmp_path):
    folders = "".join(
        f"<Folder><name>{name}</name>{placemark(name[0])}</Folder>" for name in ("Wells", "Mills")
    )
    path = save(tmp_path, "wells.kml", kml(folders))
    layer = read(path, id="name")
    assert (layer.ids, "Wells, Mills" in layer.warnings[0]) == (["W", "M"], True)
    assert read(path, id="name", layer="wells").ids == ["W"]
    assert "Did you mean 'Mills'?" in refusal(path, layer="mill")


def test_a_kmz_of_any_inner_name_with_icons(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("files/icon.png", b"\x89PNG")
        archive.writestr("Places.KML", kml(placemark("x")))
    assert_same(read(tmp_path / "a.kmz"), ["POINT (1 2)"], [0])


@pytest.mark.parametrize(
    ("srs", "wkt"),
    [
        ("EPSG:4326", "POINT (1 2)"),
        ("http://www.opengis.net/gml/srs/epsg.xml#4326", "POINT (1 2)"),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", "POINT (1 2)"),
        ("http://www.opengis.net/def/crs/OGC/1.3/CRS84", "POINT (1 2)"),
        ("urn:x-ogc:def:crs:EPSG:6.9:4326", "POINT (2 1)"),
        ("urn:x-ogc:def:crs:EPSG:4326", "POINT (2 1)"),
        ("http://www.opengis.net/def/crs/EPSG/0/4326", "POINT (2 1)"),
    ],
)
def test_the_order_of_axes_follows_the_srs_name(tmp_path, srs, wkt):
    bounds = f'<gml:boundedBy><gml:Envelope srsName="{srs}"/></gml:boundedBy>'
    for body in (member(GML_POINT.replace("t>", f't srsName="{srs}">', 1)), bounds + member()):
        layer = read(save(tmp_path, "a.xml", gml(body)))
        assert_same(layer, [wkt], ["s.1"])
        assert layer.crs == "EPSG:4326"


def test_gml_surfaces_of_curves(tmp_path):
    segments = "<Arc><posList>1 0 0 1 -1 0</posList></Arc>"
    segments += "<LineStringSegment><posList>-1 0 1 0</posList></LineStringSegment>"
    ring = f"<Ring><curveMember><Curve><segments>{segments}</segments></Curve></curveMember></Ring>"
    surface = (
        f"<Surface><patches><PolygonPatch><exterior>{ring}</exterior></PolygonPatch></patches></Surface>"
    )
    odd = "<LineString><posList>0 0 1 1 2</posList></LineString>"
    layer = read(save(tmp_path, "a.gml", gml(member(surface) + member(odd))))
    assert shapely.from_wkb(layer.wkb[0]).area == pytest.approx(np.pi / 2, rel=1e-3)
    assert (layer.problems, layer.crs) == ([None, "not a GML geometry"], None)


def test_gml_types_are_layers_with_inner_properties_and_several_geometries(tmp_path):
    more = "<a:key><b:Key><b:local>007</b:local></b:Key></a:key>"
    more += f"<a:label>{GML_POINT.replace('2', '3')}</a:label>"
    path = save(
        tmp_path, "a.gml", gml(member() + f"<wfs:member>{gml(member(kind='parcel', more=more))}</wfs:member>")
    )
    assert "several layers: site, parcel" in refusal(path)
    assert_same(read(path, layer="parcel", id="key.local"), ["POINT (1 2)"], ["007"])
    assert_same(read(path, layer="parcel", geometry="label"), ["POINT (1 3)"], ["s.1"])


@pytest.mark.parametrize(
    ("attributes", "end", "cut"),
    [
        ('numberMatched="7" numberReturned="1"', "", True),
        ('numberMatched="unknown" next="page-2"', "", True),
        ("", "<wfs:truncatedResponse><ows:ExceptionReport/></wfs:truncatedResponse>", True),
        ('numberMatched="1" numberReturned="1"', "", False),
    ],
)
def test_a_wfs_reply_that_was_cut_short(tmp_path, attributes, end, cut):
    save(tmp_path, "a.xml", gml(member() + end, attributes))
    assert ["cut short" in warning for warning in read(f"{tmp_path}/*.xml").warnings] == [True] * cut


def test_files_without_features_are_empty_layers(tmp_path):
    for name, text in {"a.gml": gml("", 'numberMatched="0"'), "a.kml": kml("")}.items():
        layer = read(save(tmp_path, name, text))
        assert (layer.ids, layer.crs, layer.warnings) == ([], "EPSG:4326", [])


def test_a_wfs_error_is_quoted(tmp_path):
    text = "<ows:ExceptionReport><ows:ExceptionText>No such type</ows:ExceptionText></ows:ExceptionReport>"
    assert "No such type" in refusal(save(tmp_path, "a.gml", text))


@pytest.mark.parametrize("depth", [33, 50_000])
def test_deep_collections(tmp_path, depth):
    nested = "<MultiGeometry>" * depth + KML_POINT + "</MultiGeometry>" * depth
    assert "'nesting'" in refusal(save(tmp_path, "a.kml", kml(placemark("x", nested))))
    nested = (
        "<MultiGeometry><geometryMember>" * depth + GML_POINT + "</geometryMember></MultiGeometry>" * depth
    )
    assert "'nesting'" in refusal(save(tmp_path, "a.gml", gml(member(nested))))


def test_a_long_feature_is_read_unless_it_passes_the_limit(tmp_path):
    line = f"<LineString><posList>{'1.0000000000000 2.0000000000000 ' * 120_000}</posList></LineString>"
    path = save(tmp_path, "a.gml", gml(member(line) + member()))
    assert shapely.get_num_coordinates(shapely.from_wkb(read(path).wkb)).tolist() == [120_000, 1]
    assert "'geometry_bytes'" in refusal(path, Limits(geometry_bytes=2_000_000))


WELL = f"<Wells><name>Deep</name><depth>40</depth><styleUrl>#a</styleUrl>{KML_POINT}</Wells>"
SCHEMA = '<Schema name="Wells" parent="Placemark"><SimpleField name="depth"/></Schema>'


@pytest.mark.parametrize(
    "body",
    [
        SCHEMA + WELL,
        WELL + SCHEMA,
        WELL,
        f"<Schema><name>Wells</name><parent>Placemark</parent></Schema><Folder>{WELL}</Folder>",
    ],
)
def test_placemarks_under_a_schemas_own_element(tmp_path, body):
    layer = read(save(tmp_path, "a.kml", kml(placemark("x") + body)), id="name", columns=("*",))
    assert_same(layer, ["POINT (1 2)"] * 2, ["x", "Deep"])
    assert layer.table.select([3, 4]).to_pylist()[1] == {"attr:name": "Deep", "attr:depth": "40"}
    shapeless = read(save(tmp_path, "a.kml", kml("<Wells/>" + body)))
    assert shapeless.problems == ["no geometry", None]


@pytest.mark.parametrize(
    "empty", ['<Data name="name"><value/></Data>', '<SchemaData><SimpleData name="name"/></SchemaData>']
)
def test_kml_text_is_whole(tmp_path, empty):
    text = '<b>One</b> and<br/>two <a href="x">three</a>.'
    data = f'<ExtendedData>{empty}<Data name="note"><value>{text}</value></Data></ExtendedData>'
    body = placemark("Weir", f"<description>{text}</description>{data}{KML_POINT}")
    table = read(save(tmp_path, "a.kml", kml(body)), columns=("name", "description", "note")).table
    assert list(table.select([3, 4, 5]).to_pylist()[0].values()) == ["Weir", text, text]


@pytest.mark.parametrize(
    "text",
    [
        "1,2,0,3,4,0,5,7,0",
        "1,2,0, 3,4,0, 5,7,0,",
        "1,2,0,\n3,4,0,\n5,7,0,\n",
        "1,2 3,4 5,7,",
        "1,2, 3,4, 5,7",
        "1, 2, 0, 3, 4, 0, 5, 7, 0",
        "1,2,0,3,4,0 5,7",
    ],
)
def test_commas_between_kml_vertices(tmp_path, text):
    path = save(
        tmp_path, "a.kml", kml(placemark("x", f"<LineString><coordinates>{text}</coordinates></LineString>"))
    )
    assert_same(read(path), ["LINESTRING (1 2, 3 4, 5 7)"], [0])


@pytest.mark.parametrize(
    ("text", "vertices", "is_doubted"),
    [
        ("8,50,9,51,10,52", "8 50, 51 10", True),
        (" -70.5, -33, -70.6, -33.1, -70.7, -33.2,", "-70.5 -33, -33.1 -70.7", True),
        ("8,50,9,8.5,51,10", "8 50, 8.5 51", False),
        ("-74,40,0,139,35,0", "-74 40, 139 35", False),
        ("8,50,9 51,10,52", "8 50, 51 10", False),
    ],
)
def test_kml_threes_that_look_like_pairs(tmp_path, text, vertices, is_doubted):
    body = placemark("x", f"<LineString><coordinates>{text}</coordinates></LineString>")
    layer = read(save(tmp_path, "a.kml", kml(body * 2)))
    assert_same(layer, [f"LINESTRING ({vertices})"] * 2, [0, 1])
    assert ["only commas" in warning for warning in layer.warnings] == [True] * is_doubted


def test_kml_commas_that_could_mean_two_things(tmp_path):
    texts = ["1,2,3,4", "8,5,47,3,0,0 8,6,47,4,0,0", "1,2,,3,4,"]
    body = "".join(
        placemark("x", f"<LineString><coordinates>{text}</coordinates></LineString>") for text in texts
    )
    assert read(save(tmp_path, "a.kml", kml(body))).problems == ["not a KML geometry"] * 3
    ring = "<LinearRing><coordinates>0,0,4,0,4,4,2,5,0,4,0,0</coordinates></LinearRing>"
    assert_same(
        read(save(tmp_path, "a.kml", kml(placemark("x", ring)))),
        ["LINESTRING (0 0, 4 0, 4 4, 2 5, 0 4, 0 0)"],
        [0],
    )


@pytest.mark.parametrize("wkt", SHAPES[3:6])
def test_kml_multiples_that_are_not_in_the_standard(tmp_path, wkt):
    shapes = geopandas.GeoSeries.from_wkt([wkt], crs=4326)
    shapes.to_file(tmp_path / "a.kml", driver="KML")
    text = (tmp_path / "a.kml").read_text()
    assert_same(
        read(save(tmp_path, "a.kml", text.replace("MultiGeometry", shapes[0].geom_type)), id="id"),
        [wkt],
        ["a.1"],
    )
    assert read(save(tmp_path, "a.kml", text.replace("MultiGeometry", "Blob"))).problems == [
        "not a KML geometry"
    ]
