"""The compared columns of two layers, ready to say how alike any source and target are."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import Blobs, to_arrow, to_blobs
from recall_assets.arrays.compiled import read_only
from recall_assets.linking.attributes import labels, ngrams, words
from recall_assets.linking.attributes.normalise import normalise
from recall_assets.linking.attributes.phones import Phones, as_phones
from recall_assets.linking.attributes.quantities import Quantities, as_quantities
from recall_assets.linking.attributes.spellings import Spellings

Column: TypeAlias = pa.Array | pa.ChunkedArray
Features = dict[str, np.ndarray]
DISTANCE_WEIGHT = 0.3  # the likeness that a pair at the greatest distance must make up for


class Texts:
    """A column compared by its spelling. What is rare is judged over both layers together."""

    kind = "text"

    def __init__(self, source: Column, target: Column, released: bool = False) -> None:
        columns = [source] if source is target else [source, target]
        strings, repeats = [normalise(each, released) for each in columns], 2 // len(columns)
        # Some arrays are read-only already, and numba would compile for each mixture.
        blobs = [Blobs(*map(read_only, to_blobs(each))) for each in strings]
        self.strings, self.source, self.target = (strings[0], strings[-1]), blobs[0], blobs[-1]
        self.source_has, self.target_has = (np.diff(each.starts) > 0 for each in (self.source, self.target))
        self.distinct = repeats * sum(len(each.unique()) for each in strings)
        counts = np.zeros((2, ngrams.BUCKETS), np.int64)
        for texts in blobs:
            ngrams.count_ngrams(texts, counts[0])
            words.count_words(texts, counts[1])
        present = int(self.source_has.sum() + self.target_has.sum())
        # There are far fewer different counts than buckets.
        by_count = ngrams.inverse_frequency(
            np.minimum(repeats * np.arange(counts.max() + 1), present), present
        )
        self._ngram_idf, self._word_idf = by_count.take(counts)
        self._rarest = np.float32(np.log1p(present) + 1)
        self._released, self._labelled = released, [labels.labelled(each) for each in blobs]

    def likeness(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        cosine = ngrams.cosine(self.source, source_rows, self.target, target_rows, self._ngram_idf)[0]
        return cosine if self._released else self._agreement(source_rows, target_rows, cosine).likeness

    def features(self, source_rows: np.ndarray, target_rows: np.ndarray) -> Features:
        pairs = self.source, source_rows, self.target, target_rows
        cosine, contained = ngrams.cosine(*pairs, self._ngram_idf)
        features = {"likeness": cosine, "contained": contained, **words.align_words(*pairs, self._word_idf)}
        # Two rare words in common are about all the evidence that a name can give.
        features["shared_weight"] = np.tanh(features["shared_weight"] / (2 * self._rarest))
        agreement = self._agreement(source_rows, target_rows, cosine)
        features |= self._ratios(source_rows, target_rows, agreement.equal)
        return features if self._released else features | agreement._asdict()

    def _agreement(
        self, source_rows: np.ndarray, target_rows: np.ndarray, cosine: np.ndarray
    ) -> labels.Agreement:
        return labels.compare_labels(self._labelled[0], source_rows, self._labelled[-1], target_rows, cosine)

    def _ratios(self, source_rows: np.ndarray, target_rows: np.ndarray, equal: np.ndarray) -> Features:
        from rapidfuzz import fuzz, process

        unequal = np.flatnonzero(self.source_has[source_rows] & self.target_has[target_rows] & (equal == 0))
        texts = [
            strings.take(to_arrow(rows[unequal])).to_pylist()
            for strings, rows in zip(self.strings, (source_rows, target_rows), strict=True)
        ]
        ratios = {"token_set": equal.copy(), "partial": equal.copy()}
        for values, scorer in zip(ratios.values(), (fuzz.token_set_ratio, fuzz.partial_ratio), strict=True):
            values[unequal] = process.cpdist(*texts, scorer=scorer, dtype=np.float32) / 100
        return ratios


class WithStrays:
    """Phones or quantities among which a few values, such as "12a", are neither. Their pairs go by text."""

    def __init__(self, parsed: Phones | Quantities, texts: Texts, strays: list[np.ndarray]) -> None:
        self._parsed, self._texts, self._strays = parsed, texts, strays
        self.kind, self.distinct = parsed.kind, parsed.distinct
        self.source_has, self.target_has = parsed.source_has | strays[0], parsed.target_has | strays[1]

    def likeness(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        return self.features(source_rows, target_rows)["likeness"]

    def features(self, source_rows: np.ndarray, target_rows: np.ndarray) -> Features:
        features = self._parsed.features(source_rows, target_rows)
        both = self.source_has[source_rows] & self.target_has[target_rows]
        stray = np.flatnonzero(both & (self._strays[0][source_rows] | self._strays[1][target_rows]))
        likeness = self._texts.likeness(source_rows[stray], target_rows[stray])
        features["likeness"][stray], features["equal"][stray] = likeness, likeness == 1
        return features


Compared: TypeAlias = Texts | Phones | Quantities | WithStrays


def _compared(source: Column, target: Column, released: bool) -> Compared:
    """The values decide how a column is compared, and never its name."""
    first = Spellings(source)
    second = first if source is target else Spellings(target)
    if released:
        return as_quantities(first, second, released) or Texts(source, target, released)
    parsed = as_phones(first, second) or as_quantities(first, second)
    if parsed is None:
        return Texts(source, target)
    strays = [first.strays(parsed.source_has), second.strays(parsed.target_has)]
    return WithStrays(parsed, Texts(source, target), strays) if any(map(np.any, strays)) else parsed


@dataclass(frozen=True)
class Comparison:
    """Rows are positions in the columns given. A pair's values never depend on the pairs it comes with."""

    columns: dict[str, Compared]

    @classmethod
    def of(cls, columns: Iterable[tuple[str, Column, Column]], released: bool = False) -> "Comparison":
        """From the name, the source's whole column and the target's, for each attribute.

        With `released`, every value is that of the last release, as its unfinished audits need.
        """
        return cls({name: _compared(source, target, released) for name, source, target in columns})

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
