"""The definitions of one home folder. Tests pass their own resources in."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg

from recall_assets.assets.graph import build_assets
from recall_assets.assets.inputs import input_assets
from recall_assets.assets.sensors import build_sensors
from recall_assets.assets.session import handle_manager, session_resource
from recall_assets.linking.engine.run import Progress, silent
from recall_assets.project.datasets import FILE, PAPER_DATASETS, empty_project, load_project
from recall_assets.project.sources import downloads_in, inbox_in
from resources.cluster import ClusterResource
from resources.store import StoreResource
from resources.tpu import TpuResource

JOB = "link_datasets"


def build_definitions(
    home: Path, resources: Mapping[str, Any] | None = None, progress: Progress = silent
) -> dg.Definitions:
    """Only the partitions' names and the store's address are fixed here. Each run reads its own settings."""
    project = load_project(home) if (home / FILE).exists() else empty_project(home)
    names = list(project.datasets or PAPER_DATASETS)
    assets = build_assets(dg.StaticPartitionsDefinition(names))
    job = dg.define_asset_job(
        JOB,
        assets,
        description="From two layers to links and a report, for one dataset.",
        config={"loggers": {"console": {"config": {"log_level": "INFO"}}}},  # the UI has every event
        # Finished stages cost nothing, and a damaged one is rebuilt only if its step runs.
        run_tags={"dagster/retry_strategy": "ALL_STEPS"},
    )
    return dg.Definitions(
        assets=[*input_assets(), *assets],
        jobs=[job],
        sensors=build_sensors(home, job, names),
        # One process for all the steps: each further one would spend seconds on imports.
        executor=dg.in_process_executor,
        resources={
            "tpu": TpuResource(),
            "store": StoreResource(url=project.store),
            "cluster": ClusterResource(),
            "downloads": downloads_in(home),
            "inbox": inbox_in(home),
            "session": session_resource(home, progress),
            "io_manager": handle_manager,
            **(resources or {}),
        },
    )
