"""Each dataset's latest good results, at addresses that stay the same from run to run."""

import json
from pathlib import Path

import numpy as np

from recall_assets.answers.formats.parquet import write_parquet
from recall_assets.answers.writers import ENDINGS
from recall_assets.arrays.columns import to_table
from recall_assets.errors import InputError
from recall_assets.linking.engine.executors import Threads
from recall_assets.storage.files import Files, Writer
from recall_assets.storage.store import RESULTS, Output, Part, read_json

LINKS, CHANGES, REPORT, SUMMARY = "links.parquet", "changes.parquet", "report.html", "summary.json"
CLUSTERS, BEST_SO_FAR = "clusters.parquet", "best-so-far.parquet"  # only of a match


def publish(files: Files, dataset: str, name: str, key: str, writer: Writer) -> str:
    """Write a result, unless it is there already for this fingerprint, and say where it is."""
    path, note = _paths(dataset, name)
    noted = read_json(files, note) or {}
    if noted.get("key") != key or noted.get("checksum") != files.checksum(path):
        files.write(note, json.dumps({"key": key, "checksum": files.write_with(path, writer)}).encode())
    return files.url(path)


def check_merged_name(name: str) -> None:
    if name.lower() in (LINKS, CHANGES, CLUSTERS, BEST_SO_FAR) or not name.lower().endswith(ENDINGS):
        raise InputError(
            f"The merged list cannot be called {name}. Choose a name of its own, which ends in one of "
            f"{', '.join(ENDINGS)}."
        )


def withdraw(files: Files, dataset: str, name: str) -> None:
    for path in _paths(dataset, name):
        if files.checksum(path):
            files.delete(path)


def _paths(dataset: str, name: str) -> tuple[str, str]:
    """Of a result, and of the note that says what it was made from."""
    return f"{RESULTS}/{dataset}/{name}", f"{RESULTS}/{dataset}/.{name}.json"


def write_clusters(links: Output, layer: Output, draft: Path) -> None:
    ids = layer.table("rows", ["id"])["id"]
    table = to_table({"id": ids, "row": np.arange(len(ids)), "cluster": links.table("clusters")[0]})
    write_parquet(iter([table]), draft)


def write_table(output: Output, table: str, draft: Path) -> None:
    """One thread reads the next parts while this one encodes."""
    write_parquet(Threads(1).map(output.read, output.parts_of(table)), draft)


def write_part(output: Output, part: Part, draft: Path) -> None:
    draft.write_bytes(output.content(part))
