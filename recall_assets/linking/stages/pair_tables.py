"""Pairs as users see them, in the links and in the questions to a verifier."""

from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, from_blobs, to_arrow, to_numpy, to_table
from recall_assets.linking.engine.layers import SOURCE_LAYER, TARGET_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import ATTRIBUTE, attribute_columns, resident_wkb, take_wkb
from recall_assets.linking.engine.run import Run
from recall_assets.storage.store import Output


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


def with_geometry(table: pa.Table, run: Run, outputs: Outputs) -> pa.Table:
    """With both shapes of each pair, as WKB."""
    source_wkb = resident_wkb(run.memo, outputs[SOURCE_LAYER], run.settings.memory_bytes)
    rows, place = distinct(to_numpy(table["target_row"]))
    sources = from_blobs(source_wkb).take(table["source_row"])
    targets = from_blobs(take_wkb(outputs[TARGET_LAYER], rows)).take(to_arrow(place))
    return table.append_column("source_geometry", sources).append_column("target_geometry", targets)
