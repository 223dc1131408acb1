"""Awkward shapes and small layers that the tests of the method draw on."""

import geopandas
import numpy as np
import shapely

from recall_assets.arrays.columns import pack
from recall_assets.linking.geometry.wkb import canonical

AWKWARD = shapely.from_wkt(
    [
        "POLYGON ((0 0, 16 0, 16 16, 0 16, 0 0))",
        "POLYGON ((0 0, 16 0, 16 16, 0 16, 0 0), (6 6, 10 6, 10 10, 6 10, 6 6))",
        "POLYGON ((6 6, 10 6, 10 10, 6 10, 6 6))",  # equal to that hole
        "POLYGON ((7 7, 9 7, 9 9, 7 9, 7 7))",  # in the hole
        "POLYGON ((4 4, 12 4, 12 12, 4 12, 4 4))",  # round the hole
        "POLYGON ((4 4, 12 4, 12 12, 4 12, 4 4), (5 5, 11 5, 11 11, 5 11, 5 5))",
        "POLYGON ((-90 -90, 90 -90, 90 90, -90 90, -90 -90))",
        "POLYGON ((-90 -90, 90 -90, 90 90, -90 90, -90 -90), (-9 -9, 29 -9, 29 29, -9 29, -9 -9))",
        "POLYGON ((0 0, 16 16, 16 16.0000000001, 0 0))",
        "MULTIPOLYGON (((2 2, 3 2, 3 3, 2 2)), ((13 13, 14 13, 14 14, 13 13)))",
        "MULTIPOLYGON (((2 2, 3 2, 3 3, 2 2)), ((40 40, 41 40, 41 41, 40 40)))",
        "LINESTRING (-4 4, 4 -4)",  # through a corner
        "LINESTRING (6 6, 6 10)",  # along the hole, with a box of no width
        "LINESTRING (2 3, 14 3)",
        "LINESTRING (3 3, 20 9)",
        "LINESTRING (3 3, 9 0, 12 0, 14 -5)",  # out along an edge
        "LINESTRING (3 3, 20 9, 20 12, 3 3)",
        "LINESTRING (2 2, 3 2, 3 3, 2 2)",
        "LINESTRING (3 3, 3 3)",
        "LINESTRING (-1e9 -1e9, 1e9 1e9)",
        "MULTILINESTRING ((2 2, 3 3), (3 3, 2 2))",
        "MULTILINESTRING ((2 2, 3 2), (3 3, 3 3))",
        "POINT (0 0)",
        "POINT (3 3)",
        "POINT (8 8)",
        "MULTIPOINT ((2 2), (14 14))",
        "MULTIPOINT ((2 2), (8 8), (30 30))",
        "GEOMETRYCOLLECTION (POLYGON ((0 0,12 0,12 12,0 12,0 0)), POLYGON ((2 2,2 14,14 14,14 2,2 2)))",
        "GEOMETRYCOLLECTION (POINT (8 8), GEOMETRYCOLLECTION (LINESTRING (20 0, 20 9)))",
        "GEOMETRYCOLLECTION (POINT (50 50), POLYGON ((-2 -2, 18 -2, 18 18, -2 18, -2 -2)))",
    ]
)


def as_blobs(geometries):
    return canonical(pack(list(shapely.to_wkb(geometries))), False, 32).wkb


def lattice_shapes(random, count, steps):
    """Valid shapes of every kind on a coarse lattice, so that vertices coincide and edges overlap."""

    def points(n):
        reach = random.choice([2, steps // 2, steps])
        return random.integers(0, steps - reach + 1, 2) + random.integers(0, reach + 1, (n, 2))

    def area():
        shape = shapely.union_all([shapely.convex_hull(shapely.multipoints(points(4))) for _ in range(2)])
        shape = (
            shapely.make_valid(shape, method="structure", keep_collapsed=False)
            if shape.area
            else shapely.Polygon()
        )
        parts = [part for part in shapely.get_parts(shape) if part.area]
        shape = shapely.multipolygons(parts) if parts else shapely.box(0, 0, steps, steps)
        holed = shape.difference(shapely.Point(points(1)[0]).buffer(1, cap_style="square"))
        return holed if holed.area and random.random() < 0.6 else shape

    makers = [
        area,
        area,
        lambda: shapely.Point(points(1)[0]),
        lambda: shapely.multipoints(points(3)),
        lambda: shapely.linestrings(points(random.integers(2, 5))),
        lambda: shapely.multilinestrings([shapely.linestrings(points(2)) for _ in range(2)]),
        lambda: shapely.GeometryCollection([makers[kind]() for kind in random.integers(0, 5, 2)]),
    ]
    return np.array([makers[kind]() for kind in random.integers(0, len(makers), count)])


def landscape(seed=0, areas=900, lines=2500):
    """Generated blobs and wandering lines, with thousands of candidates that the raster leaves open."""
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    radii = random.uniform(0.3, 1, (areas, 12, 1)) * random.lognormal(3, 0.5, (areas, 1, 1))
    blobs = shapely.polygons(
        random.uniform(0, 1000, (areas, 1, 2)) + radii * np.c_[np.cos(angles), np.sin(angles)]
    )
    paths = shapely.linestrings(
        random.uniform(0, 1000, (lines, 1, 2)) + np.cumsum(random.normal(0, 15, (lines, 6, 2)), 1)
    )
    return geopandas.GeoDataFrame(geometry=blobs, crs=3857), geopandas.GeoDataFrame(geometry=paths, crs=3857)


def shapely_links(source, target, holds=shapely.intersects):
    """The matrix of each (source row, target row) for which `holds` is true."""
    source, target = np.asarray(source.geometry), np.asarray(target.geometry)
    i, j = shapely.STRtree(target).query(source)
    keep = holds(source[i], target[j])
    return dict(
        zip(
            zip(i[keep].tolist(), j[keep].tolist(), strict=True),
            shapely.relate(source[i[keep]], target[j[keep]]),
            strict=True,
        )
    )


def links_of(result):
    links = result.links
    return dict(zip(zip(links.source_row, links.target_row, strict=True), links.de9im, strict=True))
