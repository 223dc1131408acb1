"""The durable record of a review folder, in SQLite: verdicts, their subjects, rounds, and audits.

Verdicts are only ever added. A key's last verdict stands, and the earlier ones are its history.
"""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

from recall_assets.errors import InputError

RECORD = "verdicts.sqlite"
FORMAT_VERSION = 3
WORDS = {True: "yes", False: "no", None: "undecided"}
_VERSION_2 = (
    """CREATE TABLE verdicts (
        number INTEGER PRIMARY KEY, key TEXT NOT NULL, match INTEGER, channel TEXT NOT NULL,
        origin TEXT NOT NULL, round TEXT, receipt TEXT UNIQUE, at TEXT DEFAULT CURRENT_TIMESTAMP)""",
    "CREATE INDEX verdicts_by_key ON verdicts (key)",
    """CREATE TABLE rounds (
        job TEXT PRIMARY KEY, name TEXT NOT NULL, known INTEGER NOT NULL,
        data TEXT, place INTEGER NOT NULL, spent INTEGER NOT NULL)""",
    "CREATE TABLE choices (round TEXT, name TEXT, value TEXT NOT NULL, PRIMARY KEY (round, name))",
    "CREATE TABLE questions (key TEXT PRIMARY KEY, round TEXT NOT NULL)",
    "CREATE TABLE batch_rows (file TEXT, key TEXT, match INTEGER, PRIMARY KEY (file, key))",
)
_FROM_VERSION_1 = (
    "ALTER TABLE verdicts RENAME TO verdicts_1",
    "ALTER TABLE rounds RENAME TO rounds_1",
    *_VERSION_2,
    """INSERT INTO verdicts (number, key, match, channel, origin, at)
        SELECT number, key, match, CASE WHEN origin GLOB 'verifier *' THEN 'function' ELSE 'batch' END,
            origin, NULL FROM verdicts_1""",
    "INSERT INTO rounds SELECT job, name, known, NULL, 1, 0 FROM rounds_1",
    "DROP TABLE verdicts_1",
    "DROP TABLE rounds_1",
)
_FROM_VERSION_2 = (
    "ALTER TABLE rounds ADD COLUMN seed INTEGER",
    "ALTER TABLE rounds ADD COLUMN reopened INTEGER",
    "CREATE TABLE subjects (number INTEGER PRIMARY KEY, question TEXT NOT NULL, about TEXT NOT NULL UNIQUE)",
    "CREATE TABLE looks (key TEXT PRIMARY KEY, subject INTEGER NOT NULL, look INTEGER NOT NULL)",
    """CREATE TABLE series (
        name TEXT PRIMARY KEY, question TEXT NOT NULL, round TEXT NOT NULL, place INTEGER NOT NULL,
        last_place INTEGER NOT NULL, seed INTEGER NOT NULL, reopened INTEGER NOT NULL)""",
    """CREATE TABLE progress (
        series TEXT, stage TEXT, batches INTEGER NOT NULL, sample TEXT NOT NULL, unchecked BLOB NOT NULL,
        PRIMARY KEY (series, stage))""",
)
_UPGRADES = ((*_VERSION_2, *_FROM_VERSION_2), (*_FROM_VERSION_1, *_FROM_VERSION_2), _FROM_VERSION_2, ())


class Entry(NamedTuple):
    """One verdict as it was given."""

    key: str
    match: bool | None  # None: nobody could judge the pair
    channel: Literal["function", "batch", "page"]
    origin: str  # a digest of the function's code, a batch's file and row, or a reviewer's name
    round: str | None = None  # that asked for it; for a batch, the record looks it up
    receipt: str | None = None  # an entry is stored once, however often it is sent with one receipt


