"""The layers of a GeoPackage: their geometry types, and rows that have no shape."""

import sqlite3
from contextlib import closing

import pyogrio
import pytest

from tests.inputs.command import command
from tests.readers.common import save

SQUARE = "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0))"


def written(folder, sources, targets, name="alone.gpkg"):
    paths = [
        save(folder, f"{side}.tsv", "id\twkt\n" + "".join(f"r{row}\t{wkt}\n" for row, wkt in enumerate(wkts)))
        for side, wkts in (("source", sources), ("target", targets))
    ]
    done = command("link", *paths, "-o", folder / "links.gpkg", "--unmatched", folder / name)
    assert done.code == 0, done.err
    return folder / "links.gpkg", (folder / name).rename(folder / "plain.gpkg")


def types(path):
    """The standard wants the same type in the catalogue and on the column."""
    with closing(sqlite3.connect(path)) as database:
        listed = dict(database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns"))
        for layer, kind in listed.items():
            query = f"SELECT type FROM pragma_table_info('{layer}') WHERE name = 'geom'"
            assert database.execute(query).fetchone() == (kind,)
    return listed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("others", "kind"),
    [
        ([""], "GEOMETRY"),
        (["", "no shape", "POINT EMPTY", "POINT (9 9)"], "POINT"),
        (["POINT Z (9 9 1)", "POINT (8 8)", ""], "POINT"),
        (["LINESTRING (1 inf, 2 3)", "LINESTRING (nan nan, nan nan)", "LINESTRING (1 1)"], "LINESTRING"),
        (["POLYGON EMPTY", "POINT M (9 9 1)", "010800000000000000"], "GEOMETRY"),
    ],
)
def test_unmatched_rows_need_no_shape(tmp_path, others, kind):
    _, alone = written(tmp_path, [SQUARE], ["POINT (1 1)", *others], "a;b#1?.gpkg")
    with closing(sqlite3.connect(alone)) as database:
        assert [row for (row,) in database.execute("SELECT row FROM unmatched")] == [
            *range(1, len(others) + 1)
        ]
    assert types(alone) == {"unmatched": kind}


@pytest.mark.parametrize(
    ("targets", "kind"),
    [(["POINT (1 1)", "LINESTRING (8 8, 9 9)"], "POINT"), (["POINT (1 1)", SQUARE], "GEOMETRY")],
)
def test_a_layer_of_one_type_declares_it(tmp_path, targets, kind):
    links, _ = written(tmp_path, [SQUARE], targets)
    assert types(links) == {"links": kind, "sources": "POLYGON"}
    assert pyogrio.read_dataframe(links, layer="links").geometry[0].wkt == targets[0]
