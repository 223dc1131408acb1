"""Reading what a verifier function returns. It imports only NumPy, for the sake of `certify`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from recall_assets.errors import InputError


def verdicts_in(
    returned: Any, labels: Sequence[Sequence[Any]], what: str, takes_skips: bool
) -> list[bool | None]:
    """One verdict for each of the things asked about, in their order, with None for a skip.

    A pandas Series is read by its index, which must hold one of the lists of `labels` in any order. Each list
    names those things in order. `what` is the word for them.
    """
    values, count = np.asarray(returned, object), len(labels[0])
    if values.shape != (count,) or not all(
        _is_verdict(v) or (takes_skips and _is_missing(v)) for v in values
    ):
        skips = ", or None where it cannot tell" if takes_skips else " (None only with a precision below 1)"
        raise InputError(
            f"The verifier must return one True or False for each of the {count:,} {what} it is given"
            f"{skips}. It returned {np.array2string(values, threshold=6)}, of shape {values.shape}."
        )
    if is_series(returned):
        values = values[_places(returned.index.tolist(), labels, what)]
    return [bool(value) if _is_verdict(value) else None for value in values]


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def _places(index: list[Any], labels: Sequence[Sequence[Any]], what: str) -> list[int]:
    place_of = {label: place for place, label in enumerate(index)}
    readings = {
        tuple(range(len(index)) if index == list(wanted) else map(place_of.__getitem__, wanted))
        for wanted in labels
        if index == list(wanted) or (len(place_of) == len(index) and place_of.keys() == set(wanted))
    }
    if len(readings) == 1:
        return list(*readings)
    raise InputError(
        f"The verifier returned a Series whose index ({', '.join(map(repr, index[:3]))}, ...) does not "
        f"plainly name the {what} it was given, so it is unknown which verdict is whose. Keep their index, "
        "or return a list in their order."
    )


def _is_verdict(value: Any) -> bool:
    return isinstance(value, int | float | np.bool_ | np.number) and value in (0, 1)


def _is_missing(value: Any) -> bool:
    """None, NaN, or pandas' NA."""
    is_nan = isinstance(value, float | np.floating) and np.isnan(value)
    return value is None or is_nan or type(value).__name__ == "NAType"
