"""Values inside a column, named by a path such as `names.primary` or `addresses[0].freeform`.

A step is a field of a struct, a key of a map, or a place in a list, from 0. Any other step into a list is
taken in each of its items, and gives a list.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import strings, to_arrow, to_numpy, validity
from recall_assets.errors import InputError, suggestion
from recall_assets.layer_spec import LayerSpec
from recall_assets.readers.column_names import find
from recall_assets.readers.format_reader import FormatReader


class Path(NamedTuple):
    column: str
    steps: list[str]


def requested(spec: LayerSpec) -> list[str]:
    """The columns asked for that may be paths."""
    return [name for name in (spec.id, *spec.columns, *spec.compared) if name and len(steps(name)) > 1]


def steps(path: str) -> list[str]:
    return re.findall(r"[^.\[\]'\"]+", path)


def resolve(reader: FormatReader, names: Sequence[str], column: Callable[[str], pa.Array]) -> dict[str, Path]:
    """The paths that were asked for within the columns `names`. `column` gives one, with or without rows."""
    found = {}
    for path in requested(reader.spec):
        first, *rest = steps(path)
        if path not in names and (name := find(first, names)):
            try:
                pick(column(name), rest)
            except KeyError as error:
                step, fields = error.args
                if fields and not find(path, names):
                    raise InputError(
                        f"{reader.name} has no '{step}' in '{path}'. {suggestion(step, fields)}"
                    ) from None
            else:
                found[path] = Path(name, rest)
    return found


def look_up(properties: dict[str, Any], path: str) -> Any:
    """The value at `path` in parsed JSON, or None."""
    return _follow(properties, steps(path))


def _follow(value: Any, path: Sequence[str]) -> Any:
    if not path:
        return value
    if isinstance(value, dict):
        return _follow(value.get(find(path[0], list(value))), path[1:])
    if not isinstance(value, list):
        return None
    if path[0].isdecimal():
        return _follow(value[int(path[0])], path[1:]) if int(path[0]) < len(value) else None
    items = [_follow(item, path) for item in value]
    return items if any(item is not None for item in items) else None


def pick(array: pa.Array, path: Sequence[str]) -> pa.Array:
    """The values at `path` within each row. Raises `KeyError`, with the fields there are, if it is wrong."""
    if not path:
        return array
    kind, step = array.type, path[0]
    if pa.types.is_struct(kind):
        names = [field.name for field in kind]
        if (name := find(step, names)) is None:
            raise KeyError(step, names)
        return pick(array.flatten()[names.index(name)], path[1:])
    if pa.types.is_map(kind) and kind.key_type in (pa.string(), pa.large_string()):
        import pyarrow.compute as pc

        return pick(pc.map_lookup(array, strings([step]).cast(kind.key_type)[0], "first"), path[1:])
    if not (pa.types.is_list(kind) or pa.types.is_large_list(kind)):
        raise KeyError(step, [])
    offsets = to_numpy(array.offsets).astype(np.int64)
    if step.isdecimal():
        place = min(int(step), len(array.values))
        present = validity(array) & (np.diff(offsets) > place)
        return pick(array.values.take(to_arrow(offsets[:-1] + place, present)), path[1:])
    starts = to_arrow(offsets.astype(np.int32), np.append(validity(array), True))
    return pa.ListArray.from_arrays(starts, pick(array.values, path))
