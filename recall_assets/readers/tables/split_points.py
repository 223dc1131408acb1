"""Points whose degrees, minutes, seconds and hemispheres are in columns of their own."""

import re
from collections.abc import Sequence

from recall_assets.errors import InputError
from recall_assets.readers.format_reader import Shape
from recall_assets.readers.tables import hemispheres
from recall_assets.readers.tables.angle_columns import Angle
from recall_assets.readers.tables.cells import Sample, StoredNumber
from recall_assets.readers.tables.coordinates_text import NOT_A_NUMBER, PointColumns, degrees_in, point_shape
from recall_assets.readers.tables.degrees import angle
from recall_assets.readers.tables.minute_columns import plain_part

NOT_AN_ANGLE = "degrees, minutes and seconds do not make an angle"
_MINUS = ("-", "\u2212")
_ZERO = re.compile(r"[-\u2212+]?0*[.,]?0*\W*")  # or nothing


class SplitColumns(PointColumns):
    def __init__(self, file: str, angles: Sequence[Angle], sample: Sample) -> None:
        self.names, self.in_degrees = [name for each in angles for name in each.names], True
        self._x, self._y = (_Coordinate(file, each, sample) for each in angles)
        self._x_cells = len(angles[0].names)
        self.warnings = [
            f"The column '{each.numbers[0]}' of {file} holds numbers, which lose the sign of -0, so rows of "
            "0 degrees were taken as north or east. If some are not, give their minutes the minus sign."
            for each in angles
            if _may_have_lost_a_sign(each, sample)
        ]

    def point(self, cells: Sequence[str]) -> Shape:
        x, y = cells[: self._x_cells], cells[self._x_cells :]
        if self._x.is_empty(x) and self._y.is_empty(y):
            return Shape(None)
        try:
            return point_shape(self._x.degrees(x), self._y.degrees(y))
        except ValueError as error:
            return Shape(None, str(error))


class _Coordinate:
    """Reads one angle from its cells. Its `ValueError` is the reason for rejecting the row."""

    def __init__(self, file: str, columns: Angle, sample: Sample) -> None:
        self._axis, self._numbers = columns.axis, len(columns.numbers)
        self._signs = hemispheres.signs(columns.axis, named=True)
        self._needs_hemisphere = False
        if (name := columns.hemisphere) is None:
            return
        letters = list(map(hemispheres.spelling, sample[name]))
        if columns.axis == "x" and (sign := hemispheres.sign_of_o(name, letters)):
            self._signs[hemispheres.EITHER_WAY] = sign
        elif columns.axis == "x" and hemispheres.EITHER_WAY in letters:
            raise InputError(
                f"The O in the column '{name}' of {file} may be east (Ost) or west (Ouest, Oeste). "
                "Write E or W instead."
            )
        self._needs_hemisphere = any(
            self._signs.get(letter) == -1 and not plain_part(degrees).startswith(_MINUS)
            for letter, degrees in zip(letters, sample[columns.numbers[0]], strict=True)
        )

    def is_empty(self, cells: Sequence[str]) -> bool:
        return not any(cells[: self._numbers])

    def degrees(self, cells: Sequence[str]) -> float:
        value, axis = _combined(cells[: self._numbers])
        if axis not in (None, self._axis):
            raise ValueError("hemisphere of the other coordinate")
        letter = hemispheres.spelling(cells[-1]) if len(cells) > self._numbers else ""
        if not letter:
            if self._needs_hemisphere and value > 0 and not axis:
                raise ValueError("no hemisphere")
            return value
        if (sign := self._signs.get(letter)) is None:
            raise ValueError("hemisphere is not known")
        if (value < 0 or axis) and value * sign < 0:
            raise ValueError("sign and hemisphere disagree")
        return sign * abs(value)


def _combined(cells: Sequence[str]) -> tuple[float, str | None]:
    """The angle of some degrees, minutes and seconds, and its axis where a letter among them shows that."""
    parts = list(map(plain_part, cells) if len(cells) > 1 else cells)
    while len(parts) > 1 and _ZERO.fullmatch(parts[-1]):
        parts.pop()
    if len(parts) == 1:
        try:
            return degrees_in(parts[0])
        except ValueError:
            raise ValueError(NOT_A_NUMBER) from None
    # The sign is on the degrees, on every part or, since a number cannot be -0, on the first that is not 0.
    signed = [at for at, part in enumerate(parts) if part.startswith(_MINUS)]
    if not all(parts) or (signed and not all(map(_ZERO.fullmatch, parts[: signed[0]]))):
        raise ValueError(NOT_AN_ANGLE)
    if (found := angle("-" * bool(signed) + " ".join(part.lstrip("-\u2212") for part in parts))) is None:
        raise ValueError(NOT_AN_ANGLE)
    return found.degrees, found.axis


def _may_have_lost_a_sign(columns: Angle, sample: Sample) -> bool:
    """Whether 0 degrees stand among negative ones, and nothing shows how an angle just below 0 is written."""
    if columns.hemisphere or len(columns.numbers) == 1:
        return False
    rows = list(zip(*(sample[name] for name in columns.numbers), strict=True))
    zeros = [row for row in rows if isinstance(row[0], StoredNumber) and float(row[0] or 1) == 0]
    return (
        any(row[0].startswith(_MINUS) for row in rows)
        and any(not _ZERO.fullmatch(part) for row in zeros for part in row)
        and not any(part.startswith(_MINUS) for row in zeros for part in row)
    )
