"""One schema for each stored table.

A table is checked a chunk at a time. Each chunk begins with the last row of the one before, so a rule
about order holds across the whole table. Bounds that depend on the job come in as arguments.

A schema may have `metadata[IN_PLACE]`, a schema of those of its rules that a part which has passed can still
break in another table. Such a schema has no rule that looks further than the next row.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandera.pandas import Check, Column, DataFrameSchema

from schemas.descriptions import FEATURE, described

BOX = ["xmin", "ymin", "xmax", "ymax"]
IN_PLACE = "in_place"


def _table(
    columns: dict[str, Column],
    checks: Any = None,
    unique: list[str] | None = None,
    in_place: DataFrameSchema | None = None,
) -> DataFrameSchema:
    schema = DataFrameSchema(columns, checks, unique=unique, metadata={IN_PLACE: in_place})
    for name, column in schema.columns.items():
        column.description = described(name, FEATURE)
    return schema


def _rule(name: str, holds: Any) -> Check:
    return Check(lambda frame: bool(np.all(holds(frame))), name=name, error=name, ignore_na=False)


def _within(dtype: str, low: float, high: float = np.inf, required: bool = True) -> Column:
    def holds(values: pd.Series) -> bool:
        array = values.to_numpy()
        return bool(not len(array) or (low <= array.min() and array.max() <= high))  # NaN fails both

    return Column(dtype, _rule(f"from {low} to {high}", holds), nullable=True, required=required)


def _pair(sources: int, targets: int, dtype: str = "int32") -> dict[str, Column]:
    return {"source_row": _within(dtype, 0, sources - 1), "target_row": _within(dtype, 0, targets - 1)}


def _ascending(high: pd.Series, low: pd.Series) -> np.ndarray:
    first, second = high.to_numpy(), low.to_numpy()
    return (first[1:] > first[:-1]) | (first[1:] == first[:-1]) & (second[1:] > second[:-1])


def _distinct(numbers: pd.Series) -> bool:
    array = numbers.to_numpy()
    return bool((array[1:] > array[:-1]).all() or (np.diff(np.sort(array)) > 0).all())


def _kinds(texts: pd.Series) -> pd.Series:
    """Each text once, and no null."""
    return pd.Series(texts.astype("category").cat.categories, dtype="string")


_UNIQUE_PAIRS = _rule(
    "each pair once, in order", lambda frame: _ascending(frame["target_row"], frame["source_row"])
)
_MATRIX = _within("int32", 0, 4**9 - 1)
_LARGEST = float(np.finfo(np.float32).max)


def layer_rows() -> DataFrameSchema:
    def box_fits(frame: pd.DataFrame) -> np.ndarray:
        xmin, ymin, xmax, ymax = (frame[name].to_numpy() for name in BOX)
        proper = (xmin <= xmax) & (ymin <= ymax) & np.isfinite(xmax - xmin + ymax - ymin)
        return proper == (frame["vertices"].to_numpy() > 0)

    columns = {name: Column("float64", nullable=True) for name in BOX}
    columns |= {
        "bytes": _within("int32", 0),
        "vertices": _within("int32", 0),
        "length": _within("float32", 0, _LARGEST),
    }
    boxes = _rule("a finite box for each shape, and none for a rejected row", box_fits)
    return _table(columns, boxes, in_place=_table({}))


def layer_problems(rows: int) -> DataFrameSchema:
    outcome = Column(None, Check.isin(["rejected", "repaired"]))
    return _table(
        {"row": _within("int64", 0, rows - 1), "outcome": outcome, "reason": Column(None)}, unique=["row"]
    )


def cells(columns: int) -> DataFrameSchema:
    once = _rule("each cell once, in order", lambda frame: _ascending(frame["band"], frame["column"]))
    return _table({"band": _within("int32", 0), "column": _within("int32", 0, columns - 1)}, once)


def pairs(sources: int, targets: int) -> DataFrameSchema:
    return _table(_pair(sources, targets), _UNIQUE_PAIRS)


def counts() -> DataFrameSchema:
    nested = _rule(
        "every candidate is a partner, and every partner shares a cell",
        lambda frame: (frame["candidates"] <= frame["partners"]) & (frame["partners"] <= frame["cell_pairs"]),
    )
    columns = {name: _within("int64", 0) for name in ("cell_pairs", "partners", "candidates")}
    return _table(columns, nested, in_place=_table({}))


def features(sources: int, targets: int, names: list[str]) -> DataFrameSchema:
    columns = {
        **_pair(sources, targets),
        "matrix": _MATRIX,
        **{name: _within("float32", 0, _LARGEST) for name in names},
    }
    return _table(columns, _UNIQUE_PAIRS, in_place=pairs(sources, targets))


def model() -> DataFrameSchema:
    finite = _rule("finite weights", lambda values: [np.isfinite(each).all() for each in values])
    return _table({"name": Column(None, unique=True), "values": Column(None, finite)})


def checks(sources: int, targets: int) -> DataFrameSchema:
    columns = {
        "index": _within("int64", 0),
        **_pair(sources, targets),
        "matrix": _within("int32", 1, 4**9 - 1),
    }
    once = _rule("no pair is checked twice", lambda frame: _distinct(frame["index"]))
    return _table({**columns, "link": Column("bool")}, once)


def scores() -> DataFrameSchema:
    return _table({"logit": _within("float32", -_LARGEST, _LARGEST)})


def sample(sources: int, targets: int, population: int) -> DataFrameSchema:
    def adds_up(frame: pd.DataFrame) -> bool:
        # With fewer than ten checks to spend, some stratum may have none.
        return len(frame) < 10 or bool(np.isclose(frame["weight"].sum(), population))

    more = {"stratum": _within("int8", 0, 9), "weight": _within("float64", 1)}
    schema = checks(sources, targets)
    return _table({**schema.columns, **more}, [*schema.checks, _rule("weights add up to the pairs", adds_up)])


def calibration() -> DataFrameSchema:
    return _table({"index": _within("int64", 0), "rate": _within("float64", 1e-12, 1)}, unique=["index"])


def thresholds() -> DataFrameSchema:
    def falls(frame: pd.DataFrame) -> list[bool]:
        final = frame[frame["weight"].isna()].sort_values("recall_target")
        return [final["threshold"].is_monotonic_decreasing]

    def adds_up(frame: pd.DataFrame) -> np.ndarray:
        return np.isclose(frame.dropna(subset="weight").groupby("recall_target")["weight"].sum(), 1)

    columns = {
        "estimator": Column(None),
        "recall_target": _within("float64", 1e-12, 1),
        "threshold": _within("float64", 0, 1),
        "weight": Column("float64", Check.in_range(0, 1 + 1e-9), nullable=True),
    }
    rules = [
        _rule("a higher target has no higher threshold", falls),
        _rule("the rules' weights add up to 1", adds_up),
    ]
    return _table(columns, rules, unique=["estimator", "recall_target"])


def clusters(rows: int) -> DataFrameSchema:
    return _table({"cluster": _within("int64", 0, rows - 1)})


def links(sources: int, targets: int, overlaps: bool = False) -> DataFrameSchema:
    def meet(frame: pd.DataFrame) -> bool:
        return "distance_m" in frame or not _kinds(frame["de9im"]).str.match("FF.FF").any()

    matrix = _rule(
        "a DE-9IM matrix",
        lambda texts: not texts.hasnans and _kinds(texts).str.fullmatch("[F012]{8}2").all(),
    )
    columns = {
        **_pair(sources, targets, "int64"),
        "de9im": Column(None, matrix, nullable=True),
        "score": _within("float32", 0, 1),
        "recall_target": _within("float64", 1e-12, 1),
        "verified": Column("bool", required=False),
        "distance_m": Column("float64", Check.ge(0), nullable=True, required=False),  # null with no shape
    }
    if overlaps:  # otherwise these names may be those of the user's attributes
        columns["overlap"] = _within("float64", 0)
        columns |= {f"{side}_share": _within("float64", 0, 1) for side in ("source", "target")}
    meets = _rule("the matrix of two shapes that meet, unless the run has a distance", meet)
    in_place = _table(_pair(sources, targets, "int64"), _UNIQUE_PAIRS)
    return _table(columns, [_UNIQUE_PAIRS, meets], in_place=in_place)
