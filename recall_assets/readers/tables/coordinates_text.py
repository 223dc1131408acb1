"""Points in cells of text: a column for each coordinate, or one column of pairs."""

import re
import struct
import unicodedata
from collections.abc import Sequence

from recall_assets.errors import InputError
from recall_assets.readers.column_names import simplify
from recall_assets.readers.format_reader import Shape
from recall_assets.readers.tables.cells import StoredNumber, StoredTime
from recall_assets.readers.tables.coordinate_names import in_degrees
from recall_assets.readers.tables.degrees import angle

NOT_A_NUMBER = "coordinate is not a number"
_PLAIN = re.compile(r"-?\d+\.?\d*")
_SPACES = re.compile("[ '\u2019\xa0\u202f]")
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_LONGEST_PAIR = 80  # characters
# In order: a comma may also be a decimal mark, and a space may also follow degrees.
_SEPARATORS = [
    re.compile(pattern)
    for pattern in (" *[;/|] *", " *, +", ",", r"(?<=[NSEW]) *(?=[-\d])", r" +(?=[NSEW] *\d)", " +")
]
_LATITUDE_FIRST, _LONGITUDE_FIRST = re.compile("lat.*(lon|lng)|^yx$"), re.compile("(lon|lng).*lat|^xy$")


class PointColumns:
    """Reads the points of an x and a y column, in the way that a sample of their rows shows."""

    def __init__(self, file: str, names: Sequence[str], sample: Sequence[Sequence[str]]) -> None:
        self.names = list(names)  # of the columns whose cells `point` takes
        self.warnings: list[str] = []
        cells = [cell for row in sample for cell in row if cell]
        hours = [cell.hours for cell in cells if isinstance(cell, StoredTime) and cell.hours is not None]
        marked = sum(bool((found := angle(cell)) and found.is_marked) for cell in cells)
        self.in_degrees = in_degrees(names) or 2 * (marked + len(hours)) > len(cells)
        self._mark = "." if self.in_degrees else _common_mark(file, cells)
        if hours and max(map(abs, hours)) < 1:
            self.warnings.append(
                f"The columns {' and '.join(names)} of {file} hold times under an hour, which were read as "
                "under one degree. A spreadsheet takes 48:51.5 for minutes and seconds: type 48°51.5'."
            )

    def point(self, cells: Sequence[str]) -> Shape:
        x, y = cells
        if not x and not y:
            return Shape(None)
        try:
            values = _in_degrees(x, y) if self.in_degrees else (number(x, self._mark), number(y, self._mark))
        except ValueError:
            return Shape(None, NOT_A_NUMBER)
        return point_shape(*values)


class PairColumn(PointColumns):
    """Reads one column of pairs, such as "(40.71, -74.05)".

    Their order is shown by hemisphere letters, by the column's name or by numbers too large for a latitude.
    """

    def __init__(self, file: str, name: str, sample: Sequence[str]) -> None:
        self.names, self.warnings = [name], []
        pairs = [pair for pair in map(split_pair, sample) if pair]
        angles = [(angle(first), angle(second)) for first, second in pairs]
        sizes = [(abs(a.degrees), abs(b.degrees)) for a, b in angles if a and b]
        self.in_degrees, self._mark = 2 * len(sizes) >= len(pairs), "."
        x_first = sum(second <= 90 < first <= 180 for first, second in sizes)
        y_first = sum(first <= 90 < second <= 180 for first, second in sizes)
        if _LATITUDE_FIRST.search(simplify(name)) or _LONGITUDE_FIRST.search(simplify(name)):
            self._x_first = bool(_LONGITUDE_FIRST.search(simplify(name)))
            return
        # A few rows beyond 90 may be slips, and must not turn all the others round.
        self._x_first = not self.in_degrees or (x_first > y_first and 10 * x_first >= len(sizes))
        lettered = sum(bool(a and b and (a.axis or b.axis)) for a, b in angles)
        if 2 * max(lettered, x_first, y_first) <= len(pairs):
            order, other = (
                ("longitude, latitude", "lat_lon") if self._x_first else ("latitude, longitude", "lon_lat")
            )
            self.warnings.append(
                f"The order in the column '{name}' of {file} is ambiguous. Its pairs were read as "
                f"({order if self.in_degrees else 'x, y'}). If that is wrong, name the column "
                f"{other if self.in_degrees else 'yx'}."
            )

    def point(self, cells: Sequence[str]) -> Shape:
        if not cells[0]:
            return Shape(None)
        if (pair := split_pair(cells[0])) is None:
            return Shape(None, "not a pair of coordinates")
        return super().point(pair if self._x_first else pair[::-1])


