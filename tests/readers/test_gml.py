"""GML's ways of naming a CRS and a dimension, its links, and CityGML."""

import geopandas
import numpy as np
import pytest
import shapely

from recall_assets import link
from tests.readers.common import assert_same, read, refusal, save
from tests.readers.test_xml_formats import gml, member

LINE = "LINESTRING (400000 5600000, 400020 5600050)"
IN_3D = "400000 5600000 7 400020 5600050 8"
UTM = 'srsName="EPSG:25832"'
POINT = "<Point><pos>70 80 9</pos></Point>"
CORNERS = (
    "<gml:lowerCorner>400000 5600000 7</gml:lowerCorner><gml:upperCorner>400020 5600050 8</gml:upperCorner>"
)


def bounds(attributes, corners=""):
    return f"<gml:boundedBy><gml:Envelope {attributes}>{corners}</gml:Envelope></gml:boundedBy>"


def line(numbers=IN_3D, attributes=""):
    return f"<gml:LineString {attributes}><gml:posList>{numbers}</gml:posList></gml:LineString>"


DECLARED = {
    "collection": gml(bounds(f'{UTM} srsDimension="3"') + member(line())),
    "collection, and a name on the line": gml(bounds('srsDimension="3"') + member(line(attributes=UTM))),
    "after the features": gml(member(line()) + bounds(f'{UTM} srsDimension="3"')),
    "outer collection": gml(
        bounds(f'{UTM} srsDimension="3"') + f"<wfs:member>{gml(member(line()))}</wfs:member>"
    ),
    "root": gml(member(line()), f'{UTM} srsDimension="3"'),
    "feature": gml(bounds(f'{UTM} srsDimension="2"') + member(line(), more=bounds('srsDimension="3"'))),
    "corners": gml(bounds(UTM, CORNERS) + member(line())),
    "gml 3.0": gml(bounds(f'{UTM} dimension="3"') + member(line())),
    "parent": gml(
        member(f'<MultiCurve {UTM} srsDimension="3"><curveMember>{line()}</curveMember></MultiCurve>')
    ),
    "count": gml(member(line(attributes=UTM).replace("posList>", 'posList count="2">', 1))),
    "own, in two": gml(
        bounds(f'{UTM} srsDimension="3"') + member(line("400000 5600000 400020 5600050", 'srsDimension="2"'))
    ),
}


@pytest.mark.parametrize("place", DECLARED)
def test_where_the_dimension_may_be_declared(tmp_path, place):
    layer = read(save(tmp_path, "a.gml", DECLARED[place]))
    assert_same(layer, [LINE], ["s.1"])
    assert layer.crs == "EPSG:25832"


def test_a_flat_line_under_an_envelope_with_heights_and_one_that_lacks_a_number(tmp_path):
    flat, short = line("400000 5600000 400010 5600010 400020 5600050"), line(f"{IN_3D} 400010 5600010")
    layer = read(
        save(
            tmp_path, "a.gml", gml(bounds(f'{UTM} srsDimension="3"', CORNERS) + member(flat) + member(short))
        )
    )
    assert shapely.from_wkb(layer.wkb[0]).wkt == "LINESTRING (400000 5600000, 400010 5600010, 400020 5600050)"
    assert layer.problems == [None, "not a GML geometry"]


@pytest.mark.parametrize("count", [2, 3, 4, 6, 31])
@pytest.mark.parametrize(
    ("srs", "corner", "size"),
    [
        ("EPSG:25832", (400_000, 5_600_000), 500),
        ("EPSG:27700", (400_000, 400_100), 500),
        ("EPSG:4326", (8, 50), 0.1),
        ("EPSG:4326", (-70, -33), 0.1),
    ],
)
@pytest.mark.parametrize("width", [2, 3])
def test_heights_that_nothing_declares(tmp_path, srs, corner, size, count, width):
    lines = np.random.default_rng(count).random((20, count, 3)) * (size, size, 30) + (*corner, 0)
    texts = (" ".join(map(str, each[:, :width].ravel())) for each in lines)
    layer = read(
        save(tmp_path, "a.gml", gml("".join(member(line(each, f'srsName="{srs}"')) for each in texts)))
    )
    assert np.array_equal(shapely.get_coordinates(shapely.from_wkb(layer.wkb)), lines[..., :2].reshape(-1, 2))
    assert ["srsDimension" in warning for warning in layer.warnings] == [True] * (width == 3)


