"""The names that the release's manual gives, beyond those of the first release."""

import dataclasses
import importlib
import inspect
import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import typer.main

from recall_assets import Selection, Settings, certify, link
from recall_assets.assets.build import build_definitions
from recall_assets.cli import app
from recall_assets.job import Job
from recall_assets.layer_spec import LayerSpec, TagRule
from tests.release.conftest import command
from tests.release.names import LINK_COLUMNS, SETTINGS, SUMMARY_KEYS

EXPORTS = {
    "recall_assets": "Selection certify",
    "recall_assets.api": "LINK_COLUMNS LinkOptions",
    "recall_assets.certification": "Selection certify",
    "recall_assets.sample": "write_examples",
}
FLAGS = {"link": "--distance --nearest --compare --precision --serve --port --unmatched", "review": "--port"}
MATCHING = {"precision": 0.8, "distance": "5m", "nearest": 2, "compare": ("name",)}
MORE_SUMMARY_KEYS = {
    *("precision_target", "precision_lower_bound", "scope", "linked_sources", "linked_targets"),
    *("geos_fallbacks", "inputs", "changes"),
}
SELECTION_KEYS = {
    *("status", "items", "selected", "verified", "checks", "skipped", "confidence", "seed"),
    *("recall_target", "recall_lower_bound", "precision_target", "precision_lower_bound"),
}
POSITIONS = {
    certify: "scores verifier recall precision confidence seed budget resume",
    Job: "source target settings verifier review store progress serve port",
    LayerSpec: "path layer id crs columns geometry encoding rules side compared",
    TagRule: "name kind tags",
    Settings: " ".join([*SETTINGS, "scheduler", "limits", *MATCHING]),
}


def same_name(pairs):
    return pairs.source_name == pairs.target_name


@pytest.mark.parametrize("module", EXPORTS)
def test_names_still_import(module):
    imported = importlib.import_module(module)
    assert [name for name in EXPORTS[module].split() if not hasattr(imported, name)] == []


@pytest.mark.parametrize("name", FLAGS)
def test_each_command_keeps_its_flags(name):
    parameters = typer.main.get_command(app).commands[name].params
    assert {flag for each in parameters for flag in each.opts} >= set(FLAGS[name].split())


@pytest.mark.parametrize("function", POSITIONS, ids=lambda each: each.__name__)
def test_arguments_keep_their_order(function):
    names = POSITIONS[function].split()
    assert list(inspect.signature(function).parameters)[: len(names)] == names


def test_settings_keep_their_defaults():
    assert [getattr(Settings(), name) for name in MATCHING] == [1.0, None, None, ()]
    assert {name: getattr(Settings(**MATCHING), name) for name in MATCHING} == MATCHING


@pytest.mark.filterwarnings("ignore:.*distance")
def test_a_match_keeps_its_columns_and_summary(layers, tmp_path):
    files = {"review": tmp_path / "review", "unmatched": tmp_path / "rest.csv", "serve": False, "port": None}
    result = link(*layers, 0.8, verifier=same_name, source_columns="name", **MATCHING, **files)
    assert list(result.links)[:10] == [*LINK_COLUMNS, "verified", "distance_m", "source_name"]
    assert set(result.summary) >= SUMMARY_KEYS | MORE_SUMMARY_KEYS
    assert set(result.summary["inputs"][0]) >= {"layer", "file", "digest", "bytes", "rows"}
    assert set(pd.read_csv(files["unmatched"])) >= {"layer", "row", "id"}


def test_a_result_keeps_its_ways_back_to_the_tables(layers):
    result = link(*layers, distance="1m")
    joined = result.join("left", lsuffix="old", rsuffix="new", link_columns=["distance_m"])
    assert isinstance(joined, geopandas.GeoDataFrame)
    assert set(joined) >= {"name_old", "name_new", "index_new", "distance_m"}
    assert result.unmatched(side="target").name.tolist() == ["ruin"]
    assert result.plot(ax=None, bounds=None).figure


def test_certify_keeps_its_result():
    scores = np.random.default_rng(0).normal(size=2000)
    short = certify(scores, lambda indices: scores[indices] > 0, 0.9, 0.9, budget=30)
    chosen = certify(scores, lambda indices: scores[indices] > 0, 0.9, 0.9, resume=short)
    assert [each.summary["status"] for each in (short, chosen)] == ["budget_exhausted", "met"]
    assert [field.name for field in dataclasses.fields(Selection)][:3] == ["selected", "verified", "summary"]
    assert set(chosen.summary) >= SELECTION_KEYS
    assert chosen.verified.shape == chosen.selected.shape
    assert certify(scores[:50], lambda indices: [None] * len(indices)).summary["status"] == "too_many_skipped"


def test_the_command_takes_a_distance(layers, tmp_path):
    flags = ("--distance", "3ft", "--nearest", 1, "--unmatched", tmp_path / "rest.csv", "--json")
    done = command(tmp_path, "link", *layers, "-o", tmp_path / "links.csv", *flags)
    assert (done.code, json.loads(done.out)["predicate"]) == (0, "dwithin")
    assert list(pd.read_csv(tmp_path / "links.csv")) == [*LINK_COLUMNS, "distance_m"]


def test_datasets_toml_takes_the_matching_keys(tmp_path):
    keys = "\n".join(f"{name} = {json.dumps(value)}" for name, value in MATCHING.items())
    dataset = f'[datasets.shops]\nsource = "a.csv"\ntarget = "b.csv"\nreview = "verdicts"\n{keys}'
    (tmp_path / "datasets.toml").write_text(dataset)
    job = build_definitions(tmp_path).resolve_job_def("link_datasets")
    assert job.partitions_def.get_partition_keys() == ["shops"]
