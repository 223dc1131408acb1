"""The vertices of a GML geometry: how many numbers each has, and which of them is x."""

from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from recall_assets.errors import InputError
from recall_assets.readers import crs
from recall_assets.readers.crs_names import adv_zone, parse_name
from recall_assets.readers.documents.geojson_shapes import tuples

ENVELOPES = ("Envelope", "EnvelopeWithTimePeriod", "Box")
_SLACK = 0.01  # of an envelope's size, by which a vertex may lie outside it: corners are often rounded
_FAR_SMALLER, _FAR_SMALLER_OF_TWO = 10, 100  # times. Two vertices more easily lie close by chance
_ZONE_PLACE = 1_000_000  # metres. An easting's zone number is its millions
_LEAST_EASTING = 100_000  # metres, of any place in a zone
_FIRST_UTM_ZONE = 31  # of Germany. Its Gauss-Krüger zones have one digit


class Frame(NamedTuple):
    """What a geometry inherits from the features and collections around it, and from their envelopes."""

    srs: str | None = None
    dimension: int | None = None
    envelope: Element | None = None

    def within(self, holder: Element) -> "Frame":
        """The frame inside a feature or collection."""
        envelope = next(
            (each for bounds in holder.findall("boundedBy") for each in bounds if each.tag in ENVELOPES), None
        )
        srs, dimension = holder.get("srsName") or self.srs, stated_dimension(holder) or self.dimension
        if envelope is None:
            return Frame(srs, dimension, self.envelope)
        numbers = len((envelope.findtext("lowerCorner") or envelope.findtext("pos") or "").split())
        shown = numbers if numbers > 2 else dimension or numbers or None
        return Frame(srs_name(envelope) or srs, stated_dimension(envelope) or shown, envelope)


def srs_name(element: Element) -> str | None:
    """The first srsName on or within `element`."""
    return next(filter(None, (each.get("srsName") for each in element.iter())), None)


def stated_dimension(element: Element) -> int | None:
    stated = (
        element.get("srsDimension") or element.get("dimension") or ""
    ).strip()  # the second is GML 3.0's
    return int(stated) if stated in ("2", "3", "4") else None


@lru_cache(maxsize=64)
def system_of(srs: str | None) -> str | None:
    """The CRS that an srsName stands for."""
    return parse_name(srs).horizontal if srs else None


@lru_cache(maxsize=64)
def axes(srs: str | None) -> tuple[int, bool]:
    """How many numbers a position has, and whether y comes first."""
    if not srs:
        return 2, False
    import pyproj

    name = parse_name(srs)
    try:
        first, second, *height = pyproj.CRS(crs.declared(name.horizontal, "", "")).axis_info
    except (InputError, ValueError):  # the reader refuses it, unless the user has named the CRS
        return 2 + name.has_height, False
    north_first = (first.direction, second.direction) == ("north", "east") or (
        first.direction == second.direction and first.name.lower().startswith("northing")  # around a pole
    )
    return 2 + bool(height or name.has_height), north_first and not name.x_first


@lru_cache(maxsize=64)
def _zone(srs: str | None) -> int | None:
    return adv_zone(srs) if srs else None


def with_epsg_eastings(vertices: np.ndarray, srs: str | None) -> np.ndarray:
    """German surveys write eastings with or without their zone number, under one name for the CRS.

    EPSG has it in Gauss-Krüger and not in UTM. Brandenburg writes only the last digit of 33.
    """
    if (zone := _zone(srs)) is None:
        return vertices
    x = vertices[:, 0]
    if zone < _FIRST_UTM_ZONE:
        shift = np.where((x >= _LEAST_EASTING) & (x < _ZONE_PLACE), zone, 0)
    else:
        millions = np.floor(x / _ZONE_PLACE)
        shift = np.where((millions == zone) | (millions == zone % 10), -millions, 0)
    if not shift.any():
        return vertices
    # Rounded, so that it equals the same easting in a file that has it the other way.
    return np.column_stack([np.where(shift, (x + shift * _ZONE_PLACE).round(7), x), vertices[:, 1]])


def position(element: Element) -> np.ndarray:
    """The (n, 2) vertices of any element but a posList, in the file's order of axes. Most have none."""
    text = element.text or ""
    if element.tag in ("pos", "lowerCorner", "upperCorner"):
        return tuples(",".join(text.split()[: 2 if element.get("srsDimension") == "4" else None]))
    if element.tag == "coordinates":
        marks = {element.get("decimal", "."): ".", element.get("cs", ","): ",", element.get("ts", " "): " "}
        return tuples(text.strip().translate(str.maketrans(marks)))
    if element.tag == "coord":
        return tuples(f"{element.findtext('X')},{element.findtext('Y')}")
    return np.empty((0, 2))


def unstated_width(numbers: np.ndarray, frame: Frame, is_ring: bool, flat_unless_stated: bool) -> int:
    """How many of a posList's `numbers` make a vertex, where the geometry does not say.

    Files with heights often have flat shapes too, so the inherited dimension yields to one that fits better:
    that closes a ring, or keeps within the envelope. If both fit alike, `flat_unless_stated` decides.
    """
    by_crs = axes(frame.srs)[0]
    inherited = frame.dimension or by_crs
    if max(inherited, by_crs) == 2:
        return 2
    other = 2 if inherited > 2 else by_crs

    def fit(width: int) -> tuple[bool, bool]:
        if len(numbers) % width:
            return False, False
        return is_ring and _is_closed(numbers, width), _is_inside(numbers, width, frame.envelope)

    if not any(other_fit := fit(other)):
        return inherited
    if other_fit == (inherited_fit := fit(inherited)):
        return 2 if flat_unless_stated else inherited
    return other if other_fit > inherited_fit else inherited


def shows_heights(numbers: np.ndarray, is_ring: bool) -> bool:
    """Whether a posList makes sense only in threes: a small shape far from the origin.

    In twos, each axis would have eastings, northings and heights in turn, and span the gaps between them.
    """
    if len(numbers) % 3 or len(numbers) < 6 or not np.isfinite(numbers).all():
        return False
    if is_ring and len(numbers) % 2 == 0 and _is_closed(numbers, 2):
        return False
    in_threes, in_twos = numbers.reshape(-1, 3)[:, :2], numbers[: len(numbers) // 2 * 2].reshape(-1, 2)
    small, large = (np.ptp(vertices, axis=0).max() for vertices in (in_threes, in_twos))
    distance = np.abs(in_threes).max()
    times = _FAR_SMALLER_OF_TWO if len(in_threes) == 2 else _FAR_SMALLER
    return bool(0 < times * small < min(large, distance) and distance < _FAR_SMALLER * large)


def _is_closed(numbers: np.ndarray, width: int) -> bool:
    return len(numbers) >= 4 * width and np.array_equal(numbers[:width], numbers[-width:])


def _is_inside(numbers: np.ndarray, width: int, envelope: Element | None) -> bool:
    corners = [] if envelope is None else [(corner.text or "").split()[:2] for corner in envelope][:2]
    try:
        low, high = np.array(corners, float)
    except ValueError:  # it has no corners to judge by
        return False
    slack, vertices = _SLACK * (high - low).max(initial=0), numbers.reshape(-1, width)[:, :2]
    return len(low) == 2 and bool(((low - slack <= vertices) & (vertices <= high + slack)).all())
