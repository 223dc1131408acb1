"""Whatever happened to the cache, a kernel gives what its present source says."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import recall_assets.arrays

KERNEL = """
from recall_assets.arrays.compiled import kernel

@kernel
def times(value):
    return {factor} * value
"""
# Room for a small file such as an index, and none for machine code.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"


@pytest.fixture
def source(tmp_path):
    arrays = tmp_path / "recall_assets/arrays"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(recall_assets.arrays.__file__).parent, arrays, ignore=ignore)
    (arrays.parent / "__init__.py").touch()
    (arrays / "user.py").write_text(KERNEL.format(factor=2))
    return arrays / "user.py"


def run(source, after_import=""):
    """What the kernel makes of 1 in a new process, and whether its code came from the cache."""
    script = "from recall_assets.arrays.user import times\n"
    script += f"{after_import}\nprint(times(1), len(times.stats.cache_hits))"
    root = source.parents[2]
    environment = {**os.environ, "PYTHONPATH": str(root), "NUMBA_CACHE_DIR": str(root / "cache")}
    printed = subprocess.check_output([sys.executable, "-Bc", script], cwd=root, env=environment, text=True)
    return tuple(map(int, printed.split()))


def test_old_code_is_not_run_after_a_save_that_failed(source):
    assert run(source) == (2, 0)
    source.write_text(KERNEL.format(factor=3))
    assert [run(source, FULL_DISK), run(source), run(source)] == [(3, 0), (3, 0), (3, 1)]


def test_old_code_is_not_saved_for_source_that_changed_after_its_import(source):
    edit = f"import time; time.sleep(0.05); open({str(source)!r}, 'w').write({KERNEL.format(factor=3)!r})"
    assert [run(source, edit), run(source)] == [(2, 0), (3, 0)]
