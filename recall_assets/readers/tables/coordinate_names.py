"""What a column's name says of coordinates: the axis, and which part of an angle it holds."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from recall_assets.readers.column_names import LONGEST_NAME, simplify, well_known

Axis = Literal["x", "y"]
Part = Literal["degrees", "minutes", "seconds", "hemisphere"]
AXES: tuple[Axis, Axis] = ("x", "y")

LONGITUDES = ("longitude", "lon", "lng", "long", "decimallongitude", "longitudedeg", "londd")
LATITUDES = ("latitude", "lat", "decimallatitude", "latitudedeg", "latdd")
EASTINGS = ("x", "easting", "pointx", "xcoord", "xcoordinate")
NORTHINGS = ("y", "northing", "pointy", "ycoord", "ycoordinate")
# Tried after x and y, because in some languages they are also plain words for length and width.
OTHER_LONGITUDES = (
    "longitud",
    "longitudine",
    "längengrad",
    "laengengrad",
    "lengtegraad",
    "долгота",
    "经度",
    "経度",
    "경도",
)
OTHER_LATITUDES = ("latitud", "latitudine", "breitengrad", "breedtegraad", "широта", "纬度", "緯度", "위도")
_UNIT = re.compile(
    r"[ _]*[(\[]?(°|(decimal[ _]?)?deg(rees)?|decimal|dd|dms|ddm|wgs[ _]?84)[)\]]?$", re.IGNORECASE
)
_ANGLES: dict[str, Axis] = {
    **dict.fromkeys((*LONGITUDES, *OTHER_LONGITUDES, "länge", "laenge", "lengte"), "x"),
    **dict.fromkeys((*LATITUDES, *OTHER_LATITUDES, "breite", "breedte"), "y"),
}
_PLANAR: dict[str, Axis] = {**dict.fromkeys(EASTINGS, "x"), **dict.fromkeys(NORTHINGS, "y")}
_SPELLINGS: dict[Part, str] = {
    "degrees": "° d g dd deg degs degree degrees degré degrés degre degres gr grad graden grader gradi grado "
    "grados grau graus stopnie град градус градусы 度 도",
    "minutes": "' m mm min mins minute minutes minuten minuter minutter minuti minuto minutos minuty primi "
    "arcmin arcminutes decmin мин минута минуты 分 분",
    "seconds": '" s ss sec secs second seconds seconde secondes seconden secondi seg segundo segundos sek '
    "arcsec arcseconds decsec sekunde sekunden sekunder sekundy сек секунда секунды 秒 초",
    "hemisphere": "ns ew h hem hemi hemis hemisphere hemispheres hémisphère hemisphäre hemisferio hemisfério "
    "emisfero halbkugel halfrond полушарие 半球 dir direction dirección direção richtung cardinal ref sign",
}
_PARTS = {word: part for part, words in _SPELLINGS.items() for word in words.split()}
_FILLERS = {"of", "in", "de", "du", "da", "di", "der", "dec", "decimal", "dms", "ddm", "coord", "arc"}
_REWRITTEN = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"wgs ?84", " "),
        ("[º˚]", "°"),
        ("[\u201d\u2033]|['\u2019\u2032\xb4]{2}", '"'),
        ("[\u2019\u2032\xb4]", "'"),
        (r"\bn(orth|ord|orte)?[ /-]*(or )?(s(outh|ud|üd|ur|ul)?|z)\b", "ns"),
        (
            r"\b(e(ast|st|ste)?[ /-]*(or )?w(est)?|w(est)?[ /-]+e(ast)?|[elw][/ -]o|o[/ -][ew]|ost/west)\b",
            "ew",
        ),
    )
]
_ANGLE_WORD = "|".join(sorted(_ANGLES, key=len, reverse=True))
_PART_WORD = "|".join(word for word in _PARTS if word.isalpha())
_RUN_TOGETHER = re.compile(rf"({_ANGLE_WORD})({_PART_WORD})|(deg|min|sec)({_ANGLE_WORD})")
_DEGREES_PREFIX = re.compile(rf"(?<![^\W\d_])[dg](?={_ANGLE_WORD})")
_NO_NAME = re.compile(r"(unnamed|column|col|field|c|v|f)?\d{1,3}|")  # as programs call one that has none


class Label(NamedTuple):
    """A column's name, taken apart.

    >>> label("StartLatMin")
    Label(axis='y', part='minutes', rest='start', is_angle=True)
    """

    axis: Axis | None
    part: Part | None
    rest: str  # the other words, run together
    is_angle: bool  # by a word for longitude or latitude

    @property
    def is_bare(self) -> bool:
        """Whether it has no other words, but for the number that tells repeated names apart."""
        return _NO_NAME.fullmatch(self.rest) is not None


@lru_cache(maxsize=4096)
def label(name: str) -> Label:
    words = _words(name)
    angle = next((word for word in words if word in _ANGLES), None)
    axis = angle or next((word for word in words if word in _PLANAR), None)
    # A part may be spelt twice, as in "min (')", and the last one counts, as in "lat_deg_min".
    parts = [_PARTS[word] for word in words if word in _PARTS]
    rest = "".join(word for word in words if word != axis and word not in _PARTS and word not in _FILLERS)
    lettered: Axis | None = "y" if "ns" in words else "x" if "ew" in words else None
    found = _ANGLES.get(axis or "") or _PLANAR.get(axis or "") or lettered
    return Label(found, parts[-1] if parts else None, rest, angle is not None)


def _words(name: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=L[ao][tn])|_", " ", name[:LONGEST_NAME]).casefold()
    for pattern, replacement in _REWRITTEN:
        text = pattern.sub(replacement, text)
    words: list[str] = []
    for word in re.findall(r"[^\W\d]+|\d+|[°'\"]", text):
        joined = word not in _ANGLES and _RUN_TOGETHER.fullmatch(word)
        words += filter(None, joined.groups()) if joined else [word]
    return words


def with_prefix(degrees: str, part: Part) -> str | None:
    """What a part is called beside degrees such as DLAT. Alone, MLAT may be magnetic and SLAT a start.

    >>> with_prefix("DLAT", "minutes"), with_prefix("LAT", "minutes")
    ('mlat', None)
    """
    name, count = _DEGREES_PREFIX.subn(part[0], degrees.casefold(), count=1)
    return name if count else None


def point_columns(names: Sequence[str]) -> list[str]:
    """The x and y columns, where their names show them."""
    bare = {_UNIT.sub("", name[:LONGEST_NAME]): name for name in reversed(names)}
    for spellings, xs, ys in (
        ({name: name for name in names}, LONGITUDES, LATITUDES),
        ({name: name for name in names}, EASTINGS, NORTHINGS),
        (bare, LONGITUDES + OTHER_LONGITUDES, LATITUDES + OTHER_LATITUDES),
    ):
        x, y = well_known(xs, list(spellings)), well_known(ys, list(spellings))
        if x and y:
            return [spellings[x], spellings[y]]
    degrees = {
        found.axis: name
        for name in reversed(names)
        if (found := label(name)).axis and found.part == "degrees" and not found.rest
        if found.is_angle or "deg" in name.casefold()  # x_g is an acceleration
    }
    return [degrees[axis] for axis in AXES] if len(degrees) == 2 else []


def in_degrees(pair: Sequence[str]) -> bool:
    """Whether the names of an x and a y column say longitude and latitude."""
    if len(pair) != 2:
        return False
    labels = list(map(label, pair))
    if all(each.axis == axis and each.part == "degrees" for each, axis in zip(labels, AXES, strict=True)):
        return True
    x, y = (simplify(_UNIT.sub("", name)) for name in pair)
    return x in LONGITUDES + OTHER_LONGITUDES and y in LATITUDES + OTHER_LATITUDES
