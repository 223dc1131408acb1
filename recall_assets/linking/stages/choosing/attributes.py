"""The columns that describe a place, and which of the source's may mean the same as which of the target's."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy, validity
from recall_assets.linking.attributes.normalise import normalise
from recall_assets.linking.attributes.rare import words_of
from recall_assets.linking.engine.rows import ATTRIBUTE, attribute_columns, take
from recall_assets.linking.stages.choosing.probe import SAMPLE, Side
from recall_assets.readers.column_names import GEOMETRY_NAMES, ID_NAMES, is_a_name, simplify, words_in
from recall_assets.readers.tables.coordinate_names import label

ID_WORDS = {"id", "ids", "uid", "uuid", "guid", "fid", "gid", "oid", "pk", "idx", "index", "rowid", "row"}
POSITION = r"(?i)^\W*(point|linestring|polygon|multi\w+)\s*z?\s*\(|^\W*\d+[.,]\d{3,}\W+\d+[.,]\d{3,}\W*$"
NUMBER = r"^\s*[-+]?\d+(\.\d+)?\s*$"
FEWEST = 20  # values, to tell from them that a column is a coordinate
SAME_AXIS = 0.999  # the share of a column's variance that position explains, if it is a coordinate
LEAST_OVERLAP = 0.02  # the cosine between the words of two columns that have other names
SAME_HEADER = 0.3  # counts for as much as this cosine
MOST_PAIRS = 16  # of columns, to try on the probe
PHONE_DIGITS = 7  # at the end of a number, which no prefix for a country or a town changes


class Attribute(NamedTuple):
    name: str
    values: pa.ChunkedArray  # of the probe's rows
    words: np.ndarray  # distinct digests

    @classmethod
    def of(cls, side: Side, name: str) -> "Attribute":
        values = take(side.layer, side.rows, [ATTRIBUTE + name])[0]
        return cls(name, values, _vocabulary(values))

    def overlap(self, other: "Attribute") -> float:
        """The cosine between the two columns' words."""
        shared = len(np.intersect1d(self.words, other.words, assume_unique=True))
        return shared / max(len(self.words) * len(other.words), 1) ** 0.5


def attributes_of(side: Side) -> list[Attribute]:
    """All carried columns but for ids, coordinates, and those that are empty."""
    table = take(side.layer, side.rows, ["id", *attribute_columns(side.layer.schema("rows"))])
    found = []
    for stored in attribute_columns(table.schema):
        name, values = stored.removeprefix(ATTRIBUTE), table[stored]
        if "=" not in name and _is_plain(values.type):  # `compare` could not name such a column
            text = values.cast(pa.large_string())
            if not (_is_id(name, text, table["id"], side) or _is_coordinate(name, text, side)):
                found.append(Attribute(name, values, _vocabulary(values)))
    return [each for each in found if len(each.words)]


def paired(sources: list[Attribute], targets: list[Attribute]) -> list[tuple[Attribute, Attribute]]:
    """Each column at most once: with the one that is most alike in its header and its words."""
    scored = []
    for source in sources:
        for target in targets:
            short, long = sorted((simplify(source.name), simplify(target.name)), key=len)
            by_name = SAME_HEADER if short == long else SAME_HEADER / 2 * (len(short) > 2 and short in long)
            scored.append((by_name + source.overlap(target), source, target))
    pairs: list[tuple[Attribute, Attribute]] = []
    for score, source, target in sorted(scored, key=lambda each: (-each[0], each[1].name, each[2].name)):
        if score >= LEAST_OVERLAP and not any(source is one or target is other for one, other in pairs):
            pairs.append((source, target))
    return sorted(pairs, key=_promise, reverse=True)[:MOST_PAIRS]


def _promise(pair: tuple[Attribute, Attribute]) -> tuple[bool, bool, int]:
    """Names first, and then other words, since measurements are more varied than either."""
    text = pair[0].values[:SAMPLE].cast(pa.large_string())
    has_words = 2 * _matching(text, r"\pL.*\pL").sum() > len(text) - text.null_count
    return any(is_a_name(each.name) for each in pair), bool(has_words), min(len(each.words) for each in pair)


def _is_plain(kind: pa.DataType) -> bool:
    tests = (pa.types.is_nested, pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)
    return not isinstance(kind, pa.BaseExtensionType) and not any(test(kind) for test in tests)


def _is_id(name: str, text: pa.ChunkedArray, ids: pa.ChunkedArray, side: Side) -> bool:
    words = words_in(name)
    if simplify(name) in ID_NAMES or words[-1] in ID_WORDS or words[0] in ("id", "unnamed"):
        return True
    counted = _numbers(text) - side.rows  # the same in every row, if the column only numbers them
    return text.equals(ids.cast(text.type)) or (len(text) > 2 and np.ptp(counted) == 0)


def _is_coordinate(name: str, text: pa.ChunkedArray, side: Side) -> bool:
    present = len(text) - text.null_count
    if simplify(name) in GEOMETRY_NAMES or 2 * _matching(text, POSITION).sum() > present:
        return True
    if label(name).axis and 2 * _matching(text, r"^\PL?\pL?\PL*\d\PL*\pL?\PL*$").sum() > present:
        return True
    numbers = _numbers(text)
    centres, numbers = side.spheres[np.isfinite(numbers), :3], numbers[np.isfinite(numbers)]
    if len(np.unique(numbers)) < max(FEWEST, len(numbers) / 2):
        return False
    centres, numbers = centres - centres.mean(0), numbers - numbers.mean()
    residual = numbers - centres @ np.linalg.lstsq(centres, numbers, rcond=None)[0]
    return bool(residual.var() < (1 - SAME_AXIS) * numbers.var())


def _matching(text: pa.ChunkedArray, pattern: str) -> np.ndarray:
    import pyarrow.compute as pc

    return to_numpy(pc.match_substring_regex(text, pattern)) & validity(text)


def _numbers(text: pa.ChunkedArray) -> np.ndarray:
    """NaN for a value that is no number."""
    import pyarrow.compute as pc

    numbers, found = np.full(len(text), np.nan), _matching(text, NUMBER)
    trimmed = pc.utf8_trim_whitespace(text.filter(pc.match_substring_regex(text, NUMBER)))
    numbers[found] = to_numpy(trimmed.cast(pa.float64()))
    return numbers


def _vocabulary(values: pa.ChunkedArray) -> np.ndarray:
    """The words of the values, and the end of each without its spaces, in which phone numbers agree."""
    import pyarrow.compute as pc

    texts = normalise(values.unique()[: 20 * SAMPLE])
    ends = pc.utf8_slice_codeunits(pc.replace_substring(texts, " ", ""), -PHONE_DIGITS)
    return np.union1d(words_of(texts).digest, words_of(ends).digest)
