"""Kills, full disks and rivals. RECALL_KILLS sets how many times each command is killed."""

import errno
import io
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import dagster as dg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from recall_assets.storage.files import LocalFiles
from recall_assets.storage.store import read_manifest
from tests.platform import (
    COMMAND,
    DEADLINE,
    SAMPLED,
    call,
    computed,
    failure,
    finish,
    from_on,
    instance_of,
    kill,
    links_of,
    materialise,
    process,
    sample,
    wait_for,
    write_project,
)

KILLS = int(os.environ.get("RECALL_KILLS", 2))
MEMORY = "32MB"  # several parts for each table


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return sample(tmp_path_factory.mktemp("sample"))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, dataset):
    home = write_project(tmp_path_factory.mktemp("undisturbed") / "home", {"D": dataset}, memory=MEMORY)
    assert call(home, "run") == 0
    return home


@pytest.fixture
def home(tmp_path, dataset, undisturbed, monkeypatch):
    """It holds an earlier result, which is not what a new run gives."""
    home = write_project(tmp_path / "home", {"D": dataset}, memory=MEMORY)
    shutil.copytree(undisturbed / "dagster", home / "dagster")
    (home / "store/results/D").mkdir(parents=True)
    pq.write_table(links_of(undisturbed, "D").slice(0, 5), home / "store/results/D/links.parquet")
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return home


def link_arguments(home, dataset):
    output = home / "store/results/D/links.parquet"
    return ["link", *dataset.values(), "-o", output, *SAMPLED, "--memory", MEMORY]


def parts_in(folder):
    return sum(name.endswith(".parquet") for _, _, names in os.walk(folder) for name in names)


def finished_stages(folder):
    """The manifests below a folder, each of which must stand for whole parts."""
    found = {}
    for path in folder.rglob("manifest.json"):
        files = LocalFiles(path.parent)
        for part in read_manifest(files, ".")["parts"]:
            assert files.checksum(part["file"]) == part["checksum"]
        found[path] = path.read_bytes()
    return found


def kill_at_random(child, folder, parts, seed):
    """The moment goes by the work done, so that no kill is wasted on imports, on any machine."""
    draw = random.Random(seed)
    enough, delay = draw.randint(1, parts), draw.uniform(0, 0.02)
    wait_for(lambda: parts_in(folder) >= enough or child.poll() is not None, "the work", 0.005)
    time.sleep(delay)
    kill(child)
    assert child.returncode in (-signal.SIGKILL, 0)
    print(f"Exit {child.returncode} at part {enough} of {parts}")


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_run_resumes(home, undisturbed, seed):
    expected, outputs = links_of(undisturbed, "D"), home / "store/outputs"
    with process(home, [*COMMAND, "run"]) as child:
        kill_at_random(child, outputs, parts_in(undisturbed / "store/outputs"), seed)
    assert links_of(home, "D") in (expected, expected.slice(0, 5))
    before = finished_stages(outputs)

    assert call(home, "run") == 0
    assert links_of(home, "D") == expected
    assert before.items() <= finished_stages(outputs).items()
    with instance_of(home) as instance:
        last, killed, _ = instance.get_runs()
    assert last.is_success and killed.is_finished


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_link_resumes(home, dataset, undisturbed, seed, capsys):
    expected, temporary = links_of(undisturbed, "D"), home.parent / "tmp"
    with process(home, [*COMMAND, *link_arguments(home, dataset)]) as child:
        kill_at_random(child, temporary, parts_in(undisturbed / "store/outputs"), 100 + seed)
    assert links_of(home, "D") in (expected, expected.slice(0, 5))
    written = links_of(home, "D") == expected  # then the kill may have met the store's removal
    layers = 0 if written else sum(path.parents[1].name == "layer" for path in finished_stages(temporary))

    capsys.readouterr()
    assert call(home, *link_arguments(home, dataset)) == 0
    assert written or capsys.readouterr().err.count("Reading the") == 2 - layers
    assert links_of(home, "D") == expected
    assert not parts_in(temporary)


def fill_disk_at(patch, place):
    """A write to such a path gets half way, and then finds no room."""
    write, open_file = Path.write_bytes, pa.OSFile

    def write_bytes(path, data):
        if place not in path.as_posix():
            return write(path, data)
        write(path, memoryview(data)[: len(data) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    class Filling(io.FileIO):
        def write(self, data):
            super().write(memoryview(data)[: len(data) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def os_file(path, mode="r"):
        return (Filling if place in path and mode == "wb" else open_file)(path, mode)

    patch.setattr(Path, "write_bytes", write_bytes)
    patch.setattr(pa, "OSFile", os_file)


@pytest.mark.parametrize(
    ("place", "rebuilt"),
    [("/source_counts/", "candidate_pairs"), ("/outputs/links/", "links"), ("/results/", "report")],
)
def test_a_full_disk_loses_no_finished_stage(home, undisturbed, monkeypatch, place, rebuilt):
    with monkeypatch.context() as patch:
        fill_disk_at(patch, place)
        assert "No space left" in failure(materialise(home, "D"))
    assert len(links_of(home, "D")) == 5
    assert not list(home.rglob(".unfinished-*"))
    assert not (home / "store/outputs" / rebuilt).exists()

    assert computed(materialise(home, "D")) == from_on(rebuilt)
    assert links_of(home, "D") == links_of(undisturbed, "D")


def test_link_resumes_after_a_full_disk(home, dataset, undisturbed, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        fill_disk_at(patch, "/outputs/links/")
        assert call(home, *link_arguments(home, dataset)) == 1
    assert "No space left" in capsys.readouterr().err
    assert len(links_of(home, "D")) == 5

    assert call(home, *link_arguments(home, dataset)) == 0
    assert "Reading the" not in capsys.readouterr().err
    assert links_of(home, "D") == links_of(undisturbed, "D")


def test_no_room_for_dagsters_own_records_is_one_message(home, undisturbed):
    limited = "import resource, sys; sys.dont_write_bytecode = True; "
    limited += "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    code, output = finish(
        home, [sys.executable, "-c", f"{limited}; from recall_assets.cli import main; main()", "run"]
    )
    assert code == 1 and "Dagster cannot write" in output and "Traceback" not in output
    assert call(home, "run") == 0
    assert links_of(home, "D") == links_of(undisturbed, "D")


def test_two_first_runs_and_a_cleaner_at_once(home, undisturbed):
    shutil.rmtree(home / "dagster")
    with process(home, [*COMMAND, "run"]) as first, process(home, [*COMMAND, "run"]) as second:
        wait_for(lambda: call(home, "clean") or None not in (first.poll(), second.poll()), "both runs")
        assert (first.wait(DEADLINE), second.wait(DEADLINE)) == (0, 0)
    assert links_of(home, "D") == links_of(undisturbed, "D")
    with instance_of(home) as instance:
        assert [run.status for run in instance.get_runs()] == [dg.DagsterRunStatus.SUCCESS] * 2
    assert call(home, "clean") == 0
    assert computed(materialise(home, "D")) == set()
