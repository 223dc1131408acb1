"""A column's distinct values as they are written, from which to tell what it holds."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import strings, to_arrow, to_numpy
from recall_assets.linking.attributes.normalise import text_batches

Value = TypeVar("Value")
BATCH = 2_000  # values read between two looks at whether to give up
NO_VALUE = re.compile(r"(?i)\W*(?:n\W?a|nan|nat|null|none|nil|unknown|\\N)?\W*")
_HAS_DIGIT = re.compile("[1-9]")
_MARKS = {"\N{MINUS SIGN}": "-", "\N{ARABIC DECIMAL SEPARATOR}": ".", "\N{ARABIC THOUSANDS SEPARATOR}": ","}


class Spellings:
    def __init__(self, column: pa.Array | pa.ChunkedArray) -> None:
        self.column = column

    @cached_property
    def _coded(self) -> pa.DictionaryArray:
        column, kind = self.column, self.column.type
        if not (kind in (pa.string(), pa.large_string(), pa.float64()) or pa.types.is_integer(kind)):
            column = pa.chunked_array([strings(batch) for batch in text_batches(column)])
        coded = column.dictionary_encode(null_encoding="encode")
        return coded if isinstance(coded, pa.Array) else coded.combine_chunks()

    @property
    def of_row(self) -> np.ndarray:
        """Each row's place among the spellings."""
        return to_numpy(self._coded.indices)

    @cached_property
    def rows(self) -> np.ndarray:
        """How many rows have each spelling."""
        return np.bincount(self.of_row, minlength=len(self._coded.dictionary))

    def __iter__(self) -> Iterator[str]:
        """With digits and signs in ASCII, and no space around them."""
        for batch in text_batches(self._coded.dictionary, BATCH):
            yield from ((text if text.isascii() else _plain(text)).strip() for text in batch)

    def read(self, parse: Callable[[str], Value | None], share: float) -> list[Value | None] | None:
        """What `parse` makes of each spelling, if it makes something of that share of the rows with a value.

        A word counts once however many rows have it, since it may say "unknown" in any language.
        """
        values, good, bad, most_bad = [], 0, 0, (1 - share) * len(self.column)
        for text, rows in zip(self, self.rows.tolist(), strict=True):
            values.append(value := parse(text))
            if value is not None:
                good += rows
            elif not NO_VALUE.fullmatch(text):
                bad += rows if _HAS_DIGIT.search(text) else 1
                if bad > most_bad + 1:
                    return None
        return values if good and good >= share * (good + bad) else None

    def share(self, pattern: re.Pattern[str]) -> float:
        """Of the rows that have a digit other than 0, those that are written so."""
        marks = np.array([bool(pattern.fullmatch(text)) if _HAS_DIGIT.search(text) else -1 for text in self])
        return self.rows[marks == 1].sum() / (self.rows[marks >= 0].sum() or 1)

    def strays(self, parsed: np.ndarray) -> np.ndarray:
        """Which rows say something, though they are not among those that were `parsed`."""
        unread = np.zeros(len(self.rows), bool)
        unread[self.of_row[~parsed]] = True
        places = np.flatnonzero(unread)
        batches = text_batches(self._coded.dictionary.take(to_arrow(places)))
        unread[places] = [not NO_VALUE.fullmatch(text) for batch in batches for text in batch]
        return unread[self.of_row]


def _plain(text: str) -> str:
    return "".join(map(_plain_character, unicodedata.normalize("NFKC", text)))


@cache
def _plain_character(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Nd":
        return str(unicodedata.decimal(character))
    return {"Pd": "-", "Cf": ""}.get(category, _MARKS.get(character, character))
