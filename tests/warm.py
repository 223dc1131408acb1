"""Real processes that skip the seconds of imports: each is a fork of one that has made them already.

They can be killed, limited and raced like any other. A test of what a fresh interpreter does, such as
what it imports, starts one with `subprocess`.
"""

import multiprocessing
import os
import runpy
import signal
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.preloaded"])


class Forked:
    """`python -m` or `python -c` in a session of its own, with the interface of `subprocess.Popen`."""

    def __init__(self, words, cwd, environment, log):
        self._process = _FORKS.Process(target=_run, args=(words, cwd, environment, log))
        # The first start makes the warm process, which imports from here, and whose socket outlives the test.
        with chdir(Path(__file__).parents[1]), mock.patch.object(tempfile, "tempdir", None):
            self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.returncode is not None, f"the process still runs after {timeout} s"
        return self.returncode


def _run(words, cwd, environment, log):
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None  # found anew, from TMPDIR
    out = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(out, stream.fileno())
    option, program, *arguments = words
    sys.argv = [option, *arguments]
    if option == "-c":
        exec(program, {"__name__": "__main__"})
    else:
        runpy.run_module(program, run_name="__main__", alter_sys=True)
