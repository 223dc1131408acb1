"""Columns for files that hold only numbers, dates and text."""

import json
from typing import Any

import pyarrow as pa

from recall_assets.arrays.columns import strings

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NEGATIVE_NUMBER = r"^-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def spreadsheet_safe(table: pa.Table) -> pa.Table:
    """A table fit for CSV, with an apostrophe before text that a spreadsheet would run as a formula.

    >>> spreadsheet_safe(pa.table({"id": ["=1+1", "-5", "lake"]}))["id"].to_pylist()
    ["'=1+1", '-5', 'lake']
    """
    columns = [_defused(flat_column(column)) for column in table.columns]
    names = _defused(pa.chunked_array([strings(table.column_names)]))
    return pa.table(columns, names=names.to_pylist())


def flat_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers, booleans and dates as they are, and all else as text: nested values as JSON, bytes as hex."""
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        return flat_column(column.cast(kind.value_type))
    if types.is_float16(kind):
        return column.cast(pa.float32())
    plain = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_date)
    if any(test(kind) for test in plain) or types.is_timestamp(kind):
        return column
    if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null()) or types.is_time(kind):
        return column.cast(pa.string())
    return pa.chunked_array([[_as_text(value) for value in column.to_pylist()]], pa.string())


def text_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Any column as text. A whole number has no '.0' or exponent, and NaN is null.

    >>> text_column(pa.chunked_array([[14125551234.0, 0.5, float("nan")]])).to_pylist()
    ['14125551234', '0.5', None]
    """
    import pyarrow.compute as pc

    column = flat_column(column)
    text = column.cast(pa.string())
    if not pa.types.is_floating(column.type):
        return text
    is_whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**63))
    digits = pc.if_else(is_whole, column, None).cast(pa.int64(), safe=False).cast(pa.string())
    return pc.if_else(pc.is_nan(column), None, pc.coalesce(digits, text))


def _as_text(value: Any) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=_as_text)
    if isinstance(value, bytes):
        return value.hex()
    return None if value is None else str(value)


def _defused(column: pa.ChunkedArray) -> pa.ChunkedArray:
    import pyarrow.compute as pc

    if column.type != pa.string():
        return column
    guarded = pc.replace_substring_regex(column, _FORMULA, r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(column, _NEGATIVE_NUMBER), column, guarded)
