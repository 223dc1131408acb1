"""The extracts that lie in a folder or under a gs:// prefix, and the way to copy one out."""

import os
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from resources import download_gcs
from resources.bucket import Bucket, is_gcs
from resources.download_cache import Part
from resources.errors import ResourceError
from resources.extracts import is_extract, is_whole, region_of


@dataclass(frozen=True)
class Extract:
    name: str  # from the inbox down, with "/"
    region: str
    version: str
    settled: bool  # false while it may still be being written
    whole: bool = True  # false if it stops short of a proper end
    arrived: float = 0.0  # epoch seconds
    origin: Any = field(default=None, compare=False, repr=False)  # its path, or its blob


def list_extracts(location: str, settle_seconds: float, quick: bool) -> list[Extract]:
    """By name. `quick` means a short wait for a bucket, and no retries."""
    if is_gcs(location):
        bucket = Bucket.at(location)
        blobs = {blob.name.removeprefix(bucket.key("")): blob for blob in bucket.objects(quick=quick)}
        # An object appears only when its upload has finished.
        return [
            Extract(name, region_of(name), str(blob.generation), True, blob.size > 0, _created(blob), blob)
            for name, blob in blobs.items()
            if is_extract(name)
        ]
    folder = Path(location).expanduser()
    if "://" in location or folder.is_file():
        raise ResourceError(f"{location} cannot be an inbox. Name a folder or gs://bucket/prefix.")
    extracts = []
    for parent, _, names in os.walk(folder, onerror=_refuse_unlistable):
        for path in (Path(parent, name) for name in names):
            if is_extract(name := path.relative_to(folder).as_posix()):
                with suppress(FileNotFoundError):  # renamed or removed meanwhile
                    extracts.append(_local_extract(path, name, settle_seconds))
    return sorted(extracts, key=lambda extract: extract.name)


def copy_extract(extract: Extract, copy: Path) -> bool:
    """False, with no copy made, if the extract is no longer the version that was listed."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    part = Part(copy.with_name(".copy.part"))
    try:
        if isinstance(extract.origin, Path):
            shutil.copyfile(extract.origin, part.path)
            if _version(extract.origin.stat()) != extract.version:
                return False
        else:
            download_gcs.download(extract.origin, part)
    except FileNotFoundError:
        return False
    with part.path.open("rb+") as written:
        os.fsync(written.fileno())
    part.path.replace(copy)
    part.discard()
    return True


def _created(blob: Any) -> float:
    return blob.time_created.timestamp()


def _refuse_unlistable(error: OSError) -> None:
    """An inbox that cannot be listed must not pass for an empty one."""
    if not isinstance(error, FileNotFoundError) and not Path(error.filename).name.startswith(
        (".", "lost+found")
    ):
        raise ResourceError(f"{error.filename} cannot be listed: {error.strerror}. Check its permissions.")


def _local_extract(path: Path, name: str, settle_seconds: float) -> Extract:
    status, now = path.stat(), time.time()
    # A copy may bring its mtime along from any date, even a future one. The ctime is always this clock's.
    settled = max(now - status.st_ctime, 0) >= settle_seconds and abs(now - status.st_mtime) >= settle_seconds
    version = _version(status)
    return Extract(name, region_of(name), version, settled, _is_whole(path, version), status.st_ctime, path)


def _version(status: os.stat_result) -> str:
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ino}-{status.st_ctime_ns}"


@lru_cache(maxsize=4096)
def _is_whole(path: Path, version: str) -> bool:
    """`version` only keys the cache, so that a sensor walks each file's blocks once."""
    try:
        return is_whole(path, path.name)
    except PermissionError:  # a run will report it
        return True
