"""What the process that tests/warm.py forks has done beforehand. It must leave no thread running."""

import gc

import recall_assets.assets.launch
import recall_assets.cli  # noqa: F401
import schemas.assets  # noqa: F401
import tests.platform  # noqa: F401
from recall_assets import link
from tests.shapes import landscape

link(*landscape(areas=300, lines=2500), method="certified", ranker="linear")  # loads the kernels
gc.freeze()
