"""Finding a record by its rare words, wherever it lies: blocking on tokens, with the common ones left out."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_arrow, to_blobs, to_numpy
from recall_assets.arrays.digests import digests
from recall_assets.linking.attributes.ngrams import GOLDEN

RARE = 12  # targets that may share a token. So the work for a source is bounded, however many share its name
BLOCK = 100_000  # rows at a time
IDEOGRAPH = r"([\x{3400}-\x{10FFFF}])"  # each is a word


class Words(NamedTuple):
    """Every word of some texts, in order."""

    row: np.ndarray
    digest: np.ndarray


def words_of(texts: pa.Array) -> Words:
    """`texts` are normalised."""
    import pyarrow.compute as pc

    if (to_blobs(texts).data >= 0xE3).any():
        texts = pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, IDEOGRAPH, r" \1 "))
    split = pc.ascii_split_whitespace(texts)
    words = to_blobs(pc.list_flatten(split))
    kept = np.flatnonzero(np.diff(words.starts))
    return Words(to_numpy(pc.list_parent_indices(split))[kept], digests(words, kept))


def _tokens(columns: Sequence[pa.Array], rows: np.ndarray) -> Words:
    """Each word, each two neighbours in either order, and the whole text. Rows are places in `rows`."""
    places, tokens = [], []
    for number, column in enumerate(columns):
        row, word = words_of(column.take(to_arrow(rows)))
        joined = row[1:] == row[:-1]
        starts = np.flatnonzero(np.diff(row, prepend=-1))
        place_in_text = np.arange(len(row)) - np.repeat(starts, np.diff(starts, append=len(row)))
        whole = np.add.reduceat(word * (2 * place_in_text.astype(np.uint64) + 3), starts)
        places += [row, row[1:][joined], row[starts]]
        tokens += [each + np.uint64(number) for each in (word, (word[1:] + word[:-1])[joined], whole)]
    return Words(np.concatenate(places), np.concatenate(tokens) * GOLDEN)


class RareText:
    """An index of the targets by the tokens that few of them have."""

    def __init__(self, columns: Sequence[pa.Array]) -> None:
        """Each column has a normalised text for each target."""
        self._size = len(columns[0])
        # An entry is a token's top bits and then the row, so that one sort makes the index.
        self._shift = np.uint64(max(self._size.bit_length(), 1))
        entries = [np.empty(0, np.uint64)]
        for rows in _blocks(np.arange(self._size)):
            place, token = _tokens(columns, rows)
            entries.append(token >> self._shift << self._shift | rows[place].astype(np.uint64))
        joined = np.concatenate(entries)
        entries.clear()
        joined.sort()
        joined = joined[_firsts(joined)]
        starts = _firsts(joined >> self._shift)
        counts = np.diff(starts, append=len(joined))
        self._tokens, self._counts = joined[starts[counts <= RARE]] >> self._shift, counts[counts <= RARE]
        self._starts = np.cumsum(self._counts) - self._counts
        rare = joined[np.repeat(counts <= RARE, counts)]
        self._rows = (rare & ((np.uint64(1) << self._shift) - np.uint64(1))).astype(np.int32)

    def sharing(
        self, columns: Sequence[pa.Array], rows: np.ndarray, most: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of source and target rows: the targets that share most rare tokens with each of `rows`.

        A source gets its `most` best, and any that tie with the last, so the targets' order cannot matter.
        """
        for block in _blocks(rows) if len(self._tokens) else ():
            place, token = _tokens(columns, block)
            order = np.argsort(token)  # a search in order keeps to the processor's cache
            place, token = place[order], token[order] >> self._shift
            at = np.minimum(np.searchsorted(self._tokens, token), len(self._tokens) - 1)
            place, at = (each[self._tokens[at] == token] for each in (place, at))
            counts = self._counts[at]
            entries = np.repeat(self._starts[at] - np.cumsum(counts) + counts, counts) + np.arange(
                counts.sum()
            )
            pairs, of_entry = np.unique(
                np.repeat(place, counts) << 32 | self._rows[entries], return_inverse=True
            )
            # In whole numbers, so that equal weights are equal in any order.
            weight = np.bincount(of_entry, np.repeat(RARE * RARE // counts, counts), len(pairs))
            source = pairs >> 32
            ranked = weight[np.lexsort((-weight, source))]
            last = np.minimum(
                np.searchsorted(source, source) + most, np.searchsorted(source, source, "right")
            )
            kept = weight >= ranked[last - 1]
            yield block[source[kept]].astype(np.int32), pairs[kept].astype(np.int32)


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + BLOCK] for start in range(0, len(rows), BLOCK)]


def _firsts(ascending: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.append(True, ascending[1:] != ascending[:-1])[: len(ascending)])