class Record:
    """Safe to share between threads. Without a path, it lasts as long as the object."""

    def __init__(self, path: Path | None) -> None:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = threading.RLock()
        try:
            self._db = sqlite3.connect(
                path or ":memory:", timeout=60, isolation_level=None, check_same_thread=False
            )
            self._db.execute("PRAGMA synchronous = FULL")  # a commit returns once it is on the disk
            if self._version() != FORMAT_VERSION:
                self._upgrade(path)
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"Cannot open the record of verdicts {path}: {error}. Restore it, or delete it."
            ) from None

    def _version(self) -> int:
        return self.rows("PRAGMA user_version")[0][0]

    def _upgrade(self, path: Path | None) -> None:
        with self.transaction():
            version = self._version()  # again, since another process may have been first
            if version > FORMAT_VERSION:
                raise InputError(f"{path} was written by a later release. Upgrade recall-assets.")
            for statement in _UPGRADES[version]:
                self._db.execute(statement)
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def rows(self, query: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def add(self, entries: Iterable[Entry], batch_rows: Iterable[tuple[str, str, bool | None]] = ()) -> None:
        """Commit verdicts, together with the file, key and verdict of each batch row that has been read."""
        with self.transaction():
            self._db.executemany(
                """INSERT OR IGNORE INTO verdicts (key, match, channel, origin, round, receipt) VALUES
                    (?1, ?2, ?3, ?4, coalesce(?5, (SELECT round FROM questions WHERE key = ?1)), ?6)""",
                entries,
            )
            self._db.executemany("INSERT OR REPLACE INTO batch_rows VALUES (?, ?, ?)", batch_rows)

    def entries(self, after: int = 0) -> dict[int, Entry]:
        """The verdicts numbered above `after`, by number, in order."""
        return self._entries("number > ?", after)

    def history(self, key: str) -> list[Entry]:
        return list(self._entries("key = ?", key).values())

    def _entries(self, condition: str, value: Any) -> dict[int, Entry]:
        query = f"SELECT number, {', '.join(Entry._fields)} FROM verdicts WHERE {condition} ORDER BY number"
        return {
            number: Entry(key, _verdict(match), *rest)
            for number, key, match, *rest in self.rows(query, value)
        }

    def batch_rows(self) -> dict[tuple[str, str], bool | None]:
        """What each file said of each key when it was last read, the newest word last."""
        rows = self.rows("SELECT file, key, match FROM batch_rows ORDER BY rowid")
        return {(file, key): _verdict(match) for file, key, match in rows}

    def add_questions(self, keys: Iterable[str], round_name: str) -> None:
        """Note pairs that went out in a batch, and may be answered at any time."""
        with self.transaction():
            self._db.executemany(
                "INSERT OR REPLACE INTO questions VALUES (?, ?)", ((key, round_name) for key in keys)
            )

    def unanswered(self) -> list[str]:
        query = "SELECT key FROM questions WHERE key NOT IN (SELECT key FROM verdicts)"
        return [key for (key,) in self.rows(query)]

    def last_number(self) -> int:
        return self.rows("SELECT coalesce(max(number), 0) FROM verdicts")[0][0]

    def subjects(self, question: str) -> dict[int, str]:
        return dict(self.rows("SELECT number, about FROM subjects WHERE question = ?", question))

    def add_subjects(self, question: str, subjects: Sequence[str]) -> list[int]:
        """Returns the number of each."""
        with self.transaction():
            rows = ((question, about) for about in subjects)
            self._db.executemany("INSERT OR IGNORE INTO subjects (question, about) VALUES (?, ?)", rows)
            return [
                self.rows("SELECT number FROM subjects WHERE about = ?", about)[0][0] for about in subjects
            ]

    def rewrite_subjects(self, subjects: Mapping[int, str]) -> None:
        with self.transaction():
            self._db.executemany(
                "UPDATE OR IGNORE subjects SET about = ?2 WHERE number = ?1", subjects.items()
            )

    def looks(self, question: str) -> dict[str, tuple[int, int]]:
        """By key, oldest first: its subject, and which look at that it asks for."""
        query = """SELECT key, subject, look FROM looks JOIN subjects ON subject = number
            WHERE question = ? ORDER BY looks.rowid"""
        return {key: (subject, look) for key, subject, look in self.rows(query, question)}

    def add_looks(self, looks: Mapping[str, tuple[int, int]]) -> None:
        with self.transaction():
            self._db.executemany(
                "INSERT INTO looks VALUES (?, ?, ?)", ((key, *look) for key, look in looks.items())
            )

    def keys_without_subject(self) -> list[str]:
        """They come from an earlier format."""
        query = "SELECT key FROM verdicts UNION SELECT key FROM questions EXCEPT SELECT key FROM looks"
        return [key for (key,) in self.rows(query)]

    def has_keys_of_format_2(self) -> bool:
        query = "SELECT key FROM (SELECT key FROM verdicts UNION ALL SELECT key FROM questions)"
        return bool(self.rows(f"{query} WHERE key LIKE '[%' LIMIT 1"))

    def progress(self, series: str | None, stage: Literal["start", "latest"]) -> tuple[str, bytes] | None:
        """Of an audit, where its last round began or where that has got to."""
        query = "SELECT sample, unchecked FROM progress WHERE series = ? AND stage = ?"
        return next(iter(self.rows(query, series, stage)), None)

    def batches_kept(self, series: str | None) -> int | None:
        query = "SELECT max(batches) FROM progress WHERE series = ? AND stage = 'latest'"
        return self.rows(query, series)[0][0]

    def keep_progress(self, series: str | None, batches: int, sample: str, unchecked: bytes) -> None:
        self.rows(
            "INSERT OR REPLACE INTO progress VALUES (?, 'latest', ?, ?, ?)",
            series,
            batches,
            sample,
            unchecked,
        )

    def settle(self, round_name: str, name: str, choose: Callable[[], Any]) -> Any:
        """The round's first choice under `name`, as it comes back from JSON. None is no choice."""
        query = "SELECT value FROM choices WHERE round = ? AND name = ?"
        if not self.rows(query, round_name, name):
            if (choice := choose()) is None:
                return None
            self.rows("INSERT OR IGNORE INTO choices VALUES (?, ?, ?)", round_name, name, json.dumps(choice))
        return json.loads(self.rows(query, round_name, name)[0][0])

    def keep(self, question: str, name: str, choose: Callable[[], Any]) -> Any:
        """A choice for all of a question's rounds. Until there is a verdict, each run chooses anew."""
        if not self.last_number():
            self.rows("DELETE FROM choices WHERE round = ? AND name = ?", question, name)
        return self.settle(question, name, choose)


def _verdict(match: int | None) -> bool | None:
    return None if match is None else bool(match)
