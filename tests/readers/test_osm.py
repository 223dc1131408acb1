import bz2
import gzip
import lzma
import zlib

import numpy as np
import osmium
import pyarrow as pa
import pytest
import shapely

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec, TagRule
from recall_assets.limits import Limits
from recall_assets.readers import osm
from recall_assets.readers.osm import extract as extracts
from recall_assets.readers.osm import shapes
from recall_assets.readers.tag_rules import osm_layer
from resources.extracts import header_time, is_whole
from tests.readers.common import assert_same, read, reader, refusal, save

CORNERS = {1: (0, 0), 2: (4, 0), 3: (4, 4), 4: (2, 1), 5: (3, 1), 6: (3, 2)}


def tags(**pairs):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in pairs.items())


def way(id_, nodes, **pairs):
    refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
    return f'<way id="{id_}" version="1">{refs}{tags(**pairs)}</way>'


def objects(without=()):
    members = '<member type="way" ref="12" role="outer"/><member type="way" ref="10" role="inner"/>'
    return [
        *(
            f'<node id="{id_}" lon="{x}" lat="{y}">{tags(amenity="bench") if id_ == 6 else ""}</node>'
            for id_, (x, y) in CORNERS.items()
            if id_ not in without
        ),
        way(10, [4, 5, 6, 4], natural="water", leisure="park", name="Étang"),
        way(11, [1, 2, 3], highway="path"),
        way(12, [1, 2, 3, 1]),
        way(13, [4, 5, 6, 4], highway="service", building="yes"),
        f'<relation id="5">{members}{tags(type="multipolygon", leisure="park")}</relation>',
    ]


def xml(elements):
    return f'<?xml version="1.0"?><osm version="0.6">{"".join(elements)}</osm>'.encode()


POND = "POLYGON ((2 1, 3 1, 3 2, 2 1))"
EXPECTED = {
    "lakes": ([POND], ["way/10"]),
    "parks": (["POLYGON ((0 0, 4 0, 4 4, 0 0), (2 1, 3 1, 3 2, 2 1))"], ["relation/5"]),
    "buildings": ([POND], ["way/13"]),
    "roads": (["LINESTRING (0 0, 4 0, 4 4)", "LINESTRING (2 1, 3 1, 3 2, 2 1)"], ["way/11", "way/13"]),
}


@pytest.fixture
def extract(tmp_path):
    return save(tmp_path, "whole.osm", xml(objects()))


@pytest.fixture
def pbf(extract, tmp_path):
    with osmium.SimpleWriter(tmp_path / "a.osm.pbf") as writer:
        osmium.apply(extract, writer)
    return tmp_path / "a.osm.pbf"


@pytest.mark.parametrize("layer", EXPECTED)
def test_default_layers_in_each_format(extract, pbf, tmp_path, layer):
    content = extract.read_bytes()
    packed = [
        save(tmp_path, "a.osm.gz", gzip.compress(content)),
        save(tmp_path, "a.osm.bz2", bz2.compress(content)),
    ]
    for path in (extract, pbf, *packed, tmp_path):
        assert_same(read(path, layer=layer), *EXPECTED[layer])


@pytest.mark.parametrize("layer", EXPECTED)
@pytest.mark.parametrize("elements", [objects()[::-1], objects() * 2], ids=["reversed", "repeated"])
def test_unsorted_extracts(tmp_path, layer, elements):
    found = read(save(tmp_path, "a.osm", xml(elements)), layer=layer)
    assert sorted(found.ids) == EXPECTED[layer][1]
    assert not any(found.problems)


@pytest.mark.parametrize("node", [1, 2, 3])
def test_clipped_objects_are_problems_unless_another_extract_has_them(extract, tmp_path, node):
    clipped = save(tmp_path, "clipped.osm", xml(objects(without=[node])))
    roads = read(clipped, layer="roads")
    assert (roads.ids, roads.problems) == (["way/13", "way/11"], [None, "missing nodes"])
    assert read(clipped, layer="parks").problems == ["missing members or broken rings"]
    for paths in ((clipped, extract), (extract, clipped)):
        assert_same(read(paths, layer="parks"), *EXPECTED["parks"])
        assert read(paths, layer="roads").problems == [None, None]


