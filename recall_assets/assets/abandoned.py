"""Runs whose process was killed. Left alone, they show as running and block the queue for ever."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout


@contextmanager
def alive(home: Path, run_id: str) -> Iterator[None]:
    """Hold the run's lock, which the system frees when the process dies. Blocks for one run may nest."""
    path = home / "running" / f"{run_id}.run"
    lock = FileLock(path, is_singleton=True)
    with _guard(home):
        lock.acquire()
    try:
        yield
    except BaseException:  # Dagster may not have recorded the run's end, so the file stays
        lock.release()
        raise
    with _guard(home):
        lock.release()
        if not lock.is_locked:
            path.unlink(missing_ok=True)


def fail_abandoned(home: Path, instance: dg.DagsterInstance) -> list[str]:
    """Mark as failed each unfinished run whose lock is there and free, and return their ids."""
    failed = []
    with _guard(home):
        for path in (home / "running").glob("*.run"):
            with suppress(Timeout), FileLock(path, blocking=False):
                if (run := instance.get_run_by_id(path.stem)) and not run.is_finished:
                    instance.report_run_failed(run, "Its process is gone. The finished stages are kept.")
                    failed.append(run.run_id)
                path.unlink(missing_ok=True)
    return failed


def _guard(home: Path) -> FileLock:
    """Nobody looks at a run's lock between its being made and its being taken."""
    return FileLock(home / "running" / "guard.lock")
