import gc
import os
import tempfile
from pathlib import Path

import pytest

from recall_assets.cli.startup import hasten
from tests.browser import launched

MEMORY_DISK, ROOM_BYTES = Path("/dev/shm"), 8 * 2**30

# No client may look for cloud credentials or metadata. Tests that need storage start an emulator.
os.environ["STORAGE_EMULATOR_HOST"] = "http://127.0.0.1:9"
os.environ["NO_GCE_CHECK"] = "true"
os.environ["PJRT_DEVICE"] = "CPU"
os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
# The tests run side by side, and idle threads of these libraries would spin on the other test's core.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# A released audit goes on only with features that agree to the last bit, and the pinned ones were computed
# without AVX-512, with which NumPy rounds otherwise.
os.environ["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"
hasten([])  # the command's settings of the garbage collector and the allocators


def _is_usable(folder):
    if not os.access(folder, os.W_OK):
        return False
    disk = os.statvfs(folder)
    return disk.f_bavail * disk.f_frsize >= ROOM_BYTES and not disk.f_flag & os.ST_NOEXEC


# The tests make and remove many small files, and SQLite waits for the disk after each of Dagster's events.
if "TMPDIR" not in os.environ and _is_usable(MEMORY_DISK):
    os.environ["TMPDIR"] = tempfile.tempdir = str(MEMORY_DISK)


def pytest_collection_finish():
    """What the imports made lives to the end, so the garbage collector need not look at it again."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of real layers, which is not part of the repository."""
    folder = Path(os.environ.get("RECALL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real layers are absent: set RECALL_TEST_DATA to their folder")
    return folder.resolve()


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while it lasts, Playwright's event loop keeps any other out of this thread."""
    with launched() as chromium:
        yield chromium
