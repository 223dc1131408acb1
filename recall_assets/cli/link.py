"""`recall-assets link`: two files in, links out."""

import json
import sys
import time
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from recall_assets.cli import options as o
from recall_assets.cli.console import EXIT_CODES, progress_bars, say
from recall_assets.cli.options import DEFAULT
from recall_assets.errors import InputError
from recall_assets.layer_spec import ALL_COLUMNS, as_both_layers
from recall_assets.report.wording import SHORTFALLS, describe, mend, other_targets, unmatched_caveat

if TYPE_CHECKING:
    import pyarrow as pa

    from recall_assets.answers.destinations import Destinations


def link(
    source: Annotated[str, Argument(help="A file, a folder, a glob in quotes or a URL.")],
    target: Annotated[str, Argument(help="The same.")],
    output: Annotated[Path, Option("--output", "-o", help=o.OUTPUT)],
    report: Annotated[Path | None, Option(help="Also write an HTML report.")] = None,
    unmatched: Annotated[Path | None, Option(help="Also write the rows that have no link.")] = None,
    merged: Annotated[
        Path | None, Option(help="Also write both layers as one list, with each source's best link.")
    ] = None,
    prefer: Annotated[
        str, Option(help="Whose rows lead that list, and whose values win.", metavar="source|target")
    ] = "source",
    as_json: Annotated[bool, Option("--json", help="Print the summary as one JSON object.")] = False,
    predicate: o.Predicate = DEFAULT.predicate,
    distance: o.Distance = None,
    nearest: o.Nearest = None,
    exclusive: o.Exclusive = DEFAULT.exclusive,
    on_attribute: o.OnAttribute = None,
    ties: o.Ties = DEFAULT.ties,
    overlap: o.Overlap = DEFAULT.overlap,
    largest: o.Largest = DEFAULT.largest,
    compare: o.Compare = None,
    recall: o.Recall = None,
    precision: o.Precision = None,
    f_score: o.FScore = None,
    beta: o.Beta = DEFAULT.beta,
    mistakes: o.Mistakes = DEFAULT.mistakes,
    cardinality: o.Cardinality = DEFAULT.cardinality,
    verifier: o.Verifier = None,
    review: o.Review = None,
    serve: o.Serve = False,
    port: o.Port = None,
    question: o.Question = DEFAULT.question,
    guidance: o.Guidance = DEFAULT.guidance,
    basemap: o.Basemap = DEFAULT.basemap,
    basemap_attribution: o.BasemapAttribution = DEFAULT.basemap_attribution,
    budget: o.Budget = DEFAULT.budget,
    confidence: o.Confidence = DEFAULT.confidence,
    source_layer: o.Layer = None,
    source_tags: o.Tags = None,
    source_id: o.Id = None,
    source_crs: o.LayerCrs = None,
    source_columns: o.Columns = None,
    source_geometry: o.Geometry = None,
    source_encoding: o.Encoding = None,
    target_layer: o.Layer = None,
    target_tags: o.Tags = None,
    target_id: o.Id = None,
    target_crs: o.LayerCrs = None,
    target_columns: o.Columns = None,
    target_geometry: o.Geometry = None,
    target_encoding: o.Encoding = None,
    restore_precision: o.RestorePrecision = DEFAULT.restore_precision,
    crs: o.Crs = DEFAULT.crs,
    simplify: o.Simplify = DEFAULT.simplify,
    method: o.Method = DEFAULT.method,
    seed: o.Seed = DEFAULT.seed,
    ranker: o.Ranker = DEFAULT.ranker,
    quotas: o.Quotas = DEFAULT.quotas,
    fusion: o.Fusion = DEFAULT.fusion,
    memory: o.Memory = str(DEFAULT.memory),
    threads: o.Threads = DEFAULT.threads,
    device: o.Device = DEFAULT.device,
    scheduler: o.Scheduler = DEFAULT.scheduler,
    store: o.Store = None,
    limit: o.Limit = None,
) -> None:
    """Link two files: find the shapes that meet, or the records that are the same place.

    \b
    Which shapes meet? This finds every link:
      recall-assets link parks.parquet roads.parquet -o links.csv

    \b
    The nearest road of each park, and the park that each road runs in most:
      recall-assets link parks.parquet roads.parquet -o links.csv --nearest 1
      recall-assets link roads.parquet parks.parquet -o links.csv --largest

    \b
    From an OSM extract, given twice: each building's nearest hydrant.
      recall-assets link town.osm town.osm -o links.csv --nearest 1 \\
        --source-layer buildings --target-tags emergency=fire_hydrant

    \b
    For records that are the same place, start with 'recall-assets match'.

    Exits with 0 when the target is met, 2 on bad input, 3 when it is not, and 4 to await review.
    """
    run_job(dict(locals()), is_match=False)


