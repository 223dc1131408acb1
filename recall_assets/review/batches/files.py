"""The review folder: writing a batch of questions, and reading the verdicts that people leave in it.

    batch-001.csv           one pair a row, with a `verdict` to fill in
    batch-001.html          a page that draws the pairs and saves that CSV
    .asked/batch-001.json   the key of each row, which no spreadsheet touches

The CSV is written last, so a batch whose CSV exists is whole.
"""

import csv
import io
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from recall_assets.errors import InputError
from recall_assets.readers.tables.spreadsheet import read_rows
from recall_assets.review.record.database import WORDS
from recall_assets.storage.files import replacing

if TYPE_CHECKING:
    from recall_assets.review.cards import Card
    from recall_assets.review.question import Brief

_WORDS: dict[str, bool | None] = {
    **dict.fromkeys(["yes", "y", "true", "1"], True),
    **dict.fromkeys(["no", "n", "false", "0"], False),
    "undecided": None,
}
_NAME = re.compile(r"batch[-_ ](\d+)", re.IGNORECASE)
_TEXT_ENDINGS = (".csv", ".tsv", ".txt")
_WORKBOOK_ENDINGS = (".xlsx", ".xls", ".ods")
_IDENTITY = ["source_id", "target_id", "source_row", "target_row"]
_NEEDED = ["source_row", "target_row", "verdict"]

_Record = dict[tuple[int, int], str]  # (source_row, target_row) -> key


@dataclass(frozen=True)
class Verdict:
    key: str
    match: bool | None  # None: nobody can judge the pair
    file: str
    row: int

    @property
    def where(self) -> str:
        return f"{self.file} row {self.row}"


@dataclass(frozen=True)
class Answers:
    """At most one new verdict for each key; what could not be used; each batch's keys; and the other rows."""

    verdicts: list[Verdict] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    asked: dict[int, list[str]] = field(default_factory=dict)
    repeats: list[Verdict] = field(default_factory=list)


def batch_path(folder: Path, number: int) -> Path:
    """The CSV of a batch. Its page has the same name, ending in .html."""
    return folder / f"batch-{number:03d}.csv"


def batch_files(folder: Path) -> list[Path]:
    """Every file that may hold verdicts, copies such as "batch-001 (1).csv" among them."""
    return _named_for_a_batch(folder, _TEXT_ENDINGS + _WORKBOOK_ENDINGS)


def write_batch(
    folder: Path,
    number: int,
    pairs: pa.Table,
    cards: "dict[str, Card]",
    *,
    brief: "Brief",
    to_go: Sequence[int],
    verdicts: Sequence[bool | None] = (),
) -> Path:
    """Ask the question of the `brief` about each pair, and return the path of the CSV.

    `cards` has one card for each row of `pairs`, under the pair's key. `to_go` is about how many verdicts
    the job still needs, those of this batch included: a number or a range. With `verdicts`, it is filled in.
    Writing the same batch again keeps its CSV, which may hold verdicts by now.
    """
    from recall_assets.arrays.flat import flat_column, spreadsheet_safe
    from recall_assets.linking.stages.candidate_search import DISTANCE
    from recall_assets.review.cards import SIDES, as_text
    from recall_assets.review.page import batch_page

    path = batch_path(folder, number)
    record_path = _record_path(folder, number)
    asked = pairs.select(["source_row", "target_row"]).to_pydict() | {"key": list(cards)}
    record = json.dumps(asked)
    in_the_way = [file for file in batch_files(folder) if _number(file) == number]
    if in_the_way and not (record_path.exists() and record_path.read_bytes() == record.encode()):
        raise InputError(
            f"{in_the_way[0]} belongs to another batch with the same number, and may hold verdicts. "
            "Move it out of the folder, or review in a new folder."
        )

    attributes = [
        name for name in pairs.column_names if name.startswith((*SIDES, DISTANCE)) and name not in _IDENTITY
    ]
    shown = spreadsheet_safe(pa.table({name: flat_column(pairs[name]) for name in _IDENTITY + attributes}))
    words = [WORDS[verdict] for verdict in verdicts] or [""] * len(pairs)
    sheet = [
        [*shown.column_names, "verdict"],
        *map(list, zip(*map(as_text, shown.columns), words, strict=True)),
    ]
    _write(path.with_suffix(".html"), batch_page(path, brief, cards, sheet, to_go))
    _write(record_path, record)
    if not path.exists():
        lines = io.StringIO()
        csv.writer(lines).writerows(sheet)
        text = lines.getvalue()
        _write(path, text if text.isascii() else "\ufeff" + text)  # Excel needs the mark to read accents
    return path


