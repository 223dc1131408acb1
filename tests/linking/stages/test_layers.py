"""A stored layer equals its files read in one go, however it was put together."""

import pickle
from contextlib import contextmanager

import geopandas
import pyarrow as pa
import pytest
import shapely

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.linking.engine.rows import wkb_at
from recall_assets.linking.engine.run import Run
from recall_assets.linking.stages.checking import PredicateVerifier
from recall_assets.linking.stages.layers import assembly
from recall_assets.linking.stages.layers.opening import open_layers
from recall_assets.linking.stages.layers.storing import store_layer
from recall_assets.readers.input_file import InputFile
from recall_assets.readers.osm import extract
from recall_assets.settings import Settings
from recall_assets.storage.cleaning import clean
from recall_assets.storage.files import LocalFiles
from recall_assets.storage.store import Store
from tests.platform import materialise, osm_datasets, shown, write_project
from tests.readers.common import save
from tests.readers.test_osm import objects, way, xml

BOW_TIE = shapely.from_wkt("POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))")
SETTINGS = Settings()


def county(folder, number, count=3, **columns):
    shapes = [*(shapely.box(number, row, number + 1, row + 1) for row in range(count)), None, BOW_TIE]
    values = {name: [make(row) for row in range(len(shapes))] for name, make in columns.items()}
    folder.mkdir(exist_ok=True)
    geopandas.GeoDataFrame(values, geometry=shapes, crs=4326).to_parquet(folder / f"{number}.parquet")


@pytest.fixture
def counties(tmp_path):
    for number in range(3):
        county(tmp_path / "in", number, id=lambda row, number=number: f"{number}-{row}")
    return LayerSpec(tmp_path / "in")


@pytest.fixture
def files(tmp_path):
    return LocalFiles(tmp_path / "store")


@pytest.fixture
def large(monkeypatch):
    """No file counts as tiny."""
    monkeypatch.setattr(assembly, "TINY_BYTES", 0)


@pytest.fixture
def reads(monkeypatch):
    """The names of the files whose rows are read."""
    names, chunks = [], InputFile.chunks
    monkeypatch.setattr(
        InputFile, "chunks", lambda file, size: names.append(file.dataset.path.name) or chunks(file, size)
    )
    return names


@pytest.fixture
def passes(monkeypatch):
    """The name of the extract, for each pass that makes layers."""
    names, read = [], extract.Extract.read

    def noted(self, blocks):
        names.extend([self.path.name] * bool(self._layers))
        read(self, blocks)

    monkeypatch.setattr(extract.Extract, "read", noted)
    return names


@contextmanager
def running(files, **more):
    with Store(files) as store:
        yield Run(store, SETTINGS, PredicateVerifier(), **more)


def stored(files, spec, **more):
    with running(files, **more) as run:
        output = store_layer(run, open_layers(spec, spec, SETTINGS)[0])
        run.store.set_current("D", "source_layer", output)
        return output


def assert_as_read(output, spec):
    layer = open_layers(spec, spec, SETTINGS)[0]
    [batch] = layer.reader.batches(2**30)
    prepared = layer.preparation(SETTINGS)(batch, 0)
    rows, carried = output.table("rows"), batch.table.drop_columns(["geometry", "problem"])
    assert rows.select(carried.column_names).cast(carried.schema) == carried
    assert rows["id"].type == carried["id"].type
    wkb = [shape for part in output.parts_of("rows") for shape in wkb_at(output, part).to_pylist()]
    assert wkb == [prepared.geometry.row(row) for row in range(len(rows))]
    outcome = {row: "repaired" if wkb[row] else "rejected" for row in prepared.problems}
    assert output.table("problems").to_pylist() == [
        {"row": row, "id": carried["id"][row].as_py(), "outcome": outcome[row], "reason": reason}
        for row, reason in sorted(prepared.problems.items())
    ]
    counts = [output.facts[name] for name in ("rows", "rejected", "repaired", "wkb_bytes")]
    assert counts == [len(wkb), wkb.count(b""), len(outcome) - wkb.count(b""), sum(map(len, wkb))]
    assert output.facts["extent"] == shapely.total_bounds(shapely.from_wkb([*filter(None, wkb)])).tolist()
    assert output.facts["warnings"] == layer.reader.warnings
    assert output.facts["inputs"] == layer.reader.inputs()


def test_only_a_replaced_file_is_read_and_no_shape_is_copied(files, counties, large, reads):
    before = stored(files, counties)
    assert (before.facts["files_read"], reads) == (3, ["0.parquet", "1.parquet", "2.parquet"])
    county(counties.path, 1, count=5, id=str)
    (counties.path / "2.parquet").rename(counties.path / "3.parquet")
    after = stored(files, counties)
    assert (after.facts["files_read"], reads[3:]) == (1, ["1.parquet"])
    assert after.parts_of("rows")[::2] == before.parts_of("rows")[::2]
    assert not [name for name, _, _ in files.listing("outputs/layer") if "/rows/" in name]
    assert stored(files, LayerSpec(counties.path / "0.parquet", side="target")).facts["files_read"] == 0
    assert_as_read(after, counties)


