"""Each input file is read and prepared once, and stored by its content for every layer that has it."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from recall_assets.errors import InputError
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.run import Run
from recall_assets.linking.stages.layers.layer_rows import with_first_rows
from recall_assets.linking.stages.layers.opening import Layer
from recall_assets.linking.stages.layers.preparation import Preparation
from recall_assets.linking.stages.layers.prepared_batches import store_batch
from recall_assets.linking.stages.layers.progress import ReadingProgress
from recall_assets.readers import Batch
from recall_assets.readers.input_file import InputFile, read_together
from recall_assets.settings import Settings
from recall_assets.storage.store import (
    Built,
    Draft,
    Output,
    Part,
    fingerprint,
    giving_room_back,
    output_folder,
)

KIND = "input_file"
FILE_VERSION = 3  # raise it whenever the same file would give other rows
# Other layers that will be wanted, each with its settings. It is asked only if an extract has to be read.
Companions = Callable[[], Iterable[tuple[Layer, Settings]]]


@dataclass(frozen=True)
class _Task:
    file: InputFile
    prepare: Preparation
    draft: Draft
    optional: bool  # a companion's, whose refusal is left for its own turn


_Pass = list[_Task]  # one file, for one layer or, if it is an extract, for several


def file_folder(file: InputFile, layer: Layer, settings: Settings) -> str:
    """Says nothing of the path, the side or the other files."""
    return output_folder(KIND, fingerprint(FILE_VERSION, file.digest(), *layer.treatment(settings)))


def store_files(run: Run, layer: Layer, companions: Companions) -> list[Output]:
    """The output of each of the layer's files. Only those that the store lacks are read."""
    folders = [file_folder(file, layer, run.settings) for file in layer.reader.files]
    files = dict(zip(folders, layer.reader.files, strict=True))
    outputs = dict(zip(files, Threads(run.settings.threads).map(run.store.find, files), strict=True))
    passes = [
        [_Task(file, _preparation(file, layer, run.settings), run.store.draft(folder), optional=False)]
        for folder, file in files.items()
        if not outputs[folder]
    ]
    if passes and layer.reader.is_osm:
        _add_companions(run, passes, companions)
    unfinished = {task.draft for tasks in passes for task in tasks}
    with giving_room_back(unfinished):
        started = time.perf_counter()
        for draft, built in _read(run, f"Reading the {layer.side}", passes):
            outputs[draft.folder] = run.store.commit(draft, built, time.perf_counter() - started)
            unfinished.remove(draft)
            started = time.perf_counter()
    return [output for folder in folders if (output := outputs[folder])]


def _preparation(file: InputFile, layer: Layer, settings: Settings) -> Preparation:
    return replace(layer.preparation(settings), name=file.name)  # its messages count the file's rows


def _add_companions(run: Run, passes: list[_Pass], companions: Companions) -> None:
    def path(file: InputFile) -> Path | None:
        return file.dataset.path.resolve() if file.dataset else None

    by_path = {path(tasks[0].file): tasks for tasks in passes}
    planned = {tasks[0].draft.folder for tasks in passes}
    for layer, settings in companions():
        for file in layer.reader.files:
            if file.is_extract and (tasks := by_path.get(path(file))):
                folder = file_folder(file, layer, settings)
                if folder not in planned and not run.store.find(folder):
                    planned.add(folder)
                    prepare = _preparation(file, layer, settings)
                    tasks.append(_Task(file, prepare, run.store.draft(folder), optional=True))


def _read(run: Run, label: str, passes: list[_Pass]) -> Iterator[tuple[Draft, Built]]:
    """A cluster's workers read the files that they can see. The rest are read here, and sent in batches."""
    here = passes
    if passes and not isinstance(run.executor, Threads) and passes[0][0].file.dataset:
        here = []
        threads = min(run.executor.workers // len(passes), run.executor.threads_per_process)
        job = partial(_on_worker, run.settings.chunk_bytes, threads)
        sent = (
            ([replace(task, file=task.file.for_worker()) for task in tasks], tasks[0].file.content())
            for tasks in passes
        )
        for results, tasks in zip(run.map(label, job, sent, len(passes)), passes, strict=True):
            if results is None:
                here.append(tasks)
            yield from results or ()
    if here:
        yield from _prepare(here, partial(_map_as_read, run, label, here), run.settings.chunk_bytes)


def _map_as_read(
    run: Run, label: str, passes: list[_Pass], function: Callable[["_Item"], Any], items: Iterator["_Item"]
) -> Iterator[Any]:
    """`run.map`, but its progress is that of the reading."""
    progress = ReadingProgress(run.progress, label, [tasks[0].file for tasks in passes])
    return run.executor.map(function, progress.of(items, lambda item: len(item.batch.table)))


def _on_worker(
    chunk_bytes: int, threads: int, item: tuple[_Pass, tuple[str, int]]
) -> list[tuple[Draft, Built]] | None:
    """None if this machine does not have the same file at the same path."""
    tasks, content = item
    if not tasks[0].file.has_content(content):
        return None
    return list(_prepare([tasks], Threads(threads).map if threads > 1 else map, chunk_bytes))


class _Item(NamedTuple):
    draft: Draft
    prepare: Preparation
    optional: bool
    number: int
    first_row: int
    batch: Batch


_Stored = tuple[list[Part], Mapping[str, Any]]


def _prepare(
    passes: Sequence[_Pass], map_: Callable[[Any, Any], Iterator[Any]], chunk_bytes: int
) -> Iterator[tuple[Draft, Built]]:
    """Reads the files in turn, while `map_` prepares and stores their batches side by side."""
    files = {task.draft: task.file for tasks in passes for task in tasks}
    refused: set[Draft] = set()
    for draft, results in groupby(map_(_store, _items(passes, chunk_bytes, refused)), lambda each: each[0]):
        stored: list[_Stored] = [each for _, each in results]
        if draft not in refused and all(stored):
            facts = {"notes": files[draft].notes.to_json(), "batches": [facts for _, facts in stored]}
            yield draft, ([part for parts, _ in stored for part in parts], facts)


def _items(passes: Sequence[_Pass], chunk_bytes: int, refused: set[Draft]) -> Iterator[_Item]:
    for tasks in passes:
        with read_together([task.file for task in tasks]):
            for task in tasks:
                batches = with_first_rows(task.file.name, task.file.batches(chunk_bytes))
                try:
                    for number, (first_row, batch) in enumerate(batches):
                        yield _Item(task.draft, task.prepare, task.optional, number, first_row, batch)
                except InputError:
                    if not task.optional:
                        raise
                    refused.add(task.draft)


def _store(item: _Item) -> tuple[Draft, _Stored | None]:
    try:
        return item.draft, store_batch(item.draft, item.number, item.batch, item.prepare, item.first_row)
    except InputError:
        if not item.optional:
            raise
        return item.draft, None
