import os

import pytest

from recall_assets.assets.instance import instance_folder
from tests.platform import instance_of


@pytest.mark.parametrize(("device", "runs"), [("CPU", 4), ("TPU", 1)])
def test_the_queue_fits_the_machine_and_telemetry_is_off(tmp_path, monkeypatch, device, runs):
    sizes, sysconf = {"SC_PAGE_SIZE": 2**30, "SC_PHYS_PAGES": 32}, os.sysconf
    monkeypatch.setattr(os, "sysconf", lambda name: sizes.get(name) or sysconf(name))
    monkeypatch.setattr(os, "cpu_count", lambda: 96)
    monkeypatch.setenv("PJRT_DEVICE", device)  # only read: nothing here starts XLA
    settings = instance_folder(tmp_path) / "dagster.yaml"
    with instance_of(tmp_path) as instance:
        assert instance.get_concurrency_config().run_queue_config.max_concurrent_runs == runs
        assert not instance.telemetry_enabled and not instance.nux_enabled
        assert instance.run_retries_enabled and not instance.run_retries_retry_on_asset_or_op_failure

    settings.write_text("# mine")
    instance_folder(tmp_path)
    assert settings.read_text() == "# mine"