def run_job(given: dict[str, Any], is_match: bool) -> None:
    """From the arguments of `link` or `match`."""
    began, settings = time.perf_counter(), o.settings_from(given)
    from recall_assets.answers.destinations import Destinations
    from recall_assets.job import Job, complete
    from recall_assets.review.function_loading import load_function

    source, target = o.spec_from("source", given), o.spec_from("target", given)
    to, review = Destinations(*(given[name] for name in Destinations._fields)), given["review"]
    verifier = None if given["verifier"] is None else load_function(given["verifier"])
    if is_match:
        named = [name for name, value in given.items() if value is not None]
        settings = settings.for_match(
            named, one_list=target.path is None, verifier=bool(verifier), review=bool(review)
        )
    if is_match or verifier:
        source, target = (replace(each, columns=each.columns or (ALL_COLUMNS,)) for each in (source, target))
    target = as_both_layers(source, target) if settings.one_list else target
    if verifier and not (review or any(to)):
        raise InputError("The verifier's work would be lost. Give -o FILE for the links, or --merged FILE.")
    with progress_bars() as progress, redirect_stdout(sys.stderr):  # what a verifier prints is no result
        job = Job(
            source,
            target,
            settings,
            verifier,
            review,
            given["store"],
            progress,
            given["serve"],
            given["port"],
        )
        summary, _, problems, linked, *_ = complete(job, to, False, given["prefer"])
        beside = to.output or to.merged
        summary["problems_file"] = _write_problems(problems, beside) if linked and beside else None
    summary["seconds"] = round(time.perf_counter() - began, 3)
    for warning in summary["warnings"]:
        say(f"Warning: {warning}")
    if given["as_json"]:
        print(json.dumps(summary))
    (say if given["as_json"] else print)(_in_words(summary, to, bool(source.columns or target.columns)))
    raise typer.Exit(EXIT_CODES[summary["status"]])


def _write_problems(problems: "pa.Table", output: Path) -> str | None:
    from recall_assets.answers.writers import write_links

    path = output.with_name(f"{output.stem}.problems.csv")
    if not len(problems):
        path.unlink(missing_ok=True)  # an earlier run's list would be taken for this one's
        return None
    write_links([problems], path, None)
    return str(path)


def _in_words(summary: dict[str, Any], to: "Destinations", has_columns: bool) -> str:
    if summary["review"] and summary["kind"] == "link":
        return "\n".join(
            filter(None, [other_targets(summary["other_targets"]), _next(summary, to, has_columns)])
        )
    lines = describe(summary, waiting=False)
    if summary["problems_file"]:
        lost = "Rows with no usable shape" if summary["kind"] == "match" else "Rows rejected"
        counts = f"{lost}: {summary['rejected']:,}. Rows repaired: {summary['repaired']:,}."
        lines.append(f"{counts} {summary['problems_file']} lists them.")
    if to.unmatched and (caveat := unmatched_caveat(summary)):
        lines.append(caveat)
    if written := ", ".join(str(path) for path in (to.output, to.merged, to.unmatched, to.report) if path):
        lines.append(f"Wrote {written} in {summary['seconds']:.1f} s.")
    if to.output and to.output.suffix.lower() == ".gpkg":
        lines.append(
            "Its layer 'links' has the targets' shapes. --merged writes the sources', with their links."
        )
    return "\n".join([*lines, _next(summary, to, has_columns)])


def _next(summary: dict[str, Any], to: "Destinations", has_columns: bool) -> str:
    if summary["review"]:
        return f"{summary['review']['message']} Then run this command again, or add --serve for one sitting."
    if summary["status"] in SHORTFALLS:
        return f"Next: {mend(summary)}."
    if not any(to):
        return (
            "Next: nothing was written. Add -o matches.csv for the links, or --merged list.csv for one list."
        )
    if not summary["candidates"] and summary["predicate"] != "dwithin":
        return "Next: for shapes that lie near each other without meeting, add a --distance, such as 50m."
    steps = [f"open {to.report}" if to.report else "add --report report.html for a map"]
    if summary["kind"] == "match" and not to.merged:
        steps.append("add --merged list.csv for one list")
    elif not (has_columns or to.merged):
        steps.append("add --target-columns '*' for the target's attributes")
    elif not to.unmatched:
        steps.append("add --unmatched rest.csv for the rows with no link")
    return f"Next: {', or '.join(steps)}."
