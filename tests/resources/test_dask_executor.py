"""A real scheduler and worker processes on loopback."""

import os
import sys
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from recall_assets.answers.destinations import Destinations
from recall_assets.job import Job, complete, started
from recall_assets.layer_spec import LayerSpec
from recall_assets.settings import Settings
from recall_assets.storage.files import LocalFiles
from recall_assets.storage.store import Store
from resources import dask_executor
from resources.dask_executor import DaskExecutor
from resources.errors import ResourceError
from tests.linking.regions.towns import town
from tests.platform import (
    SAMPLED,
    call,
    kill,
    links_of,
    materialise,
    process,
    sample,
    wait_for,
    write_project,
)
from tests.servers import free_port

distributed = pytest.importorskip("distributed", reason="the extra 'dask' is not installed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
MEMORY = "16MB"  # about twenty chunks of the target


@contextmanager
def cluster(folder, count):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        start = lambda *words: stack.enter_context(process(folder / "home", [*dask, *words, *LOOPBACK]))  # noqa: E731
        scheduler = start("scheduler", "--port", port)
        workers = [start("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(count)]
        with distributed.Client(address, timeout=300, set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == count, "the workers")
        yield address, scheduler, workers


@pytest.fixture(scope="module")
def clusters():
    with ExitStack() as stack:
        yield stack, []


@pytest.fixture
def running(clusters, tmp_path_factory):
    """One cluster serves every test, unless one has killed a part of it."""
    stack, started_so_far = clusters
    if not started_so_far or any(worker.poll() is not None for worker in started_so_far[-1][2]):
        started_so_far.append(stack.enter_context(cluster(tmp_path_factory.mktemp("cluster"), 2)))
    return started_so_far[-1]


@pytest.fixture
def address(running):
    return running[0]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return sample(tmp_path_factory.mktemp("sample"))


def link(folder, dataset, *more):
    output = folder / "links.parquet"
    assert call(folder, "link", *dataset.values(), "-o", output, *SAMPLED, *more) == 0
    return pq.read_table(output)


@pytest.fixture(scope="module")
def local(tmp_path_factory, dataset):
    return link(tmp_path_factory.mktemp("local"), dataset)


def tasks_run(address):
    with distributed.Client(address, set_as_default=False) as client:
        return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.parametrize("way", ["link", "dataset"])
def test_both_workers_work_and_give_the_local_links(tmp_path, address, dataset, local, way):
    before = tasks_run(address)
    if way == "link":
        assert link(tmp_path, dataset, "--scheduler", address, "--memory", MEMORY) == local
    else:
        write_project(
            tmp_path, {"D": {**dataset, "scheduler": address, "memory": MEMORY}}, method="certified"
        )
        assert materialise(tmp_path, "D").success
        assert links_of(tmp_path, "D") == local
    assert [count > before[worker] for worker, count in tasks_run(address).items()] == [True, True]


@pytest.mark.parametrize("options", [{}, {"nearest": 2}], ids=str)
def test_an_exact_join_survives_the_loss_of_a_worker(running, tmp_path, options):
    address, _, workers = running
    paths = [tmp_path / "source.parquet", tmp_path / "target.parquet"]
    for layer, path in zip(town("shuffled"), paths, strict=True):
        layer.to_parquet(path)

    def progress(label, done, total):
        if not options and (label, done) == ("Joining the regions", 2):
            kill(workers[0])

    def links(**settings):
        job = Job(*map(LayerSpec, paths), Settings(**options, **settings), progress=progress)
        return complete(job, Destinations(None, None, None, None), keep_links=True).links

    assert links(scheduler=address, memory="2MB") == links()
    assert (workers[0].poll() is None) == bool(options)


def test_each_worker_keeps_one_copy_of_the_function(address):
    class Counter:
        calls = 0

        def __call__(self, item):
            self.calls += 1
            return item, os.getpid(), self.calls

    with closing(DaskExecutor(address)) as executor:
        items, processes, calls = zip(*executor.map(Counter(), [("n", n) for n in range(20)]), strict=True)
    assert items == tuple(("n", n) for n in range(20))
    assert len(set(processes)) == 2
    assert max(calls) >= 5  # not 10: Dask may drop an idle worker's copy


def test_a_worker_that_cannot_see_the_store_is_named(tmp_path, address, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere, so for them this path is another disk's

    def build(draft):
        return list(executor.map(lambda n: draft.write("t", n, pa.table({"n": [n]})), [0])), {}

    with (
        closing(DaskExecutor(address)) as executor,
        Store(LocalFiles(Path("unshared"))) as store,
        pytest.raises(ResourceError, match=r"cannot see the store at unshared.*gs://"),
    ):
        store.obtain("kind", "key", build)


def test_losing_one_worker_changes_nothing_and_losing_all_is_said(running, dataset, local, monkeypatch):
    address, scheduler, workers = running

    def progress(label, done, total):
        if (label, done) == ("Finding candidates", 3):
            kill(workers[0])

    settings = Settings(method="certified", ranker="linear", memory=MEMORY, scheduler=address)
    with started(Job(*map(LayerSpec, dataset.values()), settings, progress=progress)) as joined:
        joined.finish()
        assert pa.concat_tables(joined.links()) == local
    assert [worker.poll() is None for worker in workers] == [False, True]

    with closing(DaskExecutor(address)) as executor:
        kill(workers[1])
        monkeypatch.setattr(dask_executor, "WORKER_SECONDS", 0.5)
        with pytest.raises(ResourceError, match="has no workers"):
            list(executor.map(abs, [1]))

        def then_no_scheduler():
            yield 1
            kill(scheduler)

        with pytest.raises(ConnectionError, match="was lost"):
            list(executor.map(abs, then_no_scheduler()))


def test_a_scheduler_that_does_not_answer_is_refused(tmp_path, dataset, monkeypatch, capsys):
    monkeypatch.setattr(dask_executor, "CONNECT_SECONDS", 0.2)
    arguments = ["-o", tmp_path / "links.csv", "--scheduler", f"tcp://127.0.0.1:{free_port()}"]
    assert call(tmp_path, "link", *dataset.values(), *arguments) == 2
    assert "No Dask scheduler answers" in capsys.readouterr().err
