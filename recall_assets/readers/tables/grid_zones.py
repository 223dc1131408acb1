"""Zones of grids other than UTM, such as Gauss-Krüger and State Plane. None of them alone gives a CRS."""

import re
from collections.abc import Sequence

_GRID = (
    r"gk|gau(ss|ß)(kr(u|ü|ue)ger|boaga)?|stateplane(coordinate)?|stpl|sp|spcs?|fips|mtm|lambert|cc|lo|nad"
    r"|proj(ection)?|coord(inate)?|crs"
)
_ZONE = r"zon[ae]|streifen|strip|belt|fuso|faja|strefa|kaista"
# Of a column, simplified. "Zone" alone is more often one of fares or of planning.
GRID_ZONE_NAMES = (
    rf"(({_GRID})\d*)+({_ZONE})(number|num|no|nr|code|id|name)?|({_ZONE})({_GRID})"
    r"|(meridian)?streifen(nummer|nr)?|kennziffer|stateplane|spcs\d*|系番号|座標系|带号"
)
_STATES = (
    "al alabama ak alaska az arizona ar arkansas ca california co colorado fl florida ga georgia hi hawaii "
    "id idaho il illinois in indiana ia iowa ks kansas ky kentucky la louisiana me maine ma massachusetts "
    "mi michigan mn minnesota ms mississippi mo missouri nv nevada nm new.mexico ny new.york nd north.dakota "
    "oh ohio ok oklahoma or oregon pa pennsylvania sd south.dakota tx texas ut utah va virginia "
    "wa washington wv west.virginia wi wisconsin wy wyoming"
)
_NAMED_ZONE = re.compile(
    rf"({'|'.join(_STATES.split())})[\W_]*(zone\W*)?"
    r"((north|south|east|west|central|[nsewc]|mainland|(long\W)?island)[\W_]*){1,2}"
    r"|(ca|california|ak|alaska|hi|hawaii)[\W_]*(zone\W*)?(\d|10|[iv]{1,3})"
    r"|.*\b(state\W*plane|spcs|fips|gk|gau(ss|ß)|mtm)(\b|\d).*",
    re.IGNORECASE,
)
_FIPS_ZONE = re.compile(r"(0?[1-9]|[1-4]\d|5[0-4])(0[0-9]|10)")  # the state, and the zone within it


def holds_grid_zones(cells: Sequence[str], places: Sequence[tuple[float, float] | None]) -> bool:
    """Whether a column that is just called a zone has those of a grid, beside these projected points.

    >>> holds_grid_zones(["3", "4"], [(3_500_000, 5_700_000), (4_400_000, 5_700_000)])
    True
    >>> holds_grid_zones(["3", "4"], [(530_000, 180_000), (531_000, 181_000)])
    False
    """
    rows = [(zone_text(cell), place) for cell, place in zip(cells, places, strict=True) if cell and place]
    # Gauss-Krüger puts the zone before the easting, which in many countries is called y.
    fitting = sum(
        bool(_NAMED_ZONE.fullmatch(zone)) or zone in (f"{each // 1e6:.0f}" for each in place if each >= 1e6)
        for zone, place in rows
    )
    return bool(rows) and (fitting > 0.9 * len(rows) or all(_FIPS_ZONE.fullmatch(zone) for zone, _ in rows))


def zone_text(cell: str) -> str:
    """The same for 0405, 405 and 405.0."""
    return found[1] if (found := re.fullmatch(r"0*(\d+)([.,]0+)?", cell)) else cell


def contradicts(zone: str, crs: str) -> bool:
    """Whether the name of a CRS has another number for its zone. Esri's names have those of State Plane."""
    import pyproj

    system = pyproj.CRS(crs)
    if _FIPS_ZONE.fullmatch(zone):
        own = re.search(r"FIPS_(\d+)", system.to_wkt("WKT1_ESRI") or "")
    else:
        own = re.search(r"zone (\d+)", system.name, re.IGNORECASE)
    return zone.isdigit() and own is not None and zone_text(own[1]) != zone