@pytest.mark.parametrize("tiny", [0, 2**20])
@pytest.mark.parametrize("ids", [{}, {"id": float}], ids=["numbered", "mixed ids"])
def test_files_that_differ_get_one_schema_and_running_numbers(files, tmp_path, monkeypatch, tiny, ids):
    monkeypatch.setattr(assembly, "TINY_BYTES", tiny)
    county(tmp_path / "in", 0, depth=int, note=lambda _: None)
    county(tmp_path / "in", 1, depth=lambda row: f"{row} m", note=int, **ids)
    county(tmp_path / "in", 2, width=float)
    county(tmp_path / "in", 3, count=0)
    save(tmp_path / "in", "4.parquet", (tmp_path / "in" / "3.parquet").read_bytes())
    spec = LayerSpec(tmp_path / "in", columns=("*",))
    output = stored(files, spec)
    assert_as_read(output, spec)
    assert output.table("rows")["id"].cast(pa.int64()).to_pylist()[10:] == list(range(10, 19))
    assert len(output.parts_of("rows")) == (1 if tiny else 5)
    assert not output.facts["has_ids"]


@pytest.mark.parametrize("tiny", [0, 2**20])
def test_overlapping_extracts_give_each_object_once(files, tmp_path, monkeypatch, tiny):
    monkeypatch.setattr(assembly, "TINY_BYTES", tiny)
    (folder := tmp_path / "in").mkdir()
    lost = way(9, [1, 99], highway="track", name="lost")
    save(folder, "a.osm", xml([*objects(without=[2]), lost]))
    save(folder, "b.osm", xml([*objects(), lost, way(8, [98, 99], highway="track")]))
    save(folder, "c.osm", xml([*objects(), way(20, [1, 4], highway="track")]))
    save(folder, "d.osm", xml([]))
    spec = LayerSpec(folder, "roads", columns=("name", "nmae"))
    output = stored(files, spec)
    assert output.table("rows")["id"].to_pylist() == ["way/13", "way/11", "way/20", "way/8", "way/9"]
    assert output.facts["warnings"] == ["No object of this layer has the tag 'nmae'."]
    assert_as_read(output, spec)


def test_one_pass_over_an_extract_serves_every_dataset(tmp_path, passes):
    broken = {"source": {"path": "inbox", "layer": "roads"}, "target": "absent.parquet"}
    write_project(tmp_path, {**osm_datasets(), "broken": broken})
    save(tmp_path / "inbox", "a.osm", xml(objects()))
    layers = ["source_layer", "target_layer"]
    runs = [shown(materialise(tmp_path, name, layers)) for name in ("D3", "D4")]
    assert [run[layer]["rows"] for run in runs for layer in layers] == [1, 1, 1, 2]
    assert passes == ["a.osm"]


def test_a_companion_that_is_refused_waits_for_its_own_turn(files, tmp_path):
    path = save(tmp_path, "a.osm", xml(objects()))
    roads, parks = open_layers(LayerSpec(path, "roads"), LayerSpec(path, "parks"), SETTINGS)
    strict = Settings(limits=Limits(geometry_bytes=10))
    with running(files) as run:
        assert store_layer(run, roads, companions=lambda: [(parks, strict)]).facts["rows"] == 2
        assert store_layer(run, parks).facts["files_read"] == 1


def test_the_layer_is_judged_whole_and_a_row_is_placed_in_its_file(files, counties):
    county(counties.path, 400, count=1, id=str)
    assert f"y = 1 in {counties.path / '400.parquet'}" in stored(files, counties).facts["warnings"][0]
    county(counties.path, 400, count=30, id=str)
    with pytest.raises(InputError, match="labelled as degrees"):
        stored(files, counties)


@pytest.mark.parametrize("tiny", [0, 2**20])
def test_clean_frees_a_replaced_file_and_spares_the_others(files, counties, monkeypatch, reads, tiny):
    monkeypatch.setattr(assembly, "TINY_BYTES", tiny)
    stored(files, counties)
    for count in (4, 5):
        county(counties.path, 1, count, id=str)
        output = stored(files, counties)
        assert clean(files, ["D"]).files
        assert len(list(files.root.glob("outputs/input_file/*"))) == 3
        assert not stored(files, counties).computed
    assert reads[3:] == ["1.parquet"] * 2
    assert_as_read(output, counties)
    clean(files, [])
    assert not files.listing("outputs")


def test_clean_spares_borrowed_parts_of_an_attempt_that_another_run_superseded(files, counties, large):
    output = stored(files, counties)
    for manifest in files.root.glob("outputs/input_file/*/manifest.json"):
        manifest.unlink()
    with running(files) as run:
        store_layer(run, open_layers(counties, counties, SETTINGS)[0], "another")
    clean(files, ["D"])
    assert not stored(files, counties).computed
    assert_as_read(output, counties)


def test_a_damaged_part_costs_only_its_file(files, counties, large, reads):
    output = stored(files, counties)
    files.write(output.parts_of("rows")[1].path(output.folder), b"damaged")
    output = stored(files, counties)
    assert reads[3:] == ["1.parquet"]
    assert_as_read(output, counties)


class Elsewhere:
    """An executor whose tasks get copies. While one runs, `hidden` is not there."""

    workers, threads_per_process, busy = 2, 2, False

    def __init__(self, hidden):
        self.hidden = hidden

    def map(self, function, items):
        for item in items:
            copy, item = pickle.loads(pickle.dumps((function, item)))
            self.busy, away = True, self.hidden.rename(self.hidden.with_name("away"))
            result = pickle.dumps(copy(item))
            self.busy, _ = False, away.rename(self.hidden)
            yield pickle.loads(result)


def test_workers_read_the_files_that_they_can_see(files, counties, monkeypatch):
    executor, places, chunks = Elsewhere(counties.path / "1.parquet"), {}, InputFile.chunks

    def noted(file, size):
        places[file.dataset.path.stem] = "worker" if executor.busy else "here"
        return chunks(file, size)

    monkeypatch.setattr(InputFile, "chunks", noted)
    output = stored(files, counties, executor=executor)
    assert places == {"0": "worker", "1": "here", "2": "worker"}
    assert_as_read(output, counties)
