"""Any column as comparable text: lower-case words without accents or punctuation, one space apart."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.casts import as_text
from recall_assets.arrays.columns import Blobs, from_blobs, strings, to_arrow, to_blobs, to_numpy
from recall_assets.arrays.compiled import kernel, read_only
from recall_assets.linking.attributes.numerals import with_digits

LONGEST = 256  # characters compared. Names and addresses are shorter, and some measures are quadratic
BATCH = 50_000  # values held as Python strings at one time
# Canonical combining classes of the marks that writers often leave out: the nukta, Hebrew and Arabic vowel
# points, and accents. The vowel signs of Indic scripts and Thai, and Japanese voicing, spell the word.
OPTIONAL_MARKS = frozenset([7, *range(10, 37), *range(200, 241)])
KATAKANA, KATAKANA_TO_HIRAGANA = range(0x30A1, 0x30F7), -0x60
# Variants that Unicode does not decompose.
VARIANTS = {
    **dict.fromkeys("'’‘`ʼʻ\N{ARABIC TATWEEL}", ""),  # noqa: RUF001
    **dict(zip("æœıðþ", ["ae", "oe", "i", "d", "th"], strict=True)),
    **dict(zip("〇一二三四五六七八九", "0123456789", strict=True)),
    "\N{ARABIC LETTER ALEF MAKSURA}": "\N{ARABIC LETTER YEH}",
    "\N{ARABIC LETTER FARSI YEH}": "\N{ARABIC LETTER YEH}",
    "\N{ARABIC LETTER KEHEH}": "\N{ARABIC LETTER KAF}",
    "\N{ARABIC LETTER TEH MARBUTA}": "\N{ARABIC LETTER HEH}",
    "\N{ARABIC LETTER ALEF WASLA}": "\N{ARABIC LETTER ALEF}",
    "\N{DEVANAGARI SIGN CANDRABINDU}": "\N{DEVANAGARI SIGN ANUSVARA}",
    "\N{ZERO WIDTH SPACE}": " ",
}
SPACE, ZERO, NINE = b" 09"
DROPPED = 0  # in a table of bytes


class _Folding(dict[int, str]):
    """A table for str.translate that works out each character when it is first met."""

    def __missing__(self, code: int) -> str:
        self[code] = "".join(map(_fold, chr(code).casefold()))
        return self[code]


def _fold(character: str) -> str:
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if character in VARIANTS:
        return VARIANTS[character]
    if category == "Nd":
        return str(unicodedata.decimal(character))
    if category == "Cf" or unicodedata.combining(character) in OPTIONAL_MARKS or "VARIATION SELECTOR" in name:
        return ""
    if category[0] not in "LMN":
        return " "
    if ord(character) in KATAKANA:
        return chr(ord(character) + KATAKANA_TO_HIRAGANA)
    stroked = re.match("LATIN SMALL LETTER (.) WITH", name)
    return stroked[1].lower() if stroked else character


# What becomes of each byte of UTF-8. Characters beyond ASCII have been folded before.
_BYTES = np.array(
    [ord(_Folding()[code] or chr(DROPPED)) for code in range(128)] + [*range(128, 256)], np.uint8
)


def normalise(column: pa.Array | pa.ChunkedArray, released: bool = False) -> pa.Array:
    """One string for each value, empty where it is missing or has no letter or digit.

    Numbers become words of their own, in ASCII digits: "Ｃａｆé Nº０７" becomes "cafe no 7".
    With `released`, 十四 is not read as 14.
    """  # noqa: RUF002
    folded = Blobs(*map(read_only, to_blobs(_folded_beyond_ascii(_as_strings(column), released))))
    spaced = Blobs(np.empty(2 * len(folded.data), np.uint8), np.zeros(len(column) + 1, np.int64))
    _space_words(folded, _BYTES, spaced)
    return _without_nulls(Blobs(spaced.data[: spaced.starts[-1]].copy(), spaced.starts))


def text_batches(column: pa.Array | pa.ChunkedArray, size: int = BATCH) -> Iterator[list[str]]:
    """Values of any type as text, which is empty for a null."""
    if pa.types.is_temporal(column.type) and not pa.types.is_interval(column.type):
        column = column.cast(pa.string())  # Python's own dates have neither the range nor the precision
    for start in range(0, len(column) or 1, size):
        yield [_as_text(value)[:LONGEST] for value in column.slice(start, size).to_pylist()]


def _as_strings(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    import pyarrow.compute as pc

    if column.type in (pa.string(), pa.large_string()) or pa.types.is_integer(column.type):
        cut = to_blobs(pc.utf8_slice_codeunits(column.cast(pa.large_string()), 0, LONGEST))
        return _without_nulls(cut)
    return pa.concat_arrays([strings(batch).cast(pa.large_string()) for batch in text_batches(column)])


def _without_nulls(texts: Blobs) -> pa.Array:
    return from_blobs(texts, np.ones(len(texts.starts) - 1, bool)).view(pa.large_string())


def _folded_beyond_ascii(texts: pa.Array, released: bool) -> pa.Array:
    """Only texts that are not plain ASCII pass through Python, and each distinct one once."""
    import pyarrow.compute as pc

    beyond = np.flatnonzero(~to_numpy(pc.string_is_ascii(texts)))
    coded, folding = texts.take(to_arrow(beyond)).dictionary_encode(), _Folding()

    def folded(text: str) -> str:
        text = unicodedata.normalize("NFKD", text)
        return (text if released else with_digits(text)).translate(folding)

    parts = [strings([*map(folded, batch)]).cast(texts.type) for batch in text_batches(coded.dictionary)]
    rows = np.arange(len(texts))
    rows[beyond] = len(texts) + to_numpy(coded.indices)
    return pa.concat_arrays([texts, *parts]).take(to_arrow(rows)) if len(beyond) else texts


@kernel
def _space_words(texts: Blobs, table: np.ndarray, spaced: Blobs) -> None:
    """Folds ASCII, sets words and numbers one space apart, drops leading zeros, and stops at LONGEST."""
    data, starts = texts
    out, end = spaced.data, 0
    for row in range(len(starts) - 1):
        start, characters, gap, in_number, lone_zero = end, 0, False, False, False
        for at in range(starts[row], starts[row + 1]):
            byte = table[data[at]]
            if byte in (DROPPED, SPACE):
                gap |= byte == SPACE
                continue
            digit = ZERO <= byte <= NINE
            new_word = gap or digit != in_number or end == start
            if lone_zero and not new_word:
                end, characters = end - 1, characters - 1
            needs_space = new_word and end > start
            characters += needs_space + (byte & 0xC0 != 0x80)  # a character's later bytes do not count
            if characters > LONGEST:
                break
            if needs_space:
                out[end], end = SPACE, end + 1
            out[end], end = byte, end + 1
            gap, in_number, lone_zero = False, digit, byte == ZERO and (new_word or lone_zero)
        spaced.starts[row + 1] = end


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, dict | list | tuple):
        return ";".join(map(_as_text, value.values() if isinstance(value, dict) else value))
    return as_text(value) or ""
