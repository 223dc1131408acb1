"""`python -m recall_assets.warm_up` compiles the kernels, which a first run would otherwise wait for."""

import tempfile
from pathlib import Path

from recall_assets import link
from recall_assets.sample import write_sample

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for dataset in ("D1", "D4"):
            link(*write_sample(Path(folder), dataset, 0.0005))
