"""Columns and indexes of pandas, in a frame or saved to Parquet, as their owner would know them."""

import json
import numbers
import uuid
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from recall_assets.arrays.casts import as_text
from recall_assets.arrays.columns import strings

_AS_TEXT = ("pandas.period", "pandas.interval", "arrow.uuid")  # stored as ordinals, structs and bytes


def from_pandas(values: Any, is_id: bool = False) -> pa.Array:
    """A Series or an Index, with its own type where Arrow has one, and else as text."""
    import pandas as pd

    if isinstance(values, pd.MultiIndex):
        return strings(list(map(str, values)))
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = values.array.codes
        return from_pandas(values.array.categories).take(pa.array(codes, mask=codes < 0))
    if isinstance(values.dtype, pd.SparseDtype):
        return from_pandas(pd.Series(values.array.to_dense()))
    if not isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype) and _is_uniform(values):
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
        else:
            if "struct<>" not in str(array.type):  # Parquet cannot store that
                array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
                return from_stored(array, pa.field("", array.type), is_id)
    pairs = zip(values, values.isna(), strict=True)
    return strings([None if absent else _text(value) for value, absent in pairs])


def _text(value: Any) -> str | None:
    return (
        str(value)
        if hasattr(value, "__array__") and not isinstance(value, numbers.Number)
        else as_text(value)
    )


def _is_uniform(values: Any) -> bool:
    """False for a mixture that Arrow would force into one type, as by cutting times to dates."""
    if values.dtype != object:
        return True
    kinds = set(map(type, values.dropna()))
    dated = {hasattr(kind, "hour") for kind in kinds if hasattr(kind, "year")}
    return len(dated) < 2 and not {str, bytes} <= kinds and not {bool, float} <= kinds


def from_stored(array: pa.Array, field: pa.Field, is_id: bool = False) -> pa.Array:
    """A column of Parquet, with periods, intervals and UUIDs as their text."""
    # Arrow knows pandas's types only once pandas has been imported. Until then they are in the metadata.
    metadata = field.metadata or {}
    kind = getattr(field.type, "extension_name", metadata.get(b"ARROW:extension:name", b"").decode())
    if kind not in _AS_TEXT:
        return array
    values = (array.storage if isinstance(array, pa.ExtensionArray) else array).to_pylist()
    if kind == "arrow.uuid":
        # Ids have no hyphens, which is how stored verdicts know them.
        return array if is_id else strings([value and str(uuid.UUID(bytes=value)) for value in values])
    import pandas as pd

    known = isinstance(field.type, pa.ExtensionType)
    about = json.loads(
        field.type.__arrow_ext_serialize__() if known else metadata[b"ARROW:extension:metadata"]
    )

    def text(value: Any) -> str | None:
        if kind == "pandas.period":
            return str(pd.Period(ordinal=value, freq=about["freq"]))
        ends = [value["left"], value["right"]]
        if None in ends:
            return None
        return str(pd.Interval(*(pd.Series([end])[0] for end in ends), about["closed"]))

    return strings([None if value is None else text(value) for value in values])


def index_outranks(chosen: str, levels: Sequence[Any]) -> bool:
    """Whether a MultiIndex may give the ids in place of the column `chosen`, should that one repeat.

    In osmnx, a node and a way can share an `id`, and the edges of a street share its `osmid`. The levels
    that `explode` and `concat` add have no names, and there the owner's repeated ids are meant.
    """
    return len(levels) > 1 and (chosen in levels or None not in levels)


def has_repeats(array: pa.Array | pa.ChunkedArray) -> bool:
    values = list(map(str, array.to_pylist())) if pa.types.is_nested(array.type) else None
    return bool(array.null_count) or len(set(values) if values else array.unique()) < len(array)


def saved_index(schema: pa.Schema, rows: int) -> tuple[list[str], dict[str, range]]:
    """The named index that pandas saved in a Parquet file: its columns, or else its name and its range."""
    try:
        saved = (schema.pandas_metadata or {}).get("index_columns", [])
        if len(saved) == 1 and isinstance(saved[0], dict):
            name, span = saved[0]["name"], range(*(saved[0][key] for key in ("start", "stop", "step")))
            # A tool that filters rows may keep the metadata as it was.
            usable = name is not None and len(span) == rows and str(name) not in schema.names
            return [], {str(name): span} if usable else {}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return [], {}
    if all(name in schema.names for name in saved) and any(map(level_name, saved)):
        return saved, {}
    return [], {}


def level_name(column: str) -> str | None:
    """None for the columns in which pandas and Dask save a level that has no name."""
    return None if column.startswith(("__index_level_", "__null_dask_index__")) else column
