"""Small charts as standalone SVG. Importing matplotlib would cost more than the whole report does."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

from recall_assets.report.templating import COLOURS, fill, percent

Points = Sequence[tuple[float, float]]

_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 28, 36, 46  # margins, in pixels
_GUIDE_STYLES = (("#1b2733", "7 4"), ("#7d8995", "2 4"))


def line_chart(
    series: Mapping[str, Points],
    *,
    x_label: str = "",
    y_label: str = "",
    title: str = "",
    guides: Mapping[str, Points] | None = None,
    y_percent: bool = False,
    width: int = 640,
    height: int = 320,
) -> str:
    """A line for each named list of (x, y). `guides` are dashed. Points that are not finite are left out.

    >>> line_chart({"validation": [(1, 0.6), (2, 0.4)]}, x_label="Epoch", y_label="Loss")[:4]
    '<svg'
    """
    styled = [
        *zip(series.items(), cycle((colour, "") for colour in COLOURS)),
        *zip((guides or {}).items(), cycle(_GUIDE_STYLES)),
    ]
    finite = [[point for point in points if all(map(math.isfinite, point))] for (_, points), _ in styled]
    x = _Axis.over((x for points in finite for x, _ in points), _LEFT, width - _RIGHT)
    y = _Axis.over((y for points in finite for _, y in points), height - _BOTTOM, _TOP)
    lines = [
        {"name": name, "colour": colour, "dashes": dashes, "points": [(x.at(a), y.at(b)) for a, b in points]}
        for ((name, _), (colour, dashes)), points in zip(styled, finite, strict=True)
    ]
    return _chart(
        (width, height),
        title=title,
        x_label=x_label,
        y_label=y_label,
        x_ticks=x.labelled(_short),
        y_ticks=y.labelled(percent if y_percent else _short),
        lines=lines,
        bars=[],
    )


def bar_chart(
    labels: Sequence[str],
    values: Sequence[float],
    *,
    x_label: str = "",
    y_label: str = "",
    title: str = "",
    width: int = 640,
    height: int = 320,
) -> str:
    """An upright bar for each label. Where labels would collide, only some are printed.

    >>> bar_chart(["0.0", "0.5"], [900, 40], x_label="Score", y_label="Candidates")[:4]
    '<svg'
    """
    y = _Axis.over(filter(math.isfinite, values), height - _BOTTOM, _TOP)
    slot = (width - _LEFT - _RIGHT) / max(len(labels), 1)
    bars = [
        {
            "name": f"{label}: {value:,.10g}",
            "x": round(_LEFT + (place + 0.08) * slot, 1),
            "y": min(y.at(value), y.at(0)),
            "width": round(0.84 * slot, 1),
            "height": round(max(abs(y.at(value) - y.at(0)), 1 if value else 0), 1),
        }
        for place, (label, value) in enumerate(zip(labels, values, strict=True))
        if math.isfinite(value)
    ]
    every = math.ceil((7 * max(map(len, labels), default=0) + 10) / slot)
    return _chart(
        (width, height),
        title=title,
        x_label=x_label,
        y_label=y_label,
        x_ticks=[(round(_LEFT + (place + 0.5) * slot), label) for place, label in enumerate(labels)][::every],
        y_ticks=y.labelled(_short),
        lines=[],
        bars=bars,
    )


@dataclass(frozen=True)
class _Axis:
    ticks: list[float]
    start: float  # the pixels of the first and last tick
    end: float

    @classmethod
    def over(cls, values: Iterable[float], start: float, end: float) -> "_Axis":
        """Round ticks that cover zero and the values."""
        covered = [0, *values]
        low, high = min(covered), max(covered)
        high = high if high > low else 1
        power = 10 ** math.floor(math.log10((high - low) / 6))
        step = next(step * power for step in (1, 2, 5, 10) if 6 * step * power >= high - low)
        if all(value == int(value) for value in covered) and high > 1:
            step = max(step, 1)  # counts have no halves
        steps = range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)
        return cls([number * step for number in steps], start, end)

    def at(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)

    def labelled(self, spell: Callable[[float], str]) -> list[tuple[float, str]]:
        return [(self.at(tick), spell(tick)) for tick in self.ticks]


def axis_end(high: float) -> float:
    """Where an axis that runs from zero to `high` ends, so that a guide can be drawn right across."""
    return _Axis.over([high], 0, 1).ticks[-1]


def _short(number: float) -> str:
    if abs(number) >= 1e6:
        return f"{number / 1e6:,g}M"
    return f"{number / 1e3:g}k" if abs(number) >= 1e3 else f"{number:g}"


def _chart(size: tuple[int, int], **marks: object) -> str:
    width, height = size
    frame = {"left": _LEFT, "right": width - _RIGHT, "top": _TOP, "bottom": height - _BOTTOM}
    return fill("chart.html", width=width, height=height, colour=COLOURS[0], **frame, **marks)