@pytest.mark.parametrize(
    "vertices",
    ["0 0, 100 0, 0 100", "0 0, 1000 1, 1 0", "0 10, 5 0, 10 5", "5000 5000, 5200 5001, 5001 5000"],
)
def test_flat_lines_that_would_be_smaller_in_threes(tmp_path, vertices):
    layer = read(save(tmp_path, "a.gml", gml(member(line(vertices.replace(",", ""), UTM)))))
    assert_same(layer, [f"LINESTRING ({vertices})"], ["s.1"])
    assert layer.warnings == []


DEF = "http://www.opengis.net/def"


@pytest.mark.parametrize(
    ("srs", "code", "numbers"),
    [
        ("urn:ogc:def:crs,crs:EPSG::25832,crs:EPSG::7837", 25832, "1 2 9 3 4 9"),
        ("urn:ogc:def:crs,crs:EPSG:6.12:3068,crs:EPSG:6.12:5783", 3068, "2 1 9 4 3 9"),
        ("urn:ogc:def:crs:EPSG::28992,crs:EPSG::5709", 28992, "1 2 9 3 4 9"),
        (f"{DEF}/crs-compound?1={DEF}/crs/EPSG/0/4258&amp;2={DEF}/crs/EPSG/0/5621", 4258, "2 1 9 4 3 9"),
        ("EPSG:31467+5783", 31467, "1 2 9 3 4 9"),
        ("urn:ogc:def:crs:EPSG::7415", 7415, "1 2 9 3 4 9"),
        (f"{DEF}/crs/EPSG/0/6697", 6697, "2 1 9 4 3 9"),
        (f"{DEF}/crs/OGC/0/CRS84h", 4326, "1 2 9 3 4 9"),
        ("osgb:BNG", 27700, "1 2 3 4"),
        ("urn:adv:crs:ETRS89_UTM32", 25832, "1 2 3 4"),
        ("urn:adv:crs:ETRS89_UTM33*DE_DHHN2016_NH", 25833, "1 2 9 3 4 9"),
        ("urn:adv:crs:DE_DHDN_3GK3*DE_DHHN92_NH", 31467, "1 2 9 3 4 9"),
        ("urn:adv:crs:DE_DHDN_3GK2_NW177", 31466, "1 2 3 4"),
        ("urn:adv:crs:DE_42-83_3GK4", 2398, "1 2 3 4"),
        ("urn:adv:crs:ETRS89_Lat-Lon", 4258, "2 1 4 3"),
        ("fguuid:jgd2011.bl", 6668, "2 1 4 3"),
    ],
)
def test_names_of_a_crs(tmp_path, srs, code, numbers):
    for body in (
        bounds(f'srsName="{srs}"') + member(line(numbers)),
        member(line(numbers, f'srsName="{srs}"')),
    ):
        layer = read(save(tmp_path, "a.gml", gml(body)))
        assert_same(layer, ["LINESTRING (1 2, 3 4)"], ["s.1"])
        assert layer.crs == f"EPSG:{code}"


@pytest.mark.parametrize(
    "srs", ["urn:adv:crs:LOCAL_7", "site grid", "urn:ogc:def:crs:EPSG::5783", "EPSG:999999"]
)
def test_a_given_crs_overrides_any_name(tmp_path, srs):
    path = save(tmp_path, "a.gml", gml(bounds(f'srsName="{srs}" srsDimension="3"') + member(line())))
    target = geopandas.GeoSeries.from_wkt([LINE], crs=25832)
    assert link(path, target, source_crs=25832).links.de9im.tolist() == ["1FFF0FFF2"]


@pytest.mark.parametrize(
    ("name", "written", "given", "code", "easting"),
    [
        ("ETRS89_UTM32", "32400000.123", None, 25832, 400000.123),
        ("ETRS89_UTM32", "400000.123", None, 25832, 400000.123),
        ("ETRS89_UTM33", "3400000.123", None, 25833, 400000.123),
        ("WGS84_UTM33*DE_DHHN92_NH", "33400000.123", None, 32633, 400000.123),
        ("DE_DHDN_3GK3_HE100", "400000.123", None, 31467, 3400000.123),
        ("DE_DHDN_3GK3", "3400000.123", None, 31467, 3400000.123),
        ("ETRS89_UTM32", "32400000.123", "EPSG:4647", 4647, 32400000.123),
    ],
)
def test_german_eastings_with_and_without_their_zone(tmp_path, name, written, given, code, easting):
    shapes = line(f"{written} 5600000 {written} 5600050"), f"<Point><pos>{written} 5600000</pos></Point>"
    body = bounds(f'srsName="urn:adv:crs:{name}" srsDimension="2"') + "".join(map(member, shapes))
    layer = read(save(tmp_path, "a.gml", gml(body)), crs=given)
    vertices = shapely.get_coordinates(shapely.from_wkb(layer.wkb)).tolist()
    assert vertices == [[easting, 5600000], [easting, 5600050], [easting, 5600000]]
    assert (layer.crs, layer.warnings) == (f"EPSG:{code}", [])


