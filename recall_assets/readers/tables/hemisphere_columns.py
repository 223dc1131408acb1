"""Which columns beside a longitude and a latitude hold their hemispheres.

One that is not named as such counts only if both coordinates have one: a lone W may be the wind.
"""

import re
from collections.abc import Sequence

from recall_assets.readers.column_names import simplify
from recall_assets.readers.tables.angle_columns import Angle, Neighbours
from recall_assets.readers.tables.cells import Sample
from recall_assets.readers.tables.coordinate_names import AXES, Axis, Label, label
from recall_assets.readers.tables.hemispheres import holds_hemispheres, signs, spelling

_BEARING = re.compile("dir|richtung|cardinal|ref|sign|^h$", re.IGNORECASE)  # which need not be a hemisphere
_QUADRANT = re.compile("[qc]uadrant", re.IGNORECASE)
_FLAG = {"x": re.compile(r"(is)?west(ern)?"), "y": re.compile(r"(is)?south(ern)?")}
_TOWN, _COUNTRY = 2.0, 10.0  # degrees across
_WEST_OR_SOUTH = re.compile(
    r"(?:(?<![^\W_])|(?-i:(?<=[a-z])(?=[A-Z])))"  # the start of a word
    r"(w|west(ern|liche?)?|ouest|oeste|ovest|v[eä]st|западная"
    r"|south(ern)?|s(u|ü|ue)d(liche?)?|sul|syd|zuid|южная|sur(?![ _]+\w))(?![^\W_])"  # not French "sur"
    r"|[(°] *s\b|latitude? s$|longitude?\W+o\W*$",
    re.IGNORECASE,
)


