"""TF-IDF cosine of character n-grams, which weights rare spellings and needs no spaces between words.

No vector is stored. A text's n-grams are hashed again whenever it is compared, which is as quick as
reading them from memory and takes none. Texts are normalised, in UTF-8.
"""

import numpy as np

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.compiled import inlined, kernel, prefetch
from recall_assets.linking.attributes.normalise import LONGEST, SPACE

BITS = 20  # two texts of 50 n-grams share a bucket by accident once in 400 pairs
BUCKETS = 2**BITS
MOST_NGRAMS = 3 * (LONGEST + 1)
FIRST_IDEOGRAPH = 0xE39080  # U+3400 in UTF-8. From here on one character is a word or a syllable
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hashing
IN_FIRST, IN_SECOND = 1, 2
AHEAD = 4  # pairs that are compared in the time that memory takes to answer


@inlined
def mixed(state: np.uint64, value: int) -> np.uint64:
    """The hash of a sequence, from the hash of all but its last value."""
    return ((state >> np.uint64(29)) ^ state ^ np.uint64(value)) * GOLDEN


@inlined
def bucket(state: np.uint64) -> np.uint32:
    return np.uint32(state >> np.uint64(64 - BITS))


@inlined
def character_at(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """A character's bytes as one number, and where the next one starts."""
    character, at = int(data[at]), at + 1
    while character >= 0xC0 and at < end and data[at] & 0xC0 == 0x80:
        character, at = character << 8 | int(data[at]), at + 1
    return character, at


@inlined
def fetch_ahead(data: np.ndarray, starts: np.ndarray, rows: np.ndarray, pair: int) -> None:
    """Starts fetching the texts of the next pairs, which lie anywhere in a large layer."""
    if pair + 2 * AHEAD < len(rows):
        prefetch(starts, rows[pair + 2 * AHEAD])
        prefetch(data, starts[rows[pair + AHEAD]])


@inlined
def _ngrams(data: np.ndarray, at: int, end: int, found: np.ndarray) -> int:
    """Fills `found` with the buckets of each word's 2- and 3-grams, padded with spaces, and counts them."""
    count, previous, inside = 0, SPACE, False
    one = two = mixed(GOLDEN, SPACE)
    while at <= end and (at < end or inside):
        character, at = character_at(data, at, end) if at < end else (SPACE, at + 1)
        one, two, three = mixed(GOLDEN, character), mixed(one, character), mixed(two, character)
        found[count], count = bucket(two), count + 1
        if previous != SPACE:
            found[count], count = bucket(three), count + 1
        if character >= FIRST_IDEOGRAPH:
            found[count], count = bucket(one), count + 1
        previous, inside = character, True
    return count


@kernel
def count_ngrams(texts: Blobs, counts: np.ndarray) -> None:
    """Adds to each bucket the number of texts that have an n-gram in it."""
    data, starts = texts
    found, last_row = np.empty(MOST_NGRAMS, np.uint32), np.full(BUCKETS, -1, np.int32)
    for row in range(len(starts) - 1):
        for index in range(_ngrams(data, starts[row], starts[row + 1], found)):
            counts[found[index]] += last_row[found[index]] != row
            last_row[found[index]] = row


def inverse_frequency(counts: np.ndarray, texts: int) -> np.ndarray:
    """The smoothed IDF of each bucket, ln((1 + texts) / (1 + count)) + 1."""
    return (np.log((1 + texts) / (1 + counts)) + 1).astype(np.float32)


def cosine(
    sources: Blobs, source_rows: np.ndarray, targets: Blobs, target_rows: np.ndarray, idf: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each pair the cosine, and the share of the lighter text's weight that the other has too.

    An n-gram counts once in a text, however often it occurs. Both are 0 where a text is missing.
    """
    sides = [(sources, source_rows.astype(np.int64)), (targets, target_rows.astype(np.int64))]
    first, second = sorted(sides, key=lambda side: np.count_nonzero(np.diff(side[1])))
    results = np.zeros((2, len(source_rows)), np.float32)
    _cosine(*first, *second, idf, results)
    return results[0], results[1]


@kernel
def _cosine(
    firsts: Blobs,
    first_rows: np.ndarray,
    seconds: Blobs,
    second_rows: np.ndarray,
    idf: np.ndarray,
    results: np.ndarray,
) -> None:
    """A run of pairs with the same first row hashes it once.

    Sums of a few hundred float32 are exact in float64, so it does not matter which side comes first.
    """
    first_data, first_starts = firsts
    second_data, second_starts = seconds
    marks = np.zeros(BUCKETS, np.uint8)
    first, second = np.empty(MOST_NGRAMS, np.uint32), np.empty(MOST_NGRAMS, np.uint32)
    held, first_count, first_weight = -1, 0, 0.0
    for pair in range(len(first_rows)):
        fetch_ahead(second_data, second_starts, second_rows, pair)
        if first_rows[pair] != held:
            for index in range(first_count):
                marks[first[index]] = 0
            held, first_weight = first_rows[pair], 0.0
            first_count = _ngrams(first_data, first_starts[held], first_starts[held + 1], first)
            for index in range(first_count):
                gram = first[index]
                first_weight += idf[gram] * idf[gram] * np.float32(marks[gram] == 0)
                marks[gram] = IN_FIRST
        if first_count == 0:
            continue
        row, shared, second_weight = second_rows[pair], 0.0, 0.0
        second_count = _ngrams(second_data, second_starts[row], second_starts[row + 1], second)
        for index in range(second_count):
            gram = second[index]
            mark, weight = marks[gram], idf[gram] * idf[gram]
            second_weight += weight * np.float32(mark < IN_SECOND)
            shared += weight * np.float32(mark == IN_FIRST)
            marks[gram] = mark | IN_SECOND
        for index in range(second_count):
            marks[second[index]] &= IN_FIRST
        if shared > 0:
            results[0, pair] = shared / np.sqrt(first_weight * second_weight)
            results[1, pair] = shared / min(first_weight, second_weight)
