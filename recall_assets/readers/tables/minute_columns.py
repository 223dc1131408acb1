"""Which columns beside a longitude and a latitude hold their minutes and seconds.

`lat_min` may be a minimum, and `minutes` a travel time. So minutes are taken only after whole degrees.
"""

import re
from collections.abc import Sequence

import numpy as np

from recall_assets.readers.tables.angle_columns import Angle, Neighbours, degrees_or_none
from recall_assets.readers.tables.cells import Sample
from recall_assets.readers.tables.coordinate_names import Part, label, with_prefix
from recall_assets.readers.tables.coordinates_text import number

_UNIT = re.compile(r" ?([^\W\d]{3,8})\.?$")  # a word: a lone S is south
_FRACTION = re.compile("frac|tenth|hundredth|thousandth")
_HOURS = re.compile(r"hours?|hrs?|hh|stunden?|heures?|horas?", re.IGNORECASE)  # whose minutes are a time's


class MinuteColumns(Neighbours):
    def __init__(self, angles: list[Angle], sample: Sample, has_crs: bool) -> None:
        super().__init__(angles, sample)
        # Small numbers called x and y, in no CRS, are more likely a plan's or a picture's than degrees.
        self._is_plan = not (has_crs or self.is_named) and all(label(each.numbers[0]).axis for each in angles)
        self.assumed: list[str] = []  # taken for minutes or seconds, though they have no name
        if self.could_be_degrees() and self._find_numbers("minutes"):
            self._find_numbers("seconds")

    def _find_numbers(self, part: Part) -> bool:
        """Adds the next part to both angles, or notes the columns that may hold it."""
        named = [self._named(angle, part) for angle in self.angles]
        beside = [self.beside(angle, 1) for angle in self.angles]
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
                is_prefixed = name and name.casefold() == with_prefix(angle.numbers[0], part)
                if name and not (label(name).part or is_prefixed or name.startswith(angle.numbers[0])):
                    self.assumed.append(name)
                angle.numbers += filter(None, [name])
        elif all(name and self._casts_doubt(name) for name in beside):
            self.doubtful += filter(None, beside)
        elif self.is_named:
            self.doubtful += [
                name for name in beside if name and label(name).is_bare and not label(name).part
            ]
            self.doubtful += [name for name in self.others() if self._is_stray(name, part)]
        return bool(taken)

    def _named(self, angle: Angle, part: Part) -> str | None:
        """The column whose name is that of the degrees, but for the part."""
        prefixed = with_prefix(angle.numbers[0], part)
        for name in self.others():
            if name.casefold() == prefixed and self._is_sexagesimal(name):
                return name
        if part == "minutes" and not self.is_named and not self._siblings(angle, "seconds"):
            return None  # x_min
        is_sure = label(angle.numbers[-1]).part is not None  # lat_min after lat_deg, whatever it holds
        return next(
            (name for name in self._siblings(angle, part) if is_sure or self._is_sexagesimal(name)), None
        )

    def _siblings(self, angle: Angle, part: Part) -> list[str]:
        own = label(angle.numbers[0])
        return [
            name
            for name in self.others()
            if label(name)[:3] == (own.axis, part, own.rest)
            and (own.axis or own.rest)
            and not self._is_minimum(name)
        ]

    def _is_minimum(self, name: str) -> bool:
        maximum = name.casefold().replace("min", "max")
        return maximum != name.casefold() and maximum in map(str.casefold, self.sample)

    def _casts_doubt(self, name: str) -> bool:
        """For numbers up to 60 that follow whole degrees."""
        is_bound = (
            self._is_minimum(name) or label(name).rest.startswith("max") or name.casefold().endswith("max")
        )
        return not is_bound and (label(name).is_bare or not self._is_plan)

    def _may_be(self, name: str, angle: Angle, part: Part) -> bool:
        """For the column after an angle: whether it is called `part`, or has no name of its own."""
        found = label(name)
        if not found.is_bare or found.axis not in (None, angle.axis) or self._is_minimum(name):
            return False
        return self.is_named if found.part is None else found.part == part and found.axis is None

    def _is_stray(self, name: str, part: Part) -> bool:
        found = label(name)
        if found.is_angle and _FRACTION.search(found.rest):
            return any(self.sample[name])
        if found.part is None:  # such as minutes in a language that is not listed
            is_likely = found.is_angle and part == "minutes" and "max" not in found.rest
        else:
            is_likely = found.part == part and found.is_bare and not self._is_minimum(name)
            is_likely &= found.axis is not None or not any(map(_HOURS.fullmatch, self.sample))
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
                if adds and (
                    (size := _size(cell)) is not None or (size := degrees_or_none(cell)) is not None
                ):
                    whole.append(size.is_integer())
        return whole

    def _disagrees(self, angle: Angle, name: str) -> bool:
        """Whether a column that is called minutes is not just the decimals of one that is called degrees."""
        if label(angle.numbers[-1]).part is None:
            return False
        sizes = zip(map(_size, self.sample[angle.numbers[-1]]), map(_size, self.sample[name]), strict=True)
        return any(abs(whole % 1 * 60 - part) > 1 for whole, part in sizes if whole and part)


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
