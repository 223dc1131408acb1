"""Everything that a report shows, as plain values."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class ReportContent:
    title: str
    summary: dict[str, Any]
    """The run's summary, as `link --json` prints it."""
    curve: list[tuple[int, int]]
    """(checks spent, links in hand), rising, up to 200 points."""
    link_points: np.ndarray
    """Shape (n, 2): the places of up to 50,000 links."""
    link_relations: list[str]
    """One word for each of `link_points`."""
    shapes: list[tuple[bytes, bytes]]
    """Source and target WKB of up to 1,500 links."""
    geographic: bool
    """Whether coordinates are longitude and latitude."""
    problems: list[dict[str, Any]]
    """The first 200 rows that were rejected or repaired: layer, row, id, outcome and reason."""
