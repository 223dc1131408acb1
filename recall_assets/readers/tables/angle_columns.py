"""The columns that make up a longitude and a latitude, and the others that lie around them."""

from dataclasses import dataclass

from recall_assets.readers.tables.cells import Sample
from recall_assets.readers.tables.coordinate_names import Axis, label
from recall_assets.readers.tables.coordinates_text import degrees_in


@dataclass
class Angle:
    """The columns of one coordinate."""

    axis: Axis
    numbers: list[str]  # degrees, and then minutes and seconds if it has them
    hemisphere: str | None = None

    @property
    def names(self) -> list[str]:
        return [*self.numbers, *filter(None, [self.hemisphere])]


class Neighbours:
    """What a search for more parts of two angles has to go by. It adds those that it finds to them."""

    def __init__(self, angles: list[Angle], sample: Sample) -> None:
        self.angles, self.sample = angles, sample
        self.doubtful: list[str] = []  # columns that may be parts, and were not taken
        labels = [label(angle.numbers[0]) for angle in angles]
        self.is_named = all(
            each.is_angle or each.part == "degrees" for each in labels
        )  # and not just x and y

    def could_be_degrees(self) -> bool:
        sizes = [abs(value) for angle in self.angles for value in self.values(angle.numbers[0])]
        return 2 * sum(size > 360 for size in sizes) <= len(sizes)

    def values(self, name: str) -> list[float]:
        return [value for cell in self.sample[name] if cell and (value := degrees_or_none(cell)) is not None]

    def beside(self, angle: Angle, side: int) -> str | None:
        """The column just after an angle's numbers (1) or just before them (-1), unless it is taken."""
        names = list(self.sample)
        at = names.index(angle.numbers[-1 if side > 0 else 0]) + side
        return names[at] if 0 <= at < len(names) and names[at] in self.others() else None

    def others(self) -> list[str]:
        taken = [name for angle in self.angles for name in angle.names]
        return [name for name in self.sample if name not in taken]


def degrees_or_none(cell: str) -> float | None:
    try:
        return degrees_in(cell)[0]
    except ValueError:
        return None
