"""Folders as Spark, Hive and Dask write them: work files to leave out, and columns in key=value folders."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import strings, to_arrow
from recall_assets.layer_spec import ALL_COLUMNS, LayerSpec
from recall_assets.readers.column_names import find
from recall_assets.readers.dataset import Partition
from recall_assets.readers.format_reader import ATTRIBUTE, FormatReader

DELTA_LOG = "_delta_log"
_WORK_FILE = re.compile(
    rf"_(temporary|SUCCESS|(common_)?metadata|spark_metadata|(committed|started)_\w+)|{DELTA_LOG}|.*_\$folder\$"
)
_NULL = "__HIVE_DEFAULT_PARTITION__"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,17}")  # no leading zeros, which a county's code must keep


def is_work_file(name: str) -> bool:
    return _WORK_FILE.fullmatch(name) is not None


def is_set_aside(path: Path) -> bool:
    """Whether Spark and pyarrow would pass over a file, for an underscore in its path within the folder."""
    return any(step.startswith("_") and "=" not in step for step in path.parts)


def partitions_of(paths: Sequence[Path]) -> list[Partition]:
    """The keys and values of each path. A key's values are numbers if they all are, as in pyarrow."""
    pairs = [[step.partition("=") for step in path.parent.parts] for path in paths]
    texts = [{unquote(key): unquote(value) for key, sign, value in each if key and sign} for each in pairs]
    columns: dict[str, Sequence[int | str | None]] = {}
    for key in dict.fromkeys(key for each in texts for key in each):
        values = [None if each.get(key) == _NULL else each.get(key) for each in texts]
        whole = all(value is None or _WHOLE_NUMBER.fullmatch(value) for value in values)
        columns[key] = [int(value) if whole and value else value for value in values]
    return [tuple((key, values[at]) for key, values in columns.items()) for at in range(len(paths))]


class PartitionReader(FormatReader):
    """A file's own reader, and the columns that its folders add."""

    def __init__(
        self, open_file: Callable[[LayerSpec], FormatReader], spec: LayerSpec, partition: Partition
    ) -> None:
        values = dict(partition)
        keys = list(values)
        file = open_file(_without(spec, keys))
        if own := [key for key in keys if find(key, file.column_names)]:  # some writers keep them in the file
            keys = [key for key in keys if key not in own]
            file = open_file(_without(spec, keys))
        super().__init__(file.name, spec, file.limits)
        self._file, self.crs, self.reply = file, file.crs, file.reply
        self.crs_is_from_columns, self.stated_rows = file.crs_is_from_columns, file.stated_rows
        self._values: dict[str, int | str | None] = {}
        if spec.id is not None and (key := find(spec.id, keys)):
            self._values["id"] = values[key]
        for wanted in (*spec.columns, *spec.compared):
            named = {key: key for key in keys} if wanted == ALL_COLUMNS else {wanted: find(wanted, keys)}
            self._values |= {ATTRIBUTE + name: values[key] for name, key in named.items() if key}
        self.types = file.types | {column: _repeated(value, 0).type for column, value in self._values.items()}

    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        for columns in self._file.columns(max_bytes):
            count = len(columns["geometry"])
            yield columns | {column: _repeated(value, count) for column, value in self._values.items()}
        self.warnings = self._file.warnings


def _without(spec: LayerSpec, keys: Sequence[str]) -> LayerSpec:
    columns, compared = (
        tuple(name for name in names if not find(name, keys)) for names in (spec.columns, spec.compared)
    )
    return replace(
        spec, columns=columns, compared=compared, id=None if find(spec.id or "", keys) else spec.id
    )


def _repeated(value: int | str | None, count: int) -> pa.Array:
    if value is None:
        return pa.nulls(count)
    return to_arrow(np.full(count, value, np.int64)) if isinstance(value, int) else strings([value] * count)
