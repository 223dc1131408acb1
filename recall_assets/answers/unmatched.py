"""The rows of both layers that have no link, as one table."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from recall_assets.answers.origin import Origin, in_crs
from recall_assets.arrays.columns import strings, to_arrow
from recall_assets.linking.engine.rows import ATTRIBUTE, attribute_columns


def unmatched_table(
    origins: Mapping[str, Origin], linked: Mapping[str, np.ndarray], crs: str | None
) -> pa.Table:
    """`layer`, `row`, `id` as text, each side's attributes as in the links, and `geometry` as WKB in `crs`.

    `linked` has a bool for each row of each side. One list has only the side "source".
    """
    tables = []
    for side, origin in origins.items():
        rows = np.flatnonzero(~linked[side])
        table, shapes = origin.table(rows)
        columns = {
            "layer": strings([side] * len(rows)),
            "row": to_arrow(rows),
            "id": table["id"].cast(pa.string()),
        }
        columns |= {
            f"{side}_{name.removeprefix(ATTRIBUTE)}": table[name] for name in attribute_columns(table.schema)
        }
        columns["geometry"] = pa.array(in_crs(shapes, crs).to_wkb(), pa.large_binary())
        tables.append(pa.table(columns))
    both = pa.concat_tables(tables, promote_options="default")
    return both.select([*(name for name in both.column_names if name != "geometry"), "geometry"])
