"""Random shapes and attributes come back as an independent writer saved them, in two and three dimensions."""

import json

import geopandas
import numpy as np
import osmium
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
from shapely.geometry import mapping

from tests.readers.common import canonical, read, save

ROWS = 24
LETTERS = list("abcXYZ 019é湖<>&\"',;/\\%")
ALL = ("point", "line", "polygon", "points", "lines", "polygons", "collection")
pytestmark = pytest.mark.parametrize("dimensions", [2, 3])


def random_shape(random, kind, dimensions):
    """On a grid of 1/64, which every writer keeps exactly. Heights look just like coordinates."""

    def vertices(count):
        return random.integers(-2000, 2000, (count, dimensions)) / 64

    def ring(centre, radius):
        count = random.integers(5, 9)
        angles = 2 * np.pi * np.arange(count) / count
        xy = (
            centre
            + np.round(radius * random.uniform(0.7, 1, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)])
            / 64
        )
        return np.c_[xy, vertices(count)[:, 2:]]

    def polygon(centre):
        return shapely.Polygon(ring(centre, 200), [ring(centre, 40)][: random.integers(2)])

    several = range(random.integers(2, 4))
    if kind == "point":
        return shapely.Point(vertices(1)[0])
    if kind == "line":
        return shapely.LineString(vertices(random.integers(2, 8)))
    if kind == "polygon":
        return polygon(vertices(1)[0, :2])
    if kind == "points":
        return shapely.MultiPoint(vertices(3))
    if kind == "lines":
        return shapely.MultiLineString([random_shape(random, "line", dimensions) for _ in several])
    if kind == "polygons":
        return shapely.MultiPolygon([polygon(np.array([10 * at, random.integers(30)])) for at in several])
    return shapely.GeometryCollection([random_shape(random, each, dimensions) for each in ALL[:3]])


def random_layer(kinds, dimensions, crs=4326):
    random = np.random.default_rng([dimensions, *map(ALL.index, kinds)])
    columns = {
        "code": [f"00{row}" for row in range(ROWS)],
        "label": [
            "".join(["(", *random.choice(LETTERS, 8), ")"]) if row % 5 else None for row in range(ROWS)
        ],
        "count": random.integers(-(2**31) + 2, 2**31, ROWS, np.int32),
        "share": random.integers(-999, 999, ROWS) / 8,
    }
    shapes = [random_shape(random, kinds[row % len(kinds)], dimensions) for row in range(ROWS)]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


def assert_read_back(path, given, tolerance=0, **fields):
    names = list(given.columns.drop("geometry"))
    layer = read(path, columns=tuple(names), max_bytes=500, **fields)
    order = np.argsort([int(code) for code in layer.table["attr:code"].to_pylist()])
    assert layer.problems == [None] * len(given)
    assert pyproj.CRS(layer.crs).to_2d().to_epsg() == given.crs.to_2d().to_epsg()
    shapes = (shapely.from_wkb(layer.wkb)[order], given.geometry.to_numpy())
    found, expected = (shapely.from_wkb(canonical(shapely.force_2d(each))) for each in shapes)
    assert shapely.equals_exact(found, expected, tolerance).all()
    for name in names:
        values = layer.table[f"attr:{name}"].take(order).to_pylist()
        values = [value or None if given[name].dtype == object else float(value) for value in values]
        assert values == given[name].tolist()


ONE_KIND = (("point",), ("points",), ("line", "lines"), ("polygon", "polygons"))
BY_GDAL = {
    "a.geojson": {},
    "a.geojsonl": {"driver": "GeoJSONSeq"},
    "a.geojsons": {"driver": "GeoJSONSeq", "RS": "YES"},
    "a.kml": {"driver": "KML"},
    "libkml.kml": {"driver": "LIBKML"},
    "a.kmz": {"driver": "LIBKML"},
    "v2.gml": {"FORMAT": "GML2"},
    "v3.gml": {"FORMAT": "GML3"},
    "deegree.gml": {"FORMAT": "GML3Deegree"},
    "v32.gml": {"FORMAT": "GML3.2"},
    "on_geometry.gml": {"SRSDIMENSION_LOC": "GEOMETRY"},
    "no_envelopes.gml": {"WRITE_FEATURE_BOUNDED_BY": "NO"},
    "a.sqlite": {"driver": "SQLite", "COMPRESS_COLUMNS": "label,code"},
    "wkt.sqlite": {"driver": "SQLite", "FORMAT": "WKT"},
    "spatialite.sqlite": {
        "driver": "SQLite",
        "SPATIALITE": "YES",
        "INIT_WITH_EPSG": "NO",
        "COMPRESS_GEOM": "YES",
    },
    "a.gpkg": {},
    "a.fgb": {},
}


