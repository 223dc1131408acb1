import sqlite3
from contextlib import closing

import pytest

from recall_assets import InputError
from recall_assets.review.record.database import Entry, Record
from recall_assets.review.record.rounds import Version, round_of

VERSION_1 = """
CREATE TABLE verdicts (
    number INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, match INTEGER NOT NULL, origin TEXT NOT NULL);
CREATE TABLE rounds (job TEXT PRIMARY KEY, name TEXT NOT NULL, known INTEGER NOT NULL);
INSERT INTO verdicts VALUES (1, 'a', 1, 'batch-001.csv row 2'), (2, 'b', 0, 'verifier 0f');
INSERT INTO rounds VALUES ('job', 'name', 1);
PRAGMA user_version = 1;
"""


def version(job, data="data", series=None):
    return Version(f"named {job}", job, data, "question", series, 1, 1, {})


def written(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return path


def test_version_1_opens_whole_and_then_takes_corrections(tmp_path):
    path = written(tmp_path / "record", VERSION_1)
    entries = {
        1: Entry("a", True, "batch", "batch-001.csv row 2"),
        2: Entry("b", False, "function", "verifier 0f"),
    }
    with closing(Record(path)) as record:
        assert record.entries() == entries
        assert round_of(record, version("job"), 0)[:2] == ("name", 1)
        record.add([correction := Entry("a", False, "page", "Ana")])
    with closing(Record(path)) as record:
        assert record.history("a") == [entries[1], correction]


def test_a_migration_that_fails_leaves_the_record_as_it_was(tmp_path):
    path = written(tmp_path / "record", VERSION_1 + "CREATE TABLE batch_rows (in_the_way);")
    before = path.read_bytes()
    with pytest.raises(InputError, match="Cannot open"):
        Record(path)
    assert path.read_bytes() == before


def test_a_later_version_is_refused(tmp_path):
    with pytest.raises(InputError, match="later release"):
        Record(written(tmp_path / "record", "PRAGMA user_version = 4"))


def test_only_a_round_that_got_a_verdict_keeps_its_place():
    record = Record(None)
    assert round_of(record, version("a slip"), 0).place == 1
    first = round_of(record, version("first"), 0)
    record.add_questions(["a"], first.name)
    record.add([Entry("a", True, "batch", "batch-001.csv row 2")])
    assert round_of(record, version("second"), 1)[1:4] == (1, 2, 1)
    assert round_of(record, version("first"), 1) == first
    assert (first.place, round_of(record, version("third", "other data"), 1).place) == (1, 1)


def test_a_series_keeps_its_place_and_never_goes_back_to_a_round_or_its_clocks():
    record, rounds = Record(None), []
    for job in "ABAA":
        rounds.append(round_of(record, version(job, job, "series"), 0))
        record.keep_progress("series", 0, job, b"")
    assert rounds[3] == rounds[2] and record.progress("series", "start")[0] == "B"
    assert len({each.name for each in rounds}) == len({each.seed for each in rounds}) == 3
    assert {each.place for each in rounds} == {1}
    assert round_of(record, version("C", "C", "another seed"), 0).place == 2


def test_the_first_choice_stands_and_none_is_no_choice():
    record = Record(None)
    chosen = [record.settle("round", "cut", lambda value=value: value) for value in (None, (0.1, 2), 3)]
    assert chosen == [None, [0.1, 2], [0.1, 2]]
