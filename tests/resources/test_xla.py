"""Real torch_xla on its CPU device. `make test-xla` runs these in the environment that has it."""

import importlib.metadata
import importlib.util
import os

import numpy as np
import pytest
from packaging.requirements import Requirement

from recall_assets.assets.build import JOB, build_definitions
from recall_assets.linking.ranking.device import Cpu
from resources import devices
from resources.errors import ResourceError
from resources.tpu import TpuResource
from tests.shapes import landscape

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("torch_xla"), reason="needs torch_xla: make test-xla"
)


def compilations():
    from torch_xla.debug import metrics

    return metrics.metric_data("CompileTime")[0]


def examples(count):
    x = np.random.default_rng(count).normal(size=(count, 16)).astype(np.float32)
    return x, x[:, 0] + x[:, 1] ** 2 > 1


@pytest.fixture(scope="module")
def trained():
    from recall_assets.linking.ranking import network

    device = TpuResource(device="xla").open()
    return network, device, network.train(*examples(400), device, seed=42)[0]


def test_scores_agree_with_plain_torch_within_bfloat16(trained):
    network, device, weights = trained
    x, links = examples(10_000)
    with network.scorer(weights, device) as on_xla, network.scorer(weights, Cpu()) as plain:
        logits, expected = on_xla(x), plain(x)
    error = np.abs(logits - expected).max() / np.abs(expected).max()
    assert 1e-5 < error < 4 * 2**-8  # more than float32 would give, and a few of bfloat16's roundings
    assert ((logits > 0) == links).mean() > 0.8
    assert len(np.unique(logits)) > 9000


def test_more_batches_bring_no_more_compilations(trained):
    network, device, weights = trained
    with network.scorer(weights, device) as score:
        score(examples(100)[0])
        before = compilations()
        score(examples(50_001)[0])
    network.train(*examples(1111), device, seed=1)
    assert compilations() == before < 10


def test_detection_is_torch_xlas_own():
    import torch_xla
    from torch_xla._internal import tpu

    assert tpu._GOOGLE_PCI_VENDOR_ID == devices.GOOGLE_VENDOR_ID
    assert set(tpu._TPU_PCI_DEVICE_IDS) == set(devices.TPU_DEVICE_IDS)
    assert torch_xla._found_libtpu == devices._libtpu_installed()


def extra_tpu(package):
    needs = map(Requirement, importlib.metadata.requires(package))
    return {need.name: need for need in needs if need.marker and need.marker.evaluate({"extra": "tpu"})}


def test_the_extra_asks_for_the_versions_tested_here_and_for_libtpu():
    ours = extra_tpu("recall-assets")
    for name in ("torch", "torch_xla"):
        assert importlib.metadata.version(name) in ours[name].specifier
    assert "tpu" in ours["torch_xla"].extras and "libtpu" in extra_tpu("torch_xla")


@pytest.mark.skipif(bool(os.environ.get("WITHOUT_LIBTPU")), reason="installed WITHOUT_LIBTPU")
def test_the_extra_installs_a_libtpu_that_torch_xla_finds():
    import torch_xla

    assert torch_xla._found_libtpu and devices._libtpu_installed()


def test_a_tpu_is_refused_where_there_is_none():
    with pytest.raises(ResourceError, match="no TPU"):
        TpuResource(device="tpu").open()


def test_the_assets_train_and_score_through_the_resource(tmp_path):
    for layer, name in zip(landscape(), "ab", strict=True):
        layer.to_parquet(tmp_path / f"{name}.parquet")
    (tmp_path / "datasets.toml").write_text(
        "[datasets.X]\nsource='a.parquet'\ntarget='b.parquet'\nmethod='paper'"
    )
    job = build_definitions(tmp_path, {"tpu": TpuResource(device="xla")}).resolve_job_def(JOB)
    result = job.execute_in_process(partition_key="X")
    assert (
        result.asset_materializations_for_node("ranker")[0].metadata["device"].value == "xla:CPU (bfloat16)"
    )
    assert result.asset_materializations_for_node("links")[0].metadata["status"].value == "met"
