import shutil

import pytest

from tests.readers.common import IDS, WKTS, assert_same, lakes, read, reader, refusal, save


@pytest.fixture
def counties(tmp_path):
    folder = tmp_path / "comtés [2020]"
    (folder / ".cache").mkdir(parents=True)
    for row in (2, 0, 1):
        lakes()[row : row + 1].to_file(folder / f"{row}_water.shp")
    lakes().to_file(folder / ".cache" / "old.shp")
    save(folder, "README.txt", "About these files")
    return folder


def test_a_folder_a_glob_and_a_tuple_are_one_layer_in_order(counties):
    for path in (
        counties,
        f"{counties}/*_water.*",
        (*sorted(counties.glob("*.shp")), counties / "0_water.shp"),
    ):
        layer = read(path)
        assert_same(layer)
        assert len(layer.batches) == 1


def test_row_numbers_run_on_across_files(counties):
    for dbf in counties.glob("*.dbf"):
        dbf.unlink()
    assert read(counties).ids == [0, 1, 2]


def test_files_may_differ_in_crs_but_not_lack_one(counties):
    lakes("EPSG:3857")[2:].to_file(counties / "2_water.shp")
    assert [(len(batch.table), batch.crs) for batch in read(counties).batches] == [
        (2, "EPSG:4326"),
        (1, "EPSG:3857"),
    ]
    (counties / "1_water.prj").unlink()
    assert "1_water.shp has no CRS" in refusal(counties)
    assert [batch.crs for batch in read(counties, crs="4269").batches] == ["EPSG:4269"]


def test_files_with_different_columns_share_one_schema(tmp_path):
    lakes().assign(id=[1, 2, 3], depth=0.5).to_parquet(tmp_path / "a.parquet")
    lakes().assign(extra=True).to_file(tmp_path / "b.gpkg")
    layer = read(tmp_path, columns=("*",), max_bytes=1)
    assert_same(layer, WKTS * 2, ["1", "2", "3", *IDS])
    assert layer.table["attr:extra"].to_pylist() == [None] * 3 + [True] * 3
    assert [float(depth) for depth in layer.table["attr:depth"].to_pylist()] == [0.5, 0.5, 0.5, 1, 2, 3]


def test_text_files_beside_map_data_are_skipped_with_a_warning(counties):
    save(counties, "codes.csv", "a,b\n1,2\n")
    layer = read(counties)
    assert_same(layer)
    assert "codes.csv" in layer.warnings[0]


@pytest.mark.parametrize("stem", ["lac d'été", "a[1]", "a!b;c?d", "100% {x", "http:"])
def test_odd_names(counties, tmp_path, stem):
    folder = tmp_path / stem
    folder.mkdir()
    for file in counties.glob("0_water.*"):
        shutil.copy(file, folder / f"{stem}{file.suffix}")
    archive = shutil.make_archive(tmp_path / stem, "zip", counties, ".")
    assert read(str(folder / f"{stem}.shp")).ids == read(archive, layer="0_water").ids == ["007"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.shp", b"", "is empty"),
        ("a.csv", b"\xef\xbb\xbf\r\n", "is empty"),
        ("a.zip", b"<html>Not found</html>", "is not a zip file"),
        ("a.parquet", b"Access denied", "is not a Parquet file"),
        ("a.osm.pbf", b"\1\2\3", "OSM file"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "format that is not read"),
        ("a.geojson", b'{"error": "quota"}', "not GeoJSON"),
        ("a.csv", b"name,depth\nx,1\n", "among: name, depth"),
        ("a.vrt", b"<OGRVRTDataSource></OGRVRTDataSource>", "format that is not read"),
        ("a.gpkg", b"<OGRVRTDataSource></OGRVRTDataSource>", "is not a GeoPackage file"),
    ],
)
def test_empty_and_wrong_files(tmp_path, name, content, cause):
    message = refusal(save(tmp_path, name, content))
    assert name in message
    assert cause in message


def test_nothing_to_read(tmp_path):
    assert "does not exist" in refusal(tmp_path / "a.shp")
    assert "matches no file" in refusal(f"{tmp_path}/*.shp")
    assert "holds no map data" in refusal(tmp_path)
    (tmp_path / "a.gdb").mkdir()
    assert "a.gdb" in refusal(tmp_path / "a.gdb")


def test_the_digest_follows_content_and_settings_but_not_paths(counties, tmp_path):
    digest = reader(counties).digest()
    assert reader(shutil.copytree(counties, tmp_path / "copy"), side="target").digest() == digest
    others = [{"id": "depth"}, {"crs": "3857"}, {"columns": ("depth",)}, {"encoding": "cp1250"}]
    digests = {digest, *(reader(counties, **fields).digest() for fields in others)}
    (counties / "2_water.cpg").write_text("1252")
    assert len(digests | {reader(counties).digest()}) == len(others) + 2
