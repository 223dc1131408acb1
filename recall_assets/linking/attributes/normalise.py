"""Any column as comparable text: lower-case words without accents or punctuation, one space apart."""

import re
import unicodedata
from typing import Any

import pyarrow as pa

from recall_assets.arrays.casts import as_text
from recall_assets.arrays.columns import strings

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
NUMBER = re.compile("0*([0-9]+)")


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


def normalise(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One string for each value, empty where it is missing or has no letter or digit.

    Numbers become words of their own, in ASCII digits: "Ｃａｆé Nº０７" becomes "cafe no 7".
    """  # noqa: RUF002
    folding = _Folding()

    def words(value: Any) -> str:
        folded = unicodedata.normalize("NFKD", _as_text(value)[:LONGEST]).translate(folding)
        return " ".join(" ".join(NUMBER.split(folded)).split())[:LONGEST].rstrip()

    if pa.types.is_temporal(column.type) and not pa.types.is_interval(column.type):
        column = column.cast(pa.string())  # Python's own dates have neither the range nor the precision
    batches = (column.slice(start, BATCH).to_pylist() for start in range(0, len(column) or 1, BATCH))
    return pa.concat_arrays([strings(list(map(words, batch))).cast(pa.large_string()) for batch in batches])


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, dict | list | tuple):
        return " ".join(map(_as_text, value.values() if isinstance(value, dict) else value))
    return as_text(value) or ""