class HemisphereColumns(Neighbours):
    def __init__(self, angles: list[Angle], sample: Sample) -> None:
        super().__init__(angles, sample)
        self.unsigned: list[str] = []  # degrees that are headed south or west, and are never negative
        if self.could_be_degrees():
            self._find_hemispheres()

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
        if not all(found):
            named = [
                None if name and self._names_regions(name, angle) else name
                for angle, name in zip(self.angles, named, strict=True)
            ]
        is_pair = all(found) and (any(named) or self._are_laid_out_alike(beside))
        if all(found) or self.is_named:
            x.hemisphere, y.hemisphere = found if is_pair else named
            if bool(x.hemisphere) != bool(y.hemisphere) and self._holds_quadrants(
                both := x.hemisphere or y.hemisphere or ""
            ):
                x.hemisphere = y.hemisphere = both
            self._doubt_hemispheres(beside)

    def _names_regions(self, name: str, angle: Angle) -> bool:
        """Whether a column such as east_west divides a country, and not the Earth."""
        sign = signs(angle.axis, named=True)
        sides = [sign.get(spelling(cell)) for cell in self.sample[name]]
        if label(name).is_angle or label(name).axis is None or not {1, -1} <= set(sides):
            return False
        values = self.values(angle.numbers[0])
        return max(values, default=0) < 0 or _lie_in_one_hemisphere(values, _COUNTRY)

    def _are_laid_out_alike(self, beside: Sequence[str | None]) -> bool:
        """Whether both columns follow their coordinates, or both go before them."""
        return any(beside == [self.beside(angle, side) for angle in self.angles] for side in (1, -1))

    def _lettered(self, angle: Angle, axis: Axis, side: int) -> str | None:
        name = self.beside(angle, side)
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
            if found.rest != own.rest and not found.is_bare and not self._is_unclaimed(found):
                return False
            if found.is_angle and found.axis == angle.axis:
                return not any(cells) or holds_hemispheres(cells, angle.axis, named=True)
            is_plain = found.axis is None and not _BEARING.search(name) and not self._is_signed(angle)
            has_words = not all(cell.lstrip("+-").isdigit() for cell in cells if cell)  # 1 may mean anything
            return (found.axis == angle.axis or is_plain) and holds_hemispheres(cells, angle.axis, has_words)

        end = names.index(angle.numbers[-1]) + 0.1  # of two that are as near, the one after it
        return min(filter(fits, self.others()), key=lambda name: abs(names.index(name) - end), default=None)

    def _is_unclaimed(self, part: Label) -> bool:
        """Whether a name such as lat_hem_flag has an axis, and no other coordinate shares its other words."""
        degrees = {(part.axis, None, part.rest), (part.axis, "degrees", part.rest)}
        return part.axis is not None and not any(label(name)[:3] in degrees for name in self.sample)

    def _doubt_hemispheres(self, beside: Sequence[str | None]) -> None:
        """Notes the columns that may put a coordinate with no sign in the south or the west."""
        letters = [self._lettered_anywhere(axis) for axis in AXES]
        for angle, neighbour, own in zip(self.angles, beside, letters, strict=True):
            if angle.hemisphere or self._is_signed(angle):
                continue
            suspects = [name for name in self.others() if self._holds_quadrants(name)]
            if all(letters):
                suspects += own
            elif neighbour and (all(beside) or self._may_stand_alone(neighbour, angle)):
                suspects.append(neighbour)
            sign = signs(angle.axis, named=True)
            self.doubtful += [
                name
                for name in suspects
                if any(sign.get(spelling(cell)) != 1 for cell in self.sample[name] if cell)
            ]
            self.doubtful += [  # named as one, but in words that are not known
                name
                for name in self.others()
                if label(name).axis == angle.axis
                and (
                    label(name)[1:3] == ("hemisphere", label(angle.numbers[0]).rest)
                    or _WEST_OR_SOUTH.search(name)
                )
                and 0 < len(words := set(self.sample[name]) - {""}) <= 2
                and not any(re.search(r"\d\d|\d[.,]", word) for word in words)
            ]
            self.doubtful += [
                name
                for name in self.others()
                if self._is_flag(name, angle.axis) or self._is_not_understood(name)
            ]
            degrees = angle.numbers[0]  # whose first cell may be a unit, such as "degrees west"
            units = [cell for cell in self.sample[degrees][:1] if not re.search(r"\d", cell)]
            if any(map(_WEST_OR_SOUTH.search, [degrees, *units])):
                self.unsigned.append(degrees)

    def _may_stand_alone(self, name: str, angle: Angle) -> bool:
        """Whether letters beside just one coordinate may be its hemisphere, and not the way a bus goes."""
        if not label(name).is_bare:
            return False
        is_mixed = len({spelling(cell) for cell in self.sample[name] if cell}) > 1
        return not (is_mixed and _lie_in_one_hemisphere(self.values(angle.numbers[0]), _TOWN))

    def _holds_quadrants(self, name: str) -> bool:
        """Such as NW. Beside a negative coordinate, they are those of a city."""
        return (
            bool(_QUADRANT.search(name) or label(name).part == "hemisphere")
            and not _BEARING.search(name)
            and not self._has_signs()
            and {re.sub(r"\W", "", spelling(cell)) for cell in self.sample[name] if cell}
            <= {"ne", "nw", "se", "sw"}
        )

    def _is_flag(self, name: str, axis: Axis) -> bool:
        """Such as is_west, where some row has it set."""
        if not _FLAG[axis].fullmatch(simplify(name)) or self._has_signs():
            return False
        cells = {cell.lower().removesuffix(".0") for cell in self.sample[name]}
        return bool(others := cells - {"", "0", "false", "no", "n"}) and others <= {"1", "true", "yes", "y"}

    def _is_not_understood(self, name: str) -> bool:
        """Whether a column that is just called a hemisphere has words that are none of those known."""
        if label(name)[:3] != (None, "hemisphere", "") or _BEARING.search(name) or self._has_signs():
            return False
        words = {spelling(cell) for cell in self.sample[name] if re.search(r"[^\W\d]", cell)}
        return bool(words - {*signs("x", named=True), *signs("y", named=True)})

    def _has_signs(self) -> bool:
        return any(map(self._is_signed, self.angles))

    def _lettered_anywhere(self, axis: Axis) -> list[str]:
        """Words count only in a table that shows no other way of writing south and west."""
        longest = 1 if self._has_signs() else len("northern")
        return [
            name
            for name in self.sample
            if all(len(cell) <= longest for cell in self.sample[name])
            and holds_hemispheres(self.sample[name], axis, named=False)
        ]

    def _is_signed(self, angle: Angle) -> bool:
        return any(value < 0 for value in self.values(angle.numbers[0]))


def _lie_in_one_hemisphere(degrees: Sequence[float], across: float) -> bool:
    """Places in both are not all at much the same distance from the line between them, unless near it."""
    least, most = min(degrees, default=0), max(degrees, default=0)
    return most - least <= across <= least and most <= 180 - 2 * across
