"""The distance and the coordinates of each pair, for those who judge in a spreadsheet, with no map."""

from collections.abc import Sequence

import pyarrow as pa

from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.review.cards import SIDES, Card, as_text

DEGREE_DECIMALS, DIGITS = 6, 10  # as the page has them: about 10 cm, and the digits of any other coordinate
DISTANCE_DIGITS = 4


def with_places(pairs: pa.Table, cards: Sequence[Card]) -> pa.Table:
    """A side whose own columns hold its coordinates gets no others."""
    on_earth = any(card["frame"] for card in cards)
    axes = {"latitude": 1, "longitude": 0} if on_earth else {"x": 0, "y": 1}
    added = {DISTANCE: _rounded([card["distance"] for card in cards], f".{DISTANCE_DIGITS}g")}
    for at, side in enumerate(SIDES):
        own = [as_text(pairs[name]) for name in pairs.column_names if name.startswith(f"{side}_")]
        places = {
            f"{side}_{name}": [card["places"][at][axis] for card in cards] for name, axis in axes.items()
        }
        repeated = all(any(_repeats(texts, values) for texts in own) for values in places.values())
        if not repeated and places.keys().isdisjoint(pairs.column_names):
            spelling = f".{DEGREE_DECIMALS}f" if on_earth else f".{DIGITS}g"
            added |= {name: _rounded(values, spelling) for name, values in places.items()}
    for name, column in added.items():
        pairs = pairs.append_column(name, column)
    return pairs


def _rounded(values: list[float | None], spelling: str) -> pa.Array:
    return pa.array(
        [None if each is None else float(format(each, spelling)) for each in values], pa.float64()
    )


def _repeats(texts: list[str], values: list[float | None]) -> bool:
    both = [
        (text.replace(",", "."), value)
        for text, value in zip(texts, values, strict=True)
        if value is not None
    ]
    try:
        return bool(both) and all(abs(float(text) - value) < 10**-DEGREE_DECIMALS for text, value in both)
    except ValueError:
        return False
