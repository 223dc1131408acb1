"""Each rule of each schema is broken once, on its own."""

import numpy as np
import pyarrow as pa
import pytest

from schemas import tables
from schemas.validation import first_fault

NAN, INF = float("nan"), float("inf")
PAIR = {"source_row": np.int32([1, 0]), "target_row": np.int32([0, 2])}
CHECKS = {"index": np.int64([4, 1]), **PAIR, "matrix": np.int32([7, 7]), "link": [True, False]}
BAD_PAIRS = [{"source_row": [2, 0]}, {"source_row": [-1, 0]}, {"target_row": [0, 3]}]
UNORDERED = [{"source_row": [0, 0], "target_row": [1, 1]}, {"target_row": [2, 0]}]
BAD_CHECKS = [*BAD_PAIRS, {"index": [1, 1]}, {"index": [-1, 1]}, {"matrix": [0, 7]}, {"link": [True, None]}]

# A schema, a table that fits it, and changes that each break it.
CASES = {
    "layer_rows": (
        tables.layer_rows(),
        {
            **{name: [0.0, NAN] for name in tables.BOX},
            "bytes": np.int32([21, 0]),
            "vertices": np.int32([1, 0]),
            "length": np.float32([0, 0]),
        },
        [
            {"xmin": [1, NAN]},
            {"ymin": [1, NAN]},
            {"xmax": [INF, NAN]},
            {"vertices": [1, 1]},
            {"vertices": [0, 0]},
            {"vertices": [1, -1]},
            {"length": [NAN, 0]},
        ],
    ),
    "layer_problems": (
        tables.layer_problems(3),
        {"row": [0, 2], "outcome": ["rejected", "repaired"], "reason": ["a", "b"]},
        [{"row": [0, 3]}, {"row": [0, 0]}, {"outcome": ["rejected", "lost"]}, {"reason": ["a", None]}],
    ),
    "cells": (
        tables.cells(2),
        {"band": np.int32([0, 0]), "column": np.int32([0, 1])},
        [{"band": [-1, 0]}, {"column": [0, 2]}, {"column": [1, 1]}, {"band": [1, 0]}],
    ),
    "pairs": (tables.pairs(2, 3), PAIR, BAD_PAIRS + UNORDERED),
    "counts": (
        tables.counts(),
        {"cell_pairs": [3], "partners": [2], "candidates": [1]},
        [{"cell_pairs": [1]}, {"candidates": [3]}, {"candidates": [-1]}],
    ),
    "features": (
        tables.features(2, 3, ["area"]),
        {**PAIR, "matrix": np.int32([0, 7]), "area": np.float32([0, 1])},
        [*BAD_PAIRS, *UNORDERED, {"matrix": [0, 4**9]}, *({"area": [0, bad]} for bad in (NAN, INF, -1))],
    ),
    "model": (
        tables.model(),
        {"name": ["a", "b"], "values": [[1.0], [2.0, 3.0]]},
        [{"name": ["a", "a"]}, {"values": [[1.0], [2.0, NAN]]}],
    ),
    "checks": (tables.checks(2, 3), CHECKS, BAD_CHECKS),
    "scores": (tables.scores(), {"logit": np.float32([-3, 3])}, [{"logit": [0, NAN]}, {"logit": [-INF, 0]}]),
    "sample": (
        tables.sample(2, 3, 20),
        {
            **{name: np.tile(values, 5) for name, values in CHECKS.items()},
            "index": np.arange(10),
            "stratum": np.arange(10, dtype=np.int8),
            "weight": [2.0] * 10,
        },
        [{"weight": [3] * 10}, {"weight": [0.5, 3.5] * 5}, {"stratum": [10] * 10}, {"index": [0] * 10}],
    ),
    "calibration": (
        tables.calibration(),
        {"index": [0, 1], "rate": [0.1, 1.0]},
        [{"index": [1, 1]}, {"index": [-1, 1]}, {"rate": [0, 1]}, {"rate": [0.1, 1.1]}],
    ),
    "clusters": (
        tables.clusters(3),
        {"cluster": [0, 1, 0]},
        [{"cluster": [0, 3, 0]}, {"cluster": [-1, 0, 0]}],
    ),
    "thresholds": (
        tables.thresholds(),
        {
            "estimator": ["a", "b", "final", "final"],
            "recall_target": [0.7, 0.7, 0.7, 0.9],
            "threshold": [0.6, 0.5, 0.5, 0.2],
            "weight": [0.4, 0.6, NAN, NAN],
        },
        [
            {"estimator": ["a", "a", "final", "final"]},
            {"recall_target": [0.7, 0.7, 0.7, 90]},
            {"threshold": [0.6, 0.5, 0.5, 0.6]},
            {"threshold": [1.5, 0.5, 0.5, 0.2]},
            {"weight": [0.4, 0.4, NAN, NAN]},
            {"weight": [-0.5, 1.5, NAN, NAN]},
        ],
    ),
    "links": (
        tables.links(2, 3),
        {
            **{name: values.astype(np.int64) for name, values in PAIR.items()},
            "de9im": ["1020F1102", "FF2F11212"],
            "score": np.float32([0, 1]),
            "recall_target": [0.7, 1.0],
        },
        [
            *BAD_PAIRS,
            *UNORDERED,
            *({"de9im": ["1020F1102", bad]} for bad in ("FF2FF1212", "1020F11", "T*****FF*", None)),
            {"score": [0, 2]},
            {"recall_target": [0, 1]},
        ],
    ),
}


def fault_of(schema, table):
    return first_fault(schema, [table], 2**20)


def test_every_schema_has_cases():
    own = [name for name, each in vars(tables).items() if getattr(each, "__module__", "") == tables.__name__]
    assert {name for name in own if not name.startswith("_")} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_a_sound_table_passes_and_each_fault_fails(name):
    schema, columns, changes = CASES[name]
    good = pa.table(columns)
    assert fault_of(schema, good) is None
    assert fault_of(schema, good.slice(0, 0)) is None
    for change in changes:
        fault = fault_of(schema, pa.table({**columns, **change}, good.schema))
        assert fault and "Error while executing" not in fault, change
    for column in columns:
        assert fault_of(schema, good.drop_columns(column)), column


def test_a_wrong_type_fails():
    assert "float32" in fault_of(tables.scores(), pa.table({"logit": [1.0]}))


@pytest.mark.parametrize("most_bytes", [1, 2**20])
def test_order_holds_across_chunks(most_bytes):
    schema, table = tables.pairs(2, 3), pa.table(PAIR)
    assert first_fault(schema, [table[:1], table[:0], table[1:]], most_bytes) is None
    assert "each pair once" in first_fault(schema, [table, table[:0], table[1:]], most_bytes)
