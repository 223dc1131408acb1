"""Outputs of single regions, which a later run finds under a digest of their rows."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.run import Run
from recall_assets.linking.regions.layout import Layout
from recall_assets.storage.shifts import Shifts, steps_between
from recall_assets.storage.store import Built, Draft, Output, fingerprint, giving_room_back, output_folder

KIND = "region"


def region_folder(*question: object) -> str:
    return output_folder(KIND, fingerprint(*question))


def first_rows_of(layout: Layout, number: int) -> dict[str, list[int]]:
    """By side, of the parts that one part of the target has pairs with."""
    sources = [layout.source[each].first_row for each in layout.sources_of(number)]
    return {"source": sources, "target": [layout.target[number].first_row]}


def row_shifts(layout: Layout, number: int, stored: Mapping[str, Sequence[int]]) -> Shifts:
    """From the rows that a region was stored with, whose `first_rows_of` were `stored`, to this run's."""
    now = first_rows_of(layout, number)
    return {f"{side}_row": steps_between(stored[side], now[side]) for side in now}


class Kept:
    """Regions by their places in `folders`. Of several that are alike and not yet stored, one has a draft."""

    def __init__(self, run: Run, folders: Sequence[str]) -> None:
        self._store, self.folders, self._started = run.store, folders, time.perf_counter()
        self._found = dict(
            zip(folders, Threads(run.settings.threads).map(run.store.find, folders), strict=True)
        )
        lacking = {folder: place for place, folder in enumerate(folders) if not self._found[folder]}
        self.drafts = {place: run.store.draft(folders[place]) for place in sorted(lacking.values())}
        self.unfinished: set[Draft] = set(self.drafts.values())

    def output(self, place: int) -> Output | None:
        return self._found[self.folders[place]]

    def commit(self, place: int, built: Built) -> None:
        """At once, so that a run that is killed has not worked in vain."""
        began, self._started = self._started, time.perf_counter()
        self._found[self.folders[place]] = self._store.commit(
            self.drafts[place], built, self._started - began
        )
        self.unfinished.remove(self.drafts[place])


@contextmanager
def keeping(run: Run, folders: Sequence[str]) -> Iterator[Kept]:
    kept = Kept(run, folders)
    with giving_room_back(kept.unfinished):
        yield kept
