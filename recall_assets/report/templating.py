"""The report's templates, and how numbers are spelled in them. All text is escaped."""

from typing import Any

import jinja2

from recall_assets.report.wording import count, counted, duration, mend, percent, percent_down, shortfall

# From the Okabe-Ito palette, which stays apart in every kind of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#3d4852")


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("recall_assets.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,  # a template is filled once, so compiling it is the cost
)
_TEMPLATES.filters.update(
    {spell.__name__: spell for spell in (count, counted, percent, percent_down, duration, shortfall, mend)}
)


def fill(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
