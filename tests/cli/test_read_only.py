"""An install and a home folder that cannot be written, as in many containers.

Permissions do not stop root, so a plain file stands wherever a cache folder would go.
"""

import os
import re
import shutil
import subprocess
import sys

from tests.platform import ROOT

PROGRAM = """
import importlib, sys

for module in sys.argv[1:]:
    importlib.import_module(module)

from recall_assets.one_kernel import double
print(double(2))
"""
ONE_KERNEL = """
from recall_assets.arrays.compiled import kernel

@kernel
def double(number):
    return 2 * number
"""


def test_every_kernel_imports_and_a_warning_says_how_to_keep_them(tmp_path):
    package = tmp_path / "recall_assets"
    shutil.copytree(ROOT / "recall_assets", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "one_kernel.py").write_text(ONE_KERNEL)
    modules = []
    for path in package.rglob("*.py"):
        path.with_name("__pycache__").touch()
        if re.search(r"^@(kernel|njit|numba)", path.read_text(), re.MULTILINE):
            modules.append(".".join(path.relative_to(tmp_path).with_suffix("").parts))
    assert "recall_assets.sample.areas" in modules
    (home := tmp_path / "home").touch()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}

    def run(*imports, **environment):
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM, *imports],
            cwd=tmp_path,
            env={**inherited, "HOME": str(home), **environment},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stdout) == (0, "4\n"), done.stderr
        return done.stderr

    assert run(*modules).count("NUMBA_CACHE_DIR") == 1
    first, second = (run(NUMBA_CACHE_DIR=str(tmp_path / "cache")) for _ in range(2))
    assert first.startswith("Compiling kernels")
    assert (first.count("\n"), second) == (1, "")
    assert list((tmp_path / "cache").rglob("one_kernel.double*.nbc"))
