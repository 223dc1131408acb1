"""One run at a time in a review folder."""

import os
import subprocess
import sys

import pytest

from recall_assets import InputError, link
from tests.review.common import AUDIT, Reviewer, same_name, shops, sitting


def test_a_run_during_a_sitting_is_refused_and_the_sitting_gets_its_links(tmp_path):
    with sitting(*shops(), **AUDIT, review=tmp_path) as (address, job):
        ana = Reviewer(address).work(5)
        for options in ({}, {"verifier": same_name}, {"serve": True, "port": 0}):
            with pytest.raises(InputError, match=f"in use by a served review: process {os.getpid()} on"):
                link(*shops(), **AUDIT, review=tmp_path, **options)
        ana.work()
        assert job.result().summary["status"] == "met"
    assert link(*shops(), **AUDIT, review=tmp_path).links.equals(job.result().links)


def test_a_killed_run_leaves_no_lock(tmp_path):
    hold = "import sys, pathlib; from recall_assets.review.record.lock import FolderLock as Lock; "
    hold += "lock = Lock(pathlib.Path(sys.argv[1]), 'a long run'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match=f"a long run: process {holder.pid}"):
            link(*shops(20), **AUDIT, review=tmp_path)
        holder.kill()
    assert link(*shops(20), **AUDIT, review=tmp_path).summary["review"]


def test_a_run_that_fails_leaves_no_lock(tmp_path):
    with pytest.raises(ZeroDivisionError):
        link(*shops(20), **AUDIT, review=tmp_path, verifier=lambda pairs: 1 / 0)
    (tmp_path / "batch-009.csv").write_text("stray")
    for _ in range(2):
        with pytest.raises(InputError, match="no record of asking"):
            link(*shops(20), **AUDIT, review=tmp_path)
