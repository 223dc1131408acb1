"""Timing a whole process, imports and all."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

COMMAND = str(Path(sys.executable).with_name("recall-assets"))
# A child's peak memory starts from its parent's, so a small process in between does the starting.
_STARTER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
open(sys.argv[1], "w").write(str(usage.ru_maxrss))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Timed(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory, mapped files included
    output: str


def timed(*command: object, **environment: object) -> Timed:
    with tempfile.NamedTemporaryFile("r") as peak:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-S", "-c", _STARTER, peak.name, *map(str, command)],
            env=os.environ | {name: str(value) for name, value in environment.items()},
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - began
        if done.returncode:
            raise SystemExit(f"{command} ended with {done.returncode}:\n{done.stderr[-2000:]}")
        return Timed(seconds, int(peak.read()) * 1024 / 1e9, done.stdout)