def read_batches(folder: Path, is_news: Callable[[Verdict], bool] = lambda _: True) -> Answers:
    """Collect the verdicts in a folder. A bad row or file is named, and costs no other verdict.

    Files with news about a pair must agree with each other. They need not agree with the rest.
    """
    problems: list[str] = []
    records = _read_records(folder, problems)
    given: dict[str, list[Verdict]] = defaultdict(list)
    for path in batch_files(folder):
        if _number(path) not in records:
            problems.append(
                f"{path.name}: this folder has no record of asking batch {_number(path)}. "
                "Move the file to the folder that it came from."
            )
            continue
        try:
            for verdict in _read_verdicts(path, records[_number(path)], problems):
                given[verdict.key].append(verdict)
        except InputError as error:
            problems.append(str(error))
        except OSError as error:
            problems.append(f"{path.name} cannot be read ({error.strerror}). Close it, or save it again.")

    for path in _named_for_a_batch(folder, (".numbers",)):
        if not any(key in given for key in records.get(_number(path), {}).values()):
            problems.append(
                f"{path.name} is a Numbers file, which is not read. Save it as CSV in this folder."
            )

    verdicts, repeats = [], []
    for rows in given.values():
        files = {verdict.file for verdict in rows if is_news(verdict)}
        news = [verdict for verdict in rows if verdict.file in files]
        if len({verdict.match for verdict in news}) > 1:
            sides = ", ".join(f"{one.where} says {WORDS[one.match]}" for one in news)
            problems.append(f"Conflict about one pair: {sides}. Change or clear the wrong one.")
        else:
            verdicts += news[:1]
            repeats += [verdict for verdict in rows if verdict.file not in files] + news[1:]
    return Answers(
        verdicts, problems, {number: list(keys.values()) for number, keys in records.items()}, repeats
    )


def _named_for_a_batch(folder: Path, endings: tuple[str, ...]) -> list[Path]:
    # Names that start with a dot or a tilde are drafts, lock files and macOS clutter.
    named = (path for path in folder.glob("[!.~]*") if _NAME.search(path.name))
    found = (path for path in named if path.suffix.lower() in endings and path.is_file())
    return sorted(found, key=lambda path: (_number(path), len(path.name), path.name))


def _number(path: Path) -> int:
    return int(_NAME.findall(path.name)[0])


def _record_path(folder: Path, number: int) -> Path:
    return batch_path(folder / ".asked", number).with_suffix(".json")


def _write(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def _read_records(folder: Path, problems: list[str]) -> dict[int, _Record]:
    records = {}
    for path in _named_for_a_batch(folder / ".asked", (".json",)):
        try:
            asked = json.loads(path.read_bytes())
            rows = zip(asked["source_row"], asked["target_row"], strict=True)
            records[_number(path)] = dict(zip(rows, asked["key"], strict=True))
        except (OSError, ValueError, KeyError, TypeError):
            problems.append(
                f".asked/{path.name}, the record of what was asked, cannot be read. "
                "Restore it, or remove it and the files of its batch to be asked again."
            )
    return records


def _read_verdicts(path: Path, record: _Record, problems: list[str]) -> Iterator[Verdict]:
    from recall_assets.readers.tables.workbook import workbook_rows

    rows = (workbook_rows if path.suffix.lower() in _WORKBOOK_ENDINGS else read_rows)(path)
    columns = _find_header(rows, path)
    for number, cells in rows:
        source, target, word = (cells[column] if column < len(cells) else "" for column in columns)
        if not word or _heading(word) == "verdict":
            continue
        where = f"{path.name} row {number}"
        keys = {record[pair] for pair in product(_readings(source), _readings(target)) if pair in record}
        spelling = re.sub(r"(?<=^[01])[.,]0+$", "", word.lower())
        if len(keys) != 1:
            problems.append(
                f"{where}: source_row '{source}' with target_row '{target}' is not one pair of this batch. "
                "Restore the two numbers, or delete the row."
            )
        elif spelling not in _WORDS:
            problems.append(f"{where}: '{word}' is not a verdict. Write yes or no, or leave it blank.")
        else:
            yield Verdict(keys.pop(), _WORDS[spelling], path.name, number)


def _find_header(rows: Iterator[tuple[int, list[str]]], path: Path) -> list[int]:
    """Pass over any title, and return where the needed columns are."""
    for number, cells in rows:
        names = [_heading(cell) for cell in cells]
        if set(_NEEDED) <= set(names):
            if twice := [name for name in _NEEDED if names.count(name) > 1]:
                raise InputError(f"{path.name} row {number}: two columns are called {twice[0]}. Keep one.")
            return [names.index(name) for name in _NEEDED]
    raise InputError(
        f"{path.name}: no row has the headings {', '.join(_NEEDED)}. Restore them, and save the file as CSV."
    )


def _heading(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.lower())


def _readings(cell: str) -> set[int]:
    """The whole numbers that a cell may mean: "12.000" is 12 in one country and 12000 in another."""
    if scientific := re.fullmatch(r"(\d)[.,]?(\d{0,18})[eE]\+?(\d{1,2})", cell):
        # "1.23E+03" has lost its last digit, and might name a neighbouring pair.
        digits, length = scientific[1] + scientific[2], int(scientific[3]) + 1
        return {int(digits[:length])} if len(digits.rstrip("0")) <= length <= len(digits) else set()
    spellings = (
        re.fullmatch(r"(\d{1,18})(?:[.,]0*)?", cell),
        re.fullmatch(r"(\d{1,3}(?:[,.'\u2019\s]\d{2,3}){0,4}[,.'\u2019\s]\d{3})(?:[.,]0{1,2})?", cell),
    )
    return {int(re.sub(r"\D", "", spelling[1])) for spelling in spellings if spelling}
