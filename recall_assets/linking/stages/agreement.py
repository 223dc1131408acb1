"""`on_attribute`: which rows of the two layers agree, and so may be paired."""

import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy
from recall_assets.errors import InputError
from recall_assets.linking.engine.rows import ATTRIBUTE
from recall_assets.linking.geometry.proximity.twins import NO_GROUP
from recall_assets.settings import Settings, column_pairs
from recall_assets.storage.store import Output


class Groups(NamedTuple):
    """A number for each row, the same for rows that agree. NO_GROUP where the other layer has no such row."""

    source: np.ndarray
    target: np.ndarray

    def agree(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        return (self.source[source_rows] == self.target[target_rows]) & (self.source[source_rows] != NO_GROUP)


def stored_groups(source: Output, target: Output, settings: Settings) -> Groups | None:
    """Of two whole layers. None without `on_attribute`."""
    if not settings.on_attribute:
        return None
    sides = zip(*column_pairs(settings.on_attribute), strict=True)
    first, second = (
        layer.table("rows", [ATTRIBUTE + name for name in dict.fromkeys(names)])
        for layer, names in zip((source, target), sides, strict=True)
    )
    return groups_of(first, second, settings)


def groups_of(source: pa.Table, target: pa.Table, settings: Settings) -> Groups:
    group = np.zeros(len(source) + len(target), np.int64)
    for own, other in column_pairs(settings.on_attribute):
        columns = source[ATTRIBUTE + own], target[ATTRIBUTE + other]
        if any(pa.types.is_nested(each.type) for each in columns):
            raise InputError(f"on_attribute needs plain values, and '{own}' holds lists or records.")
        numbers: dict[Hashable, int] = {None: NO_GROUP}
        as_numbers = any(map(_is_numeric, columns))
        value = np.concatenate([_numbered(each, numbers, as_numbers) for each in columns])
        present = (value != NO_GROUP) & (group != NO_GROUP)
        group[present] = np.unique(group[present] << 32 | value[present], return_inverse=True)[1]
        group[~present] = NO_GROUP
    sides = np.split(group, [len(source)])
    shared = np.intersect1d(sides[0], sides[1])
    return Groups(*(np.where(np.isin(each, shared), each, NO_GROUP) for each in sides))


def _numbered(column: pa.ChunkedArray, numbers: dict[Hashable, int], as_numbers: bool) -> np.ndarray:
    """Each row's entry in `numbers`, which gains the values that are new to it."""
    if column.null_count == len(column):
        return np.full(len(column), NO_GROUP)
    encoded = column.combine_chunks().dictionary_encode("encode")
    keys = (_key(value, as_numbers) for value in encoded.dictionary.to_pylist())
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])[to_numpy(encoded.indices)]


def _key(value: Any, as_numbers: bool) -> Hashable:
    """One format stores 7 where another has 7.0 or "07", or has a date as text."""
    if value is None or value != value or value == "":
        return None
    if isinstance(value, str):  # pandas writes a column of whole numbers so, once it has a gap
        value = re.sub(r"^(-?\d+)\.0+$", r"\1", value)
    if as_numbers and not isinstance(value, int) and "_" not in str(value):
        for read in (int, float):
            with suppress(ValueError):
                return read(str(value))
    return value if isinstance(value, int | bytes) else str(value)


def _is_numeric(column: pa.ChunkedArray) -> bool:
    return any(test(column.type) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))
