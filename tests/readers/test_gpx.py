import gzip

import pyogrio
import pytest
import shapely

from tests.readers.common import assert_same, read, refusal, save


def points(tag, *pairs):
    return "".join(f'<{tag} lat="{y}" lon="{x}"><name>{tag} {x}</name></{tag}>' for x, y in pairs)


WAYPOINT = (
    '<wpt lat="2" lon="1"><ele>30.5</ele><name>Spring</name><extensions><a:name>x</a:name></extensions></wpt>'
)
ROUTE = f"<rte><name>Ridge</name><number>7</number>{points('rtept', (1, 2), (3, 4))}</rte>"
SEGMENTS = "".join(f"<trkseg>{points('trkpt', (x, 0), (x + 1, 1))}</trkseg>" for x in (5, 7))
TRACK = f"<trk><name>Monday</name>{SEGMENTS}</trk>"


def gpx(body, version="1.1"):
    return f'<?xml version="1.0"?><gpx version="{version}" xmlns:a="urn:a">{body}</gpx>'


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("name", ["waypoints", "routes", "tracks", "route_points", "track_points"])
def test_each_layer_is_as_gdal_reads_it(tmp_path, name, version):
    path = save(
        tmp_path, "a.gpx", gpx(f"<metadata><name>All</name></metadata>{WAYPOINT}{ROUTE}{TRACK}", version)
    )
    expected = pyogrio.read_dataframe(path, layer=name)
    for given in (path, save(tmp_path, "a.gpx.gz", gzip.compress(path.read_bytes()))):
        layer = read(given, layer=name, id="name", columns=("*",))
        assert_same(layer, shapely.to_wkt(expected.geometry), expected["name"].tolist())
        assert layer.crs == "EPSG:4326"
        for column in {"waypoints": ["ele"], "routes": ["number"]}.get(name, []):
            assert layer.table[f"attr:{column}"].to_pylist() == expected[column].tolist()


def test_the_choice_of_layer(tmp_path):
    path = save(tmp_path, "a.gpx", gpx(WAYPOINT + TRACK))
    assert "several layers: waypoints, tracks" in refusal(path)
    assert "Did you mean 'tracks'?" in refusal(path, layer="track")
    assert read(save(tmp_path, "b.gpx", gpx(ROUTE)), id="name").ids == ["Ridge"]
    assert read(tmp_path, layer="Tracks", id="name").ids == ["Monday"]
    assert "truncated" in refusal(save(tmp_path, "a.gpx", gpx(TRACK)[:-20]))


def test_rows_without_a_position_are_kept(tmp_path):
    path = save(tmp_path, "a.gpx", gpx(f'<wpt lat="1,5" lon="2"/><wpt/>{WAYPOINT}'))
    assert read(path).problems == ["not a GPX position", "not a GPX position", None]
    paused = read(save(tmp_path, "a.gpx", gpx(TRACK.replace("<trkseg>", "<trkseg/><trkseg>"))))
    assert_same(paused, ["MULTILINESTRING ((5 0, 6 1), (7 0, 8 1))"], [0])


def test_a_segment_of_one_point_does_not_cost_the_track(tmp_path):
    stray = f"<trkseg>{points('trkpt', (9, 9))}</trkseg>"
    layer = read(save(tmp_path, "a.gpx", gpx(f"<trk>{stray}{SEGMENTS}</trk>")))
    assert shapely.from_wkb(layer.wkb[0]).wkt == "MULTILINESTRING ((5 0, 6 1), (7 0, 8 1))"
    assert layer.problems == ["segment of one point left out"]
