"""What the layout promises to contributors and to callers in threads."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import dagster as dg
import numpy as np
import pytest
from pandera.pandas import Check, Column, DataFrameSchema

import schemas.assets
from recall_assets import link
from recall_assets.arrays.columns import to_table
from recall_assets.assets import graph
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.stages.links import LINKS
from tests.platform import materialise, sample, shown, write_project
from tests.shapes import landscape

ROOT = Path(__file__).parents[1]


def test_a_new_stage_needs_only_its_declaration_its_schema_and_the_list(tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Facts:
        twice: int

    def build(run, outputs, draft):
        twice = 2 * outputs[LINKS].facts.links
        return [draft.write("doubled", 0, to_table({"n": np.array([twice])}))], Facts(twice)

    stage = Stage(
        name="doubled",
        facts=Facts,
        description="Twice.",
        group="results",
        table="doubled",
        build=build,
        version=1,
    )
    schema = {"doubled": DataFrameSchema({"n": Column("int64", Check.gt(0))})}
    monkeypatch.setattr(schemas.assets, "doubled", lambda sizes: schema, raising=False)
    monkeypatch.setattr(graph, "STAGES", (*graph.STAGES, stage))
    result = materialise(write_project(tmp_path, {"D": sample(tmp_path, scale=0.00005)}), "D")
    assert shown(result)["doubled"]["twice"] == 2 * shown(result)["links"]["links"] > 0
    checks = [
        check for check in result.get_asset_check_evaluations() if check.asset_key == dg.AssetKey("doubled")
    ]
    assert [check.passed for check in checks] == [True]


@pytest.mark.parametrize("ranker", ["linear", "network"])
def test_two_calls_in_two_threads_do_not_affect_each_other(ranker):
    source, target = landscape()
    calls = [
        lambda: link(source, target, method="certified", ranker=ranker, threads=1, memory="3MB").links,
        lambda: link(target, source, method="certified", ranker=ranker, threads=3, ranker_seed=1).links,
    ]
    alone = [call() for call in calls]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda call: call(), calls))
    assert all(one.equals(other) for one, other in zip(alone, together, strict=True))


def test_changing_a_primitive_recompiles_the_kernels_of_other_files(tmp_path):
    arrays = tmp_path / "recall_assets/arrays"
    shutil.copytree(ROOT / "recall_assets/arrays", arrays, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "recall_assets/__init__.py").touch()
    (arrays / "user.py").write_text("""
from recall_assets.arrays.compiled import kernel
from recall_assets.arrays.primitive import number

@kernel
def doubled():
    return 2 * number()
""")

    def run(number):
        (arrays / "primitive.py").write_text(
            f"from recall_assets.arrays.compiled import inlined\nnumber = inlined(lambda: {number})\n"
        )
        script = "from recall_assets.arrays.user import doubled as d; print(d(), len(d.stats.cache_hits))"
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-Bc", script], cwd=tmp_path, env=environment, text=True
        ).split()

    assert [run(1), run(1), run(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]
