"""How far to look for a match, and how many candidates to keep, from how far apart tie points lie."""

import math

import numpy as np

from recall_assets.linking.geometry.proximity.neighbours import SPACING_NEIGHBOUR
from recall_assets.linking.stages.choosing.columns import MARGIN, Lead
from recall_assets.linking.stages.choosing.probe import Probe

# Matches that differ in name or outline lie further apart than tie points, so the distance is some times
# this quantile of theirs. Outlines agree by chance so often that only their median can be trusted.
TEXT_QUANTILE, OUTLINE_QUANTILE, ROOM = 0.9, 0.5, 3
SAME_SIZE = 0.1  # outlines whose radius and length differ by no more than this share are tie points
OUTLINE_NEIGHBOURS = 32
LEAST_FOR_POINTS, LEAST_FOR_SHAPES = 50, 10  # metres: a door from a roof, and one survey from another
# Of the spacing. The first costs next to no candidates, and the second gives each row about one.
FREE_SHARE, BY_POSITION_SHARE = 0.05, 0.35
# Pairs within the distance: so many for each row keep the work linear, and a small job can afford more.
PAIRS_PER_ROW, FEW_PAIRS = 40, 2_000_000
SPARE_CANDIDATES, PARTNERS_QUANTILE = 2, 0.9
ROUND_NUMBERS = (0.5, 1, 2, 3, 5, 10)


def distance_for(probe: Probe, lead: Lead | None) -> float:
    """A round number of metres, or of the layers' own unit if they have no CRS."""
    on_the_ground = probe.source.layer.facts.crs is not None
    least = (LEAST_FOR_SHAPES if probe.of_shapes else LEAST_FOR_POINTS) * on_the_ground
    if not probe.metres.size:
        return least
    gaps = np.maximum(probe.metres - probe.source.radius - probe.target.radius, 0)
    spacing = float(np.median(np.ptp(probe.metres[:, :SPACING_NEIGHBOUR], axis=1)))
    if probe.of_shapes:
        near = np.s_[:, :OUTLINE_NEIGHBOURS]
        shown = ROOM * _quantile(probe.metres[near], _same_outline(probe)[near], OUTLINE_QUANTILE)
        size = float(np.median(probe.source.radius + probe.target.radius))
        unique = lead.ties & (lead.ties.sum(1, keepdims=True) == 1) if lead else np.zeros(gaps.shape, bool)
        by_text = ROOM * _quantile(gaps, unique, OUTLINE_QUANTILE)
        wanted = max(min(shown, size), by_text, least or size / 2)
    elif lead:
        wanted = max(ROOM * _quantile(gaps, lead.ties, TEXT_QUANTILE), FREE_SHARE * spacing, least)
    else:
        wanted = max(BY_POSITION_SHARE * spacing, least)
    rows = min(side.layer.facts.rows for side in (probe.source, probe.target))
    share = max(PAIRS_PER_ROW, FEW_PAIRS / rows) / gaps.shape[1]
    crowded = float(np.quantile(gaps, share)) if share < 1 else math.inf
    return min(_rounded(wanted, up=True), max(_rounded(crowded, up=False), LEAST_FOR_SHAPES * on_the_ground))


def nearest_for(probe: Probe, lead: Lead | None) -> int | None:
    """None for lines and areas, of which any number may be parts of one."""
    if probe.of_shapes:
        return None
    partners = lead.ties[:, probe.near_half].sum(1) if lead else np.zeros(0)
    usual = np.quantile(partners[partners > 0], PARTNERS_QUANTILE) if partners.any() else 1
    return math.ceil(usual) + SPARE_CANDIDATES


def _same_outline(probe: Probe) -> np.ndarray:
    sizes = (probe.source.radius, probe.target.radius), (probe.source.length, probe.target.length)
    return np.logical_and(*(np.abs(one - other) < SAME_SIZE * np.maximum(one, other) for one, other in sizes))


def _quantile(metres: np.ndarray, ties: np.ndarray, share: float) -> float:
    """Of the distances of tie points, less those that chance gives, as the farther neighbours show it."""
    half = -(-ties.shape[1] // 2)
    chance = ties[:, half:].sum() / max(ties[:, half:].size, 1)
    order = np.argsort(metres[:, :half], axis=None, kind="stable")
    beyond_chance = np.cumsum(ties[:, :half].ravel()[order] - chance)
    if beyond_chance[-1] <= MARGIN * np.sqrt(2 * ties[:, half:].sum()):
        return 0.0
    return float(metres[:, :half].ravel()[order[np.argmax(beyond_chance >= share * beyond_chance[-1])]])


def _rounded(value: float, up: bool) -> float:
    """To 1, 2, 3 or 5 times a power of ten, so that next month's data mostly give the same."""
    if not 0 < value < math.inf:
        return value
    steps = [float(f"{each}e{math.floor(math.log10(value))}") for each in ROUND_NUMBERS]
    return (
        min(each for each in steps if each >= value) if up else max(each for each in steps if each <= value)
    )
