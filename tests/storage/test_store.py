import json
import os
import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pyarrow as pa
import pytest

from recall_assets.errors import InputError
from recall_assets.storage import leases
from recall_assets.storage.cleaning import clean
from recall_assets.storage.files import LocalFiles, replacing
from recall_assets.storage.scratch import scratch_folder
from recall_assets.storage.store import Store
from tests.platform import wait_for

TABLE = pa.table({"n": [1, 2, 3]})


def build(draft):
    return [draft.write("t", 0, TABLE[:1]), draft.write("t", 1, TABLE[1:])], {"rows": 3}


@pytest.fixture
def files(tmp_path):
    return LocalFiles(tmp_path)


def obtain(files, key="key", current_for=None):
    with Store(files) as store:
        output = store.obtain("kind", key, build)
        assert output.table("t") == TABLE
        if current_for:
            store.set_current(current_for, "asset", output)
        return output


def make_old(path):
    os.utime(path, (time.time() - 2 * 3600,) * 2)


def empty_folders(root):
    return [path for path in root.rglob("*") if path.is_dir() and not any(path.iterdir())]


def test_an_output_is_built_once(files):
    assert [obtain(files).computed, obtain(files).computed] == [True, False]
    assert obtain(files).facts == {"rows": 3}


@pytest.mark.parametrize("name", ["manifest.json", "00001.parquet"])
@pytest.mark.parametrize(
    "damage",
    [None, lambda data: b"", lambda data: data[:-1], lambda data: data.replace(b"rows", b"ROWS") + b" "],
    ids=["missing", "empty", "cut", "changed"],
)
def test_damage_is_rebuilt(files, name, damage):
    obtain(files)
    path = next(files.root.rglob(name))
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    assert [obtain(files).computed, obtain(files).computed] == [True, False]


@pytest.mark.parametrize("damaged", [False, True])
def test_what_is_verified_ahead_is_not_read_again_and_damage_still_shows(files, monkeypatch, damaged):
    obtain(files, current_for="dataset")
    if damaged:
        next(files.root.rglob("00001.parquet")).write_bytes(b"")
    summed, checksum = [], LocalFiles.checksum
    with Store(files) as store:
        monkeypatch.setattr(LocalFiles, "checksum", lambda *a: (checksum(*a), summed.append(a[1]))[0])
        store.verify_ahead("dataset", "asset")
        wait_for(lambda: len(summed) == 2, "both parts to be verified")
        assert (store.current("dataset", "asset") is None) == damaged
        assert sum(name.endswith("00000.parquet") for name in summed) == 1


def test_a_newer_format_is_refused_and_left_alone(files):
    obtain(files, "earlier")
    path = files.root / obtain(files).folder / "manifest.json"
    path.write_text(json.dumps({"format_version": 3}))
    before = files.listing("outputs")
    for use in (lambda: obtain(files), lambda: clean(files, [])):
        with pytest.raises(InputError, match=r"format version 3.*Upgrade"):
            use()
    assert files.listing("outputs") == before


def test_rivals_each_keep_their_parts_until_both_are_done(files):
    both = Barrier(2, timeout=300)

    def meeting(draft):
        both.wait()
        return build(draft)

    def rival(_):
        with Store(files) as store:
            output = store.obtain("kind", "key", meeting)
            store.set_current("D", "asset", output)
            both.wait()
            assert clean(files, ["D"]).files == 0
            table = output.table("t")
            both.wait()
            return table

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(rival, range(2))) == [TABLE, TABLE]
    assert clean(files, ["D"]).files == 2
    assert not obtain(files).computed


def test_clean_frees_all_that_is_not_current_and_leaves_no_litter(files):
    obtain(files, "kept", "D")
    files.write("results/gone/links.parquet", b"the user's")
    files.write("results/D/.unfinished-being-written", b"")
    kept = files.listing("")
    obtain(files, "old"), obtain(files, "other", "gone")
    for name in (
        "outputs/kind/killed/attempt/t/0.parquet",
        "results/D/.unfinished-a",
        "current/D/.unfinished-b",
    ):
        files.write(name, b"half")
        make_old(files.root / name)

    everything = files.listing("")
    foreseen = clean(files, ["D"], dry_run=True)
    assert files.listing("") == everything
    assert clean(files, ["D"]) == foreseen
    assert foreseen.size == sum(size for _, size, _ in set(everything) - set(kept))
    assert files.listing("") == kept
    assert empty_folders(files.root) == []


def test_clean_spares_a_leased_output_until_the_lease_lapses(files):
    with Store(files) as store:
        store.obtain("kind", "key", build)
        assert clean(files, []).files == 0
        make_old(next(files.root.glob("leases/*")))
        assert clean(files, []).files == 3


def test_a_long_run_renews_its_lease(files, monkeypatch):
    monkeypatch.setattr(leases, "RENEW_SECONDS", 0.01)
    with Store(files) as store:
        store.obtain("kind", "key", build)
        make_old(lease := next(files.root.glob("leases/*.json")))
        wait_for(lambda: time.time() - lease.stat().st_mtime < leases.STALE_SECONDS, "a renewal", 0.01)
        assert clean(files, []).files == 0


def test_runs_read_whole_outputs_while_a_cleaner_sweeps(files):
    def runs(seed):
        draw = random.Random(seed)
        return [obtain(files, str(draw.randrange(3))).rows("t") for _ in range(100)]

    with ThreadPoolExecutor(2) as pool:
        work = [pool.submit(runs, seed) for seed in range(2)]
        while not all(each.done() for each in work):
            clean(files, [])
    assert [each.result() for each in work] == [[3] * 100] * 2


def test_writing_a_file_removes_only_its_own_stale_drafts(tmp_path):
    stale, fresh, other = (
        tmp_path / f".unfinished-{letter * 12}-{name}"
        for letter, name in (("a", "links[1].csv"), ("b", "links[1].csv"), ("c", "links1.csv"))
    )
    for path in (stale, fresh, other):
        path.touch()
    make_old(stale), make_old(other)
    with replacing(tmp_path / "links[1].csv") as draft:
        draft.write_text("whole")
    assert set(tmp_path.iterdir()) == {fresh, other, tmp_path / "links[1].csv"}


def test_scratch_folders_are_private_and_old_ones_are_swept(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with scratch_folder("key") as first:
        (left := first.with_name("killed-0")).mkdir()
        make_old(left), make_old(first)
        with scratch_folder("key") as second:
            assert first != second and first.exists() and not left.exists()
    assert not first.exists() and not second.exists()
