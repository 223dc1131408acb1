"""Real TIGER and OSM layers give the links and matrices that Shapely does."""

from collections import Counter
from functools import cache

import geopandas
import numpy as np
import pyproj
import pytest
import shapely

from recall_assets.predicates import parse_predicate
from tests.inputs.reference import found, indexed, link
from tests.readers.common import read
from tests.readers.test_formats import SPELLINGS, WRITERS

# Candidates; links that intersect, contain, touch and cross; and links on unrounded coordinates.
TIGER = {
    ("51063", "areawater", "linearwater"): (900, 399, 164, 232, 3, 324),
    ("51063", "areawater", "roads"): (1_928, 38, 0, 0, 38, 38),
    ("51063", "faces", "roads"): (33_945, 16_734, 2_473, 13_800, 461, 15_458),
    ("24510", "areawater", "linearwater"): (37, 32, 0, 32, 0, 22),
    ("24510", "areawater", "roads"): (2_714, 129, 9, 36, 84, 119),
    ("24510", "tabblock20", "roads"): (146_142, 65_049, 4_030, 58_623, 2_396, 61_072),
}
LAYERS = {
    ("lakes", "parks"): (4_532, 701, 0, 271, 0),
    ("parks", "roads"): (97_072, 16_443, 5_685, 1_396, 9_362),
}
# Lakes, parks, roads, and the links of lakes with parks and of parks with roads.
EXTRACTS = {
    "andorra-old.osm.pbf": (225, 481, 4_764, 42, 1_553),
    "andorra-new.osm.pbf": (296, 3_649, 7_763, 318, 4_606),
    "liechtenstein-new.osm.pbf": (116, 3_669, 8_271, 185, 5_666),
    "monaco.osm.pbf": (18, 73, 2_379, 12, 423),
    "north-bayreuth.osm.gz": (150, 719, 2_056, 27, 811),
}


def counts(result):
    matrices = Counter(result.links.de9im)
    return result.summary["candidates"], *(
        sum(count for matrix, count in matrices.items() if parse_predicate(name).holds(matrix))
        for name in ("intersects", "contains", "touches", "crosses")
    )


def published(path):
    shapes = geopandas.read_file(path, columns=[]).geometry
    return shapes.transform(lambda xy: np.round(xy, 6))


def assert_as_shapely(result, sources, targets):
    shapely.prepare(np.asarray(sources, object))  # or GEOS indexes a source again for each of its targets
    assert (result.summary["candidates"], found(result.links)) == indexed(sources, targets)


@pytest.mark.parametrize("case", TIGER, ids="-".join)
def test_tiger(shared, case):
    paths = [shared / "tiger" / f"tl_2020_{case[0]}_{name}.shp" for name in case[1:]]
    result = link(*paths)
    assert (*counts(result), len(link(*paths, restore_precision=False).links)) == TIGER[case]
    assert_as_shapely(result, *map(published, paths))


@pytest.mark.parametrize("case", LAYERS, ids="-".join)
def test_geoparquet(shared, case):
    paths = [shared / "layers" / f"osm_{name}.parquet" for name in case]
    result = link(*paths)
    assert counts(result) == LAYERS[case]
    assert_as_shapely(result, *(geopandas.read_parquet(path).geometry for path in paths))


@pytest.mark.parametrize("name", EXTRACTS)
def test_osm_extracts(shared, tmp_path, name):
    path = shared / "osm" / name
    shapes = cache(lambda layer: shapely.from_wkb(read(path, layer=layer).wkb))
    summaries = []
    for source, target in LAYERS:
        result = link(path, path, source_layer=source, target_layer=target, store=tmp_path)
        assert_as_shapely(result, shapes(source), shapes(target))
        summaries.append(result.summary)
    wet, dry = summaries
    assert (wet["sources"], dry["sources"], dry["targets"], wet["links"], dry["links"]) == EXTRACTS[name]


def test_the_papers_harmonisation(shared):
    paths = [shared / "tiger" / f"tl_2020_51063_{name}.shp" for name in ("areawater", "linearwater")]
    result = link(*paths, crs="EPSG:3857", simplify=0.1)
    assert_as_shapely(result, *(published(path).to_crs(3857).simplify(0.1) for path in paths))
    osm = [geopandas.read_parquet(shared / "layers" / f"osm_{name}.parquet") for name in ("lakes", "parks")]
    assert_as_shapely(
        link(*osm, crs=3857, simplify=0.1), *(layer.to_crs(3857).simplify(0.1) for layer in osm)
    )


@pytest.fixture(scope="module")
def water(shared):
    """Lakes, the streams that share their vertices, and the right links. Any lost digit changes some."""
    lakes, streams = (published(shared / "tiger" / f"tl_2020_51063_{n}water.shp") for n in ("area", "linear"))
    lakes, streams = (each.set_crs(4326, allow_override=True) for each in (lakes, streams))
    streams = streams[streams.envelope.intersects(lakes.envelope.union_all())]
    ids = [f"{row:05}" for row in range(len(lakes))]
    return geopandas.GeoDataFrame({"id": ids}, geometry=lakes), streams, indexed(lakes, streams)[1]


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_links(water, tmp_path, name):
    lakes, streams, expected = water
    WRITERS[name](lakes, tmp_path / name)
    links = link(tmp_path / name, streams, source_crs=4326 if "sv" in name else None).links
    assert found(links) == expected
    assert list(links.source_id) == list(lakes.id[links.source_row])


def test_every_spelling_of_the_crs_gives_the_same_links(water):
    lakes, streams, expected = water
    for spelling in [*SPELLINGS, pyproj.CRS(4326).to_json_dict()]:
        result = link(lakes.set_crs(None, allow_override=True), streams, source_crs=spelling)
        assert found(result.links) == expected, spelling
