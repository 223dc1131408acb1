"""Pairs as users see them, in the links and in the questions to a verifier."""

from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import from_blobs, to_arrow, to_numpy, to_table
from recall_assets.arrays.digests import digests
from recall_assets.linking.engine.layers import SOURCE_LAYER, TARGET_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import ATTRIBUTE, PairShapes, attribute_columns
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.relate.check import Chunk
from recall_assets.linking.stats.hashing import hash_keys
from recall_assets.storage.store import Output

KEY = "key"  # follows the two shapes, so a pair is sampled alike wherever in the layers it stands


def carried_columns(layer: Output) -> list[str]:
    return ["id", *attribute_columns(layer.schema("rows"))]


def pair_table(
    sources: pa.Table, source_row: np.ndarray, targets: pa.Table, target_row: np.ndarray, own: dict[str, Any]
) -> pa.Table:
    """Pairs as users see them: ids, rows, the columns in `own`, and each side's attributes."""
    columns = {
        "source_id": sources["id"],
        "target_id": targets["id"],
        "source_row": source_row.astype(np.int64),
        "target_row": target_row.astype(np.int64),
        **own,
    }
    for side, table in (("source", sources), ("target", targets)):
        for stored in attribute_columns(table.schema):
            name = f"{side}_{stored.removeprefix(ATTRIBUTE)}"
            while name in columns or name == f"{side}_geometry":  # an attribute called id or row
                name += "_"
            columns[name] = table[stored]
    return to_table(columns)


def pair_shapes(run: Run, outputs: Outputs) -> PairShapes:
    return PairShapes(run.memo, outputs[SOURCE_LAYER], outputs[TARGET_LAYER], run.settings.memory_bytes)


def pair_keys(pairs: Chunk) -> np.ndarray:
    return hash_keys(digests(pairs.sources, pairs.source_rows), 0, digests(pairs.targets, pairs.target_rows))


def with_geometry(table: pa.Table, run: Run, outputs: Outputs) -> pa.Table:
    """With both shapes of each pair, as WKB."""
    with pair_shapes(run, outputs).of(to_numpy(table["source_row"]), to_numpy(table["target_row"])) as shapes:
        return with_shapes(table, shapes)


def with_shapes(table: pa.Table, pairs: Chunk) -> pa.Table:
    sources = from_blobs(pairs.sources).take(to_arrow(pairs.source_rows))
    targets = from_blobs(pairs.targets).take(to_arrow(pairs.target_rows))
    return table.append_column("source_geometry", sources).append_column("target_geometry", targets)