def test_an_unknown_name_is_refused_and_a_height_makes_no_second_crs(tmp_path):
    assert "--source-crs" in refusal(
        save(tmp_path, "a.gml", gml(member(line(attributes='srsName="adv:LOCAL_7"'))))
    )
    body = member(line(attributes='srsName="EPSG:5555"')) + member(line("400000 5600000 400020 5600050", UTM))
    layer = read(save(tmp_path, "a.gml", gml(body)))
    assert_same(layer, [LINE] * 2, ["s.1"] * 2)
    assert layer.crs == "EPSG:25832"


def test_a_geometry_without_a_name_has_the_axes_of_the_others(tmp_path):
    body = member(line("2 1 4 3")) + member(line("2 1 4 3", 'srsName="urn:ogc:def:crs:EPSG::4326"'))
    assert_same(read(save(tmp_path, "a.gml", gml(body))), ["LINESTRING (1 2, 3 4)"] * 2, ["s.1"] * 2)


def test_a_name_is_given_once_and_text_is_whole(tmp_path):
    more = (
        "<gml:name>Weir</gml:name><a:name>Weir</a:name><a:n>1</a:n><a:n>1</a:n><a:note>up<br/>down</a:note>"
    )
    table = read(save(tmp_path, "a.gml", gml(member(more=more))), columns=("*",)).table
    assert [table[f"attr:{name}"][0].as_py() for name in ("name", "n", "note")] == [
        "Weir",
        "1; 1",
        "up<br/>down",
    ]


def faces(ground, prefix):
    """The floor, roof and walls over a polygon, by id."""

    def polygon(*rings):
        tags = ["exterior", *["interior"] * len(rings)]
        texts = (" ".join(map(str, np.ravel(ring))) for ring in rings)
        return "".join(
            f"<gml:{tag}><gml:LinearRing><gml:posList>{text}</gml:posList></gml:LinearRing></gml:{tag}>"
            for tag, text in zip(tags, texts, strict=False)
        )

    rings = shapely.get_rings(ground)
    flat = [polygon(*(shapely.force_3d(ring, height).coords for ring in rings)) for height in (0, 9)]
    edges = zip(rings[0].coords[:-1], rings[0].coords[1:], strict=True)
    walls = [polygon([(*a, 0), (*b, 0), (*b, 9), (*a, 9), (*a, 0)]) for a, b in edges]
    return {
        f"{prefix}{at}": f'<gml:Polygon gml:id="{prefix}{at}">{text}</gml:Polygon>'
        for at, text in enumerate(flat + walls)
    }


def surfaces(polygons, holder="boundedBy"):
    return "".join(
        f"<bldg:{holder}><bldg:WallSurface><gml:name>wall</gml:name><bldg:lod2MultiSurface><gml:MultiSurface>"
        f"<gml:surfaceMember>{polygon}</gml:surfaceMember>"
        f"</gml:MultiSurface></bldg:lod2MultiSurface></bldg:WallSurface></bldg:{holder}>"
        for polygon in polygons.values()
    )


def solid(polygons, linked=False, level=2):
    members = "".join(
        f'<gml:surfaceMember xlink:href="#{id_}"/>'
        if linked
        else f"<gml:surfaceMember>{text}</gml:surfaceMember>"
        for id_, text in polygons.items()
    )
    shell = f"<gml:exterior><gml:CompositeSurface>{members}</gml:CompositeSurface></gml:exterior>"
    return f"<bldg:lod{level}Solid><gml:Solid>{shell}</gml:Solid></bldg:lod{level}Solid>"


