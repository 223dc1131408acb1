"""Projects, runs and processes, for the tests of the Dagster platform."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from unittest import mock

import dagster as dg
import psutil
import pyarrow.parquet as pq
import pytest
import requests
from alembic.script import ScriptDirectory
from alembic.util import coerce_resource_to_filename

from recall_assets.assets.build import JOB, build_definitions
from recall_assets.cli import main
from recall_assets.linking.stages.pipeline import STAGES
from recall_assets.project.sources import inbox_in
from recall_assets.sample import write_sample
from resources.inbox import InboxResource
from tests.servers import free_port
from tests.warm import Forked

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "recall_assets"]
ASSETS = ["source_layer", "target_layer", *(stage.name for stage in STAGES), "report"]
DEADLINE = 420  # seconds: a loaded machine that has yet to compile the kernels
SAMPLED = ["--method", "certified", "--ranker", "linear"]  # as `write_project` sets them
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}

# For each of its databases Dagster would run all its files of migrations again, only to find the newest.
_migrations_in = cache(ScriptDirectory)
ScriptDirectory.from_config = lambda config: _migrations_in(
    coerce_resource_to_filename(config.get_main_option("script_location"))
)


def sample(folder, name="D4", scale=0.0003, seed=0):
    """A dataset's table. By default it is just large enough to be sampled, and not joined exactly."""
    source, target = write_sample(folder, name, scale, seed)
    return {"source": str(source), "target": str(target)}


def osm_datasets(path="inbox"):
    lakes, parks, roads = ({"path": path, "layer": layer} for layer in ("lakes", "parks", "roads"))
    return {"D3": {"source": lakes, "target": parks}, "D4": {"source": parks, "target": roads}}


def write_project(home, datasets, top=None, **defaults):
    def text(value):
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{key} = {text(each)}' for key, each in value.items())} }}"
        return json.dumps(value, default=str)

    content = {
        **(top or {}),
        "defaults": {"method": "certified", "ranker": "linear", **defaults},
        "datasets": datasets,
    }
    (home / "inbox").mkdir(parents=True, exist_ok=True)
    (home / "datasets.toml").write_text("".join(f"{key} = {text(each)}\n" for key, each in content.items()))
    return home


def definitions(home):
    """With an inbox that does not wait for files to settle."""
    return build_definitions(home, {"inbox": InboxResource(cache=inbox_in(home).cache, settle_seconds=0)})


def materialise(home, name, only=None):
    """Run the job in this process, on a throwaway instance."""
    job = definitions(home).resolve_job_def(JOB)
    selection = only and [dg.AssetKey(each) for each in only]
    return job.execute_in_process(QUIET, partition_key=name, raise_on_error=False, asset_selection=selection)


def shown(result):
    """The metadata of each materialised asset."""
    return {
        event.asset_key.path[-1]: {key: each.value for key, each in event.materialization.metadata.items()}
        for event in result.get_asset_materialization_events()
    }


def computed(result):
    assert result.success, failure(result)
    return {name for name, metadata in shown(result).items() if metadata["computed"]}


def from_on(asset):
    return set(ASSETS[ASSETS.index(asset) :])


def failure(result):
    return "".join(event.step_failure_data.error.to_string() for event in result.get_step_failure_events())


def links_of(home, name):
    return pq.read_table(home / "store" / "results" / name / "links.parquet")


def summary_of(home, name):
    return json.loads((home / "store" / "results" / name / "summary.json").read_text())


def instance_of(home):
    return dg.DagsterInstance.from_config(str(home / "dagster"))


def call(home, *arguments):
    """The command, in this process. Returns its exit code."""
    with (
        mock.patch.dict(os.environ, RECALL_HOME=str(home)),
        mock.patch.object(sys, "argv", ["recall-assets", *map(str, arguments)]),
        pytest.raises(SystemExit) as exited,
    ):
        main()
    return exited.value.code or 0


def wait_for(condition, what, pause=0.25):
    deadline = time.monotonic() + DEADLINE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return found


@contextmanager
def process(home, command, cwd=ROOT, **environment):
    """Yield a process with its own home and TMPDIR. It and all it starts are killed after the block.

    This interpreter's `python -m` or `python -c` is a fork of a warm process.
    """
    temporary = home.parent / "tmp"
    temporary.mkdir(exist_ok=True)
    log = home.parent / f"{time.monotonic_ns()}.log"
    environment = os.environ | {"RECALL_HOME": str(home), "TMPDIR": str(temporary), **environment}
    words = list(map(str, command))
    with log.open("w") as out:
        if words[0] == sys.executable and words[1] in ("-m", "-c"):
            child = Forked(words[1:], cwd, environment, log)
        else:
            child = subprocess.Popen(
                words, cwd=cwd, env=environment, stdout=out, stderr=out, start_new_session=True
            )
    child.log = log
    try:
        yield child
    finally:
        kill(child)
        print(log.read_text()[-6000:])


def kill(child):
    with suppress(psutil.NoSuchProcess):
        for each in psutil.Process(child.pid).children(recursive=True) if child.poll() is None else []:
            with suppress(psutil.NoSuchProcess):
                each.kill()
    with suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)
    child.send_signal(signal.SIGKILL)  # a fork may be so new that it has no group of its own yet
    child.wait()


def finish(home, command, **more):
    """Run a process to its end, and return its exit code and output."""
    with process(home, command, **more) as child:
        return child.wait(DEADLINE), child.log.read_text()


def review_address(child):
    """Where a process serves its review page, once it has said so."""

    def said():
        running, found = child.poll() is None, re.search(r"(http://\S+)\s", child.log.read_text())
        assert found or running, "it has stopped without serving a page"
        return found

    return wait_for(said, "the review page", 0.02)[1]


def ask(address, query):
    reply = requests.post(f"{address}/graphql", json={"query": query}, timeout=DEADLINE).json()
    assert "errors" not in reply, reply
    return reply["data"]


@contextmanager
def served(home, command=(*COMMAND, "ui"), **more):
    """Yield the address of a webserver that has loaded the assets, and its process."""
    port = free_port()
    address = f"http://127.0.0.1:{port}"
    with process(home, [*command, "--port", port], **more) as child:

        def loaded():
            assert child.poll() is None, "the server has stopped"
            with suppress(requests.ConnectionError):
                return ask(address, "{ assetNodes { id } }")["assetNodes"]

        wait_for(loaded, "the webserver")
        yield address, child
