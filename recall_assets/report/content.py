"""Everything that a report shows, as plain values."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from recall_assets.report.distances import Distances

SURE_SCORE = 0.9  # nine to one: below it, a link of an estimate is worth a look
# The kinds of link that the map of a match tells apart, the more trusted first.
BY_VERDICT = ("verified match", "match on the model's word")
BY_SCORE = (f"sure match (score ≥ {SURE_SCORE})", "doubtful match")


class Example(NamedTuple):
    """One pair of a match. The first of each two values is the source's."""

    shapes: tuple[bytes, bytes]  # WKB, which is empty for a row with no shape
    values: list[tuple[str, str, str]]  # a name, such as "id", and its value on each side
    linked: bool
    verdict: bool | None
    distance: float | None
    score: float | None = None


@dataclass(frozen=True)
class ReportContent:
    title: str
    summary: dict[str, Any]
    """The run's summary, as `link --json` prints it."""
    curve: list[tuple[int, int]]
    """(checks spent, links in hand), rising, up to 200 points."""
    link_points: np.ndarray
    """Shape (n, 2): the places of up to 50,000 links."""
    link_kinds: list[str]
    """For each of `link_points`, its relation, its band of distance, or one of `BY_VERDICT` or `BY_SCORE`."""
    shapes: list[tuple[bytes, bytes]]
    """Source and target WKB of up to 1,500 links."""
    crs: str | None
    """Of all the coordinates."""
    problems: list[dict[str, Any]]
    """The first 200 rows that were rejected or repaired: layer, row, id, outcome and reason."""
    backdrop: dict[str, list[bytes]] = field(default_factory=dict)
    """WKB of a few thousand rows of both layers: "unlinked-source", "unlinked-target" and "other".
    A join by distance has its targets under "every-target"."""
    unlinked: dict[str, list[dict[str, str]]] = field(default_factory=dict)
    """For each side, its first rows with no link: row, id and carried attributes."""
    examples: dict[str, list[Example]] = field(default_factory=dict)
    """For a judged run, some "accepted", "doubtful" and "rejected" pairs. For an estimate, some "surest" and
    "least sure" links."""
    changes: list[dict[str, Any]] = field(default_factory=list)
    """The first rows of a dataset's changes.parquet."""
    by_text: bool = False
    """Whether rows were also found by rare text, so that the rejected ones took part."""
    off_the_map: int = 0
    """Links that were found by their text: their rows lie far apart, or one has no shape."""
    rows_with_duplicates: int = 0
    """In one list, the rows at either end of a link."""
    change_points: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """Shape (n, 2): the places of up to 20,000 of a dataset's changes."""
    change_kinds: list[str] = field(default_factory=list)
    """For each of `change_points`: "added", "removed" or "changed"."""
    distances: Distances | None = None
    """Only of a join by distance, or of the nearest, that has links."""
    far_ends: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """In such a join, for each of `link_points`, the nearest point of the target's box."""
    largest: bool = False
    """Whether each source has only its largest overlap."""
