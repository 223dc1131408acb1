"""Taking saved batches into the record. What a file newly says of a pair corrects what was said before."""

from contextlib import closing
from pathlib import Path

from recall_assets.errors import InputError
from recall_assets.review.batches.files import Answers, Verdict, read_batches
from recall_assets.review.record.database import RECORD, WORDS, Entry, Record

MOST_LISTED = 20
RUN_WANTED = ".run-wanted"  # a file that is there from the end of a served review until the next run


def take_in_batches(folder: Path, record: Record) -> tuple[dict[int, list[str]], list[str]]:
    """Record the folder's new verdicts. Returns each batch's keys, and a warning of any corrections.

    Bad rows are refused after all the good ones are kept.
    """
    (folder / RUN_WANTED).unlink(missing_ok=True)
    seen, answers = _read(folder, record)
    standing = {entry.key: entry for entry in record.entries().values()}
    new = [v for v in answers.verdicts if v.key not in standing or standing[v.key].match != v.match]
    rows = [(v.file, v.key, v.match) for v in (*answers.repeats, *answers.verdicts)]  # the newest word last
    record.add(
        (Entry(verdict.key, verdict.match, "batch", verdict.where) for verdict in new),
        (row for row in rows if row[:2] not in seen or seen[row[:2]] != row[2]),
    )
    if answers.problems:
        listed = _listed(answers.problems, "\n")
        raise InputError(f"Some rows in {folder} need mending. All the other verdicts are kept.\n{listed}")
    corrections = [
        f"{verdict.where} says {WORDS[verdict.match]}, in place of {WORDS[old.match]}"
        + ("." if old.origin == verdict.where else f" from {old.origin}.")
        for verdict in new
        if (old := standing.get(verdict.key))
    ]
    return answers.asked, [f"Verdicts corrected: {len(corrections):,}. {_listed(corrections, ' ')}"] * bool(
        corrections
    )


def ask_for_a_run(folder: Path) -> None:
    """Have the sensor resume a dataset whose verdicts went straight into the record."""
    (folder / RUN_WANTED).touch()


def has_new_verdicts(folder: Path) -> bool:
    """Whether the folder holds verdicts that no run has taken in, or a row to be mended."""
    with closing(Record(folder / RECORD)) as record:
        answers = _read(folder, record)[1]
    return bool(answers.problems or answers.verdicts) or (folder / RUN_WANTED).exists()


def _read(folder: Path, record: Record) -> tuple[dict[tuple[str, str], bool | None], Answers]:
    seen = record.batch_rows()
    # Format 1 did not keep the rows that it had read, only the verdicts that it took from them.
    last_word = {entry.key: entry.match for entry in record.entries().values() if entry.channel == "batch"}
    last_word |= {key: match for (_, key), match in seen.items()}

    def is_news(verdict: Verdict) -> bool:
        """An old row, or a mere copy of it, must not undo a correction that was made on the page."""
        if (verdict.file, verdict.key) in seen:
            return seen[verdict.file, verdict.key] != verdict.match
        return verdict.key not in last_word or last_word[verdict.key] != verdict.match

    return seen, read_batches(folder, is_news)


def _listed(lines: list[str], separator: str) -> str:
    more = [f"... and {len(lines) - MOST_LISTED:,} more"] if lines[MOST_LISTED:] else []
    return separator.join(lines[:MOST_LISTED] + more)
