"""An SQLite file, opened by Python's own sqlite3, which has nothing that reads other files."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from recall_assets.readers.packing import damaged
from recall_assets.readers.tables.spreadsheet import MIXED


@contextmanager
def connect(path: Path, name: object) -> Iterator[sqlite3.Connection]:
    """Read-only. Unless changes are waiting in its log, SQLite is kept from making files beside it."""
    path = path.resolve()  # as SQLite does, to find the log
    log = path.with_name(f"{path.name}-wal")
    mode = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as database:
            database.text_factory = lambda text: text.decode("utf-8", MIXED)
            database.execute("PRAGMA trusted_schema = OFF")
            yield database
    except (sqlite3.Error, UnicodeError) as error:
        raise damaged(name, error) from None


def stored_tables(database: sqlite3.Connection) -> dict[str, str]:
    """Their names, by the same in lower case. Views and virtual tables have no pages of their own."""
    stored = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
    return {name.lower(): name for (name,) in database.execute(stored)}


def longest(database: sqlite3.Connection, table: str, column: str) -> int:
    """The length of a column's longest value. SQLite measures a blob without loading it."""
    return database.execute(f"SELECT max(length({quoted(column)})) FROM {quoted(table)}").fetchone()[0] or 0


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"  # a wrong name in double quotes would be taken as text
