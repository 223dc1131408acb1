"""Whole files under a gs:// prefix. Google's libraries take seconds to import, so they load on first use."""

import io
import os
import posixpath
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from resources.errors import ResourceError

if TYPE_CHECKING:
    import pyarrow as pa

QUICK_SECONDS = 10  # for one request of a sensor, whose whole tick has 60


def is_gcs(address: str) -> bool:
    return address.startswith("gs://")


def split_address(address: str) -> tuple[str, str]:
    """The bucket and the path inside it."""
    bucket, _, path = address.removeprefix("gs://").partition("/")
    if not is_gcs(address) or not re.fullmatch(r"[a-z0-9][a-z0-9._-]+[a-z0-9]", bucket):
        raise ResourceError(
            f"'{address}' names no bucket. Write it as gs://bucket/prefix, with the bucket in lower case."
        )
    return bucket, path


@dataclass(frozen=True)
class Bucket:
    """Names are relative to `prefix`. Holds no connection, so it can be pickled and shared by threads."""

    name: str
    prefix: str = ""
    project: str | None = None

    @classmethod
    def at(cls, address: str, project: str | None = None) -> "Bucket":
        name, prefix = split_address(address)
        return cls(name, prefix.strip("/"), project)

    def __str__(self) -> str:
        return self.url("").rstrip("/")

    def url(self, name: str) -> str:
        return f"gs://{self.name}/{self.key(name)}"

    def key(self, name: str) -> str:
        return f"{self.prefix}/{name}" if self.prefix else name

    def write(self, name: str, data: Any) -> str:
        return self._upload(name, io.BytesIO(data))

    def write_with(self, name: str, writer: Callable[[Path], object]) -> str:
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, posixpath.basename(name))
            try:
                writer(draft)
            except OSError as error:
                if error.errno and not error.filename:  # say which disk is full
                    error.filename = str(draft)
                raise
            with draft.open("rb") as file:
                return self._upload(name, file)

    def _upload(self, name: str, file: BinaryIO) -> str:
        size = file.seek(0, os.SEEK_END)
        try:
            with self.reaching(name) as bucket:
                blob = bucket.blob(self.key(name))
                blob.upload_from_file(
                    file, rewind=True, size=size, content_type="application/octet-stream", checksum="crc32c"
                )
                return blob.crc32c
        except FileNotFoundError:
            raise self._absent() from None

    def read(self, name: str) -> bytes:
        return self._download(name, checksum="crc32c")

    def open(self, name: str) -> "pa.NativeFile":
        """One download, which has a checksum, where a request for each range would have none."""
        import pyarrow as pa

        return pa.BufferReader(self.read(name))

    def read_range(self, name: str, start: int, size: int) -> bytes:
        """Cloud Storage has no checksum of a range, and no empty range."""
        return self._download(name, start=start, end=start + size - 1, checksum=None) if size else b""

    def read_ahead(self, name: str) -> None:
        """Nothing would keep what it fetched."""

    def _download(self, name: str, **options: Any) -> bytes:
        try:
            with self.reaching(name) as bucket:
                return bucket.blob(self.key(name)).download_as_bytes(**options)
        except FileNotFoundError:
            _require(self)
            raise

    def checksum(self, name: str) -> str | None:
        with self.reaching(name) as bucket:
            blob = bucket.get_blob(self.key(name))
        if blob is None:
            _require(self)
            return None
        return blob.crc32c

    def listing(self, folder: str) -> list[tuple[str, int, float]]:
        blobs = self.objects(f"{folder.strip('/')}/".lstrip("/"))
        return [(blob.name.removeprefix(self.key("")), blob.size, blob.updated.timestamp()) for blob in blobs]

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError), self.reaching(name) as bucket:
            bucket.blob(self.key(name)).delete()

    def objects(self, start: str = "", quick: bool = False, limit: int | None = None) -> list[Any]:
        """The blobs whose names begin with `start`, by name. `quick` means a short wait and no retries."""
        patience = {"retry": None, "timeout": QUICK_SECONDS} if quick else {}
        try:
            with self.reaching(start) as bucket:
                blobs = list(bucket.list_blobs(prefix=self.key(start), max_results=limit, **patience))
        except FileNotFoundError:
            raise self._absent() from None
        # The console shows a folder by way of an empty object whose name ends in a slash.
        return sorted((blob for blob in blobs if not blob.name.endswith("/")), key=lambda blob: blob.name)

    @contextmanager
    def reaching(self, name: str) -> Iterator[Any]:
        """Yield Google's bucket. Its errors leave as FileNotFoundError, ResourceError or ConnectionError."""
        import requests
        import urllib3
        from google.api_core import exceptions as api
        from google.auth import exceptions as auth
        from google.cloud.storage.exceptions import DataCorruption

        url = self.url(name)
        try:
            yield _client(self.project, os.environ.get("STORAGE_EMULATOR_HOST"), os.getpid()).bucket(
                self.name
            )
        except api.NotFound:
            raise FileNotFoundError(url) from None
        except (auth.DefaultCredentialsError, auth.RefreshError, api.Unauthorized) as error:
            raise ResourceError(
                f"{url} needs Google Cloud credentials, and there are none that work. Run `gcloud auth "
                "application-default login`, or set GOOGLE_APPLICATION_CREDENTIALS to a key file."
            ) from error
        except api.Forbidden as error:
            raise ResourceError(
                f"Access to {url} is denied: {error.message} Check the bucket's name, and give this account "
                "the role Storage Object User on it (Storage Object Viewer is enough for inputs)."
            ) from error
        except (
            api.RetryError,
            api.ServerError,
            api.TooManyRequests,
            auth.TransportError,
            DataCorruption,
            requests.RequestException,
            urllib3.exceptions.HTTPError,
        ) as error:
            raise ConnectionError(f"{url} cannot be reached ({error}). Try again later.") from error
        except api.GoogleAPICallError as error:
            raise self._other_answer(url, error) from error

    def _other_answer(self, url: str, error: Any) -> Exception:
        if error.code == HTTPStatus.REQUEST_TIMEOUT:
            return ConnectionError(f"{url} cannot be reached ({error}). Try again later.")
        if re.search("requester pays|UserProjectMissing", str(error), re.IGNORECASE):
            return ResourceError(
                f"gs://{self.name} is a requester pays bucket, and recall-assets bills no project. Copy the "
                "files with `gcloud storage cp --billing-project=PROJECT`, and name the copies."
            )
        return ResourceError(
            f"Cloud Storage refuses {url}: {str(error).rstrip('.')}. "
            "Check the address, and the bucket's settings."
        )

    def _absent(self) -> ResourceError:
        return ResourceError(
            f"The bucket gs://{self.name} does not exist. Check its name, or make it with "
            f"`gcloud storage buckets create gs://{self.name}`."
        )


@cache
def _client(project: str | None, emulator: str | None, process: int) -> Any:
    """The last two arguments only key the cache: a client keeps its endpoint, and must not cross a fork."""
    from dagster_gcp import GCSResource

    return GCSResource(project=project).get_client()


@cache
def _require(bucket: Bucket) -> None:
    """Tell a missing bucket from a missing object. Listing needs fewer rights than asking for the bucket."""
    bucket.objects(limit=1)
