"""The files that a job is to write, and the refusal of those that it could not or should not."""

import os
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from recall_assets.answers import writers
from recall_assets.errors import InputError


class Destinations(NamedTuple):
    output: Path | None = None
    report: Path | None = None
    unmatched: Path | None = None
    merged: Path | None = None

    def check(self, inputs: Iterable[Any], folders: Iterable[Path | None]) -> None:
        """`inputs` are the layers' paths or frames, and `folders` any others that must be writable."""
        contents = {"links": self.output, "unmatched rows": self.unmatched, "merged list": self.merged}
        named = {what: path for what, path in contents.items() if path}
        tables = list(named.values())
        for path in tables:
            writers.check_output(path)
        for one, other in combinations(named, 2):
            if named[one].resolve() == named[other].resolve():
                raise InputError(f"The {one} and the {other} cannot both go to {named[one]}. Name two files.")
        read = [Path(os.path.expanduser(path)).resolve() for path in inputs if _is_path(path)]  # noqa: PTH111
        for path in filter(None, self):
            if path.resolve() in read:
                raise InputError(
                    f"{path} is one of the inputs, and would be overwritten. Choose another name."
                )
        for path in tables:
            if folder := next((each for each in read if each in path.resolve().parents), None):
                raise InputError(
                    f"{path} lies in the input folder {folder}, so the next run would read it as part of "
                    "that layer. Choose another place."
                )
        report = self.report
        if report and (report.is_dir() or report.suffix.lower() not in (".html", ".htm")):
            raise InputError(f"The report is one HTML file, so {report} needs a name that ends in .html.")
        for folder in filter(None, (report and report.parent, *folders)):
            nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
            if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"{nearest} is not a folder that you can write in. Choose another place.")


def _is_path(given: Any) -> bool:
    return isinstance(given, os.PathLike) or (isinstance(given, str) and bool(given))
