"""Names of a CRS that PROJ does not know, or knows only together with a height: those of GML above all."""

import re
from typing import NamedTuple


class CrsName(NamedTuple):
    horizontal: str  # as `crs.normalise` takes it
    x_first: bool  # whatever order of axes the CRS itself has
    has_height: bool = False  # whether the name adds a vertical CRS to it


# Britain's Ordnance Survey, Japan's GSI and Germany's AdV name systems in their own ways. The AdV's grids put
# the easting first, also where EPSG's do not.
_NATIONAL_GRIDS = {
    "osgb:bng": 27700,
    **{f"adv:etrs89_utm{zone}": 25800 + zone for zone in (31, 32, 33)},
    **{f"adv:wgs84_utm{zone}": 32600 + zone for zone in (31, 32, 33)},
    **{f"adv:de_dhdn_3gk{zone}": 31464 + zone for zone in (2, 3, 4, 5)},
    **{f"adv:de_42-83_3gk{zone}": 2394 + zone for zone in (3, 4, 5)},
    **{f"adv:de_pd-83_3gk{zone}": 3393 + zone for zone in (3, 4)},
    **{f"adv:de_rd-83_3gk{zone}": 3394 + zone for zone in (4, 5)},
}
_NATIONAL_DEGREES = {
    "adv:etrs89_lat-lon": 4258,
    "adv:etrs89_lat-lon-h": 4937,
    "adv:wgs84_lat-lon": 4326,
    "adv:de_dhdn_lat-lon": 4314,
    "adv:de_42-83_lat-lon": 4178,
    "fguuid:jgd2000.bl": 4612,
    "fguuid:jgd2011.bl": 6668,
}
_ADV = re.compile(
    r"(?:urn:adv:crs:|adv:)([\w-]+?)(?:_[a-z]{2}\d{3})?(\*.+)?"
)  # a state's survey, and a height
_ADV_ZONE = re.compile(r".+_(?:utm|3gk)(\d+)")
_COMPOUND = re.compile(
    r"urn:[\w-]+:def:crs(?:,crs)?:(?P<urn>[^,+]+)[,+].+"
    r"|https?://[^?]+/crs-compound\?(?:2=[^&]+&)?1=(?P<name>[^&]+)(?:&.+)?"
    r"|(?P<code>EPSG:\d+) ?\+ ?(?:EPSG:)?\d+",
    re.IGNORECASE,
)
# These two spellings are older than the rule that a CRS's own order of axes holds.
_X_FIRST = re.compile(r"(?:EPSG:|https?://www\.opengis\.net/gml/srs/epsg\.xml#)(\d+)", re.IGNORECASE)
_EPSG_URI = re.compile(r"(?:urn:|https?:).*?\bEPSG[:/](?:[\d.]*[:/])?(\d+)", re.IGNORECASE)
_CRS84 = re.compile(r"(?:.*[:/])?CRS:?84(h)?", re.IGNORECASE)


def parse_name(name: str) -> CrsName:
    """Any other name is passed on as it is.

    >>> parse_name("urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH")
    CrsName(horizontal='EPSG:25832', x_first=True, has_height=True)
    """
    name = name.strip()
    if found := _COMPOUND.fullmatch(name):
        first = found["name"] or found["code"] or f"urn:ogc:def:crs:{found['urn']}"
        return parse_name(first)._replace(has_height=True)
    adv = _ADV.fullmatch(name.lower())
    national = f"adv:{adv[1]}" if adv else name.lower()
    if code := _NATIONAL_GRIDS.get(national) or _NATIONAL_DEGREES.get(national):
        return CrsName(f"EPSG:{code}", national in _NATIONAL_GRIDS, bool(adv and adv[2]))
    if found := _CRS84.fullmatch(name):
        return CrsName("EPSG:4326", True, bool(found[1]))
    if found := _X_FIRST.fullmatch(name) or _EPSG_URI.fullmatch(name):
        return CrsName(f"EPSG:{found[1]}", found.re is _X_FIRST)
    return CrsName(name, False)


def adv_zone(name: str) -> int | None:
    """The zone of one of the AdV's grids: 31 to 33 in UTM, and 2 to 5 in Gauss-Krüger."""
    adv = _ADV.fullmatch(name.strip().lower())
    zone = adv and _ADV_ZONE.fullmatch(adv[1])
    return int(zone[1]) if zone else None
