"""Runs `link` commands under caps on CPU time and memory: `python -m tests.inputs.capped FOLDER CASE...`.

A case is a subfolder with source.* and target.*. Each command's result goes to its done.json.
"""

import json
import resource
import signal
import sys
import time
from pathlib import Path

from tests.inputs.command import command

CPU_SECONDS = 60  # for each case
DATA_BYTES = 4 * 2**30


def run(folder, *options):
    layers = [next(folder.glob(f"{side}.*")) for side in ("source", "target")]
    began = time.process_time()
    done = command("link", *layers, "-o", folder / "links.parquet", "--threads", 2, "--json", *options)
    print(f"{folder.name}: {time.process_time() - began:.2f} s of CPU", flush=True)
    return done


if __name__ == "__main__":
    warm_up, *folders = map(Path, sys.argv[1:])
    assert run(warm_up).code == 0  # may compile kernels, which is no cost of the cases
    resource.setrlimit(resource.RLIMIT_DATA, (DATA_BYTES, DATA_BYTES))
    for folder in folders:
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)  # unhandled, so it ends even a compiled loop
        (folder / "done.json").write_text(json.dumps(run(folder, "--recall", 1)))
