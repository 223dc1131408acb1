"""What some assets do once their tables are found sound: publish results, and add to their pages."""

import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dagster as dg

from recall_assets.answers.origin import Origin
from recall_assets.assets import checks, metadata, results
from recall_assets.assets.inputs import note_inputs
from recall_assets.assets.report import REPORT
from recall_assets.assets.session import Session
from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.verifier import AwaitingReview
from recall_assets.linking.stages.links import LINKS, cluster_of_row
from recall_assets.linking.stages.pipeline import run_provisionally
from recall_assets.linking.stages.summary import Tally, summarise
from recall_assets.project.changes import CHANGES, dataset_summary, first_changes, record_changes
from recall_assets.storage.files import Writer
from recall_assets.storage.store import Output


class Step(NamedTuple):
    """An asset whose output is stored and checked, and not yet current."""

    session: Session
    instance: dg.DagsterInstance
    outputs: Outputs  # its own, and all that it was made from
    sound: bool  # whether its tables fit their schemas


class Page(NamedTuple):
    shown: dict[str, Any]
    warnings: list[str]
    check_results: list[dg.AssetCheckResult]


class Extras(NamedTuple):
    page: Callable[[Step], Page] = lambda _: Page({}, [], [])
    checks: tuple[tuple[str, str], ...] = ()  # the name and description of each of the page's checks


def _layer(step: Step) -> Page:
    problems = "\n".join(step.session.sources.problems)
    return Page({"bad_extracts": problems}, [problems], []) if problems else Page({}, [], [])


def _links(step: Step) -> Page:
    run, links, shown = step.session.run_on(step.outputs), step.outputs[LINKS], {}
    if step.sound:
        with ThreadPoolExecutor(1) as beside:  # a Parquet file is written on one core
            finding_changes = beside.submit(record_changes, run, step.outputs)
            file = _published(run.name, results.LINKS, links, partial(results.write_table, links, "links"))
        changes = finding_changes.result()
        results.withdraw(links.files, run.name, results.BEST_SO_FAR)
        shown = {
            "file": file,
            "changes_file": _published(
                run.name, results.CHANGES, changes, partial(results.write_table, changes, CHANGES)
            ),
            "changes": metadata.markdown_table(first_changes(changes)),
        }
        if run.settings.one_list:
            writer = partial(results.write_clusters, links, step.outputs[SOURCE_LAYER])
            shown["clusters_file"] = _published(run.name, results.CLUSTERS, links, writer)
        else:
            results.withdraw(links.files, run.name, results.CLUSTERS)
        if name := step.session.dataset.merged:
            key = f"{links.key} {step.session.dataset.prefer}"
            url = results.publish(links.files, run.name, name, key, partial(_merged, step, name))
            shown["merged_file"] = dg.MetadataValue.path(url)
    summary = dataset_summary(run, step.outputs)
    note_inputs(step.instance, run.name, summary["inputs"])
    return Page(metadata.headline(summary) | shown, summary["warnings"], [checks.check_recall(summary)])


def _merged(step: Step, name: str, draft: Path) -> None:
    from recall_assets.answers.merged import write_merged

    session, outputs, dataset = step.session, step.outputs, step.session.dataset
    settings, specs = session.run_on(outputs).settings, (dataset.source, dataset.target)
    origins = {
        side: Origin.of(session.sources.local(spec), settings.limits)
        for side, spec in zip(LAYERS, specs, strict=True)
    }
    links, crs = outputs[LINKS].table("links"), outputs[SOURCE_LAYER].facts.crs
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        write_merged(origins, links, cluster_of_row(outputs), settings.compared, path, crs, dataset.prefer)
        shutil.copyfile(path, draft)


def publish_best_so_far(session: Session, outputs: Outputs, waiting: AwaitingReview) -> dict[str, Any]:
    """The links of a match that awaits review. They have a name of their own, so the last good ones stay."""
    run = run_provisionally(session.run_on(outputs), outputs)
    links, summary = outputs[LINKS], summarise(run.settings, Tally.of(outputs), waiting)
    file = _published(run.name, results.BEST_SO_FAR, links, partial(results.write_table, links, "links"))
    bounds = {name: summary[name] for name in ("links", "recall_lower_bound", "precision_lower_bound")}
    return {"best_so_far": file, **bounds}


def _report(step: Step) -> Page:
    report = step.outputs[REPORT]
    shown = metadata.headline(report.facts.summary) | {"summary": dg.MetadataValue.json(report.facts.summary)}
    for part in report.parts:
        shown[part.table] = _published(
            step.session.name, part.table, report, partial(results.write_part, report, part)
        )
    return Page(shown, [], [])


def _published(dataset: str, name: str, output: Output, writer: Writer) -> dg.MetadataValue:
    return dg.MetadataValue.path(results.publish(output.files, dataset, name, output.key, writer))


EXTRAS = {
    **{layer.name: Extras(_layer) for layer in LAYERS.values()},
    LINKS.name: Extras(_links, ((checks.RECALL, "The certified recall and precision meet their targets."),)),
    REPORT.name: Extras(_report),
}
