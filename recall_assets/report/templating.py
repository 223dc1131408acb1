"""The report's templates, and how numbers are spelled in them. All text is escaped."""

import math
from typing import Any

import jinja2

# From the Okabe-Ito palette, which stays apart in every kind of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#3d4852")


def count(number: float) -> str:
    return f"{round(number):,}"


def counted(number: float, noun: str) -> str:
    """
    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')
    """
    return f"{count(number)} {noun}{'' if round(number) == 1 else 's'}"


def percent(share: float) -> str:
    """A setting, such as a recall target, as it was given."""
    return f"{100 * share:.10g}%"


def percent_down(share: float) -> str:
    """A result, rounded down so that it claims no more than holds.

    >>> percent_down(0.89999), percent_down(0.9), percent_down(1)
    ('89.9%', '90.0%', '100%')
    """
    tenths = math.floor(1000 * share + 1e-9)  # the addend undoes binary rounding of exact tenths
    return "100%" if tenths >= 1000 else f"{tenths / 10:.1f}%"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.{2 if seconds < 10 else 1}f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("recall_assets.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,  # a template is filled once, so compiling it is the cost
)
_TEMPLATES.filters.update(
    {spell.__name__: spell for spell in (count, counted, percent, percent_down, duration)}
)


def fill(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
