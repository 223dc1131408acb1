"""Where to draw a pair of rows on a map, from their boxes alone."""

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, to_numpy
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import BOX, boxes_of, by_part, take
from recall_assets.storage.store import Output


def link_points(threads: Threads, outputs: Outputs, pairs: pa.Table) -> np.ndarray:
    """(pairs, 2) the middle of what the two boxes share, or if they lie apart, a point of the source's.

    Where only one row has a shape, it is the middle of that. Where neither has, it is NaN.
    """
    source, target = (
        _boxes(threads, outputs[layer], to_numpy(pairs[f"{side}_row"])) for side, layer in LAYERS.items()
    )
    middle = (np.fmax(source, target)[:, :2] + np.fmin(source, target)[:, 2:]) / 2
    return np.fmin(np.fmax(middle, source[:, :2]), source[:, 2:])


def _boxes(threads: Threads, layer: Output, rows: np.ndarray) -> np.ndarray:
    each, place = distinct(rows)
    boxes = threads.map(lambda item: boxes_of(take(layer, each[item[2]], BOX)), by_part(layer, each))
    return np.concatenate([np.empty((0, 4)), *boxes])[place]
