import base64
import json
import pickle
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import google_crc32c
import pyarrow as pa
import pytest
from google.api_core.exceptions import Forbidden, ServiceUnavailable
from google.auth.exceptions import DefaultCredentialsError

from recall_assets.storage.files import LocalFiles
from resources.bucket import Bucket
from resources.errors import ResourceError
from tests.servers import BUCKET, Reply, gcs_emulator, http_server


@pytest.fixture(scope="module", autouse=True)
def emulator():
    with gcs_emulator():
        yield


@pytest.fixture
def bucket(tmp_path):
    return Bucket.at(f"gs://{BUCKET}/{tmp_path.name}/")


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\r\nends\r",
        b"ends\r\n",
        random.Random(0).randbytes(100_000),
        random.Random(0).randbytes(9_000_000),
    ],
    ids=["empty", "cr", "crlf", "one request", "resumable"],
)
def test_a_buffer_comes_back_with_its_crc32c(bucket, data):
    expected = base64.b64encode(google_crc32c.Checksum(data).digest()).decode()
    assert bucket.write("a/é b.parquet", pa.py_buffer(data)) == expected
    assert bucket.checksum("a/é b.parquet") == expected
    assert bucket.read("a/é b.parquet") == data


@pytest.mark.parametrize(("start", "size"), [(0, 1), (0, 256), (7, 100), (255, 1), (0, 0), (256, 0)])
def test_a_range_is_read_as_from_a_disk(bucket, tmp_path, start, size):
    data = bytes(range(256))
    for files in (bucket, LocalFiles(tmp_path)):
        files.write("a/b", data)
        assert bytes(files.read_range("a/b", start, size)) == data[start : start + size]
        with pytest.raises(FileNotFoundError):
            files.read_range("a/c", 0, 1)


def test_a_missing_file(bucket):
    bucket.write("gone", b"1")
    bucket.delete("gone")
    bucket.delete("gone")
    assert bucket.checksum("gone") is None
    with pytest.raises(FileNotFoundError, match=bucket.url("gone")):
        bucket.read("gone")


def test_listing_keeps_to_its_folder(bucket):
    names = ["a/1", "a/b/2", "ab/3"]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(bucket.write, names, [b"x", b"xx", b"xxx"]))
    assert [entry[:2] for entry in bucket.listing("a")] == [("a/1", 1), ("a/b/2", 2)]
    assert [name for name, _, _ in bucket.listing("")] == names
    assert bucket.listing("a")[0][2] == pytest.approx(time.time(), abs=1800)


def test_another_process_uses_a_pickled_bucket(bucket):
    bucket.write("question", b"6 x 7")
    code = (
        "import pickle, sys; bucket = pickle.load(sys.stdin.buffer); "
        "assert 'dagster_gcp' not in sys.modules; "
        "bucket.write('answer', bucket.read('question') + b' = 42')"
    )
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(bucket), check=True)
    assert bucket.read("answer") == b"6 x 7 = 42"


@pytest.mark.parametrize("call", [("read", "a"), ("checksum", "a"), ("listing", "a"), ("write", "a", b"1")])
def test_a_missing_bucket_is_named(call):
    with pytest.raises(ResourceError, match="gs://absent does not exist"):
        getattr(Bucket("absent"), call[0])(*call[1:])


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (DefaultCredentialsError(), ResourceError, "application-default login"),
        (Forbidden("No."), ResourceError, "denied"),
        (ServiceUnavailable("Busy."), ConnectionError, "Try again"),
    ],
)
def test_googles_errors_are_explained(fault, kind, message):
    with (
        mock.patch("dagster_gcp.GCSResource.get_client", side_effect=fault),
        pytest.raises(kind, match=message),
    ):
        Bucket(BUCKET, project="no-client-yet").read("a")


@pytest.mark.parametrize(
    ("status", "answer", "message"),
    [
        (400, "Bucket is a requester pays bucket but no user project provided.", "--billing-project"),
        (400, "Invalid argument.", "refuses gs://maps/a.*Invalid argument"),
        (412, "A policy forbids it.", "refuses gs://maps/a.*A policy forbids it"),
    ],
)
@pytest.mark.parametrize("call", [("read",), ("checksum",), ("listing",), ("delete",), ("write", b"1")])
def test_any_other_answer_is_a_refusal(monkeypatch, call, status, answer, message):
    body = json.dumps({"error": {"code": status, "message": answer}}).encode()
    with http_server() as site:
        site.otherwise = Reply(status, body, {"Content-Type": "application/json"})
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", site.address)
        with pytest.raises(ResourceError, match=message):
            getattr(Bucket("maps"), call[0])("a", *call[1:])
