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
import os, signal, subprocess, sys
child = subprocess.Popen(sys.argv[3:]).pid
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.alarm(int(sys.argv[2]))
_, status, usage = os.wait4(child, 0)
open(sys.argv[1], "w").write(str(usage.ru_maxrss))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Timed(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory, mapped files included
    output: str


def timed(*command: object, patience: int = 0, **environment: object) -> Timed:
    """Raises TimeoutError after `patience` seconds, if that is not 0."""
    with tempfile.NamedTemporaryFile("r") as peak:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-S", "-c", _STARTER, peak.name, str(patience), *map(str, command)],
            env=os.environ | {name: str(value) for name, value in environment.items()},
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - began
        if 0 < patience <= seconds:
            raise TimeoutError
        if done.returncode:
            raise SystemExit(f"{command} ended with {done.returncode}:\n{done.stderr[-2000:]}")
        return Timed(seconds, int(peak.read()) * 1024 / 1e9, done.stdout)
