"""Telling a number that a spreadsheet has merely saved again, 1.50 as 1.5, from one that has changed."""

import re

from recall_assets.arrays.columns import strings, to_blobs
from recall_assets.arrays.digests import digests

MOST_DECIMALS = 20
_DECIMAL = re.compile(r"(-?\d+)(?:([.,])(\d*?)0*)?")


def is_respelt(value: object, earlier_digest: int) -> bool:
    """Whether the value had that digest with more or fewer zeros at the end of its decimals.

    The record keeps only the digest of the earlier text, so each such spelling is tried.
    """
    if not (number := _DECIMAL.fullmatch(str(value))):
        return False
    whole, mark, decimals = number.groups("")
    padded = {decimals.ljust(length, "0") for length in range(MOST_DECIMALS + 1)}
    spellings = [f"{whole}{each}{digits}" if digits else whole for digits in padded for each in mark or ".,"]
    return earlier_digest in digests(to_blobs(strings(spellings))).tolist()