@pytest.mark.parametrize("name", BY_GDAL)
def test_formats_that_hold_any_shape(tmp_path, name, dimensions):
    given = random_layer(ALL, dimensions)
    given.to_file(tmp_path / name, **BY_GDAL[name])
    assert_read_back(tmp_path / name, given)


@pytest.mark.parametrize("crs", [4326, 25832, 7415])
@pytest.mark.parametrize("envelopes", ["YES", "NO"])
def test_gml_whose_rows_differ_in_dimension(tmp_path, dimensions, crs, envelopes):
    given = random_layer(("line", "polygon", "lines"), 3, crs)
    given.loc[dimensions::2, "geometry"] = given.geometry[dimensions::2].force_2d()
    given.to_file(tmp_path / "a.gml", WRITE_FEATURE_BOUNDED_BY=envelopes)
    assert_read_back(tmp_path / "a.gml", given)


@pytest.mark.parametrize("crs", [25832, 7415, 4979])
def test_gml_with_the_dimension_only_on_its_envelope(tmp_path, dimensions, crs):
    given = random_layer(ALL, dimensions, crs)
    given.to_file(tmp_path / "a.gml", WRITE_FEATURE_BOUNDED_BY="NO")
    text = (tmp_path / "a.gml").read_text().replace('posList srsDimension="3"', "posList")
    assert_read_back(save(tmp_path, "a.gml", text), given)


@pytest.mark.parametrize(
    ("name", "driver", "kinds"),
    [
        *(
            (name, driver, kinds)
            for name, driver in (("a.shp", None), ("a.gdb", "OpenFileGDB"))
            for kinds in ONE_KIND
        ),
        *((name, "MapInfo File", ("point", *ONE_KIND[2], *ONE_KIND[3])) for name in ("a.tab", "a.mif")),
    ],
)
def test_formats_that_hold_fewer_shapes(tmp_path, name, driver, kinds, dimensions):
    given = random_layer(kinds, dimensions)
    options = {"encoding": "UTF-8"} if name != "a.gdb" else {"promote_to_multi": len(kinds) > 1}
    given.to_file(tmp_path / name, driver=driver, **options)
    assert_read_back(tmp_path / name, given, tolerance=1e-5)  # a .gdb and a .tab have a grid of their own


@pytest.mark.parametrize(("layer", "kind"), [("waypoints", "point"), ("routes", "line"), ("tracks", "lines")])
def test_gpx(tmp_path, layer, kind, dimensions):
    given = random_layer((kind,), dimensions).rename(columns={"label": "name"})
    given.to_file(tmp_path / "a.gpx", driver="GPX", layer=layer, GPX_USE_EXTENSIONS="YES")
    assert_read_back(tmp_path / "a.gpx", given)
    assert_read_back(tmp_path / "a.gpx", given, layer=layer)


@pytest.mark.parametrize("name", ["a.fgb", "a.gdb"])
def test_times_in_any_zone(tmp_path, name, dimensions):
    random = np.random.default_rng(dimensions)
    clocks = (random.integers(0, 2 * 10**9, ROWS) * 1000 + random.choice([0, 1, 500, 999], ROWS)).astype(
        "M8[ms]"
    )
    quarter_hours = random.integers(-48, 56, ROWS)
    options = (
        {"TARGET_ARCGIS_VERSION": "ARCGIS_PRO_3_2_OR_LATER"} if name == "a.gdb" else {"SPATIAL_INDEX": "NO"}
    )
    pyogrio.raw.write(
        tmp_path / name,
        random_layer(("point",), dimensions).geometry.to_wkb().to_numpy(),
        [clocks],
        ["seen"],
        driver="OpenFileGDB" if name == "a.gdb" else None,
        geometry_type="Point Z" if dimensions == 3 else "Point",
        crs="EPSG:4326",
        gdal_tz_offsets={"seen": 100 + quarter_hours},
        layer_options=options,
    )
    expected = pd.to_datetime(clocks - quarter_hours * np.timedelta64(15, "m"), utc=True)
    assert read(tmp_path / name, columns=("seen",)).table["attr:seen"].to_pylist() == expected.tolist()


