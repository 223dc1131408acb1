"""Any spelling of a CRS, as one string that pyproj accepts. Coordinates are always x before y."""

import json
import re
import warnings
from functools import lru_cache
from typing import Any

from recall_assets.errors import InputError
from recall_assets.readers.crs_names import parse_name

WGS84 = "EPSG:4326"
# These need no look-up, which saves importing pyproj.
_COMMON = {
    **dict.fromkeys(("EPSG4326", "WGS84", "WGS1984", "CRS84", "OGCCRS84", "URNOGCDEFCRSOGC13CRS84"), WGS84),
    **dict.fromkeys(("EPSG4269", "NAD83"), "EPSG:4269"),
    "EPSG3857": "EPSG:3857",
}
_EPSG = re.compile(r"(?:(?:\+init=)?epsg|srid|urn:ogc:def:crs:epsg:[\d.]*:)?[\s:=_-]*(\d+)", re.IGNORECASE)
_NAMES_A_FILE = re.compile(r"\b(?:init|\w*grids|file|model)\s*=\s*\S*[/\\]")  # which PROJ would open


def normalise(crs: Any, subject: str, mend: str) -> str:
    """An authority code where `crs` names one, else WKT.

    >>> normalise("epsg 4326", "--source-crs", "")
    'EPSG:4326'
    """
    if isinstance(crs, dict):
        code = crs.get("id")
        if isinstance(code, dict) and code.get("authority") in ("EPSG", "OGC", "ESRI") and "code" in code:
            return from_code(f"{code['authority']}:{code['code']}")
        crs = json.dumps(crs)
    text = str(crs).strip()
    if number := _EPSG.fullmatch(text):
        text = f"EPSG:{number[1]}"
    found = (
        _COMMON.get(re.sub(r"[\W_]", "", text).upper())
        or _look_up(text)
        or _look_up(parse_name(text).horizontal)
    )
    if found is None:
        raise InputError(f"'{text[:80]}', {subject}, is not a known CRS. {mend}")
    return found


def from_code(code: str) -> str:
    return WGS84 if code == "OGC:CRS84" else code


def horizontal(crs: str) -> str:
    """A CRS that `normalise` gave, without any height."""
    import pyproj

    return _look_up(pyproj.CRS(crs).to_2d().to_wkt()) or crs


def declared(crs: Any, name: str, option: str) -> str:
    """The CRS that a file declares."""
    if _NAMES_A_FILE.search(str(crs)):
        raise InputError(
            f"The CRS of {name} names another file, which was not opened. Give the CRS with {option}."
        )
    return normalise(crs, f"declared by {name}", f"Give the right one with {option}.")


@lru_cache(maxsize=64)
def _look_up(text: str) -> str | None:
    import pyproj

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # about the "+init=" spelling
            crs = pyproj.CRS.from_user_input(text)
    except (pyproj.exceptions.CRSError, ValueError, TypeError, RecursionError):
        return None
    # PROJ matches a bare word to any name that is somewhat like it.
    if (
        re.fullmatch(r"[\w /()-]+", text)
        and re.sub(r"\W", "", text).lower() != re.sub(r"\W", "", crs.name).lower()
    ):
        return None
    authority = crs.to_authority(min_confidence=100)
    return from_code(":".join(authority)) if authority else crs.to_wkt()
