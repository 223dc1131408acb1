"""Which schema each asset's tables must fit, and the asset checks that say whether they do."""

import json
import posixpath
from functools import partial
from typing import TYPE_CHECKING, Any

import dagster as dg

from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Asset, lineage
from recall_assets.report import wording
from recall_assets.settings import Settings
from recall_assets.storage.store import Output, Part, fingerprint, folder_of, read_json

if TYPE_CHECKING:
    from pandera.pandas import DataFrameSchema

SCHEMA, RECALL = "schema", "recall_meets_target"
PASSED = "schema-1-passed"  # a mark beside the parts; raise its number when a schema grows stricter


def schemas_of(asset: Asset[Any], output: Output) -> dict[str, "DataFrameSchema"]:
    from schemas import assets

    outputs = lineage(asset.name, output)
    sizes = tuple(facts.rows if (facts := outputs.facts(layer)) else 0 for layer in LAYERS.values())
    return getattr(assets, asset.name)(sizes, **asset.schema_arguments(outputs[asset].facts))


def check_schema(asset: Asset[Any], output: Output, settings: Settings) -> dg.AssetCheckResult:
    """Parts never change, and the store verifies their checksums, so a pass is remembered."""
    mark, faults = output.beside_parts(PASSED), {}
    if output.files.checksum(mark) is None:
        for table, schema in schemas_of(asset, output).items():
            if fault := _table_fault(output, table, schema, settings):
                faults[table] = fault
        if not faults:
            output.files.write(mark, b"passed")
    description = "\n".join(f"{table}: {fault}" for table, fault in faults.items()) or None
    rows = sum(part.rows for part in output.parts)
    return dg.AssetCheckResult(
        passed=not faults, check_name=SCHEMA, description=description, metadata={"rows": rows}
    )


def _table_fault(output: Output, table: str, schema: "DataFrameSchema", settings: Settings) -> str | None:
    """A borrowed part that has passed before is held only to the rules that depend on its place."""
    from schemas.tables import IN_PLACE
    from schemas.validation import first_fault

    threads, parts = Threads(settings.threads), output.parts_of(table)

    def fault_in(some: list[Part], rules: "DataFrameSchema", most_bytes: int) -> str | None:
        if not (some and rules.columns):
            return None
        columns = [name for name in output.schema(table).names if name in rules.columns]
        chunks = threads.map(partial(output.read, columns=columns), some)
        return first_fault(rules, chunks, most_bytes, threads.map)

    if (in_place := (schema.metadata or {}).get(IN_PLACE)) is None:
        return fault_in(parts, schema, 4 * settings.chunk_bytes)
    passes = _Passes(output, table, list(schema.columns), threads)
    new = [part for part in parts if part not in passes]
    fault = fault_in(new, schema, settings.chunk_bytes)
    if not fault and len(new) < len(parts):
        fault = fault_in(parts, in_place, settings.chunk_bytes)
    if not fault:
        passes.add(new)
    return fault


class _Passes:
    """Which borrowed parts of a table have passed. Each lender's are listed in a mark beside them."""

    def __init__(self, output: Output, table: str, columns: list[str], threads: Threads) -> None:
        self._files, self._threads, self._columns = output.files, threads, fingerprint(table, columns)
        paths = {part: part.path(output.folder) for part in output.parts_of(table)}
        self._places = {
            part: (f"{posixpath.dirname(path)}-{PASSED}", posixpath.basename(path))
            for part, path in paths.items()
            if folder_of(path) != output.folder
        }
        marks = list({mark for mark, _ in self._places.values()})
        found = threads.map(lambda mark: read_json(self._files, mark) or {}, marks)
        self._passed = dict(zip(marks, found, strict=True))

    def __contains__(self, part: Part) -> bool:
        mark, name = self._places.get(part, ("", ""))
        return self._passed.get(mark, {}).get(name) == self._columns

    def add(self, parts: list[Part]) -> None:
        places = [self._places[part] for part in parts if part in self._places]
        for mark, name in places:
            self._passed[mark][name] = self._columns
        marks = {mark for mark, _ in places}
        list(
            self._threads.map(
                lambda mark: self._files.write(mark, json.dumps(self._passed[mark]).encode()), marks
            )
        )


def check_recall(summary: dict[str, Any]) -> dg.AssetCheckResult:
    bound, target = summary["recall_lower_bound"], summary["recall_target"]
    if summary["status"] == "estimated":
        passed, description = True, f"{wording.certificate(summary)} So there is no target to check."
    elif bound is None or wording.is_unjudged_match(summary):
        passed, description = (
            summary["status"] == "met",
            f"{wording.certificate(summary)} This checks only the budget.",
        )
    elif summary["f_score_target"]:
        passed, description = summary["status"] == "met", wording.certificate(summary)
    else:
        passed, description = (
            bound >= target and summary["status"] == "met",
            f"Recall is at least {bound:.4f}, against a target of {target}.",
        )
    metadata = {"recall_lower_bound": bound, "recall_target": target}
    return dg.AssetCheckResult(passed=passed, check_name=RECALL, description=description, metadata=metadata)
