"""Each dataset's latest good results, at addresses that stay the same from run to run."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from recall_assets.answers.writers import ENDINGS
from recall_assets.arrays.columns import to_table
from recall_assets.errors import InputError
from recall_assets.storage.files import Files
from recall_assets.storage.store import RESULTS, Output, read_json

LINKS, CHANGES, REPORT, SUMMARY = "links.parquet", "changes.parquet", "report.html", "summary.json"
CLUSTERS, BEST_SO_FAR = "clusters.parquet", "best-so-far.parquet"  # only of a match


def publish(files: Files, dataset: str, name: str, key: str, content: Callable[[], Any]) -> str:
    """Write a result, unless it is there already for this fingerprint, and say where it is."""
    path, note = _paths(dataset, name)
    noted = read_json(files, note) or {}
    if noted.get("key") != key or noted.get("checksum") != files.checksum(path):
        files.write(note, json.dumps({"key": key, "checksum": files.write(path, content())}).encode())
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


def clusters_file(links: Output, layer: Output) -> pa.Buffer:
    ids, sink = layer.table("rows", ["id"])["id"], pa.BufferOutputStream()
    pq.write_table(
        to_table({"id": ids, "row": np.arange(len(ids)), "cluster": links.table("clusters")[0]}), sink
    )
    return sink.getvalue()


def one_parquet_file(output: Output, table: str) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, output.schema(table), use_dictionary=["de9im", "recall_target"]) as writer:
        for chunk in output.chunks(table):
            writer.write_table(chunk)
    return sink.getvalue()
