"""The layer stage: every input row keeps its place, as a clean shape in the shared CRS or as a rejection."""

from dataclasses import asdict, replace
from functools import partial
from itertools import accumulate, chain

from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.run import Run
from recall_assets.linking.stages.layers.assembly import assemble, plan
from recall_assets.linking.stages.layers.input_files import FILE_VERSION, Companions, file_folder, store_files
from recall_assets.linking.stages.layers.layer_rows import check_rows, layer_facts
from recall_assets.linking.stages.layers.opening import Layer
from recall_assets.readers.input_file import FileNotes
from recall_assets.settings import Settings
from recall_assets.storage.store import Built, Draft, Output, fingerprint

VERSION = 4


def layer_key(layer: Layer, settings: Settings) -> str:
    """Says nothing of the side or the partner, so that datasets share a layer."""
    return fingerprint(VERSION, FILE_VERSION, layer.reader.digest(), *layer.treatment(settings))


def store_layer(run: Run, layer: Layer, key: str | None = None, companions: Companions = tuple) -> Output:
    """An extract that has to be read is stored for the `companions` too, in the same pass.

    To the stored facts it adds `files_read`, by this run, and it gives the inputs their present names.
    """
    files: list[Output] = []

    def build(draft: Draft) -> Built:
        files.extend(store_files(run, layer, companions))
        return _assembled(run, layer, files, draft)

    uses = [file_folder(file, layer, run.settings) for file in layer.reader.files]
    output = run.store.obtain("layer", key or layer_key(layer, run.settings), build, lambda _: uses)
    named = zip(output.facts["inputs"], layer.reader.files, strict=False)
    inputs = [each | {"file": file.name} for each, file in named]
    files_read = sum(file.computed for file in files)
    return replace(output, facts={**output.facts, "inputs": inputs, "files_read": files_read})


def _assembled(run: Run, layer: Layer, files: list[Output], draft: Draft) -> Built:
    reader = layer.reader
    notes = [
        FileNotes.from_json(file.facts["notes"], given.name)
        for file, given in zip(files, reader.files, strict=True)
    ]
    schema = reader.schema(notes)
    reader.take_notes(notes)
    pieces = plan(files, notes, schema)
    firsts = list(accumulate((piece.rows for piece in pieces), initial=0))
    check_rows(reader.name, firsts[-1])
    items = [(number, firsts[number], piece) for number, piece in enumerate(pieces)]
    only_listed = all(piece.borrowed for piece in pieces)  # which is less work than sending the tasks
    executor = Threads(run.settings.threads) if only_listed else run.executor
    parts, batches = zip(*executor.map(partial(assemble, draft, schema), items), strict=True)
    facts = layer_facts(layer, layer.preparation(run.settings), list(chain(*batches)))
    return list(chain(*parts)), asdict(facts)
