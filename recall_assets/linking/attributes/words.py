"""How much of each text the other's words account for, in any order, and whether their numbers agree.

A soft TF-IDF (Cohen, Ravikumar and Fienberg, 2003) with rules for abbreviations that need no dictionary.
"""

import numpy as np

from recall_assets.arrays.columns import Blobs
from recall_assets.arrays.compiled import helper, inlined, kernel
from recall_assets.linking.attributes.ngrams import (
    FIRST_IDEOGRAPH,
    GOLDEN,
    bucket,
    character_at,
    mixed,
)
from recall_assets.linking.attributes.normalise import LONGEST, NINE, SPACE, ZERO

# The credit that a word gets for a partner that is not its equal: less, the likelier an accident.
PREFIX, CONTRACTION, MISSPELT, JOINED, INITIALS, ONE_LETTER = 0.9, 0.8, 0.8, 0.9, 0.9, 0.6
SHORTEST_MISSPELT = 4  # one edit turns a shorter word into many others
SHORTEST_JOINED = 3  # likewise, a shorter word lies inside many others
LONGEST_ENDING = 2  # letters after the hyphen of a contraction
START, END, BUCKET = range(3)  # the columns of a table of words
MEASURES = ("better_covered", "worse_covered", "shared_weight", "numbers_agree", "numbers_differ")


@helper
def _split(data: np.ndarray, at: int, end: int, letters: np.ndarray, words: np.ndarray) -> int:
    """Decodes a text into `letters`, lists its words and counts them. An ideograph is a word."""
    count, length, inside, state = 0, 0, False, GOLDEN
    while at < end:
        character, at = character_at(data, at, end)
        if character != SPACE:
            if not inside or character >= FIRST_IDEOGRAPH:
                words[count, START], count, state = length, count + 1, GOLDEN
            letters[length], length, state = character, length + 1, mixed(state, character)
            words[count - 1, END], words[count - 1, BUCKET] = length, bucket(state)
        inside = SPACE < character < FIRST_IDEOGRAPH
    return count


@kernel
def count_words(texts: Blobs, counts: np.ndarray) -> None:
    """Adds to each bucket the number of words in it."""
    data, starts = texts
    letters, words = np.empty(LONGEST, np.int64), np.empty((LONGEST, 3), np.int64)
    for row in range(len(starts) - 1):
        for word in range(_split(data, starts[row], starts[row + 1], letters, words)):
            counts[words[word, BUCKET]] += 1


@inlined
def _is_number(letters: np.ndarray, at: int) -> bool:
    return ZERO <= letters[at] <= NINE


@helper
def _credit(short: np.ndarray, long: np.ndarray) -> float:
    """How surely two words are one: "ave" and "avenue", "blvd" and "boulevard", "center" and "centre"."""
    head = tail = 0
    while head < len(short) and short[head] == long[head]:
        head += 1
    if head == len(long):
        return 1.0
    if _is_number(short, 0) or _is_number(long, 0):
        return 0.0
    if head == len(short):
        return PREFIX if head > 1 else ONE_LETTER
    while head + tail < len(short) and short[len(short) - 1 - tail] == long[len(long) - 1 - tail]:
        tail += 1
    differing = len(long) - head - tail
    swapped = differing == 2 and len(short) == len(long) and short[head] == long[head + 1]
    if len(short) >= SHORTEST_MISSPELT and (differing == 1 or (swapped and short[head + 1] == long[head])):
        return MISSPELT
    if head == 0:
        return 0.0
    for at in range(head, len(long)):
        head += head < len(short) and short[head] == long[at]
    return CONTRACTION if head == len(short) else 0.0


@helper
def _credit_runs(
    word: np.ndarray, letters: np.ndarray, words: np.ndarray, count: int, credits: np.ndarray
) -> float:
    """Credits the other text's words that `word` joins up or gives the initials of. Returns its own."""
    best = 0.0
    for first in range(count - len(word) + 1 if len(word) > 1 and not _is_number(word, 0) else 0):
        same = 0
        while same < len(word) and letters[words[first + same, START]] == word[same]:
            same += 1
        if same == len(word):
            best = INITIALS
            for other in range(first, first + same):
                credits[other] = max(credits[other], INITIALS)
    for start in range(words[count - 1, END] - len(word) + 1 if len(word) >= SHORTEST_JOINED else 0):
        same = 0
        while same < len(word) and letters[start + same] == word[same]:
            same += 1
        if same == len(word) and not _is_number(word, 0):
            best = max(best, JOINED)
            for other in range(count):
                inside = min(words[other, END], start + same) - max(words[other, START], start)
                share = inside / (words[other, END] - words[other, START])
                credits[other] = max(credits[other], JOINED * share)
    return best