def test_rules_and_tags(extract):
    rules = (TagRule("benches", "point", {"amenity": ["*"]}), TagRule("lakes", "area", {"natural": ["bay"]}))
    assert_same(read(extract, layer="benches", rules=rules), ["POINT (3 2)"], ["node/6"])
    assert read(extract, layer="lakes", rules=rules).ids == []
    assert sorted(read(extract, layer="parks", rules=rules).ids) == ["relation/5", "way/10"]
    assert read(extract, layer="lakes", columns=("name",)).table["attr:name"].to_pylist() == ["Étang"]
    assert reader(extract, layer="parks", rules=rules).digest() != reader(extract, layer="parks").digest()
    assert reader(extract, layer="roads", rules=rules).digest() == reader(extract, layer="roads").digest()
    assert "lakes, parks, buildings, roads" in refusal(extract)
    assert "Did you mean 'roads'?" in refusal(extract, layer="road")


def test_truncated_extracts(extract, pbf, tmp_path):
    for path in (extract, pbf, save(tmp_path, "a.osm.gz", gzip.compress(extract.read_bytes()))):
        osm.check_extract(path)
        content = path.read_bytes()
        for damaged in (content[:-9], content[:-30] + bytes(30), content[:40], b""):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=path.name):
                osm.check_extract(path)
            assert path.name in refusal(path, layer="parks")


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("andorra-old.osm.pbf", [225, 481, 4764]),
        ("andorra-new.osm.pbf", [296, 3649, 7763]),
        ("liechtenstein-new.osm.pbf", [116, 3669, 8271]),
        ("monaco.osm.pbf", [18, 73, 2379]),
        ("north-bayreuth.osm.gz", [150, 719, 2056]),
    ],
)
def test_counts_of_real_extracts(shared, name, counts):
    layers = [read(shared / "osm" / name, layer=layer) for layer in ("lakes", "parks", "roads")]
    assert [layer.problems.count(None) for layer in layers] == counts


