"""Dates with a time, from the ISO 8601 text that GDAL gives. Its own timestamps would drop their zones."""

from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

# Arrow casts text to a type with no zone only if no value has one, and to UTC only if all have one.
# A GeoPackage's text is passed on as it was stored, which may be to the microsecond.
_TIMESTAMPS = tuple(pa.timestamp(unit, zone) for unit in ("ms", "us") for zone in (None, "UTC"))


def time_types(batches: Iterable[pa.RecordBatch], names: Sequence[str]) -> dict[str, pa.DataType]:
    """The type that holds all of each column. One with a zone in only some rows stays text."""
    possible = dict.fromkeys(names, _TIMESTAMPS)
    for batch in batches:
        for name, kinds in possible.items():
            possible[name] = tuple(kind for kind in kinds if _holds(kind, batch[name]))
    return {name: kinds[0] if kinds else pa.string() for name, kinds in possible.items()}


def as_times(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    """GDAL may leave zero bytes where it had made room for milliseconds."""
    return pc.ascii_rtrim(texts, "\0").cast(kind)


def _holds(kind: pa.DataType, texts: pa.Array) -> bool:
    try:
        as_times(texts, kind)
    except pa.ArrowInvalid:
        return False
    return True
