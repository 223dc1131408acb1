"""What is said of the links, besides the links themselves."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recall_assets.linking.stages import missing
from recall_assets.linking.stages.exact.totals import Totals
from recall_assets.linking.stages.pairs import SpendingFacts
from recall_assets.settings import Settings

CURVE_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class LinkFacts(SpendingFacts):
    """The summary has a key for most of these."""

    links: int
    exact: bool
    links_upper_bound: int | None
    recall_estimate: float | None
    threshold: float | None
    notes: list[str]
    by_target: list[dict[str, Any]]
    recall_by_relation: list[dict[str, Any]]
    recall_by_size: list[dict[str, Any]]
    curve: list[list[int]]  # checks spent, and links in hand
    precision_lower_bound: float | None = 1.0
    f_score_lower_bound: float | None = None
    other_targets: list[dict[str, Any]] = field(default_factory=list)
    repeats: int = 0  # second and third looks
    overturned: int = 0
    new_pairs: int | None = None
    verdicts_expected: int | None = None
    linked_sources: int = 0  # rows with at least one link
    linked_targets: int = 0
    clusters: int | None = None  # in one list: the places that its rows stand for
    overlaps: bool = False  # whether the links have them
    warnings: list[str] = field(default_factory=list)
    regions: list[str] = field(default_factory=list)  # the folders of the checks that are kept


def exact_link_facts(
    settings: Settings,
    totals: Totals,
    sizes: Callable[[], Iterable[np.ndarray]],
    linked: Mapping[str, np.ndarray],
    curve: list[list[int]],
) -> LinkFacts:
    met = {
        "recall_target": settings.recall,
        "links": totals.links,
        "recall_lower_bound": 1.0,
        "status": "met",
    }
    return LinkFacts(
        links=totals.links,
        exact=True,
        links_upper_bound=totals.links,
        recall_estimate=1.0,
        threshold=None,
        notes=[],
        by_target=[met],
        recall_by_relation=missing.all_by_relation(totals.relations),
        recall_by_size=missing.all_by_size(sizes),
        curve=curve,
        overlaps=settings.measures_overlap,
        linked_sources=int(np.count_nonzero(linked["source"])),
        linked_targets=int(np.count_nonzero(linked["target"])),
        geos_fallbacks=totals.geos_fallbacks,
    )


def curve_of(verdicts: Iterable[np.ndarray], checks: int, links: int) -> list[list[int]]:
    """Verified links in hand against checks spent. It starts from the links that cost nothing."""
    spent = np.unique(np.linspace(0, checks, CURVE_POINTS).astype(np.int64))
    in_hand, before = np.zeros(len(spent), np.int64), 0
    for is_link in verdicts:
        in_hand += np.searchsorted(np.flatnonzero(is_link), spent - before)
        before += len(is_link)
    return np.column_stack([spent, in_hand + links - in_hand[-1]]).tolist()
