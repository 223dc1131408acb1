"""A header of several rows, as one row of names."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from recall_assets.readers.column_names import GEOMETRY_NAMES, well_known
from recall_assets.readers.tables.cells import Covered, Row, cell_at
from recall_assets.readers.tables.coordinate_names import label, point_columns


def joined_downwards(rows: Sequence[Row]) -> list[Row]:
    """Joins a row that names the geometry with the next, if that goes on with the header.

    It does if it names the parts of the coordinates, or the same columns again, as merged cells do.
    """
    joined = list(rows[:1])
    for number, lower in rows[1:]:
        upper = joined[-1][1]
        if (parts := _parts_under(upper, lower)) or _repeats_geometry(upper, lower):
            names = _joined(upper, lower)
            joined[-1] = number, [parts.get(at, name) for at, name in enumerate(names)]
        else:
            joined.append((number, lower))
    return joined


def header_names(header: Row, rows: Sequence[Row]) -> list[str]:
    """The header's cells. An empty one takes the name above it, or that of a coordinate merged across it."""
    number, names = header[0], list(header[1])
    for at, name in enumerate(names):
        if isinstance(name, Covered) and at and label(names[at - 1]).axis:
            names[at] = names[at - 1]
    for above, cells in reversed([row for row in rows if row[0] < number]):
        if above != number - 1 or sum(map(bool, cells)) < 2:  # a title
            break
        # Without a name over one of the header's own, the row is a note rather than the top of the header.
        if not any(cell and cell_at(names, at) for at, cell in enumerate(cells)):
            break
        number, names = above, [name or cell for name, cell in zip_longest(names, cells, fillvalue="")]
    return [names[0].lstrip("# "), *names[1:]]


def _parts_under(upper: Sequence[str], lower: Sequence[str]) -> dict[int, str]:
    """Names such as "Latitude Min" by column. The coordinate may be named over any one of its parts."""
    if any(label(top).axis and re.search(r"\d", bottom) for top, bottom in zip(upper, lower, strict=False)):
        return {}
    groups: list[dict[str, int]] = []
    for at, cell in enumerate(lower):
        found = label(cell)
        if found.part and not found.rest and not found.is_angle:
            if not groups or found.part in groups[-1] or _starts_anew(upper, groups[-1], at):
                groups.append({})
            groups[-1][found.part] = at
    names: dict[int, str] = {}
    for group in (each for each in groups if len(each) > 1 or "hemisphere" in each):  # not a mere unit
        # Where only the hemisphere has a name of its own, that of the coordinate is a column earlier.
        over = (cell_at(upper, at) for at in (*group.values(), max(min(group.values()) - 1, 0)))
        if coordinate := next((cell for cell in over if label(cell).axis), None):
            names |= {at: f"{coordinate} {lower[at]}" for at in group.values()}
    return names if {label(name).axis for name in names.values()} >= {"x", "y"} else {}


def _starts_anew(upper: Sequence[str], group: dict[str, int], at: int) -> bool:
    """Whether a column lies under another coordinate than the parts before it."""
    axes = {label(cell_at(upper, each)).axis for each in (*group.values(), at)}
    return axes >= {"x", "y"}


def _repeats_geometry(upper: Sequence[str], lower: Sequence[str]) -> bool:
    same = [one for one, other in zip(upper, lower, strict=False) if one == other]
    return bool(point_columns(same) or (well_known(GEOMETRY_NAMES[:-1], same)))


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """A name that spans several columns goes before each of theirs, as in "People 2020"."""
    names, span = [], ""
    for at, (top, bottom) in enumerate(zip_longest(upper, lower, fillvalue="")):
        if top:
            spans = not cell_at(upper, at + 1) and cell_at(lower, at + 1) and top != bottom
            span = top if spans and not label(top).axis else ""
        names.append(f"{span} {bottom}" if span and bottom else top or bottom)
    return names