def city(*buildings):
    members = "".join(
        f'<core:cityObjectMember><bldg:Building gml:id="b{at}"><gml:name>Hall</gml:name>{body}'
        "</bldg:Building></core:cityObjectMember>"
        for at, body in enumerate(buildings)
    )
    texture = f"<app:appearanceMember><Appearance><at>{POINT}</at></Appearance></app:appearanceMember>"
    return f"<core:CityModel>{bounds(UTM)}{members}{texture}</core:CityModel>"


YARD, WING = shapely.box(0, 0, 6, 6) - shapely.box(2, 2, 3, 3), shapely.box(6, 0, 9, 2)


def test_city_buildings_are_their_footprints(tmp_path):
    main, wing = faces(YARD, "m"), faces(WING, "w")
    address = f"<bldg:address><Address><multiPoint>{POINT}</multiPoint></Address></bldg:address>"
    part = f"<bldg:BuildingPart>{solid(wing, True)}{surfaces(wing)}</bldg:BuildingPart>"
    edge = f"<bldg:lod2TerrainIntersection>{line('0 0 0 6 0 0')}</bldg:lod2TerrainIntersection>"
    buildings = [
        (surfaces(main), YARD),
        (surfaces(main, "boundary"), YARD),
        (solid(main, level=1) + address, YARD),
        (bounds(UTM) + solid(main, True) + edge + surfaces(main), YARD),
        (f"{surfaces(main)}<bldg:consistsOfBuildingPart>{part}</bldg:consistsOfBuildingPart>", YARD | WING),
        (f"<bldg:lod0FootPrint>{wing['w0']}</bldg:lod0FootPrint>" + solid(main), WING),
    ]
    path = save(tmp_path, "a.gml", city(*(body for body, _ in buildings)))
    result = link(path, geopandas.GeoSeries([shapely.box(-1, -1, 20, 20)], crs=25832))
    joined = result.join()
    assert shapely.equals(joined.geometry.to_numpy(), [ground for _, ground in buildings]).all()
    assert (len(result.problems), set(joined["name"])) == (0, {"Hall"})
    solids = read(path, geometry="lod2Solid")
    assert shapely.equals(shapely.from_wkb(solids.wkb), YARD).tolist() == [
        False,
        False,
        False,
        True,
        False,
        True,
    ]


def test_a_template_stands_at_its_reference_point(tmp_path):
    template = f"<relativeGMLGeometry>{faces(WING, 'w')['w0']}</relativeGMLGeometry>"
    placed = f"<ImplicitGeometry>{template}<referencePoint>{POINT}</referencePoint>"
    body = f"<lod1ImplicitRepresentation>{placed}</ImplicitGeometry></lod1ImplicitRepresentation>"
    assert_same(read(save(tmp_path, "a.gml", city(body))), ["POINT (70 80)"], ["b0"])


def test_links_stay_within_their_feature_and_must_end(tmp_path):
    main = faces(YARD, "m")
    loop = '<lod2Solid><CompositeSurface id="s"><surfaceMember href="#s"/></CompositeSurface></lod2Solid>'
    doubling = "".join(
        f'<lod2Solid><Shell id="s{at}">' + f'<surfaceMember href="#s{at + 1}"/>' * 2 + "</Shell></lod2Solid>"
        for at in range(25)
    )
    doubling += surfaces(faces(WING, "s2"))
    path = save(
        tmp_path,
        "a.gml",
        city(surfaces(main), solid(main, True), surfaces(main) + '<boundedBy href="#x"/>', doubling),
    )
    assert read(path).problems == [
        None,
        *["geometry is a link, which is not followed"] * 2,
        "geometry links to its own parts over and over",
    ]
    assert "'nesting'" in refusal(save(tmp_path, "a.gml", city(loop)))


def test_links_in_plain_gml(tmp_path):
    start = '<pointProperty><Point gml:id="p"><pos>1 2</pos></Point></pointProperty>'
    loop = f'<LineString gml:id="l">{start}<posList>3 4 5 2</posList><pointRep href="#p"/></LineString>'
    area = '<Polygon><exterior><Ring><curveMember xlink:href="#l"/></Ring></exterior></Polygon>'
    path = save(
        tmp_path, "a.gml", gml(member(area, more=f'<a:edge>{loop}</a:edge><a:gate xlink:href="#p"/>'))
    )
    assert_same(read(path), ["POLYGON ((1 2, 3 4, 5 2, 1 2))"], ["s.1"])
    assert_same(read(path, geometry="gate"), ["POINT (1 2)"], ["s.1"])
