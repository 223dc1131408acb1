"""Which columns beside a longitude and a latitude hold their minutes, seconds and hemispheres.

`lat_min` may be a minimum, and `minutes` a travel time. So minutes are taken only after whole degrees.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recall_assets.readers.tables.cells import Sample
from recall_assets.readers.tables.coordinate_names import AXES, Axis, Part, label
from recall_assets.readers.tables.coordinates_text import degrees_in, number
from recall_assets.readers.tables.hemispheres import holds_hemispheres, signs, spelling

_UNIT = re.compile(r" ?([^\W\d]{3,8})\.?$")  # a word: a lone S is south
_BEARING = re.compile("dir|richtung|cardinal|ref|sign|^h$", re.IGNORECASE)  # which need not be a hemisphere
_WEST_OR_SOUTH = re.compile(r"(?<![^\W_])(w|west|south)(?![^\W_])|[(°] *s\b", re.IGNORECASE)


@dataclass
class Angle:
    """The columns of one coordinate."""

    axis: Axis
    numbers: list[str]  # degrees, and then minutes and seconds if it has them
    hemisphere: str | None = None

    @property
    def names(self) -> list[str]:
        return [*self.numbers, *filter(None, [self.hemisphere])]


class AngleParts:
    """Finds the parts of the columns `x` and `y`, and the columns that may be parts and were not taken."""

    def __init__(self, x: str, y: str, sample: Sample) -> None:
        self.sample = sample
        self.angles = [Angle("x", [x]), Angle("y", [y])]
        self.assumed: list[str] = []  # taken for minutes or seconds, though they have no name
        self.doubtful: list[str] = []
        if _mostly([abs(value) > 360 for name in (x, y) for value in self._values(name)]):
            return
        self._is_named = all(label(name).is_angle or label(name).part == "degrees" for name in (x, y))
        if self._find_numbers("minutes"):
            self._find_numbers("seconds")
        self._find_hemispheres()

    def _find_numbers(self, part: Part) -> bool:
        """Adds the next part to both angles, or notes the columns that may hold it."""
        named = [self._named(angle, part) for angle in self.angles]
        beside = [self._beside(angle, 1) for angle in self.angles]
        beside = [name if name and self._is_sexagesimal(name) else None for name in beside]
        found = [
            one or (other if other and self._may_be(other, angle, part) else None)
            for one, other, angle in zip(named, beside, self.angles, strict=True)
        ]
        likely = [one or other for one, other in zip(found, beside, strict=True)]
        if not _mostly(self._wholeness(likely) or ([True] if all(named) else self._wholeness([None, None]))):
            self.doubtful += [
                name
                for angle, name in zip(self.angles, named, strict=True)
                if name and self._disagrees(angle, name)
            ]
            return False
        # Seconds may be left out of one coordinate. Minutes in only one are more likely something else.
        if taken := found if all(found) else named if part == "seconds" and any(named) else []:
            for angle, name in zip(self.angles, taken, strict=True):
                if name and not label(name).part and not name.startswith(angle.numbers[0]):
                    self.assumed.append(name)
                angle.numbers += filter(None, [name])
        elif all(beside) and (self._is_named or all(label(name or "").is_bare for name in beside)):
            self.doubtful += filter(None, beside)
        elif self._is_named:
            self.doubtful += [
                name for name in beside if name and label(name).is_bare and not label(name).part
            ]
            self.doubtful += [name for name in self._others() if self._is_stray(name, part)]
        return bool(taken)

    def _named(self, angle: Angle, part: Part) -> str | None:
        """The column whose name is that of the degrees, but for the part."""
        if part == "minutes" and not self._is_named and not self._siblings(angle, "seconds"):
            return None  # x_min
        is_sure = label(angle.numbers[-1]).part is not None  # lat_min after lat_deg, whatever it holds
        return next(
            (name for name in self._siblings(angle, part) if is_sure or self._is_sexagesimal(name)), None
        )

    def _siblings(self, angle: Angle, part: Part) -> list[str]:
        own = label(angle.numbers[0])
        return [
            name
            for name in self._others()
            if label(name)[:3] == (own.axis, part, own.rest)
            and (own.axis or own.rest)
            and not self._is_minimum(name)
        ]

    def _is_minimum(self, name: str) -> bool:
        maximum = name.casefold().replace("min", "max")
        return maximum != name.casefold() and maximum in map(str.casefold, self.sample)

    def _may_be(self, name: str, angle: Angle, part: Part) -> bool:
        """For the column after an angle: whether it is called `part`, or has no name of its own."""
        found = label(name)
        if not found.is_bare or found.axis not in (None, angle.axis) or self._is_minimum(name):
            return False
        return self._is_named if found.part is None else found.part == part and found.axis is None

    def _is_stray(self, name: str, part: Part) -> bool:
        found = label(name)
        if found.part is None:  # such as minutes in a language that is not listed
            is_likely = found.is_angle and part == "minutes" and "max" not in found.rest
        else:
            is_likely = found.part == part and found.is_bare and not self._is_minimum(name)
        return is_likely and any(self.sample[name]) and (found.part is not None or self._is_sexagesimal(name))

    def _is_sexagesimal(self, name: str) -> bool:
        """True also of a column that is empty so far, if its name has a part."""
        cells = [cell for cell in self.sample[name] if cell]
        if not cells:
            return label(name).part in ("minutes", "seconds")
        return 2 * sum((size := _size(cell)) is not None and size <= 60 for cell in cells) > len(cells)

    def _wholeness(self, names: Sequence[str | None]) -> list[bool]:
        """Whether each angle so far is whole, in the rows in which its one of `names` adds to it."""
        whole = []
        for angle, name in zip(self.angles, names, strict=True):
            for row, cell in enumerate(self.sample[angle.numbers[-1]]):
                adds = name is None or (self.sample[name][row] and _size(self.sample[name][row]) != 0)
                if adds and ((size := _size(cell)) is not None or (size := _degrees(cell)) is not None):
                    whole.append(size.is_integer())
        return whole

    def _disagrees(self, angle: Angle, name: str) -> bool:
        """Whether a column that is called minutes is not just the decimals of one that is called degrees."""
        if label(angle.numbers[-1]).part is None:
            return False
        sizes = zip(map(_size, self.sample[angle.numbers[-1]]), map(_size, self.sample[name]), strict=True)
        return any(abs(whole % 1 * 60 - part) > 1 for whole, part in sizes if whole and part)

    def _find_hemispheres(self) -> None:
        x, y = self.angles
        if self._lettered(x, "y", 1) and self._lettered(y, "x", 1):  # letters outrank the columns' names
            x.numbers, y.numbers = y.numbers, x.numbers
        named = [self._named_hemisphere(angle) for angle in self.angles]
        beside = [
            None
            if self._is_signed(each)
            else self._lettered(each, each.axis, 1) or self._lettered(each, each.axis, -1)
            for each in self.angles
        ]
        found = [one or other for one, other in zip(named, beside, strict=True)]
        if all(found) or self._is_named:
            x.hemisphere, y.hemisphere = found if all(found) else named
            self._doubt_hemispheres(beside)

    def _lettered(self, angle: Angle, axis: Axis, side: int) -> str | None:
        name = self._beside(angle, side)
        return name if name and holds_hemispheres(self.sample[name], axis, named=False) else None

    def _named_hemisphere(self, angle: Angle) -> str | None:
        """The nearest column that is called a hemisphere, or after this coordinate, and holds letters."""
        own, names = label(angle.numbers[0]), list(self.sample)

        def fits(name: str) -> bool:
            found, cells = label(name), self.sample[name]
            if found.part != "hemisphere":
                return (
                    found.is_angle
                    and found.axis == angle.axis
                    and holds_hemispheres(cells, angle.axis, False)
                )
            if found.rest != own.rest and not found.is_bare:
                return False
            if found.is_angle and found.axis == angle.axis:
                return not any(cells) or holds_hemispheres(cells, angle.axis, named=True)
            if found.axis == angle.axis:  # N/S
                return holds_hemispheres(
                    cells, angle.axis, named=not all(map(str.isdigit, filter(None, cells)))
                )
            is_plain = found.axis is None and not _BEARING.search(name)
            return (
                is_plain and not self._is_signed(angle) and holds_hemispheres(cells, angle.axis, named=True)
            )

        end = names.index(angle.numbers[-1]) + 0.1  # of two that are as near, the one after it
        return min(filter(fits, self._others()), key=lambda name: abs(names.index(name) - end), default=None)

    def _doubt_hemispheres(self, beside: Sequence[str | None]) -> None:
        """Notes the columns that may put a coordinate with no sign in the south or the west."""
        letters = [self._single_letters(axis) for axis in AXES]
        for angle, neighbour, own in zip(self.angles, beside, letters, strict=True):
            if angle.hemisphere or self._is_signed(angle):
                continue
            suspects = own if all(letters) else [neighbour] if neighbour and label(neighbour).is_bare else []
            sign = signs(angle.axis, named=False)
            self.doubtful += [
                name
                for name in suspects
                if any(sign.get(spelling(cell)) != 1 for cell in self.sample[name] if cell)
            ]
            self.doubtful += [  # named as one, but in words that are not known
                name
                for name in self._others()
                if label(name)[:3] == (angle.axis, "hemisphere", label(angle.numbers[0]).rest)
                and 0 < len(words := set(self.sample[name]) - {""}) <= 2
                and not any(re.search(r"\d\d|\d[.,]", word) for word in words)
            ]
            degrees = angle.numbers[0]  # whose first cell may be a unit, such as "degrees west"
            units = [cell for cell in self.sample[degrees][:1] if not re.search(r"\d", cell)]
            if any(map(_WEST_OR_SOUTH.search, [degrees, *units])):
                self.doubtful.append(degrees)

    def _single_letters(self, axis: Axis) -> list[str]:
        return [
            name
            for name in self.sample
            if all(len(cell) <= 1 for cell in self.sample[name])
            and holds_hemispheres(self.sample[name], axis, named=False)
        ]

    def _is_signed(self, angle: Angle) -> bool:
        return any(value < 0 for value in self._values(angle.numbers[0]))

    def _values(self, name: str) -> list[float]:
        return [value for cell in self.sample[name] if cell and (value := _degrees(cell)) is not None]

    def _beside(self, angle: Angle, side: int) -> str | None:
        """The column just after an angle's numbers (1) or just before them (-1), unless it is taken."""
        names = list(self.sample)
        at = names.index(angle.numbers[-1 if side > 0 else 0]) + side
        return names[at] if 0 <= at < len(names) and names[at] in self._others() else None

    def _others(self) -> list[str]:
        taken = [name for angle in self.angles for name in angle.names]
        return [name for name in self.sample if name not in taken]


def _degrees(cell: str) -> float | None:
    try:
        return degrees_in(cell)[0]
    except ValueError:
        return None


def plain_part(cell: str) -> str:
    """Degrees, minutes or seconds as `angle` takes them. What is more than a number stays as it is.

    >>> plain_part("48.0"), plain_part("(0)"), plain_part("3.05E+01"), plain_part("51 min")
    ('48', '-0', '30.5', '51')
    """
    if cell.isascii() and cell.isdigit():
        return cell
    if (unit := _UNIT.search(cell)) and label(unit[1]).part in ("degrees", "minutes", "seconds"):
        cell = cell[: unit.start()]
    try:
        return (
            cell
            if " " in cell
            else np.format_float_positional(number(cell, "," if "," in cell else "."), trim="-")
        )
    except ValueError:
        return cell


def _size(cell: str) -> float | None:
    """The one number in a cell, without its sign, its unit or its letter."""
    found = re.fullmatch(r"[^\w.,]*[NSEW]? *(\d+[.,]?\d*)\W*[NSEWº]?", plain_part(cell), re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None


def _mostly(truths: Sequence[bool]) -> bool:
    return 2 * sum(truths) > len(truths)
