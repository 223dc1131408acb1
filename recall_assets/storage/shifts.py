"""Row numbers that are stored as one run had them, and read as a later run has them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow, to_numpy

Steps = Sequence[Sequence[int]]  # ascending stored values, each with what is added from there on
Shifts = Mapping[str, Steps]  # by column


def steps_between(stored: Sequence[int], wanted: Sequence[int]) -> Steps:
    """For runs of rows that began at `stored` and now begin at `wanted`. Empty if none has moved."""
    added = [now - then for then, now in zip(stored, wanted, strict=True)]
    steps = [[stored[at], each] for at, each in enumerate(added) if not at or each != added[at - 1]]
    return steps if any(added) else []


def shifted(table: pa.Table, shifts: Shifts) -> pa.Table:
    for name in shifts.keys() & set(table.column_names):
        values, place = to_numpy(table[name]), table.column_names.index(name)
        starts, added = np.array(shifts[name], values.dtype).T
        by = added[0] if len(added) == 1 else added[np.searchsorted(starts[1:], values, "right")]
        table = table.set_column(place, table.field(place), to_arrow(values + by))
    return table