def point_shape(x: float, y: float) -> Shape:
    return Shape(struct.pack("<BIdd", 1, 1, x, y))


def coordinates_of(shape: Shape) -> tuple[float, float] | None:
    """Of a point that `point_shape` made."""
    return None if shape.wkb is None else struct.unpack_from("<dd", shape.wkb, 5)


def split_pair(text: str) -> tuple[str, str] | None:
    """The two coordinates in a cell. Open-data portals put them on a line of their own, below an address."""
    text = text.rpartition("\n")[2].strip()
    if len(text) > _LONGEST_PAIR:
        return None
    text = " ".join(text.strip("()[]{}").split())
    for separator in _SEPARATORS:
        halves = separator.split(text)
        if len(halves) == 2 and all(_PLAIN.fullmatch(half) or angle(half) for half in halves):
            return halves[0], halves[1]
    return None


def looks_like_pair(text: str) -> bool:
    """Stricter than `split_pair`, so that 1,5 and 3/4 are not taken for places."""
    pair = split_pair(text)
    return pair is not None and all(re.search(r"\d[.,]\d|[°º]|\d ?[NSEW]$", half) for half in pair)


def holds_pairs(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(map(looks_like_pair, filled)) > len(filled)


def _common_mark(file: str, cells: Sequence[str]) -> str:
    marks = [mark for mark in map(decimal_mark, cells) if mark]
    if marks:
        return max(".,", key=marks.count)
    if unclear := next((cell for cell in cells if "," in cell), None):
        raise InputError(
            f"In {file}, the comma in the coordinate '{unclear}' may mark decimals or thousands. "
            "Save the numbers with a decimal point and no grouping."
        )
    return "."


def _in_degrees(x: str, y: str) -> tuple[float, float]:
    """Hemisphere letters outrank the order of the columns."""
    (first, first_axis), (second, second_axis) = degrees_in(x), degrees_in(y)
    if first_axis and first_axis == second_axis:
        raise ValueError(x, y)
    return (second, first) if first_axis == "y" or second_axis == "x" else (first, second)


def degrees_in(text: str) -> tuple[float, str | None]:
    """The angle in a cell, and its axis where a letter shows that. Raises `ValueError` if it holds none."""
    if isinstance(text, StoredTime):  # a spreadsheet takes 48:51:30 for hours, minutes and seconds
        if text.hours is None:
            raise ValueError(text)
        return text.hours, None
    if _PLAIN.fullmatch(text):
        return float(text), None
    if found := angle(text):
        return found.degrees, found.axis
    if re.search(r"\d['\u2019 ]+\d\d?(?!\d)", text):  # minutes that are wrong, and not thousands
        raise ValueError(text)
    return number(text, "," if "," in text else "."), None  # degrees are never grouped


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a number shows, or None if it has none or may be grouped, as 1,234 may."""
    if isinstance(text, StoredNumber):
        return None
    text = _SPACES.sub("", text)
    marks = re.findall("[.,]", text)
    if not marks or re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def number(text: str, mark: str) -> float:
    """Reads a number, taking `mark` as its decimal mark unless it shows another.

    >>> number("1.234,5", "."), number("1,234", "."), number("1,234", ",")
    (1234.5, 1234.0, 1.234)
    """
    if isinstance(text, StoredNumber) or (mark == "." and _PLAIN.fullmatch(text)):
        return float(text)
    text = unicodedata.normalize("NFKC", text)
    text = _SPACES.sub("", text).replace("\u2212", "-").removesuffix("\xb0")
    if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    mark = decimal_mark(text) or mark
    group = "," if mark == "." else "."
    if "_" in text or (
        group in text and not re.fullmatch(rf"[-+]?\d{{1,3}}([{group}]\d{{3}})+([{mark}]\d*)?", text)
    ):
        raise ValueError(text)
    return float(text.replace(group, "").replace(",", "."))
