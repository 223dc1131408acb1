"""Ten million footprints against as many, on one Dask worker and on two: `python -m benchmarks.cluster`.

The scheduler and the workers are processes on loopback. Each worker has one thread and 1.5 GB.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from resource import RUSAGE_SELF, getrusage

import pyarrow.parquet as pq
import xxhash
from distributed import Client, LocalCluster

from benchmarks.compare import OUT, link
from benchmarks.workloads import footprints

KILL_AT = 0.6  # of the time that two workers take


@contextmanager
def workers(count: int) -> Iterator[Client]:
    """With their kernels loaded, as on a cluster that has been running."""
    with (
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            memory_limit="1.5GB",
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        link(footprints(1), "--scheduler", cluster.scheduler_address)
        yield client


def measure(name: str, client: Client) -> float:
    run = link(footprints(10), "--scheduler", client.scheduler.address)
    peaks = client.run(lambda: getrusage(RUSAGE_SELF).ru_maxrss * 1024 / 1e9).values()
    digest = xxhash.xxh3_64()
    for batch in pq.ParquetFile(OUT).iter_batches():
        digest.update(batch.serialize())
    print(
        f"{name}: {run.seconds:.1f} s, {run.gigabytes:.2f} GB here and {max(peaks):.2f} GB on a worker. "
        f"The links' digest is {digest.hexdigest()}.",
        flush=True,
    )
    return run.seconds


def main() -> None:
    footprints(10)
    with workers(1) as client:
        measure("One worker", client)
    with workers(2) as client:
        seconds = measure("Two workers", client)
        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(KILL_AT * seconds, os.kill, (victim, signal.SIGKILL)).start()
        measure("Two workers, of which one is killed", client)


if __name__ == "__main__":
    main()
