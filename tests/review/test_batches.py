import csv

import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely

from recall_assets.errors import InputError
from recall_assets.review.batches.files import (
    Answers,
    Verdict,
    batch_files,
    batch_path,
    read_batches,
    write_batch,
)
from recall_assets.review.question import Brief
from tests.review.common import cards_of

HEADER = "source_row,target_row,verdict\n"


def ask(folder, number=1, keys="abc"):
    shapes = shapely.points(np.arange(12001), 0)
    pairs = {
        "source_id": ["=1+1", "007", "é"],
        "target_id": [-1, 2**62 + 1, 3],
        "source_row": [12, 1234, 12000],
        "target_row": [0, 1, 2],
        "de9im": ["0FFFFFFF2"] * 3,
        "source_name": ["a, b", None, "c"],
    }
    cards = dict(zip(keys, cards_of(shapes, shapes, None).of(pa.table(pairs)), strict=True))
    return write_batch(folder, number, pa.table(pairs), cards, brief=Brief("Same?"), to_go=[9])


def matches(answers):
    return {verdict.key: verdict.match for verdict in answers.verdicts}


def test_a_new_batch_has_no_verdicts(tmp_path):
    assert read_batches(tmp_path / "absent") == Answers()
    path = ask(tmp_path)
    assert [path] == [batch_path(tmp_path, 1)] == batch_files(tmp_path)
    assert path.with_suffix(".html").exists()
    assert list(csv.reader(path.read_text("utf-8-sig").splitlines()))[:3] == [
        ["source_id", "target_id", "source_row", "target_row", "source_name", "verdict"],
        ["'=1+1", "-1", "12", "0", "a, b", ""],
        ["007", str(2**62 + 1), "1234", "1", "", ""],
    ]
    assert read_batches(tmp_path) == Answers(asked={1: ["a", "b", "c"]})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + "12,0,yes\n1234,1,no\n12000,2,\n", "utf-8"),
        (HEADER + "1.20E+01,0E+00,yes\n1.234e3,1,no\n", "utf-8"),
        (HEADER + '"1,234",1,0.0\n12.0,0.0,1\n12000,2\n', "utf-8-sig"),
        ("Révision\r\n\r\nVERDICT;Target Row;Source_Row\r\nN;1;1.234\r\n Y ;0,00;12,00\r\n", "cp1252"),
        ("source_row\ttarget_row\tverdict\n12.000\t0\tTRUE\n1\u00a0234\t1\tFalse\n", "utf-16"),
    ],
)
def test_what_spreadsheets_save_is_read(tmp_path, text, encoding):
    ask(tmp_path).write_bytes(text.encode(encoding))
    answers = read_batches(tmp_path)
    assert (matches(answers), answers.problems) == ({"a": True, "b": False}, [])


def test_a_batch_saved_as_a_workbook_is_read(tmp_path):
    ask(tmp_path)
    sheet = pd.DataFrame({"source_row": [12.0, 1234.0], "target_row": [0, 1], "verdict": ["Yes", "no"]})
    pyogrio.write_dataframe(sheet, tmp_path / "batch-001.xlsx")
    answers = read_batches(tmp_path)
    assert (matches(answers), answers.problems) == ({"a": True, "b": False}, [])


def test_bad_rows_are_named_and_cost_no_other_verdict(tmp_path):
    ask(tmp_path).write_text(HEADER + "12,0,maybe\n99,1,yes\n12.5,0,yes\n1.2E+04,2,yes\n12000,2,no\n")
    answers = read_batches(tmp_path)
    assert answers.verdicts == [Verdict("c", False, "batch-001.csv", 6)]
    assert [problem.split(":")[0] for problem in answers.problems] == [
        f"batch-001.csv row {n}" for n in (2, 3, 4, 5)
    ]
    assert "'maybe'" in answers.problems[0]


def test_copies_count_and_a_conflict_gives_neither_side(tmp_path):
    ask(tmp_path).write_text(HEADER + "12,0,yes\n1234,1,yes\n")
    (tmp_path / "batch-001 (1).csv").write_text(HEADER + "1234,1,y\n12,0,no\n12000,2,no\n")
    for clutter in ("._batch-001.csv", "~$batch-001.csv", "notes.csv", "batch-001.numbers"):
        (tmp_path / clutter).write_bytes(b"\0\1")
    answers = read_batches(tmp_path)
    assert [(verdict.key, verdict.match) for verdict in answers.verdicts] == [("b", True), ("c", False)]
    [problem] = answers.problems
    assert "batch-001.csv row 2 says yes, batch-001 (1).csv row 3 says no" in problem


def test_the_same_rows_in_another_batch_are_another_question(tmp_path):
    ask(tmp_path).write_text(HEADER + "12,0,yes\n")
    ask(tmp_path, 2, "xyz").write_text(HEADER + "12,0,no\n")
    assert matches(read_batches(tmp_path)) == {"a": True, "x": False}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("batch-002.csv", b""),
        ("batch-002.csv", b"PK\x03\x04\0\0\xff"),
        ("batch-002.csv", b"source_row,target_row,verdict,verdict\n12,0,,yes\n"),
        ("batch-002.xlsx", b"PK"),
        ("batch-007.csv", HEADER.encode()),
        (".asked/batch-002.json", b"{"),
    ],
)
def test_an_unusable_file_is_named_and_costs_no_other_batch(tmp_path, name, content):
    ask(tmp_path).write_text(HEADER + "12,0,yes\n")
    ask(tmp_path, 2, "xyz")
    (tmp_path / name).write_bytes(content)
    answers = read_batches(tmp_path)
    assert matches(answers) == {"a": True}
    assert name in answers.problems[0]


def test_writing_again_never_loses_verdicts(tmp_path):
    ask(tmp_path).write_text(HEADER + "12,0,yes\n")
    ask(tmp_path)
    with pytest.raises(InputError, match="another batch"):
        ask(tmp_path, keys="xyz")
    assert matches(read_batches(tmp_path)) == {"a": True}
