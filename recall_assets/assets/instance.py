"""The Dagster instance that a home folder keeps."""

import os
from pathlib import Path

from filelock import FileLock

from recall_assets.storage.files import replacing
from resources.devices import tpu_present

CORES_A_RUN, BYTES_A_RUN = 2, 8 * 2**30
_SETTINGS = """\
# Written once by recall-assets, to fit this machine. Edit it freely, or delete it to have it written again.
telemetry:
  enabled: false
nux:  # the dialog that asks for an email address
  enabled: false

concurrency:
  runs:
    max_concurrent_runs: {runs}  # {why}

# A run whose process dies is started again, and resumes from its last finished stage.
# Passing faults of the network are retried within the run, and bad input is never retried.
run_retries:
  enabled: true
  max_retries: 2
  retry_on_asset_or_op_failure: false
run_monitoring:
  enabled: true
  free_slots_after_run_end_seconds: 60
"""


def instance_folder(home: Path) -> Path:
    """Set up on first use. The lock keeps two first runs from creating the database at once."""
    import dagster as dg

    folder = home / "dagster"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "setup.lock"):
        if not (folder / "dagster.yaml").exists():
            with replacing(folder / "dagster.yaml") as draft:
                draft.write_text(instance_settings())
        if not (folder / "ready").exists():
            with dg.DagsterInstance.from_config(str(folder)) as instance:
                instance.get_runs(limit=1), instance.all_asset_keys(), instance.all_instigator_state()
            (folder / "ready").touch()
    return folder


def instance_settings() -> str:
    if tpu_present():
        return _SETTINGS.format(runs=1, why="a TPU serves one process at a time")
    memory = (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else BYTES_A_RUN
    )
    runs = max(1, min((os.cpu_count() or 1) // CORES_A_RUN, memory // BYTES_A_RUN))
    return _SETTINGS.format(runs=runs, why="one for each two cores and 8 GB")
