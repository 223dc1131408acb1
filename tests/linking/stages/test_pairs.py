"""What the stages from the ranker on hold in memory, and what they read."""

import gc
import tracemalloc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from recall_assets.job import Job, started
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stages.pipeline import STAGES, run_stages
from recall_assets.linking.stages.thresholds import THRESHOLDS
from recall_assets.settings import Settings
from recall_assets.storage.store import Output
from tests.shapes import landscape

LAYERS = [LayerSpec(layer) for layer in landscape()]
UP_TO_FEATURES, BETWEEN = STAGES[:3], STAGES[3:-1]


@pytest.fixture
def certified():
    with started(Job(*LAYERS, Settings(method="certified", ranker="linear"))) as joined:
        run_stages(joined.run, joined.outputs, UP_TO_FEATURES)
        yield joined.run, joined.outputs


def test_an_exact_join_of_a_billion_pairs_reads_and_holds_none_before_its_links(monkeypatch):
    with started(Job(*LAYERS, Settings(targets=(1,)))) as joined:
        run_stages(joined.run, joined.outputs, UP_TO_FEATURES)
        features, read = joined.outputs.stored[FEATURES.name], Output.read
        counts = {"undecided": 10**8, "proven": 9 * 10**8, "proven_with_matrix": 2 * 10**8}
        claimed = replace(features, facts={**features.facts, **counts})
        outputs = Outputs({**joined.outputs.stored, FEATURES.name: claimed})

        def unless_features(output, *arguments):
            assert output.folder != features.folder
            return read(output, *arguments)

        monkeypatch.setattr(Output, "read", unless_features)
        tracemalloc.start()
        try:
            run_stages(joined.run, outputs, BETWEEN)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert peak < 10**7
        assert outputs[THRESHOLDS].table("thresholds")["expected_checks"].to_pylist() == [8 * 10**8]


def test_the_tables_of_no_checks_have_the_schema_of_any_others(certified):
    pairs = Pairs(*certified)
    assert pairs.table(np.arange(0)).schema == pairs.table(np.arange(3)).schema


def test_a_stages_arrays_go_with_it_and_do_not_wait_for_the_collector(certified):
    gc.disable()
    try:
        pairs = Pairs(*certified)
        pairs.checks.check(np.arange(5), bounds=lambda _: (0, None, None))
        arrays = [weakref.ref(each) for each in (pairs.matrix, pairs.checks.outcome)]
        del pairs
        assert all(each() is None for each in arrays)
    finally:
        gc.enable()


def test_the_checks_of_later_stages_change_neither_the_certain_links_nor_an_earlier_stage(certified):
    run, outputs = certified
    before, features = Outputs(outputs.stored), outputs[FEATURES]
    stored = np.concatenate([features.table(table)["matrix"] for table in ("undecided", "proven")])
    run_stages(run, outputs, STAGES[3:])
    certain = [index for index in range(features.facts.undecided, len(stored)) if not stored[index]]
    assert Pairs(run, outputs).certain.tolist() == certain
    assert Pairs(run, outputs).matrix[certain].any()
    assert (Pairs(run, before).matrix == stored).all()
