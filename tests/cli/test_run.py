import json

import geopandas
import pyarrow.parquet as pq
import pytest
import shapely

from tests.platform import (
    SAMPLED,
    call,
    instance_of,
    links_of,
    materialise,
    osm_datasets,
    sample,
    write_project,
)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return sample(tmp_path_factory.mktemp("sample"))


def test_run_gives_the_links_of_link_and_then_computes_nothing(tmp_path, dataset, capsys):
    home = write_project(tmp_path, {"D": dataset, **osm_datasets()}, targets=[0.7, 0.9])
    assert call(home, "run") == 0
    printed = capsys.readouterr()
    assert "Skipping D3" in printed.err and str(home / "store/results/D") in printed.out

    options = ["--recall", 0.7, "--recall", 0.9, *SAMPLED]
    assert call(home, "link", *dataset.values(), "-o", home / "links.parquet", *options) == 0
    assert pq.read_table(home / "links.parquet") == links_of(home, "D")

    capsys.readouterr()
    assert call(home, "run", "D", "--json") == 0
    outcome = json.loads(capsys.readouterr().out)["D"]
    assert (outcome["status"], outcome["computed"]) == ("met", [])
    with instance_of(home) as instance:
        assert [run.is_success for run in instance.get_runs()] == [True, True]
        assert not instance.telemetry_enabled


def test_a_spent_budget_exits_with_3(tmp_path, dataset, capsys):
    assert call(write_project(tmp_path, {"D": dataset}, budget=100, recall=0.99), "run") == 3
    assert "budget_exhausted" in capsys.readouterr().out
    assert len(links_of(tmp_path, "D")) > 0


@pytest.mark.parametrize(
    ("change", "name", "message"),
    [
        ({"source": "absent.gpkg"}, "D", "absent.gpkg"),
        ({"source": "no_crs.parquet"}, "D", "CRS"),
        ({"recall": 90}, "D", "Did you mean 0.9?"),
        ({"budgte": 5}, "D", "Did you mean 'budget'?"),
        ({"device": "tpu"}, "D", "'auto'"),
        ({}, "d", "Did you mean 'D'?"),
    ],
)
def test_a_refusal_is_one_message_and_writes_nothing(tmp_path, dataset, capsys, change, name, message):
    geopandas.GeoDataFrame(geometry=[shapely.Point(0, 0)]).to_parquet(tmp_path / "no_crs.parquet")
    write_project(tmp_path, {"good": dataset, "D": {**dataset, **change}})
    before = set(tmp_path.rglob("*"))
    assert call(tmp_path, "run", "good", name) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert set(tmp_path.rglob("*")) == before


def test_a_store_of_a_newer_format_exits_with_2(tmp_path, capsys):
    dataset = sample(tmp_path, scale=0.00002)
    assert materialise(write_project(tmp_path, {"D": dataset}), "D").success
    next(tmp_path.glob("store/outputs/features/*/manifest.json")).write_text('{"format_version": 3}')
    assert call(tmp_path, "run") == 2
    assert "Upgrade recall-assets" in capsys.readouterr().err
