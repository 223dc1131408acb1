"""Columns that are named as minutes, seconds or a hemisphere, and whose values begin below the sample."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from recall_assets.readers.column_names import simplify
from recall_assets.readers.tables.cells import SAMPLE_ROWS, Sample
from recall_assets.readers.tables.coordinate_names import label

# Gives the rows of the whole table that have a value in any of some columns, with the cells of a sample's.
RowsWith = Callable[[list[str]], Iterator[Sequence[str]]]
_OTHER_PARTS = re.compile(r".*[ms](lat|lon|lng)\w*|.*[qc]uadrant.*|(is)?(west|south)(ern)?")


def with_late_parts(sample: Sample, taken: Sequence[str], rows_with: RowsWith) -> Sample:
    """The sample, and the first rows that fill such columns. Those `taken` are read in any case."""
    empty = [name for name in sample if name not in taken and _names_a_part(name)]
    while empty := [name for name in empty if not any(sample[name])]:
        if not (rows := list(islice(rows_with(empty), SAMPLE_ROWS))):
            break
        sample = {name: [*sample[name], *(row[at] for row in rows)] for at, name in enumerate(sample)}
    return sample


def _names_a_part(name: str) -> bool:
    found = label(name)
    if found.part in (None, "degrees"):
        return _OTHER_PARTS.fullmatch(simplify(name)) is not None
    return found.is_bare or found.axis is not None
