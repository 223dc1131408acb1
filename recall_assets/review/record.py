"""The durable record of verdicts, in SQLite."""

import sqlite3
import uuid
from collections.abc import Iterable
from pathlib import Path

from recall_assets.errors import InputError

RECORD = "verdicts.sqlite"
FORMAT_VERSION = 1
_TABLES = f"""
CREATE TABLE IF NOT EXISTS verdicts (
    number INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, match INTEGER NOT NULL, origin TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS rounds (job TEXT PRIMARY KEY, name TEXT NOT NULL, known INTEGER NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
"""


class Record:
    """Verdicts by key, numbered as they came. Without a path they last as long as the object."""

    def __init__(self, path: Path | None) -> None:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = sqlite3.connect(path or ":memory:", timeout=60)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
                raise InputError(f"{path} was written by a later release. Upgrade recall-assets.")
            self._db.executescript(_TABLES)
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"Cannot open the record of verdicts {path}: {error}. Restore it, or delete it."
            ) from None

    def close(self) -> None:
        self._db.close()

    def add(self, verdicts: Iterable[tuple[str, bool, str]]) -> None:
        """Commit keys with their verdicts and origins. A key keeps its first verdict."""
        with self._db:
            self._db.executemany(
                "INSERT OR IGNORE INTO verdicts (key, match, origin) VALUES (?, ?, ?)", verdicts
            )

    def verdicts(self, up_to: int | None = None) -> dict[str, bool]:
        rows = self._db.execute("SELECT key, match FROM verdicts WHERE ?1 IS NULL OR number <= ?1", [up_to])
        return {key: bool(match) for key, match in rows}

    def origins(self) -> dict[str, str]:
        return dict(self._db.execute("SELECT key, origin FROM verdicts"))

    def round_of(self, job: str) -> tuple[str, int]:
        """A name for the job's round of questions, and the last verdict from before it began."""
        with self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO rounds SELECT ?, ?, coalesce(max(number), 0) FROM verdicts",
                [job, uuid.uuid4().hex],
            )
        return self._db.execute("SELECT name, known FROM rounds WHERE job = ?", [job]).fetchone()
