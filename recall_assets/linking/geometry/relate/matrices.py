"""DE-9IM matrices as integers: two bits for each cell, the first cell highest."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, strings, to_arrow
from recall_assets.linking.geometry.shapes import AREA, CLOSED_LINE, OPEN_LINE, POINTS

UNKNOWN = 0  # no pair has this matrix, since two exteriors always meet
_SYMBOLS = "F012"


def encode(matrix: str) -> int:
    return sum(_SYMBOLS.index(cell) << 2 * (8 - place) for place, cell in enumerate(matrix))


EQUAL_AREAS = encode("2FFF1FFF2")
NO_SHAPE = encode("FFFFFFFF2")  # of a pair in which a row has none


_INTERIOR_AND_BOUNDARY = {POINTS: "0F", OPEN_LINE: "10", CLOSED_LINE: "1F", AREA: "21"}
_APART = np.full((AREA + 1, AREA + 1), UNKNOWN, np.int32)
for (_one, _own), (_other, _others) in product(_INTERIOR_AND_BOUNDARY.items(), repeat=2):
    _APART[_one, _other] = encode(f"FF{_own[0]}FF{_own[1]}{_others}2")


def of_disjoint(source_forms: np.ndarray, target_forms: np.ndarray) -> np.ndarray:
    """The matrices of shapes that do not meet, or UNKNOWN where their forms do not tell."""
    return _APART.take(source_forms * np.int8(len(_APART)) + target_forms)


@cache
def decode(code: int) -> str:
    return "".join(_SYMBOLS[code >> 2 * (8 - place) & 3] for place in range(9))


def transposed(codes: np.ndarray) -> np.ndarray:
    """The matrices with source and target exchanged."""
    result = np.zeros_like(codes)
    for row, column in product(range(3), repeat=2):
        result |= (codes >> 2 * (3 * row + column) & 3) << 2 * (3 * column + row)
    return result


def for_each(codes: np.ndarray, function: Callable[[str], Any], dtype: Any) -> np.ndarray:
    """Apply a function of the matrix's text, once for each distinct matrix."""
    kinds, place = distinct(codes)
    return np.array([function(decode(code)) for code in kinds.tolist()], dtype)[place]


def as_text(codes: np.ndarray) -> pa.Array:
    kinds, place = distinct(codes)
    return strings([decode(code) for code in kinds.tolist()]).take(to_arrow(place))
