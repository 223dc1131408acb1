"""Columns that say what a table's coordinates are in: a CRS, a datum or a zone.

The first rows settle the CRS where they leave no doubt. Every row is then looked at, since a table is often
sorted by its zone.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from recall_assets.errors import InputError
from recall_assets.readers import crs
from recall_assets.readers.column_names import simplify
from recall_assets.readers.format_reader import FormatReader
from recall_assets.readers.tables.cells import Sample
from recall_assets.readers.tables.coordinates_text import PointColumns
from recall_assets.readers.tables.grid_zones import GRID_ZONE_NAMES, contradicts, holds_grid_zones, zone_text
from recall_assets.readers.tables.points import could_be_degrees, sampled_points

_NAMES = {
    "code": r"(crs|srs|geom|geometry)?(epsg|srid|wkid)(code|id|nr|no)?|codigoepsg",
    "system": r"(crs|srs|kbs|proj|projection|proyecci[oó]n|spatialref(erence)?|coord(inate)?(ref(erence)?)?"
    r"sys(tem)?|koordinatensystem|bezugssystem|referencesystem)(code|id|name)?",
    "datum": r"(geodetic|horizontal|horiz|map|geo|gps|coord(inate)?|latlong?|utm|h)?datum(code|cd|name)?",
    "zone": r"(utm|mga|grid)?(zon[ae]|fuso|huso|fuseau|strefa|зона)(utm)?(number|num|no|nr|code|name)?|utm",
    "grid zone": GRID_ZONE_NAMES,
    "band": r"(utm|zone|lat(itude)?)(band|letter)|(utm)?(hemi(sphere)?|hemisf[eé]rio|n/?s)",
}
_DATUM = re.compile(
    r"wgs|itrf|nad\W*\d|etrs|gda\W*\d|agd|osgb|\bed\W*\d|sirgas|sad\W*69|nzgd|jgd|gcj|dhdn|epsg", re.I
)
_PROJECTION = re.compile(r"utm|mga|lambert|mercator|gauss|albers|state\W*plane|grid|bng|lv\W*\d", re.I)
_PROJECT = re.compile(r"proj(code|id|name)?")  # more often a project, which may be called 2154 or Tokyo
_WGS84 = re.compile(r"(wgs|world geodetic system)[\W_]*(19)?84", re.IGNORECASE)
_ZONE = re.compile(r"(?:utm|mga)?\W*(?:zone)?\W*([0-5]?\d|60)(?:\.0)?\W*([c-x]|north|south)?", re.IGNORECASE)
_MOST_VALUES = 64  # of one column: more than there are zones


def is_crs_column(name: str) -> bool:
    return _kind(name) is not None


class CrsColumns:
    """`crs` is the one that the columns `names` state beyond doubt. Give `see` all their cells."""

    def __init__(self, reader: FormatReader, sample: Sample, points: PointColumns | None) -> None:
        """Without `points`, the geometry is WKT or the like, and has no CRS of its own."""
        self._reader = reader
        own = points.names if points else []
        kinds = {name: kind for name in sample if (kind := _kind(name)) and name not in own}
        places = sampled_points(points, sample) if points and kinds else []
        self._is_small = could_be_degrees(places) if points else None
        self._in_degrees = bool(points and points.in_degrees and self._is_small)
        like_utm = [0 <= min(each) < 1e6 and 1e5 < max(each) <= 1e7 for each in filter(None, places)]
        possible = ["code", "system", "datum"]
        if 2 * sum(like_utm) > len(like_utm):
            possible += ["zone", "band"]
        if self._is_small is False:
            possible.append("grid zone")
            for name, kind in kinds.items():
                if kind == "zone" and holds_grid_zones(sample[name], places):
                    kinds[name] = "grid zone"
        self._kinds = {name: kind for name, kind in kinds.items() if kind in possible}
        self.names = list(self._kinds)
        self._values: dict[str, set[str]] = {name: set() for name in self.names}
        for name in self.names:
            self.see(name, sample[name])
        is_needed = reader.spec.crs is None and (reader.spec.crs_from_columns or self._in_degrees)
        self.crs = self._stated() if is_needed else None
        reader.crs_is_from_columns = self.crs is not None and not (points and points.in_degrees)

    def see(self, name: str, cells: Iterable[str]) -> None:
        seen = self._values[name]
        seen.update(sorted(set(cells) - seen - {""})[: _MOST_VALUES - len(seen)])

    def conclude(self) -> None:
        """Adds to the reader's warnings. Raises `InputError` for rows in several projections."""
        doubts = [*map(self._doubt_system, self._of_kind("code", "system", "datum")), self._doubt_zone()]
        doubts += map(self._doubt_grid_zone, self._of_kind("grid zone"))
        self._reader.warnings += [doubt for doubt in doubts if doubt and doubt not in self._reader.warnings]

    def _stated(self) -> str | None:
        stated = {
            system
            for name in self._of_kind("code", "system", "datum")
            if self._is_small is not None or _kind(name) != "datum"
            for system in self._systems(name)
        }
        fitting = [each for each in stated if self._is_small in (None, _parsed(each).is_geographic)]
        if fitting:
            return fitting[0] if len(fitting) == 1 else None
        _, numbers, halves = self._zones()
        if len(stated) == len(numbers) == 1 and halves in ({"N"}, {"S"}):
            return _system(f"{_parsed(min(stated)).name} / UTM zone {min(numbers)}{min(halves)}")
        return None

    def _systems(self, name: str) -> set[str]:
        """Those that a column names. Beside longitudes, a projection is that of some other columns."""
        found = {value: self._system(name, value) for value in self._values[name]}
        numbers = [system for value, system in found.items() if value.isdigit()]
        if 2 * numbers.count(None) > len(numbers) > 2:  # ids, of which some happen to be codes of EPSG
            return set()
        systems = filter(None, found.values())
        return {each for each in systems if not self._in_degrees or _parsed(each).is_geographic}

    def _system(self, name: str, value: str) -> str | None:
        if _PROJECT.fullmatch(simplify(name)) and not (_DATUM.search(value) or _PROJECTION.search(value)):
            return None
        if code := re.fullmatch(r"(\d{1,3})[,.'\s]?(\d{3})(?:[.,]0+)?", value):  # as a spreadsheet shows it
            return None if _kind(name) == "datum" else _system(code[1] + code[2])
        return _system(value) if re.search(r"[^\W\d]{2}", value) else None  # Datum is also German for date

    def _doubt_system(self, name: str) -> str | None:
        reader, systems = self._reader, self._systems(name)
        column, option = f"The column '{name}' of {reader.name}", reader.option("crs")
        if len(systems) > 1:
            several = f"{column} names several CRSs: {_some(map(_title, systems))}."
            is_projected = not self._is_small and any(_parsed(each).is_projected for each in systems)
            if reader.spec.crs is None and is_projected:
                raise InputError(f"{several} Save a file for each, or bring all rows into one.")
            return f"{several} All rows were read in one. Save a file for each, or bring them into one."
        if reader.spec.crs is not None or (_kind(name) == "datum" and not self._in_degrees):
            return None
        unused = [_title(each) for each in systems if each != reader.crs and not self._in_zone_of(each)]
        unused += [
            value
            for value in self._values[name]
            if not self._system(name, value)
            and (not self._in_degrees if _PROJECTION.search(value) else _DATUM.search(value))
        ]
        if not unused:
            return None
        return f"{column} says {_some(unused)}, which was not used. If it is the CRS, set {option}."

    def _in_zone_of(self, system: str) -> bool:
        """Whether the table's CRS is a projection of this one."""
        return self.crs is not None and _parsed(self.crs).geodetic_crs == _parsed(system)

    def _doubt_zone(self) -> str | None:
        name, numbers, halves = self._zones()
        if not numbers:
            return None
        reader = self._reader
        column = f"The column '{name}' of {reader.name}"
        if len(numbers) > 1 or ("N" in halves and halves & {"S", "S?"} and not self._has_bands()):
            return (
                f"{column} has several UTM zones ({_some(self._values[name])}), but all rows were read in "
                "one CRS, which puts some far from their places. Save a file for each zone."
            )
        given = f"{column} gives the UTM zone {_some(self._values[name])}"
        if (used := self._used()) is None:
            return (
                f"{given}, which alone is no CRS. Give that with {reader.option('crs')}: on WGS 84 it is "
                f"EPSG:{32600 + min(numbers)} in the north, and EPSG:{32700 + min(numbers)} in the south."
            )
        own = re.search(r"zone (\d+)([NS])?", _parsed(used).name, re.IGNORECASE)
        if own and (int(own[1]) not in numbers or (own[2] and halves - {own[2], "S?"})):
            return f"{given}, but its rows were read in {_title(used)}. Check {reader.option('crs')}."
        return None

    def _doubt_grid_zone(self, name: str) -> str | None:
        zones, option = set(map(zone_text, self._values[name])), self._reader.option("crs")
        if not zones:
            return None
        column = f"The column '{name}' of {self._reader.name}"
        if len(zones) > 1:
            return (
                f"{column} has several zones ({_some(zones)}), but all rows were read in one CRS. If they "
                "are zones of the grid, that puts some far from their places. Save a file for each zone."
            )
        (zone,) = zones
        if (used := self._used()) is None:
            return f"{column} gives the zone {_some(zones)}, which alone is no CRS. Give that with {option}."
        if contradicts(zone, used):
            return (
                f"{column} gives the zone {zone}, but its rows were read in {_title(used)}. Check {option}."
            )
        return None

    def _used(self) -> str | None:
        """The CRS in which the rows are read."""
        given = self._reader.spec.crs
        return self._reader.crs if given is None else crs.normalise(given, "", "")

    def _zones(self) -> tuple[str, set[int], set[str]]:
        """The column of zones, their numbers, and their hemispheres: N, S, or "S?" for the letter S.

        That may be the southern hemisphere, or the band from 32 to 40 degrees north.
        """
        for name in self._of_kind("zone"):
            found = list(filter(None, map(_ZONE.fullmatch, self._values[name])))
            numbers, letters = {int(each[1]) for each in found}, self._letters(name)
            # The first three lie in the Bering Sea, and are far more often zones of fares or of planning.
            if numbers and (min(numbers) > 3 or letters or "utm" in name.casefold()):
                halves = {
                    "S?" if each == "s" else "S" if each == "south" or each < "n" else "N" for each in letters
                }
                return name, numbers, halves
        return "", set(), set()

    def _letters(self, name: str) -> set[str]:
        """The bands or hemispheres, from a column of zones and from any column of their own."""
        letters = {
            found[2].lower() for value in self._values[name] if (found := _ZONE.fullmatch(value)) and found[2]
        }
        for other in self._of_kind("band"):
            words = (value.lower().removesuffix("ern") for value in self._values[other])
            is_band = re.search("band|letter", other, re.IGNORECASE)
            letters |= {
                "south" if word == "s" and not is_band else word
                for word in words
                if re.fullmatch("[c-x]|north|south", word)
            }
        return letters

    def _has_bands(self) -> bool:
        """Whether the letters are all bands of the north, among which S is one too."""
        letters = self._letters(self._zones()[0])
        return all(len(each) == 1 and each > "n" for each in letters)

    def _of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self._kinds.items() if kind in kinds]


def _kind(name: str) -> str | None:
    return next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, simplify(name))), None)


@lru_cache(maxsize=1024)
def _system(text: str) -> str | None:
    """The CRS of a map that `text` names, if any. A vertical datum is none."""
    if _WGS84.search(text) and not _PROJECTION.search(text) and not re.search(r"[\[+/]", text):
        return crs.WGS84
    for spelling in (text, re.sub(r"[ _-]", "", text)):
        try:
            found = crs.declared(spelling, "", "")
        except InputError:
            continue
        return found if _parsed(found).is_geographic or _parsed(found).is_projected else None
    return None


def _parsed(system: str) -> Any:
    import pyproj

    return pyproj.CRS(system)


def _title(system: str) -> str:
    return _parsed(system).name


def _some(values: Iterable[str]) -> str:
    return ", ".join(value[:60] for value in sorted(values)[:5])