def records(given):
    return zip(
        json.loads(pd.DataFrame(given.drop(columns="geometry")).to_json(orient="records")),
        given.geometry,
        strict=True,
    )


def test_esri_json(tmp_path, dimensions):
    def listed(shape):
        return shapely.get_coordinates(shape, include_z=dimensions == 3).tolist()

    def esri(shape):
        if shape.geom_type == "Point":
            return dict(zip("xyz", listed(shape)[0], strict=False))
        if shape.geom_type == "MultiPoint":
            return {"points": listed(shape)}
        parts = shapely.get_parts(shapely.orient_polygons(shape, exterior_cw=True))
        return (
            {"rings": list(map(listed, shapely.get_rings(parts)))}
            if shape.area
            else {"paths": list(map(listed, parts))}
        )

    given = random_layer(ALL[:-1], dimensions, 25832)
    features = [{"attributes": values, "geometry": esri(shape)} for values, shape in records(given)]
    reply = {"hasZ": dimensions == 3, "spatialReference": {"wkid": 25832}, "features": features}
    assert_read_back(save(tmp_path, "a.json", json.dumps(reply)), given)


@pytest.mark.parametrize("quantised", [False, True])
def test_topojson(tmp_path, dimensions, quantised):
    arcs = []

    def placed(vertices):
        vertices = np.array(vertices)
        vertices[..., :2] = (vertices[..., :2] + 50) * 64 if quantised else vertices[..., :2]
        return vertices

    def chains(nested):
        """Each line is cut in two, and its second half is stored backwards."""
        if not isinstance(nested[0][0], float):
            return list(map(chains, nested))
        for half in filter(lambda half: len(half) > 1, (nested[:2], nested[1:][::-1])):
            arc = placed(half)
            arc[1:, :2] -= arc[:-1, :2].copy() * quantised
            arcs.append(arc.tolist())
        return [len(arcs) - 2, ~(len(arcs) - 1)] if len(nested) > 2 else [len(arcs) - 1]

    def topology(shape):
        if "geometries" in shape:
            return shape | {"geometries": list(map(topology, shape["geometries"]))}
        if "Point" in shape["type"]:
            return shape | {"coordinates": placed(shape["coordinates"]).tolist()}
        return {"type": shape["type"], "arcs": chains(shape["coordinates"])}

    given = random_layer(ALL, dimensions)
    members = [topology(mapping(shape)) | {"properties": values} for values, shape in records(given)]
    whole = {
        "type": "Topology",
        "objects": {"a": {"type": "GeometryCollection", "geometries": members}},
        "arcs": arcs,
    }
    whole |= {"transform": {"scale": [1 / 64] * 2, "translate": [-50] * 2}} if quantised else {}
    assert_read_back(save(tmp_path, "a.topojson", json.dumps(whole)), given)


@pytest.mark.parametrize("name", ["a.osm", "a.osm.bz2", "a.osm.pbf"])
def test_osm(tmp_path, name, dimensions):
    """OSM has no heights, so those are left behind."""
    given = random_layer(("point", "line", "polygon", "polygons"), dimensions)
    nodes, ways, relations = [], [], []

    def way(line, tags):
        first, xy = len(nodes) + 1, shapely.get_coordinates(line).tolist()
        nodes.extend({"location": each} for each in xy[: -1 if line.is_closed else None])
        ways.append({"nodes": [*range(first, len(nodes) + 1), *[first] * line.is_closed], "tags": tags})
        return len(ways)

    for values, shape in records(given):
        tags = {key: str(value) for key, value in values.items() if value is not None}
        rings = shapely.get_rings(shapely.get_parts(shape))
        if shape.geom_type == "Point":
            nodes.append({"location": (shape.x, shape.y), "tags": tags})
        elif len(rings) < 2:
            way(rings[0] if len(rings) else shape, tags)
        else:
            relations.append(
                {
                    "members": [("w", way(ring, {}), "") for ring in rings],
                    "tags": tags | {"type": "multipolygon"},
                }
            )
    kinds = {
        osmium.osm.mutable.Node: nodes,
        osmium.osm.mutable.Way: ways,
        osmium.osm.mutable.Relation: relations,
    }
    with osmium.SimpleWriter(tmp_path / name) as writer:
        for kind, objects in kinds.items():
            for id_, fields in enumerate(objects, 1):
                writer.add(kind(id=id_, **fields))
    assert_read_back(tmp_path / name, given, tags={"code": ["*"]})