@helper
def _tally(
    letters: np.ndarray, words: np.ndarray, count: int, credits: np.ndarray, idf: np.ndarray
) -> tuple[float, float, int, int]:
    """The weight of a text's words, the part accounted for, its numbers, and those that the other has."""
    weight, covered, numbers, found = 0.0, 0.0, 0, 0
    for word in range(count):
        weight += idf[words[word, BUCKET]]
        covered += idf[words[word, BUCKET]] * credits[word]
        if _is_number(letters, words[word, START]):
            numbers, found = numbers + 1, found + (credits[word] == 1)
    return weight, covered, numbers, found


def align_words(
    sources: Blobs, source_rows: np.ndarray, targets: Blobs, target_rows: np.ndarray, idf: np.ndarray
) -> dict[str, np.ndarray]:
    """The MEASURES of each pair, all 0 where a text is missing.

    `better_covered` and `worse_covered` are shares of each text's weight, and `shared_weight` is a sum of
    IDF. Numbers agree by the share of the shorter list that the other has, and differ by the rest.
    """
    results = np.zeros((len(MEASURES), len(source_rows)), np.float32)
    _align(sources, source_rows.astype(np.int64), targets, target_rows.astype(np.int64), idf, results)
    return dict(zip(MEASURES, results, strict=True))


@kernel
def _align(
    sources: Blobs,
    source_rows: np.ndarray,
    targets: Blobs,
    target_rows: np.ndarray,
    idf: np.ndarray,
    results: np.ndarray,
) -> None:
    a, a_words, a_credits = np.empty(LONGEST, np.int64), np.empty((LONGEST, 3), np.int64), np.empty(LONGEST)
    b, b_words, b_credits = np.empty(LONGEST, np.int64), np.empty((LONGEST, 3), np.int64), np.empty(LONGEST)
    for pair in range(len(source_rows)):
        source, target = source_rows[pair], target_rows[pair]
        a_count = _split(sources.data, sources.starts[source], sources.starts[source + 1], a, a_words)
        b_count = _split(targets.data, targets.starts[target], targets.starts[target + 1], b, b_words)
        if a_count == 0 or b_count == 0:
            continue
        a_credits[:a_count], b_credits[:b_count] = 0, 0
        _credit_words(a, a_words, a_count, a_credits, b, b_words, b_count, b_credits)
        _credit_words(b, b_words, b_count, b_credits, a, a_words, a_count, a_credits)
        a_weight, a_covered, a_numbers, a_found = _tally(a, a_words, a_count, a_credits, idf)
        b_weight, b_covered, b_numbers, b_found = _tally(b, b_words, b_count, b_credits, idf)
        results[0, pair] = max(a_covered / a_weight, b_covered / b_weight)
        results[1, pair] = min(a_covered / a_weight, b_covered / b_weight)
        results[2, pair] = min(a_covered, b_covered)
        if a_numbers and b_numbers:
            results[3, pair] = max(a_found / a_numbers, b_found / b_numbers)
            results[4, pair] = 1 - results[3, pair]


@helper
def _credit_words(
    letters: np.ndarray,
    words: np.ndarray,
    count: int,
    credits: np.ndarray,
    other_letters: np.ndarray,
    other_words: np.ndarray,
    other_count: int,
    other_credits: np.ndarray,
) -> None:
    """Credits each word that stands for something as long or longer in the other text, and that too."""
    for index in range(count):
        word, best = letters[words[index, START] : words[index, END]], 0.0
        following = min(index + 1, count - 1)
        with_ending = letters[words[index, START] : words[following, END]]
        for other in range(other_count):
            long = other_letters[other_words[other, START] : other_words[other, END]]
            if len(word) <= len(long):
                credit = _credit(word, long)
                ended = credit > 0 and len(word) < len(with_ending) <= min(
                    len(word) + LONGEST_ENDING, len(long)
                )
                if ended and with_ending[-1] == long[-1] and _credit(with_ending, long) > 0:
                    credit, credits[following] = (
                        max(credit, CONTRACTION),
                        max(credits[following], CONTRACTION),
                    )
                best, other_credits[other] = max(best, credit), max(other_credits[other], credit)
        if best < 1:
            best = max(best, _credit_runs(word, other_letters, other_words, other_count, other_credits))
        credits[index] = max(credits[index], best)
