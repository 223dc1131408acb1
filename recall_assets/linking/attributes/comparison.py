"""The compared columns of two layers, ready to say how alike any source and target are."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow, to_blobs, to_numpy, validity
from recall_assets.linking.attributes import ngrams, words
from recall_assets.linking.attributes.normalise import normalise

Column: TypeAlias = pa.Array | pa.ChunkedArray
Features = dict[str, np.ndarray]
DISTANCE_WEIGHT = 0.3  # the likeness that a pair at the greatest distance must make up for
NEAR_RANKS = 0.05  # two numbers are 1/e alike when this share of all values lies between them


class Texts:
    """A column compared by its spelling. What is rare is judged over both layers together."""

    def __init__(self, source: Column, target: Column) -> None:
        self._strings = normalise(source), normalise(target)
        self._source, self._target = (to_blobs(each) for each in self._strings)
        for array in (*self._source, *self._target):
            array.flags.writeable = False  # as some are already; numba would compile for each mixture
        self.source_has, self.target_has = (np.diff(each.starts) > 0 for each in (self._source, self._target))
        self.distinct = sum(len(each.unique()) for each in self._strings)
        counts = np.zeros((2, ngrams.BUCKETS), np.int64)
        for texts in (self._source, self._target):
            ngrams.count_ngrams(texts, counts[0])
            words.count_words(texts, counts[1])
        present = int(self.source_has.sum() + self.target_has.sum())
        self._ngram_idf, self._word_idf = ngrams.inverse_frequency(np.minimum(counts, present), present)
        self._rarest = np.float32(np.log1p(present) + 1)

    def likeness(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        return ngrams.cosine(self._source, source_rows, self._target, target_rows, self._ngram_idf)[0]

    def features(self, source_rows: np.ndarray, target_rows: np.ndarray) -> Features:
        from rapidfuzz import fuzz, process

        pairs = self._source, source_rows, self._target, target_rows
        cosine, contained = ngrams.cosine(*pairs, self._ngram_idf)
        features = {"likeness": cosine, "contained": contained, **words.align_words(*pairs, self._word_idf)}
        # Two rare words in common are about all the evidence that a name can give.
        features["shared_weight"] = np.tanh(features["shared_weight"] / (2 * self._rarest))
        both = np.flatnonzero(self.source_has[source_rows] & self.target_has[target_rows])
        texts = [
            strings.take(to_arrow(rows[both])).to_pylist()
            for strings, rows in zip(self._strings, (source_rows, target_rows), strict=True)
        ]
        for name, scorer in (("token_set", fuzz.token_set_ratio), ("partial", fuzz.partial_ratio)):
            features[name] = np.zeros(len(source_rows), np.float32)
            features[name][both] = process.cpdist(*texts, scorer=scorer, dtype=np.float32) / 100
        return features


class Quantities:
    """A column of numbers or of dates in both layers. Ranks stand for values, so units do not matter."""

    def __init__(self, source: Column, target: Column) -> None:
        values = [_as_floats(source), _as_floats(target)]
        self.source_has, self.target_has = (np.isfinite(each) for each in values)
        self.distinct = sum(len(np.unique(each)) for each in values)
        known = np.sort(np.concatenate([values[0][self.source_has], values[1][self.target_has]]))
        self._source, self._target = (
            (np.searchsorted(known, each) + np.searchsorted(known, each, "right")) / (2 * len(known) or 1)
            for each in values
        )

    def likeness(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        return self.features(source_rows, target_rows)["likeness"]

    def features(self, source_rows: np.ndarray, target_rows: np.ndarray) -> Features:
        both = self.source_has[source_rows] & self.target_has[target_rows]
        apart = np.where(both, np.abs(self._source[source_rows] - self._target[target_rows]), np.inf)
        # A height need only be near, while a postcode or a phone number must be equal.
        equal, near = (apart == 0).astype(np.float32), np.exp(-apart / NEAR_RANKS).astype(np.float32)
        return {"likeness": (equal + near) / 2, "equal": equal}


def _quantity(kind: pa.DataType) -> str | None:
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    return "date" if pa.types.is_date(kind) or pa.types.is_timestamp(kind) else None


def _as_floats(column: Column) -> np.ndarray:
    if _quantity(column.type) == "date":
        column = column.cast(pa.timestamp("s"), safe=False).cast(pa.int64())
    return np.where(validity(column), to_numpy(column.cast(pa.float64(), safe=False)), np.nan)


@dataclass(frozen=True)
class Comparison:
    """Rows are positions in the columns given. A pair's values never depend on the pairs it comes with."""

    columns: dict[str, Texts | Quantities]

    @classmethod
    def of(cls, columns: Iterable[tuple[str, Column, Column]], released: bool = False) -> "Comparison":
        """From the name, the source's whole column and the target's, for each attribute.

        With `released`, every value is that of the last release, as its unfinished audits need.
        """
        compared: dict[str, Texts | Quantities] = {}
        for name, source, target in columns:
            numeric = _quantity(source.type) is not None and _quantity(source.type) == _quantity(target.type)
            compared[name] = (Quantities if numeric else Texts)(source, target)
        return cls(compared)

    @property
    def weights(self) -> dict[str, float]:
        """They sum to 1. A category, or a column that is mostly empty, tells fewer records apart."""
        total = sum(column.distinct**0.5 for column in self.columns.values()) or 1
        return {name: column.distinct**0.5 / total for name, column in self.columns.items()}

    def likeness(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        """From 0 to 1 for each pair, and cheap enough for every pair within the distance."""
        total = np.zeros(len(source_rows), np.float32)
        for name, weight in self.weights.items():
            total += weight * self.columns[name].likeness(source_rows, target_rows)
        return total

    def features(self, source_rows: np.ndarray, target_rows: np.ndarray) -> dict[str, Features]:
        """For each column its measures, from 0 to 1. Where a value is `missing`, all the others are 0."""
        features = {}
        for name, column in self.columns.items():
            missing = ~(column.source_has[source_rows] & column.target_has[target_rows])
            features[name] = column.features(source_rows, target_rows) | {
                "missing": missing.astype(np.float32)
            }
        return features


def closeness(likeness: np.ndarray, distance: np.ndarray, max_distance: float) -> np.ndarray:
    """What a source's K best are chosen by, highest first. The first metres count for more than the last."""
    return likeness - DISTANCE_WEIGHT * np.sqrt(distance / (max_distance or 1))
