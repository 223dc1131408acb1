"""One integer for each OSM object, and the choice among copies of it in overlapping extracts."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow, to_numpy
from recall_assets.readers.batching import Columns

KEY = "osm_key"  # the name of the column
KINDS = ("node", "way", "relation")  # a key is the id times three, plus the kind's place here


def is_shapeless(columns: Columns) -> bool:
    """An extract's chunks hold either whole objects, or only objects without a shape."""
    return columns["geometry"].null_count > 0


def each_once(extracts: Iterable[Iterable[Columns]]) -> Iterator[Columns]:
    """From each extract's chunks: whole objects as they are first met, and then those that none has whole."""
    copies, shapeless = FirstCopies(), []
    for chunks in extracts:
        for columns in chunks:
            if is_shapeless(columns):
                shapeless.append(columns)
            elif (new := copies.whole(to_numpy(columns[KEY]))).all():
                yield columns
            else:
                yield {name: column.filter(to_arrow(new)) for name, column in columns.items()}
        copies.next_extract()
    if shapeless:
        joined = {name: pa.concat_arrays([each[name] for each in shapeless]) for name in shapeless[0]}
        kept = to_arrow(copies.shapeless(to_numpy(joined[KEY])))
        yield {name: column.take(kept) for name, column in joined.items()}


class FirstCopies:
    """Is shown a layer's extracts in turn, and keeps of each object the first whole copy, else the first."""

    def __init__(self) -> None:
        self._earlier = np.empty(0, np.int64)  # sorted
        self._latest: list[np.ndarray] = []

    def whole(self, keys: np.ndarray) -> np.ndarray:
        """Which of some whole objects of the present extract are new."""
        new = self._unseen(keys)
        self._latest.append(keys[new])
        return new

    def next_extract(self) -> None:
        self._earlier = np.sort(np.concatenate([self._earlier, *self._latest]), kind="stable")
        self._latest = []

    def shapeless(self, keys: np.ndarray) -> np.ndarray:
        """Given all extracts' objects without a shape, the indices of those to keep, in order of key."""
        distinct, first = np.unique(keys, return_index=True)
        return first[self._unseen(distinct)]

    def _unseen(self, keys: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._earlier, keys) == np.searchsorted(self._earlier, keys, "right")
