"""The letters and words for a hemisphere, in a column of their own."""

# ruff: noqa: RUF001

import re
from collections.abc import Sequence
from itertools import product

from recall_assets.readers.tables.coordinate_names import Axis

_WORDS = {
    ("y", 1): "n north northern nord norte noord nördlich с сш север 北 北纬 北緯 북 북위",
    ("y", -1): "s z south southern sud süd sued sur sul syd zuid südlich ю юш юг 南 南纬 南緯 남 남위",
    (
        "x",
        1,
    ): "e l ö ø east eastern est este leste ost oost öst øst östlich в вд восток 东 東 东经 東経 동 동경",
    ("x", -1): "w v west western ouest oeste ovest vest väst westlich з зд запад 西 西经 西経 서 서경",
}
# These are a hemisphere only in a column that is named as one.
_SIGNS = {
    ("y", 1): "+ +1 1 ne nw",
    ("y", -1): "- -1 se sw",
    ("x", 1): "+ +1 1 ne se",
    ("x", -1): "- -1 nw sw",
}
EITHER_WAY = "o"  # Ost and Oost are east, but Ouest, Oeste and Ovest are west
_SLIPS = 0.05  # the share of cells that may be mistyped
_LETTERS = {("y", 1): "n", ("y", -1): "s", ("x", 1): "e", ("x", -1): "w"}
# Both hemispheres in one cell, in either order. Single letters count only in English: NL is a country.
_QUADRANTS = {
    joint.join(words): _LETTERS["y", north] + _LETTERS["x", east]
    for north, east in product((1, -1), repeat=2)
    for y, x in product(_WORDS["y", north].split(), _WORDS["x", east].split())
    if min(len(y), len(x)) > 1 or (y in "ns" and x in "ew")
    for words in ((y, x), (x, y))
    for joint in ("", "-", "/", ",", "_")
} | {"noroeste": "nw", "noreste": "ne", "nordeste": "ne"}


def spelling(cell: str) -> str:
    """As `signs` has it.

    >>> spelling("S."), spelling("South West"), spelling("Southern Hemisphere")
    ('s', 'sw', 'southern')
    """
    word = re.sub(r"[\s.°º]|h[eé]misph[eè]res?", "", cell.casefold()).replace("\u2212", "-")
    return _QUADRANTS.get(word, word)


def signs(axis: Axis, named: bool) -> dict[str, int]:
    """1 or -1 for each spelling of a hemisphere."""
    tables = (_WORDS, _SIGNS) if named else (_WORDS,)
    return {word: sign for table in tables for sign in (1, -1) for word in table[axis, sign].split()}


def holds_hemispheres(cells: Sequence[str], axis: Axis, named: bool) -> bool:
    """Whether most cells do. Unless it is `named` so, a column with all points of the compass does not."""
    words = [spelling(cell) for cell in cells if cell]
    own = {*signs(axis, named), *([EITHER_WAY] if axis == "x" else [])}
    crosswise = {} if named else signs("y" if axis == "x" else "x", named)
    slips = sum(word in crosswise for word in words)
    return 2 * sum(word in own for word in words) > len(words) and slips < _SLIPS * len(words)


def sign_of_o(name: str, cells: Sequence[str]) -> int | None:
    """What O stands for, where the column's name (E/O) or its other cells show the opposite letter."""
    letters = {*map(spelling, cells)}
    if EITHER_WAY in (in_name := re.findall(r"[^\W_]+", name.casefold())):
        letters.update(in_name)
    east, west = bool(letters & {"e", "l"}), bool(letters & {"w", "v"})
    return None if east == west else -1 if east else 1
