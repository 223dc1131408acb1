"""What tells apart texts that are spelt nearly alike: their numbers, and letters that stand alone.

N-grams see neither the order of "Flat 3, 12" nor the length of 111. Texts are normalised, in UTF-8.
"""

from typing import NamedTuple

import numpy as np

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.compiled import filling_kernel, helper, inlined
from recall_assets.linking.attributes.ngrams import FIRST_IDEOGRAPH, character_at, fetch_ahead
from recall_assets.linking.attributes.normalise import NINE, SPACE, ZERO

NUMBER, LETTER = 1, 2  # the kinds of label, as bits
MOVED = 0.25  # the clash of numbers that changed places with their words, as in "12 Larch Road, Flat 3"
# The share of its cosine that a pair loses. A clash outweighs some metres of distance; word order does not.
UNEQUAL_LOSS, NUMBERS_LOSS, LETTERS_LOSS = 0.04, 0.3, 0.2


class Labelled(NamedTuple):
    data: np.ndarray
    starts: np.ndarray
    kinds: np.ndarray  # of the labels in each text. Most names have none, and so need not be read again


class Agreement(NamedTuple):
    """For each pair."""

    likeness: np.ndarray
    equal: np.ndarray
    numbers_clash: np.ndarray
    letters_clash: np.ndarray


def labelled(texts: Blobs) -> Labelled:
    kinds = np.zeros(len(texts.starts) - 1, np.uint8)
    _find_kinds(texts, kinds)
    return Labelled(*texts, kinds)


def compare_labels(
    sources: Labelled, source_rows: np.ndarray, targets: Labelled, target_rows: np.ndarray, cosine: np.ndarray
) -> Agreement:
    """The likeness is the cosine less its losses, and so 1 only for equal texts.

    Labels of one kind clash where both texts have some, and neither's fit in order within the other's.
    """
    results = np.zeros((len(Agreement._fields), len(cosine)), np.float32)
    _compare(sources, source_rows.astype(np.int64), targets, target_rows.astype(np.int64), cosine, results)
    return Agreement(*results)


@inlined
def _word_end(text: np.ndarray, at: int) -> int:
    while at < len(text) and text[at] != SPACE:
        at += 1
    return at


@inlined
def _kind(text: np.ndarray, start: int, end: int) -> int:
    """Of a word: NUMBER, LETTER or 0."""
    if ZERO <= text[start] <= NINE:
        return NUMBER
    character, following = character_at(text, start, end)
    return LETTER if following == end and character < FIRST_IDEOGRAPH else 0


@inlined
def _next_label(text: np.ndarray, at: int, kind: int) -> tuple[int, int]:
    """The start and end of the first such label from the word at `at` on. With none, both are the length."""
    while at < len(text):
        end = _word_end(text, at)
        if _kind(text, at, end) == kind:
            return at, end
        at = end + 1
    return len(text), len(text)


@inlined
def _same(one: np.ndarray, other: np.ndarray) -> bool:
    at = 0
    while len(one) == len(other) and at < len(one) and one[at] == other[at]:
        at += 1
    return at == len(one) == len(other)


@helper
def _fits(inner: np.ndarray, outer: np.ndarray, kind: int) -> bool:
    """Whether the labels of `inner` are a subsequence of those of `outer`."""
    (start, end), other_end = _next_label(inner, np.int64(0), kind), -1
    while start < len(inner):
        other_start, other_end = _next_label(outer, other_end + 1, kind)
        if other_start == len(outer):
            return False
        if _same(inner[start:end], outer[other_start:other_end]):
            start, end = _next_label(inner, end + 1, kind)
    return True


@helper
def _has_words(text: np.ndarray, words: np.ndarray) -> bool:
    at = 0
    while at + len(words) <= len(text):
        end = at + len(words)
        if (end == len(text) or text[end] == SPACE) and _same(text[at:end], words):
            return True
        at = _word_end(text, at) + 1
    return False


@helper
def _moved(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether `outer` has each number of `inner`, all but one of them beside the same word as there."""
    before = start = strays = 0
    while start < len(inner):
        end = _word_end(inner, start)
        if _kind(inner, start, end) == NUMBER:
            led = not ZERO <= inner[before] <= NINE and _has_words(outer, inner[before:end])
            followed = end < len(inner) and not ZERO <= inner[end + 1] <= NINE
            if not (led or (followed and _has_words(outer, inner[start : _word_end(inner, end + 1)]))):
                strays += 1 if _has_words(outer, inner[start:end]) else 2
        before, start = start, end + 1
    return strays < 2


@filling_kernel
def _find_kinds(texts: Blobs, kinds: np.ndarray) -> None:
    for row in range(len(kinds)):
        text, at = texts.data[texts.starts[row] : texts.starts[row + 1]], 0
        while at < len(text):
            end = _word_end(text, at)
            kinds[row], at = kinds[row] | _kind(text, at, end), end + 1


@filling_kernel
def _compare(
    sources: Labelled,
    source_rows: np.ndarray,
    targets: Labelled,
    target_rows: np.ndarray,
    cosine: np.ndarray,
    results: np.ndarray,
) -> None:
    numbers, letters = np.int64(NUMBER), np.int64(LETTER)  # a literal would be compiled for by itself
    for pair in range(len(cosine)):
        source, target = source_rows[pair], target_rows[pair]
        kinds, kept = sources.kinds[source] & targets.kinds[target], 1 - UNEQUAL_LOSS
        if not kinds and cosine[pair] < 1:  # equal texts have a cosine of exactly 1
            results[0, pair] = kept * cosine[pair]
            continue
        fetch_ahead(sources.data, sources.starts, source_rows, pair)
        fetch_ahead(targets.data, targets.starts, target_rows, pair)
        a = sources.data[sources.starts[source] : sources.starts[source + 1]]
        b = targets.data[targets.starts[target] : targets.starts[target + 1]]
        if cosine[pair] == 1 and _same(a, b):
            results[0, pair] = results[1, pair] = 1
            continue
        if kinds & NUMBER and not (_fits(a, b, numbers) or _fits(b, a, numbers)):
            results[2, pair] = MOVED if _moved(a, b) and _moved(b, a) else 1
            kept *= 1 - NUMBERS_LOSS * results[2, pair]
        if kinds & LETTER and not (_fits(a, b, letters) or _fits(b, a, letters)):
            results[3, pair], kept = 1, kept * (1 - LETTERS_LOSS)
        results[0, pair] = kept * cosine[pair]