@pytest.mark.parametrize("name", ["columbus", "helsinki", "lauf"])
def test_real_unsorted_and_clipped_extracts(shared, name):
    path = shared / "osm" / f"{name}.osm.pbf"
    nodes = {node.id for node in osmium.FileProcessor(path, osmium.osm.NODE)}
    ways = osmium.FileProcessor(path, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway"))
    whole = {f"way/{way.id}": all(node.ref in nodes for node in way.nodes) for way in ways}
    roads = read(path, layer="roads")
    assert sorted(zip(roads.ids, map(bool, roads.wkb), strict=True)) == sorted(whole.items())
    parks = read(path, layer="parks")
    assert len(set(parks.ids)) == len(parks.ids)
    assert shapely.is_valid(shapely.from_wkb(parks.wkb)).sum() > 100


def test_a_tag_that_no_object_has_is_warned_of(tmp_path):
    (path := tmp_path / "a.osm").write_bytes(xml(objects()))
    lakes = read(path, layer="lakes", columns=("name", "nmae"))
    assert lakes.warnings == ["No object of this layer has the tag 'nmae'."]


def converted(source, path, options=""):
    with osmium.SimpleWriter(osmium.io.File(str(path), f"pbf{options}")) as writer:
        osmium.apply(source, writer)
    return path


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Random ways on a small grid, so that rings cross, touch and repeat points, in all four quadrants."""
    random = np.random.default_rng(0)
    ids = np.sort(random.choice(2**40, 64, replace=False)) + 1
    elements = [
        f'<node id="{id_}" lon="{(at % 8 - 4) * 44.1234567:.7f}" lat="{(at // 8 - 4) * 0.0000003:.7f}">'
        f"{tags(name=at, amenity='bench') if at % 3 else ''}</node>"
        for at, id_ in enumerate(ids)
    ]
    for id_ in range(1, 400):
        nodes = random.choice(ids, random.integers(3, 6)).tolist()
        kind = [{"highway": "path"}, {"leisure": "park"}, {"natural": "water"}, {}][id_ % 4]
        elements.append(way(id_, [*nodes, nodes[0]], name=f"way {id_}", **kind))
    for id_ in range(1, 100):
        members = "".join(f'<member type="way" ref="{ref}" role=""/>' for ref in random.integers(1, 400, 2))
        stop = f'<member type="node" ref="{ids[0]}" role="label"/>'
        elements.append(
            f'<relation id="{id_}">{stop}{members}{tags(type="multipolygon", leisure="park")}</relation>'
        )
    return save(tmp_path_factory.mktemp("town"), "town.osm", xml(elements))


def by_pyosmium(path):
    factory, layers = osmium.geom.WKBFactory(), {"benches": {}, "roads": {}, "parks": {}, "lakes": {}}
    for each in osmium.FileProcessor(path).with_areas():
        name = each.tags.get("name")
        if each.is_node() and "amenity" in each.tags:
            layers["benches"][f"node/{each.id}"] = bytes.fromhex(factory.create_point(each)), name
        elif each.is_way() and "highway" in each.tags:
            line = factory.create_linestring(each, osmium.geom.ALL)
            layers["roads"][f"way/{each.id}"] = bytes.fromhex(line), name
        elif each.is_area() and "highway" not in each.tags and each.num_rings()[0]:
            id_ = f"{'way' if each.from_way() else 'relation'}/{each.orig_id()}"
            if layer := "parks" if "leisure" in each.tags else "lakes" if "natural" in each.tags else None:
                layers[layer][id_] = bytes.fromhex(factory.create_multipolygon(each)), name
    return layers


@pytest.mark.parametrize(
    "options", ["", ",pbf_dense_nodes=false,pbf_compression=none", ",pbf_compression=lz4"]
)
def test_one_pass_gives_every_layer_as_pyosmium_does(town, tmp_path, monkeypatch, options):
    path, expected = converted(town, tmp_path / "a.pbf", options), by_pyosmium(town)
    monkeypatch.setattr(shapes, "_CHUNK_VERTICES", 500)
    rules = (TagRule("benches", "point", {"amenity": ["bench"]}),)
    layers = [osm_layer("a", LayerSpec(path, name, columns=("name",), rules=rules)) for name in expected]
    with extracts.read_extract(path, layers, Limits()) as extract:
        path.unlink()
        for layer, wanted in zip(layers, expected.values(), strict=True):
            found = {
                id_: (wkb, name)
                for rows in shapes.layer_rows(extract, layer)
                for id_, wkb, name in zip(
                    *(rows[c].to_pylist() for c in ("id", "geometry", "attr:name")), strict=True
                )
                if wkb
            }
            assert len(wanted) > 20
            assert found == wanted


def test_damaged_bytes_are_refused_or_read_and_never_crash(extract, tmp_path):
    content = converted(extract, tmp_path / "a.pbf", ",pbf_compression=none").read_bytes()
    random, refused = np.random.default_rng(0), 0
    for at in range(content.index(b"OSMData"), len(content), 5):
        path = save(tmp_path, "b.pbf", content[:at] + bytes([random.integers(256)]) + content[at + 1 :])
        try:
            read(path, layer="parks", columns=("*",))
        except InputError:
            refused += 1
    assert refused > 10


def node(id_, x, y, more=""):
    return f'<node id="{id_}" lon="{x}" lat="{y}" {more}/>'


def test_history_gives_the_latest_state(tmp_path):
    versions = [
        *(node(1, 1, 1, 'version="1"'), node(1, 5, 5, 'version="2"'), node(2, 2, 2), node(3, 3, 3)),
        *(node(4, 4, 4, 'version="1"'), '<node id="4" version="2" visible="false"/>'),
        *(way(10, [2, 3], highway="path"), '<way id="10" version="2" visible="false"/>'),
        *(way(11, [1, 2], highway="path"), way(11, [1, 3], highway="path").replace('n="1"', 'n="2"')),
        *(way(12, [1, 2], highway="path"), way(12, [1, 2], barrier="wall").replace('n="1"', 'n="2"')),
        way(13, [3, 4], highway="path"),
    ]
    text = save(tmp_path, "a.osh", xml(versions))
    backwards = save(tmp_path, "b.osh", xml(versions[::-1]))
    for path in (text, backwards, converted(text, tmp_path / "a.osh.pbf", ",history=true")):
        roads = read(path, layer="roads")
        assert (roads.ids, roads.problems) == (["way/11", "way/13"], [None, "missing nodes"])
        assert shapely.from_wkb(roads.wkb[0]).wkt == "LINESTRING (5 5, 3 3)"
        assert "history" in roads.warnings[0]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_editors_deletions_are_left_out_and_its_new_objects_read(tmp_path, pack):
    edits = [
        *(node(-1, 7, 7, "action='modify'"), node(-2, 8, 8)),
        way(-3, [-1, -2, 1], highway="path", note="action='delete'"),
        *(
            each.replace('id="11"', "user='a>b' id='11'\n action = 'delete' visible='true'")
            for each in objects()
        ),
    ]
    content = xml(edits).replace(b"<relation ", b'<relation action="delete" ')
    path = save(tmp_path, "a.osm", pack(content))
    assert_same(
        read(path, layer="roads"),
        ["LINESTRING (7 7, 8 8, 0 0)", EXPECTED["roads"][0][1]],
        ["way/-3", "way/13"],
    )
    assert read(path, layer="parks").ids == []


def test_a_star_takes_no_only_when_it_is_named_too(tmp_path):
    path = save(tmp_path, "a.osm", xml([*objects(), way(14, [1, 2, 3, 1], building="no", highway="no")]))
    assert read(path, layer="buildings").ids == ["way/13"]
    assert read(path, layer="roads").ids == ["way/11", "way/13"]
    both = (TagRule("buildings", "area", {"building": ["*", "no"]}),)
    assert read(path, layer="buildings", rules=both).ids == ["way/13", "way/14"]


@pytest.mark.parametrize("layer", EXPECTED)
def test_locations_on_ways(extract, tmp_path, layer):
    with osmium.SimpleWriter(osmium.io.File(str(tmp_path / "a.pbf"), "pbf,locations_on_ways=true")) as writer:
        for each in osmium.FileProcessor(extract).with_locations():
            if not each.is_node():
                writer.add(each)
    assert_same(read(tmp_path / "a.pbf", layer=layer), *EXPECTED[layer])


def test_overpass_out_geom(tmp_path):
    def points(*nodes):
        return "\n".join('<nd lon="{}" lat="{}"/>'.format(*CORNERS[node]) for node in nodes)

    bounds = '<bounds minlat="0" minlon="0" maxlat="4" maxlon="4"/>'
    members = "".join(
        f'<member type="way" ref="{ref}" role="">\n{points(*nodes)}\n</member>'
        for ref, nodes in {20: (1, 2, 3), 21: (3, 1), 10: (4, 5, 6, 4)}.items()
    )
    elements = [
        f'<way id="10">{bounds}{points(4, 5, 6, 4)}{tags(natural="water")}</way>',
        f'<way id="11">{points(1, 2)}<nd ref="3"/>{tags(highway="path")}</way>',
        f'<relation id="5">{bounds}<member type="node" ref="1" role="" lat="0" lon="0"/>{members}'
        f"{tags(type='multipolygon', leisure='park')}</relation>",
    ]
    path = save(tmp_path, "a.osm", xml(elements))
    for layer in ("lakes", "parks"):
        assert_same(read(path, layer=layer), *EXPECTED[layer])
    assert read(path, layer="roads").problems == ["missing nodes"]
    centres = xml(['<way id="1"><center lat="1" lon="1"/></way>'])
    assert "out geom" in refusal(save(tmp_path, "b.osm", centres), layer="roads")


def test_overpass_skeletons_do_not_hide_the_tagged_copy(tmp_path):
    path = save(tmp_path, "a.osm", xml([way(11, [1, 2, 3]), *objects(), way(11, [1, 2, 3])]))
    roads = read(path, layer="roads")
    assert_same(roads, *EXPECTED["roads"])
    assert not roads.warnings


@pytest.mark.parametrize(
    ("ending", "quoted"),
    [
        ("<remark> runtime error: Query timed out in &quot;print&quot;. </remark>", 'timed out in "print"'),
        ("<remark>runtime error: Query run out of memory using about 2048 MB.</remark>", "out of memory"),
        ("<error>Connection lost</error>", "Connection lost"),
        ("<remark>runtime remark: Timeout is 180 and maxsize is 536870912.</remark>", None),
    ],
)
def test_a_servers_error_is_warned_of(tmp_path, ending, quoted):
    roads = read(save(tmp_path, "a.osm.gz", gzip.compress(xml([*objects(), ending]))), layer="roads")
    assert_same(roads, *EXPECTED["roads"])
    assert [quoted in warning for warning in roads.warnings] == [True] * bool(quoted)


def test_a_huge_way_is_refused_before_it_is_decoded(pbf, monkeypatch):
    monkeypatch.setattr("recall_assets.readers.osm.pbf._HUGE_WAY", 0)
    monkeypatch.setattr("recall_assets.readers.osm.tags.Tags.__init__", None)
    assert "64 bytes" in refusal(pbf, Limits(geometry_bytes=63), layer="roads")


def test_limits(extract, pbf, tmp_path):
    for layer, size in (("roads", 60), ("parks", 100)):  # the park's two ways are each within the limit
        assert "'geometry_bytes'" in refusal(pbf, Limits(geometry_bytes=size), layer=layer)
    for path in (pbf, save(tmp_path, "a.osm.gz", gzip.compress(extract.read_bytes()))):
        assert "'unpacked_bytes'" in refusal(path, Limits(unpacked_bytes=100), layer="roads")


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    return varint(number << 3 | 2) + varint(len(value)) + value


def framed(kind, blob):
    header = field(1, kind) + field(3, len(blob))
    return len(header).to_bytes(4, "big") + header + blob


def raw_blocks(extract, folder):
    """The type and the content of each block that libosmium writes."""
    content, blocks = converted(extract, folder / "raw.pbf", ",pbf_compression=none").read_bytes(), []
    while content:
        start = 4 + content[3]
        kind = content[6 : 6 + content[5]]
        size = sum((byte & 127) << 7 * at for at, byte in enumerate(content[7 + len(kind) : start]))
        blocks.append((kind, content[start + (2 if size < 130 else 3) : start + size]))
        content = content[start + size :]
    return blocks


PACKERS = {
    "zlib": (3, zlib.compress),
    "lzma": (4, lambda block: lzma.compress(block, lzma.FORMAT_ALONE, preset=0)),
    "xz": (4, lambda block: lzma.compress(block, preset=0)),
    "lz4": (6, lambda block: pa.compress(block, "lz4_raw", asbytes=True)),
    "zstd": (7, lambda block: pa.compress(block, "zstd", asbytes=True)),
}


@pytest.mark.parametrize("codec", PACKERS)
def test_every_block_in_each_compression_among_blocks_of_unknown_types(extract, tmp_path, codec):
    number, pack = PACKERS[codec]
    (kind, header), *data = raw_blocks(extract, tmp_path)
    blocks = [(kind, header + field(32, 1_700_000_000)), *data]
    content = b"".join(
        framed(b"Index", b"\xff" * 9) + framed(kind, field(2, len(block)) + field(number, pack(block)))
        for kind, block in blocks
    )
    path = save(tmp_path, "a.osm.pbf", content + framed(b"End", b""))
    parks = read((path, extract), layer="parks")
    assert_same(parks, *EXPECTED["parks"])
    assert_same(read(path, layer="roads"), *EXPECTED["roads"])
    assert (parks.warnings, header_time(path), is_whole(path, path.name)) == ([], 1_700_000_000, True)


def test_a_misspelt_block_and_a_feature_that_is_not_read(extract, pbf, tmp_path):
    before, _, after = pbf.read_bytes().rpartition(b"OSMData")
    assert (
        "may be damaged"
        in read(save(tmp_path, "b.pbf", before + b"OSMDbta" + after), layer="parks").warnings[0]
    )
    path = save(tmp_path, "b.pbf", framed(b"OSMHeader", field(1, field(4, b"Deltas-V9"))))
    assert "Deltas-V9" in refusal(path, layer="parks")
