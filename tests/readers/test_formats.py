"""One real layer, saved every way, reads the same."""

import bz2
import gzip
import shutil
import subprocess
import sys

import geopandas
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from tests.readers.common import canonical, lakes, read, reader, refusal


def ogr(frame, path):
    options = {
        ".fgb": {"SPATIAL_INDEX": "NO"},
        ".gdb": {"driver": "OpenFileGDB"},
        ".geojsonl": {"driver": "GeoJSONSeq"},
    }
    frame.to_file(path, **options.get(path.suffix, {}))


def zipped(frame, path):
    folder = path.parent / "packed"
    folder.mkdir()
    ogr(frame, folder / path.stem)
    shutil.make_archive(path.with_suffix(""), "zip", folder)


def text(pack=bytes, encode="to_wkt", hexadecimal=False, **options):
    settings = {"hex": True} if hexadecimal else {"rounding_precision": -1}
    return lambda frame, path: path.write_bytes(
        pack(getattr(frame, encode)(**settings).to_csv(index=False, **options).encode())
    )


def native(frame, path, crs=None):
    class Wkb(pa.ExtensionType):
        def __init__(self):
            super().__init__(pa.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return f'{{"crs": {pyproj.CRS(crs or frame.crs).to_json()}}}'.encode()

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, serialized):
            return cls()

    wkb = pa.ExtensionArray.from_storage(Wkb(), pa.array(frame.geometry.to_wkb()))
    pq.write_table(pa.table({"id": frame["id"], "outline": wkb}), path, store_schema=False)
    assert str(pq.ParquetFile(path).schema.column(1).logical_type).startswith("Geometry")


WRITERS = {
    **dict.fromkeys(["a.shp", "a.gpkg", "a.fgb", "a.geojson", "a.geojsonl", "a.gdb"], ogr),
    **dict.fromkeys(["a.shp.zip", "a.gdb.zip", "a.gpkg.zip", "a.geojson.zip"], zipped),
    "1.0.parquet": lambda frame, path: frame.to_parquet(path, schema_version="1.0.0", row_group_size=100),
    "1.1.parquet": lambda frame, path: frame.to_parquet(path, write_covering_bbox=True),
    "arrow.parquet": lambda frame, path: frame.to_parquet(path, geometry_encoding="geoarrow"),
    "native.parquet": native,
    "wkt.csv": text(),
    "hex.csv.gz": text(gzip.compress, "to_wkb", hexadecimal=True),
    "paper.tsv.bz2": text(bz2.compress, sep="\t", header=False),
}


@pytest.fixture(scope="module")
def real(shared):
    return geopandas.read_parquet(shared / "layers" / "osm_lakes.parquet").astype({"id": "int32"})


