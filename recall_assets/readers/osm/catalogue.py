"""All of an extract's objects of one kind, found by id. They lie in temporary files, so a country fits."""

import mmap
from contextlib import ExitStack
from tempfile import TemporaryFile

import numpy as np

from recall_assets.arrays.compiled import kernel
from recall_assets.readers.osm.lists import Lists
from recall_assets.readers.osm.pbf import NODE, Objects

ABSENT = -1
# Flags. Of two copies of one version, such as Overpass's full one and its skeleton, the higher wins.
_VISIBLE, _LOCATED, _TAGGED = 1, 2, 4


class _Column:
    def __init__(self, dtype: type, files: ExitStack) -> None:
        self._dtype = dtype
        self._file = files.enter_context(TemporaryFile(buffering=2**20, prefix="recall-osm-"))  # noqa: SIM115

    def append(self, values: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(values, self._dtype).data)

    def mapped(self) -> np.ndarray:
        self._file.flush()
        if not self._file.tell():
            return np.empty(0, self._dtype)
        return np.frombuffer(mmap.mmap(self._file.fileno(), 0), self._dtype)


class Catalogue:
    """`add` objects as the file has them, then `finish`. An object's position is its place in that order."""

    def __init__(self, kind: int, files: ExitStack) -> None:
        self._kind = kind
        dtypes = np.int64, np.int32, np.uint8, np.int64, np.int64
        self._columns = [_Column(dtype, files) for dtype in dtypes]
        self._columns[-1].append(np.zeros(1))
        self.count = self._content_count = 0
        self._last_id = np.iinfo(np.int64).min
        self._tidy = True  # in order of id, each once, and none deleted
        self.has_history = False

    def add(self, objects: Objects) -> None:
        ids, (content, starts) = objects.ids, objects.content
        self._tidy &= bool(self._last_id < ids[0] and (ids[:-1] < ids[1:]).all() and objects.visible.all())
        tagged = objects.keys.lengths > 0
        flags = sum(
            marked.view(np.uint8) * flag
            for marked, flag in ((objects.visible, _VISIBLE), (objects.located, _LOCATED), (tagged, _TAGGED))
        )
        ends = starts[:0] if self._kind == NODE else starts[1:] + self._content_count
        for column, values in zip(self._columns, (ids, objects.versions, flags, content, ends), strict=True):
            column.append(np.asarray(values))
        self._last_id = ids[-1]
        self.count += len(ids)
        self._content_count += len(content)

    def finish(self) -> None:
        self.ids, versions, self._flags, content, starts = (column.mapped() for column in self._columns)
        self.content = Lists(content, starts)  # nodes have one value each, and no starts
        self._sorted_ids = self.ids
        if not self._tidy:
            order = np.lexsort((self._flags, versions, self.ids))
            superseded = np.append(np.diff(self.ids[order]) == 0, False)
            self.has_history = bool(
                (superseded & (versions[order] > 0))[:-1][np.diff(versions[order]) > 0].any()
            )
            self._current = order[~superseded & (self._flags[order] & _VISIBLE > 0)]
            self._sorted_ids = self.ids[self._current]

    def find(self, ids: np.ndarray) -> np.ndarray:
        """The position of each object's latest version, or ABSENT if there is none or it is a deletion."""
        found = np.empty(len(ids), np.int64)
        _search(self._sorted_ids, ids, found)
        if not self._tidy:
            present = found != ABSENT
            found[present] = self._current[found[present]]
        return found

    def located(self, positions: np.ndarray) -> np.ndarray:
        return self._flags[positions] & _LOCATED > 0


@kernel
def _search(known: np.ndarray, wanted: np.ndarray, found: np.ndarray) -> None:
    """An exponential search from the last hit, because a way's next node mostly has a nearby id."""
    low = 0
    for at in range(len(wanted)):
        value, high, step = wanted[at], low, 1
        while low > 0 and known[low] > value:
            low, high, step = max(low - step, 0), low, 8 * step
        while high < len(known) and known[high] <= value:
            low, high, step = high, min(high + step, len(known)), 8 * step
        while high - low > 1:
            middle = (low + high) >> 1
            if known[middle] <= value:
                low = middle
            else:
                high = middle
        found[at] = low if low < len(known) and known[low] == value else ABSENT
