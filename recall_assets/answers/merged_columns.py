"""The columns of a merged list: which of the two sides' columns are one, their names and their types."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recall_assets.answers.formats.shapes import is_placed
from recall_assets.answers.origin import Origin, in_crs
from recall_assets.arrays.casts import convert
from recall_assets.arrays.columns import to_arrow, to_numpy, validity
from recall_assets.arrays.flat import text_column
from recall_assets.linking.engine.rows import ATTRIBUTE, attribute_columns
from recall_assets.readers.column_names import ID_NAMES, find, simplify

MEASURES = ("distance_m", "overlap", "source_share", "target_share")  # of a link, where the job has them
OWN_COLUMNS = (
    *("source_id", "target_id", "source_row", "target_row"),
    *("origin", "score", *MEASURES, "merged_ids", "other_values", "geometry"),
)


@dataclass(frozen=True)
class Records:
    """Every row of one side."""

    side: str
    ids: pa.ChunkedArray
    columns: dict[str, pa.ChunkedArray]
    shapes: np.ndarray
    has_shape: np.ndarray

    def __len__(self) -> int:
        return len(self.shapes)

    @staticmethod
    def of(origin: Origin, side: str, compared: Sequence[str], crs: str | None) -> "Records":
        """Without the columns that only repeat the id or the shape, which the two sides do not share."""
        table, given = origin.table()
        shapes = in_crs(given, crs).to_numpy()
        has_shape = is_placed(shapes)
        if given.crs and given.crs.is_geographic and given.crs.axis_info[0].unit_name == "degree":
            has_shape &= (given.bounds[["miny", "maxy"]].abs() <= 90).all(axis=1).to_numpy()
        columns = _each_once(table, [*origin.spec.columns, *origin.spec.compared])
        kept = {find(name, list(columns)) for name in compared}
        if (name := _id_column(table["id"], columns, origin.spec.id)) and name not in kept:
            del columns[name]
        for name in origin.coordinate_columns():
            if name in columns and name not in kept:
                unread = pc.if_else(to_arrow(has_shape), None, columns.pop(name))
                if is_filled(unread).any():  # all that is known of where those rows lie
                    columns[_unused(f"{side}_{name}", [*columns, *OWN_COLUMNS])] = unread
        return Records(side, table["id"], columns, shapes, has_shape)


def is_filled(column: pa.ChunkedArray) -> np.ndarray:
    """Which values are not null, NaN or blank text."""
    if column.type == pa.string():
        is_blank = pc.or_(pc.utf8_is_space(column), pc.equal(pc.binary_length(column), 0))
        return ~to_numpy(is_blank.fill_null(True))
    if pa.types.is_floating(column.type):
        return ~to_numpy(pc.is_null(column, nan_is_null=True))
    return validity(column)


def stacked_columns(
    first: Records, second: Records | None, compared: Sequence[tuple[str, str]]
) -> dict[str, pa.ChunkedArray]:
    """Each column of the merged list, with the rows of `first` and then those of `second`.

    `compared` pairs a column of `first` with one of `second`. A name that is taken gains its side's prefix.
    """
    found = [(first.side, name, column) for name, column in first.columns.items()]
    if second is not None:
        partner = _partners(list(first.columns), list(second.columns), compared)
        below = {name: second.columns[other] for name, other in partner.items()}
        found = [
            (side, name, _stacked(column, below[name] if name in below else _nulls(len(second))))
            for side, name, column in found
        ]
        found += [
            (second.side, name, _stacked(_nulls(len(first)), column))
            for name, column in second.columns.items()
            if name not in partner.values()
        ]
    given = [*OWN_COLUMNS, *(name for _, name, _ in found)]
    columns: dict[str, pa.ChunkedArray] = {}
    for side, name, column in found:
        is_taken = name in columns or name in OWN_COLUMNS
        columns[_unused(f"{side}_{name}", [*given, *columns]) if is_taken else name] = column
    return columns


def _each_once(table: pa.Table, asked_for: Sequence[str]) -> dict[str, pa.ChunkedArray]:
    """A column that an option spells in another case is read under both spellings. The first is its own."""
    columns: dict[str, pa.ChunkedArray] = {}
    for stored in attribute_columns(table.schema):
        name, column = stored.removeprefix(ATTRIBUTE), table[stored]
        twin = find(name, list(columns)) if name in asked_for else None
        if twin is None or not text_column(columns[twin]).equals(text_column(column)):
            columns[name] = column
    return columns


def _id_column(ids: pa.ChunkedArray, columns: dict[str, pa.ChunkedArray], named: str | None) -> str | None:
    for name, column in columns.items():
        may_be_id = simplify(name) in ([simplify(named)] if named else ID_NAMES)
        if may_be_id and convert(column.combine_chunks(), pa.string()).equals(_text(ids)):
            return name
    return None


def _text(ids: pa.ChunkedArray) -> pa.Array:
    return ids.cast(pa.string()).combine_chunks()


def _partners(first: list[str], second: list[str], compared: Sequence[tuple[str, str]]) -> dict[str, str]:
    """For columns of `first`, the one of `second` that means the same. None has two partners."""
    pairs = [(find(one, first), find(other, second)) for one, other in compared]
    pairs.sort(key=lambda pair: pair[0] != pair[1])  # of name=alias and name, the second holds
    partner: dict[str, str] = {}
    for one, other in [*pairs, *((name, name) for name in first if name in second)]:
        if one is not None and other is not None and one not in partner and other not in partner.values():
            partner[one] = other
    return partner


def _stacked(top: pa.ChunkedArray, bottom: pa.ChunkedArray) -> pa.ChunkedArray:
    """One column of both, in a type that holds every value. Where no other does, that is text."""
    if top.type != bottom.type:
        if not is_filled(bottom).any():
            bottom = _nulls(len(bottom), top.type)
        elif not is_filled(top).any():
            top = _nulls(len(top), bottom.type)
        else:
            top, bottom = _as_numbers(top, bottom) or (text_column(top), text_column(bottom))
    return pa.chunked_array([*top.chunks, *bottom.chunks], top.type)


def _as_numbers(*columns: pa.ChunkedArray) -> list[pa.ChunkedArray] | None:
    if not all(pa.types.is_integer(each.type) or pa.types.is_floating(each.type) for each in columns):
        return None
    kind = pa.int64() if all(pa.types.is_integer(each.type) for each in columns) else pa.float64()
    try:
        return [each.cast(kind) for each in columns]
    except pa.ArrowInvalid:  # some value would be rounded
        return None


def _nulls(count: int, kind: pa.DataType | None = None) -> pa.ChunkedArray:
    return pa.chunked_array([pa.nulls(count, kind)])


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
