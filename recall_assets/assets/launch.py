"""Running the job in this process, on the home folder's instance, so that the UI shows the run too."""

import sqlite3
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.remote_origin import (
    ManagedGrpcPythonEnvCodeLocationOrigin,
    RemoteJobOrigin,
    RemoteRepositoryOrigin,
)
from dagster._core.storage.event_log.sqlite.sqlite_event_log import INDEX_SHARD_NAME, SqliteEventLogStorage
from dagster._core.storage.sql import create_engine
from dagster._core.types.loadable_target_origin import LoadableTargetOrigin

from recall_assets.assets import results
from recall_assets.assets.abandoned import alive, fail_abandoned
from recall_assets.assets.build import JOB, build_definitions
from recall_assets.assets.graph import REFUSAL
from recall_assets.assets.instance import instance_folder
from recall_assets.linking.engine.run import Progress
from recall_assets.project.datasets import Project

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
_TAGS = {"dagster/max_retries": "0"}  # retries are for the daemon's runs: here the user decides
_SQLITE = {"timeout": 60}
_MODULE = "recall_assets.definitions"


def materialise(
    project: Project, names: Sequence[str], progress: Progress
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each dataset's summary, or else its status and error. One that fails does not stop the next."""
    running = ""
    definitions = build_definitions(
        project.home, progress=lambda what, *counts: progress(f"{running}: {what}", *counts)
    )
    job = definitions.resolve_job_def(JOB)
    with _instance(project.home) as instance:
        fail_abandoned(project.home, instance)
        _list_runs_under_the_job(instance, project.home)
        for running in names:
            with alive(project.home, run_id := str(uuid.uuid4())), _logs_held_open(instance, run_id):
                result = job.execute_in_process(
                    _QUIET, instance, running, raise_on_error=False, run_id=run_id, tags=_TAGS
                )
            yield running, _outcome(result)


def _list_runs_under_the_job(instance: dg.DagsterInstance, home: Path) -> None:
    """The UI's overview and the job's page show only runs that name the code location which `ui` serves."""
    code = LoadableTargetOrigin(
        executable_path=sys.executable, module_name=_MODULE, working_directory=str(home)
    )
    location = ManagedGrpcPythonEnvCodeLocationOrigin(code, _MODULE)
    origin = RemoteJobOrigin(RemoteRepositoryOrigin(location, "__repository__"), JOB)
    # `execute_in_process` has no argument for it.
    instance.create_run_for_job = partial(instance.create_run_for_job, remote_job_origin=origin)  # type: ignore[method-assign]


@contextmanager
def _instance(home: Path) -> Iterator[dg.DagsterInstance]:
    try:
        with dg.DagsterInstance.from_config(str(instance_folder(home))) as instance:
            yield instance
    except Exception as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, sqlite3.OperationalError):
            cause = cause.__cause__ or cause.__context__
        if cause:  # as when the disk is full
            raise OSError(f"Dagster cannot write its records in {home}: {cause}") from error
        raise


@contextmanager
def _logs_held_open(instance: dg.DagsterInstance, run_id: str) -> Iterator[None]:
    """Dagster makes a new engine and connection for each event.

    A new engine compiles each statement again, and SQLite syncs the whole file as its last connection closes.
    """
    if not isinstance(log := instance.event_log_storage, SqliteEventLogStorage):
        yield
        return
    engines: dict[str, Any] = {}
    connect_anew = log._connect

    @contextmanager
    def connect(shard: str) -> Iterator[Any]:
        if shard in engines:
            with log._db_lock, engines[shard].begin() as connection:
                yield connection
        else:
            with connect_anew(shard) as connection:
                yield connection

    with ExitStack() as stack:
        for shard in (run_id, INDEX_SHARD_NAME):
            with connect_anew(shard):  # makes the database
                engine = create_engine(log.conn_string_for_shard(shard), connect_args=_SQLITE)
            stack.callback(engine.dispose)
            engines[shard] = engine
        stack.callback(delattr, log, "_connect")
        log._connect = connect  # type: ignore[method-assign]
        yield


def _outcome(result: dg.ExecuteInProcessResult) -> dict[str, Any]:
    for check in result.get_asset_check_evaluations():
        if check.blocking and not check.passed:
            return {
                "status": "failed",
                "error": f"{check.asset_key.path[-1]} broke its schema. {check.description}",
            }
    if not result.success:
        return _failure(result)
    for event in result.get_asset_observation_events():
        if review := {
            name: each.value for name, each in event.asset_observation_data.asset_observation.metadata.items()
        }:
            return {"status": review.pop("status"), "review": review}
    shown: dict[str, Any] = {
        event.materialization.asset_key.path[-1]: event.materialization.metadata
        for event in result.get_asset_materialization_events()
    }
    summary = dict(shown["report"]["summary"].value)
    if "bad_extracts" in shown["source_layer"]:
        summary["warnings"] = [*summary["warnings"], shown["source_layer"]["bad_extracts"].value]
    folder = str(shown["report"][results.REPORT].value).removesuffix(results.REPORT)
    return {
        **summary,
        "folder": folder,
        "computed": [name for name, each in shown.items() if each["computed"].value],
    }


def _failure(result: dg.ExecuteInProcessResult) -> dict[str, Any]:
    for event in result.get_step_failure_events():
        stated = event.step_failure_data.user_failure_data
        if stated:
            return {
                "status": "refused" if REFUSAL in stated.metadata else "failed",
                "error": stated.description,
            }
        return {
            "status": "failed",
            "error": f"{event.step_key} failed: {_root_cause(event.step_failure_data.error)}",
        }
    return {"status": "failed", "error": result.get_run_failure_event().message}


def _root_cause(error: Any) -> str:
    while error.cause:
        error = error.cause
    return error.message.strip()
