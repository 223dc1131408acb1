"""Publishing a table as one file, on a disk and in a bucket."""

import errno
import random
import subprocess
import sys
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xxhash

from recall_assets.assets import results
from recall_assets.storage.files import MAPPED_BYTES, LocalFiles
from recall_assets.storage.store import Store
from resources.bucket import Bucket
from tests.servers import BUCKET, gcs_emulator

PUBLISHED = "results/D/links.parquet"


@pytest.fixture(params=["disk", "bucket"])
def files(request, tmp_path):
    if request.param == "disk":
        yield LocalFiles(tmp_path)
    else:
        with gcs_emulator():
            yield Bucket(BUCKET)


@pytest.mark.parametrize("cuts", [[0, 0], [0, 0, 1, 7, 7, 150_000, 150_001, 300_000]])
def test_the_file_has_the_rows_and_types_of_the_parts(files, cuts):
    numbers = np.random.default_rng(0).integers(-(2**63), 2**63, cuts[-1])
    table = pa.table(
        {
            "source_id": pa.array(numbers, mask=numbers % 9 == 0),
            "target_id": numbers.astype(str),
            "target_row": np.arange(len(numbers)),
        }
    )

    def build(draft):
        return [draft.write("links", at, table[cuts[at] : cuts[at + 1]]) for at in range(len(cuts) - 1)], {}

    with Store(files) as store:
        writer = partial(results.write_table, store.obtain("links", "key", build), "links")
        results.publish(files, "D", results.LINKS, "key", writer)
    assert pq.read_table(pa.BufferReader(files.read(PUBLISHED))).equals(table)
    results.publish(files, "D", results.LINKS, "key", lambda _: pytest.fail("written twice"))


def test_a_writer_that_fails_leaves_the_last_result(files):
    def failing(draft):
        draft.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    results.publish(files, "D", results.LINKS, "old", lambda draft: draft.write_bytes(b"old"))
    before = files.listing("")
    with pytest.raises(OSError, match=r"No space left.*links\.parquet"):
        results.publish(files, "D", results.LINKS, "new", failing)
    assert files.listing("") == before
    assert bytes(files.read(PUBLISHED)) == b"old"


def test_a_disk_that_fills_under_the_parquet_writer_is_named_and_left_empty(tmp_path):
    script = """
import pathlib, resource, pyarrow as pa
from recall_assets.answers.formats.parquet import write_parquet
from recall_assets.storage.files import LocalFiles
parts = iter([pa.table({"n": range(100_000)})])
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    LocalFiles(pathlib.Path.cwd()).write_with("a/b", lambda draft: write_parquet(parts, draft))
except OSError as error:
    print(error.errno, error.filename)
"""
    printed = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True)
    assert printed.strip() == f"{errno.EFBIG} {tmp_path / 'a/b'}"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("size", [0, 1, MAPPED_BYTES, MAPPED_BYTES + 1])
def test_a_checksum_is_that_of_the_whole_file(tmp_path, size):
    files, data = LocalFiles(tmp_path), random.Random(0).randbytes(size)
    written = files.write_with("a", lambda draft: draft.write_bytes(data))
    assert written == files.checksum("a") == xxhash.xxh3_64_hexdigest(data)