@pytest.mark.parametrize("name", WRITERS)
def test_a_real_layer_reads_the_same_in_every_format(real, tmp_path, name):
    WRITERS[name](real, tmp_path / name)
    layer = read(tmp_path / name, max_bytes=50_000)
    assert list(map(str, layer.ids)) == list(map(str, real["id"]))
    assert layer.crs == (None if "sv" in name else "EPSG:4326")
    found, expected = (
        shapely.from_wkb(canonical(g)) for g in (shapely.from_wkb(layer.wkb), real.geometry.to_numpy())
    )
    assert shapely.equals_exact(found, expected, 1e-8 if "gdb" in name else 1e-13).all()  # a .gdb has a grid
    sizes = [
        sum(map(len, batch.table["geometry"].to_pylist())) for batch in layer.batches if len(batch.table) > 1
    ]
    assert 25_000 < max(sizes) <= 50_000


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "wkt.csv"])
def test_a_truncated_file_is_refused(real, tmp_path, name):
    WRITERS[name](real, tmp_path / name)
    path = tmp_path / name
    file = max(path.glob("*.gdbtable"), key=lambda file: file.stat().st_size) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    message = refusal(path)
    assert name in message
    assert "truncated" in message


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.fgb", "a.geojson", "1.1.parquet", "native.parquet"])
def test_a_projected_crs_is_kept(tmp_path, name):
    WRITERS[name](lakes("EPSG:25832"), tmp_path / name)
    assert reader(tmp_path / name).crs == "EPSG:25832"


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.fgb", "1.1.parquet"])
def test_a_missing_crs_is_unknown(tmp_path, name):
    WRITERS[name](lakes(None), tmp_path / name)
    assert reader(tmp_path / name).crs is None


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "1.1.parquet", "wkt.csv"])
def test_an_empty_layer_gives_one_batch_with_the_usual_columns(tmp_path, name):
    WRITERS[name](lakes()[:0], tmp_path / name)
    (batch,) = read(tmp_path / name).batches
    assert (len(batch.table), batch.table.column_names) == (0, ["id", "geometry", "problem"])


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.fgb", "a.geojson", "1.1.parquet", "wkt.csv"])
def test_long_ids_attributes_and_null_geometry(tmp_path, name):
    frame = lakes().assign(id=[2**63 - 1, 2**53 + 1, -5])
    frame.loc[1, "geometry"] = None
    WRITERS[name](frame, tmp_path / name)
    layer = read(tmp_path / name, columns=("DEPTH",))
    assert list(map(int, layer.ids)) == list(frame["id"])
    assert list(map(int, layer.table["attr:DEPTH"].to_pylist())) == [1, 2, 3]
    assert layer.problems == [None, "no geometry", None]
    assert {"attr:id", "attr:depth"} <= set(read(tmp_path / name, columns=("*",)).table.column_names)
    assert "Did you mean 'depth'?" in refusal(tmp_path / name, id="dept")
    assert "no layer 'ponds'" in refusal(tmp_path / name, layer="ponds")


WGS84 = pyproj.CRS(4326)
SPELLINGS = [
    *("EPSG:4326", "epsg:4326", "4326", 4326, " EPSG 4326 ", "WGS84", "WGS 84", "OGC:CRS84", "CRS84"),
    *("urn:ogc:def:crs:EPSG::4326", "http://www.opengis.net/def/crs/EPSG/0/4326", "+init=epsg:4326"),
    *("+proj=longlat +datum=WGS84", WGS84.to_wkt(), WGS84.to_wkt("WKT1_ESRI"), WGS84.to_json(), WGS84),
]


def test_every_spelling_of_a_crs(real):
    for spelling in SPELLINGS:
        layer = read(real.set_crs(None, allow_override=True), crs=spelling)
        assert pyproj.CRS(layer.crs).equals(WGS84, ignore_axis_order=True), spelling
        assert layer.wkb == list(real.geometry.to_wkb())


@pytest.mark.parametrize("spelling", ["EPSG:999999", "metres", "utm", ""])
def test_an_unknown_crs_is_refused(spelling):
    assert "--target-crs" in refusal(lakes(), crs=spelling, side="target")


@pytest.mark.parametrize("name", ["tl_2019_35049_roads.zip", "tl_2020_51063_areawater.shp"])
def test_tiger_files_read_as_geopandas_reads_them(shared, name):
    path = shared / "tiger" / name
    if path.suffix == ".zip":
        (member,) = [file for file in pyogrio.vsi_listtree(f"/vsizip/{path}") if file.endswith("roads.shp")][
            -1:
        ]
    expected = geopandas.read_file(member if path.suffix == ".zip" else path)
    layer = read(path)
    assert layer.ids == list(expected["LINEARID" if "roads" in name else "HYDROID"])
    assert (layer.wkb, layer.crs) == (list(expected.geometry.to_wkb()), "EPSG:4269")


def test_geoparquet_needs_no_heavy_library(tmp_path):
    lakes().to_parquet(tmp_path / "a.parquet")
    script = """
import sys
import recall_assets.readers as readers
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
list(readers.open_layer(LayerSpec(sys.argv[1], columns=("*",)), Limits()).batches(100))
print(sorted({"pandas", "pyogrio", "pyproj", "osmium"} & set(sys.modules)))
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.parquet"], text=True) == "[]\n"
    )
