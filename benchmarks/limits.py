"""How long each limit takes to refuse a generated input, as a whole process in 2 GB of address space."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from recall_assets.cli.console import print_table
from tests.readers import test_limits as files
from tests.readers import test_table_limits as tables
from tests.readers.common import save

VERTICES = 100_000_000


def refusals(folder: Path) -> Iterator[tuple[str, Callable[[], str]]]:
    """Each case, and a call that runs it and returns the name of the limit that refused it."""

    def of_file(path: Path) -> str:
        return tables.limit_in(files.capped(path, layer=""))

    def of_table(case: str) -> str:
        return tables.limits_named([case])[0]

    for write in (files.huge_geodatabase, files.huge_tab):
        yield write.__name__, partial(of_file, write(folder / write.__name__, VERTICES))
    for name, (document, geometry) in files.NESTED.items():
        yield name, partial(of_file, save(folder, "nested.txt", document.format(geometry(files.DEEP))))
    for case in [*tables.workbook_cases(folder), *tables.FRAME_CASES]:
        yield case.replace(f"{folder}/", ""), partial(of_table, case)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, refuse in refusals(Path(folder)):
            began = time.perf_counter()
            rows.append([name, refuse(), f"{time.perf_counter() - began:.1f}"])
    print_table(["Case", "Limit", "Seconds"], rows)


if __name__ == "__main__":
    main()
