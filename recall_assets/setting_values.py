"""Reading the value of one setting as a user gave it. Each function refuses what it cannot use."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from numbers import Real
from typing import Any, NamedTuple

from recall_assets.errors import InputError, suggestion
from recall_assets.limits import Limits

_HUGE = 2**62
_METRES = {"m": 1, "km": 1000, "ft": 0.3048, "mi": 1609.344}
_DISTANCE = r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?) *([a-z]*)"
_TILES = r"(https?://([A-Za-z0-9.-]+)(?::[0-9]{1,5})?)[/?]\S*"


class Basemap(NamedTuple):
    template: str  # of a tile's address, with {z}, {x}, and {y} or {-y}
    origin: str  # the only one from which the page may load images
    attribution: str


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not value <= -_HUGE and value < _HUGE


def read_share(name: str, value: Any, up_to_one: bool) -> float:
    if is_number(value):
        share = float(value)
        if 0 < share < 1 or (up_to_one and share == 1):
            return share
        if 1 < share < 100 or (up_to_one and share == 100):
            raise InputError(f"A {name} of {share:g} is above 1. Did you mean {share / 100:g}?")
    top = "at most 1" if up_to_one else "below 1"
    raise InputError(f"{name} must be a number above 0 and {top}, such as 0.9, not {value!r}.")


def read_mistakes(value: Any) -> float:
    if is_number(value) and 0 <= value < 0.5:
        return float(value)
    meant = f" Did you mean {value / 100:g}?" if is_number(value) and 1 <= value < 50 else ""
    raise InputError(
        f"mistakes must be a probability from 0 to below 0.5, such as 0.02, not {value!r}.{meant}"
    )


def read_distance(given: Any) -> tuple[float, bool]:
    """In metres, and whether it was given with a unit."""
    value, unit = given, ""
    if isinstance(given, str) and (text := re.fullmatch(_DISTANCE, given.strip().lower())):
        value, unit = float(text[1]), text[2]
    if unit and unit not in _METRES:
        raise InputError(f"Unknown unit '{unit}' in the distance '{given}'. {suggestion(unit, _METRES)}")
    if not is_number(value) or value < 0:
        raise InputError(f"distance must be 0 or more, as in 50m, 1.5km, 100ft or 2mi, not {given!r}.")
    return float(value) * _METRES.get(unit, 1), bool(unit)


def read_columns(name: str, given: Any) -> tuple[str, ...]:
    """From a list, a text with commas, or a mapping of source columns to target columns."""
    if isinstance(given, Mapping) and all(isinstance(each, str) for pair in given.items() for each in pair):
        given = [f"{source}={target}" for source, target in given.items()]
    if isinstance(given, str | None):
        given = filter(str.strip, (given or "").split(","))
    compared = []
    for entry in given if isinstance(given, Iterable) else [given]:
        names = [each.strip() for each in entry.split("=")] if isinstance(entry, str) else []
        if not 1 <= len(names) <= 2 or not all(names):
            raise InputError(f"Cannot read {entry!r} in {name}. Write it as in name,address=addr.")
        compared.append("=".join(names))
    return tuple(dict.fromkeys(compared))


def read_basemap(template: str | None, attribution: str | None) -> Basemap | None:
    """Without an attribution, the tiles are credited to their host."""
    if template is None:
        if attribution is not None:
            raise InputError("basemap_attribution credits a basemap. Give --basemap too, or drop it.")
        return None
    plain = template.replace("{s}", "a").replace("{r}", "")  # any of the mirrors, and tiles of the usual size
    address = re.fullmatch(_TILES, plain)
    if not address or set(re.findall(r"{.*?}", plain.replace("{-y}", "{y}"))) != {"{z}", "{x}", "{y}"}:
        raise InputError(
            "basemap must be the address of raster tiles with {z}, {x} and {y} in it, and no password, "
            "as in 'https://tiles.example.org/{z}/{x}/{y}.png'."
        )
    return Basemap(plain, address[1], attribution or f"Tiles: {address[2]}")


def read_whole(name: str, value: Any, least: int) -> int:
    if not is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def read_limits(given: Any, base: Limits) -> Limits:
    if isinstance(given, Limits):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"limits must be a table such as {{ nesting = 64 }}, not {given!r}.")
    known = asdict(base)
    for name in given:
        if name not in known:
            raise InputError(f"Unknown limit '{name}'. {suggestion(str(name), known)}")
    return replace(base, **{name: read_whole(name, value, 1) for name, value in given.items()})
