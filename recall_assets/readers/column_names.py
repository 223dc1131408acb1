"""The names that mark a column as ids, geometry or names, in any case or spacing."""

import re
from collections.abc import Iterable, Sequence

# In order of preference, and spelt as `simplify` leaves them.
ID_NAMES = (
    *("id", "osmid", "hydroid", "linearid", "geoid", "geoid20", "geoid10", "tfid", "tlid"),
    *("featureid", "fid", "objectid", "ogcfid", "gid"),
)
GEOMETRY_NAMES = (
    *("geometry", "geom", "wkt", "wkb", "thegeom", "wkbgeometry", "wktgeom", "wktgeometry"),
    *("geometrywkt", "geomwkt", "geog", "geography", "shape"),
)
NAME_WORDS = {
    *("title", "company", "business", "firm", "dba", "tenant", "venue", "organisation", "organization"),
    *("bezeichnung", "firma", "nom", "nombre", "empresa", "nome", "naam", "navn", "namn", "nimi", "nazwa"),
    *("název", "név", "nume", "nama", "название", "наименование", "назва", "όνομα", "الاسم", "שם"),
    *("名称", "名稱", "名前", "店名", "이름", "명칭"),
}
_OF_OTHER_THINGS = (
    *("street", "road", "city", "town", "county", "state", "country", "file", "user", "owner", "contact"),
    *("addr", "phone", "type", "category", "number", "code"),
)
LONGEST_NAME = 500  # characters. In the search for a header, a cell may be a geometry of megabytes


def simplify(name: str) -> str:
    return re.sub(r"[\s_.@-]+", "", name[:LONGEST_NAME]).casefold()


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()) or [""]


def is_a_name(column: str) -> bool:
    """Whether its header says that a column holds what places are called.

    >>> is_a_name("shopName"), is_a_name("street_name")
    (True, False)
    """
    words = words_in(column)
    named = any(word in NAME_WORDS or word.endswith("name") for word in words)
    return named and not any(word.startswith(_OF_OTHER_THINGS) for word in words)


def find(wanted: str, names: Sequence[str]) -> str | None:
    """`wanted` among `names`: as it is spelt or, failing that, in another case or spacing."""
    return wanted if wanted in names else well_known([simplify(wanted)], names)


def well_known(choices: Iterable[str], names: Sequence[str]) -> str | None:
    simple = {simplify(name): name for name in reversed(names)}
    return next((simple[choice] for choice in choices if choice in simple), None)


def distinct_names(names: list[str]) -> list[str]:
    """A column without a name goes by its number from 1, and a repeated name has that number added."""
    found: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = name or str(number)
        while name in found:
            name = f"{name}_{number}"
        found[name] = None
    return list(found)
