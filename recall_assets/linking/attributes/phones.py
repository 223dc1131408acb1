"""Phone numbers, which agree however they are grouped, and with or without the codes of country and area."""

import re

import numpy as np

from recall_assets.linking.attributes.spellings import Spellings

SHARE = 0.8  # of a column's values that must be phones. Such columns are seldom clean
FEWEST_DIGITS, MOST_DIGITS = 6, 17  # E.164 allows 15, after a prefix such as 00
MOST_PHONES = 3  # compared in one value

_BETWEEN = re.compile(r"[;|]|,(?=[ +(])| / (?=[+(0])| or ")
_PHONE = re.compile(
    r"(?i)(?:(?:tel|ph|phone)\W{0,2})?([-+(). /0-9]+?)(?:\.0)? ?(?:(?:x|ext|#)\W{0,2}[0-9]+)?"
)
_DATE = r"\d\d?([-./])\d\d?\1\d{4}|\d{4}([-./])\d\d?\2\d\d?"
_DATE_OR_DECIMAL = re.compile(_DATE + r"|\d+\.\d+|\d{1,3}(?: \d{3})+\.\d\d?|-.*")
_PUNCTUATION = str.maketrans("", "", "-+(). /")
_POSTCODE = re.compile(r"\d{3}[- ]?\d{3}|\d{3}-\d{4}|\d{4}-\d{3}|\d{5}(?:-\d{3,4})?")
_QUANTITY = re.compile(r"[1-9]\d*(?:\.0)?|[1-9]\d{0,2}(?:[ .]\d{3})+")
_LONG = re.compile(r"(?:[1-9]\d{8,11})(?:\.0)?|[1-9]\d\d(?:[ .]\d{3}){2}")


class Phones:
    """A column of phones in both layers. Two agree if one ends in the whole of the other."""

    kind = "phone"

    def __init__(self, source: np.ndarray, target: np.ndarray) -> None:
        """Each has a row's phones as integers, and then zeros."""
        self._source, self._target = source, target
        self.source_has, self.target_has = source[:, 0] > 0, target[:, 0] > 0
        self.distinct = sum(len(np.unique(each[:, 0])) for each in (source, target))

    def likeness(self, source_rows: np.ndarray, target_rows: np.ndarray) -> np.ndarray:
        agree, powers = np.zeros(len(source_rows), bool), 10 ** np.arange(MOST_DIGITS + 1)
        for source in self._source[source_rows].T:
            for target in self._target[target_rows].T:
                alike = np.flatnonzero(((source - target) % powers[FEWEST_DIGITS] == 0) & (source > 0))
                short, long = np.sort([source[alike], target[alike]], axis=0)
                agree[alike] |= (long % powers[np.searchsorted(powers, short, "right")] == short) & (
                    short > 0
                )
        return agree.astype(np.float32)

    def features(self, source_rows: np.ndarray, target_rows: np.ndarray) -> dict[str, np.ndarray]:
        agree = self.likeness(source_rows, target_rows)
        return {"likeness": agree, "equal": agree.copy()}


def as_phones(source: Spellings, target: Spellings) -> Phones | None:
    """None unless both hold phones, and not postcodes or large quantities that look like them."""
    sides, tables = list(dict.fromkeys([source, target])), []
    for side in sides:
        if (phones := side.read(_phones, SHARE)) is None:
            return None
        table = np.zeros((len(phones), max(len(each or ()) for each in phones)), np.int64)
        for place in range(table.shape[1]):
            table[:, place] = [each[place] if each and place < len(each) else 0 for each in phones]
        tables.append(table[side.of_row])

    def all_are(pattern: re.Pattern[str]) -> bool:
        return all(side.share(pattern) >= SHARE for side in sides)

    if all_are(_POSTCODE) or (all_are(_QUANTITY) and not all_are(_LONG)):
        return None
    return Phones(tables[0], tables[-1])


def _phones(text: str) -> tuple[int, ...] | None:
    phones = [phone for part in _BETWEEN.split(text) if (phone := _phone(part))][:MOST_PHONES]
    # Where the country code is 7, the trunk prefix is not 0 but 8, before ten digits.
    return (*phones, *(phone - 10**10 for phone in phones if phone // 10**10 == 8)) or None


def _phone(text: str) -> int:
    """Its digits without an extension or leading zeros, or 0 if it is no phone."""
    found = _PHONE.fullmatch(text.strip())
    if not found or _DATE_OR_DECIMAL.fullmatch(found[1]):
        return 0
    digits = found[1].replace("(0)", "").translate(_PUNCTUATION)
    return int(digits) if FEWEST_DIGITS <= len(digits.lstrip("0")) <= MOST_DIGITS else 0
