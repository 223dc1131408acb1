"""A job's rounds, and how they share its confidence.

A round is the sampling of one version of the pairs. Running it again replays it. With a precision of 1, each
round is a sample of its own. Below 1, the rounds of one question and seed form a series, in which each goes
on with the audit of the one before.
"""

import json
import uuid
from typing import NamedTuple

from recall_assets.linking.stats.hashing import seed_for
from recall_assets.review.record.database import Record
from recall_assets.storage.store import fingerprint

FIRST_SHARE = (
    0.95  # of the chance of failure. Most jobs take one sample, and this costs them 1% more verdicts
)


def share_of_place(place: int) -> float:
    """Of the job's chance of failure, for its samples or audits in turn, counting from 1.

    >>> round(sum(share_of_place(place) for place in range(1, 10**4)), 4)
    1.0
    """
    return FIRST_SHARE if place == 1 else (1 - FIRST_SHARE) / (place * (place - 1))


class Version(NamedTuple):
    """Digests of what a round is about."""

    job: str  # all that decides which pairs are asked
    released_job: str  # the same, as a record of format 2 has it
    data: str  # the question and the shapes
    question: str
    series: str | None  # of an audit: the question and the user's seed
    seed: int  # that a first round would take
    user_seed: int
    twins: dict[str, int]  # by column. Their verdicts follow those values, so a replay needs the same


class StoredRound(NamedTuple):
    name: str
    known: int  # the number of the last verdict from before it began
    place: int  # which decides its share of the confidence
    spent: int  # of the budget, before it began
    seed: int
    reopened: int  # a pair that was skipped up to the verdict of this number is asked again


_COLUMNS = ", ".join(StoredRound._fields)


def round_of(record: Record, version: Version, spent: int) -> StoredRound:
    """The version's round, which begins now unless it is on record. Of a series, only the last is resumed."""
    with record.transaction():
        _adopt(record, version)
        stored = _stored(record, version)
        last = record.rows("SELECT round, place, seed, reopened FROM series WHERE name = ?", version.series)
        if not stored or (last and last[0][0] != stored.name) or _twins_differ(record, stored, version):
            stored = _begin(record, version, spent)
        twins = json.dumps(record.settle(stored.name, "twins", dict) | version.twins)
        record.rows("UPDATE choices SET value = ? WHERE round = ? AND name = 'twins'", twins, stored.name)
        if version.series and not (last and last[0][0] == stored.name):
            _go_on(record, version, stored)
        return stored


def reopen_skips(record: Record, name: str) -> None:
    """Let the round's next run ask again about every pair that has been skipped."""
    with record.transaction():
        for table, column in (("rounds", "name"), ("series", "round")):
            record.rows(f"UPDATE {table} SET reopened = ? WHERE {column} = ?", record.last_number(), name)


def next_place(record: Record, version: Version) -> int:
    """After those of the rounds on the same data, and of every audit of the question."""
    query = """SELECT coalesce(max(place), 0) + 1 FROM (
        SELECT place FROM rounds WHERE data = ? UNION SELECT last_place FROM series WHERE question = ?)"""
    return record.rows(query, version.data, version.question)[0][0]


def take_next_place(record: Record, version: Version) -> None:
    """For an audit that begins anew within its series."""
    with record.transaction():
        record.rows(
            "UPDATE series SET last_place = ? WHERE name = ?", next_place(record, version), version.series
        )


def _stored(record: Record, version: Version) -> StoredRound | None:
    rows = record.rows(f"SELECT {_COLUMNS} FROM rounds WHERE job = ?", version.job)
    return StoredRound(*rows[0]) if rows else None


def _twins_differ(record: Record, stored: StoredRound, version: Version) -> bool:
    then = record.settle(stored.name, "twins", dict)
    return any(then.get(column, digest) != digest for column, digest in version.twins.items())


def _adopt(record: Record, version: Version) -> None:
    """A round of format 2 goes on with the seed that it had, and so with its own clocks."""
    for (known,) in record.rows(
        "SELECT known FROM rounds WHERE job = ? AND seed IS NULL", version.released_job
    ):
        seed = version.user_seed + (int(fingerprint(known)[:12], 16) if known else 0)
        query = "UPDATE OR REPLACE rounds SET job = ?, seed = ?, reopened = known WHERE job = ?"
        record.rows(query, version.job, seed, version.released_job)


def _begin(record: Record, version: Version, spent: int) -> StoredRound:
    # A round that got no verdict has looked at nothing, so it gives up its place, unless it has drawn pairs.
    idle = "data = ? AND name NOT IN (SELECT round FROM verdicts WHERE round IS NOT NULL)"
    record.rows(
        f"""DELETE FROM series WHERE round IN (SELECT name FROM rounds WHERE {idle})
            AND name NOT IN (SELECT series FROM progress)""",
        version.data,
    )
    record.rows(f"DELETE FROM rounds WHERE {idle}", version.data)
    known = record.last_number()
    last = record.rows("SELECT place, seed, reopened FROM series WHERE name = ?", version.series)
    place, last_seed, reopened = last[0] if last else (next_place(record, version), 0, known)
    seed = seed_for(version.seed, known, last_seed) if known or last else version.seed
    stored = StoredRound(uuid.uuid4().hex, known, place, spent, seed, reopened)
    query = f"INSERT OR REPLACE INTO rounds (job, data, {_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
    record.rows(query, version.job, version.data, *stored)
    return stored


def _go_on(record: Record, version: Version, stored: StoredRound) -> None:
    """Make it the last round of its series. It starts from wherever the one before has got to."""
    record.rows(
        """INSERT INTO series VALUES (?1, ?2, ?3, ?4, ?4, ?5, ?6)
            ON CONFLICT (name) DO UPDATE SET round = ?3, seed = ?5""",
        *(version.series, version.question, stored.name, stored.place, stored.seed, stored.reopened),
    )
    record.rows(
        "UPDATE OR REPLACE progress SET stage = 'start' WHERE series = ? AND stage = 'latest'", version.series
    )
