"""`recall-assets link`: two files in, links out."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from recall_assets.cli import options as o
from recall_assets.cli.console import EXIT_CODES, progress_bars, say
from recall_assets.cli.options import DEFAULT
from recall_assets.report.wording import describe, mend, unmatched_caveat

if TYPE_CHECKING:
    import pyarrow as pa


def link(
    source: Annotated[str, Argument(help="A file, a folder, a glob in quotes or a URL.")],
    target: Annotated[str, Argument(help="The same.")],
    output: Annotated[Path, Option("--output", "-o", help="The links: .parquet, .csv or .gpkg.")],
    report: Annotated[Path | None, Option(help="Also write an HTML report.")] = None,
    unmatched: Annotated[Path | None, Option(help="Also write the rows that have no link.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as one JSON object.")] = False,
    predicate: o.Predicate = DEFAULT.predicate,
    distance: o.Distance = None,
    nearest: o.Nearest = None,
    compare: o.Compare = None,
    recall: o.Recall = list(DEFAULT.targets),  # noqa: B006 (typer only reads it)
    precision: o.Precision = DEFAULT.precision,
    mistakes: o.Mistakes = DEFAULT.mistakes,
    review: o.Review = None,
    serve: o.Serve = False,
    port: o.Port = None,
    question: o.Question = DEFAULT.question,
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
      recall-assets link parks.gpkg roads.gpkg -o links.csv

    \b
    Which records are the same place? You judge a few hundred pairs:
      recall-assets link survey.csv register.csv -o matches.csv \\
        --distance 100m --nearest 3 --compare name,address \\
        --recall 0.9 --precision 0.95 --review verdicts --serve

    Exits with 0 when the target is met, 2 on bad input, 3 when it is not, and 4 to await review.
    """
    given, began = dict(locals()), time.perf_counter()
    settings = o.settings_from(given)
    from recall_assets.answers.destinations import Destinations
    from recall_assets.job import Job, complete

    with progress_bars() as progress:
        job = Job(
            o.spec_from("source", given),
            o.spec_from("target", given),
            settings,
            None,
            review,
            store,
            progress,
            serve,
            port,
        )
        summary, _, problems, *_ = complete(job, Destinations(output, report, unmatched), keep_links=False)
        summary["problems_file"] = None if summary["review"] else _write_problems(problems, output)
    summary["seconds"] = round(time.perf_counter() - began, 3)
    for warning in summary["warnings"]:
        say(f"Warning: {warning}")
    if as_json:
        print(json.dumps(summary))
    (say if as_json else print)(_in_words(summary, output, report, unmatched))
    raise typer.Exit(EXIT_CODES[summary["status"]])


def _write_problems(problems: "pa.Table", output: Path) -> str | None:
    from recall_assets.answers.writers import write_links

    path = output.with_name(f"{output.stem}.problems.csv")
    if not len(problems):
        path.unlink(missing_ok=True)  # an earlier run's list would be taken for this one's
        return None
    write_links([problems], path, None)
    return str(path)


def _in_words(summary: dict[str, Any], output: Path, report: Path | None, unmatched: Path | None) -> str:
    if summary["review"]:
        return f"{summary['review']['message']} Then run this command again, or add --serve for one sitting."
    lines = describe(summary)
    if summary["problems_file"]:
        counts = f"Rows rejected: {summary['rejected']:,}. Rows repaired: {summary['repaired']:,}."
        lines.append(f"{counts} {summary['problems_file']} lists them.")
    if unmatched and (caveat := unmatched_caveat(summary)):
        lines.append(caveat)
    written = ", ".join(str(path) for path in (output, unmatched, report) if path)
    return "\n".join(
        [*lines, f"Wrote {written} in {summary['seconds']:.1f} s.", _next(summary, report, unmatched)]
    )


def _next(summary: dict[str, Any], report: Path | None, unmatched: Path | None) -> str:
    if summary["status"] != "met":
        return f"Next: {mend(summary)}."
    if not summary["candidates"] and summary["predicate"] != "dwithin":
        return "Next: for shapes that lie near each other without meeting, add a --distance, such as 50m."
    steps = [f"open {report}" if report else "add --report report.html for a map"]
    if not unmatched:
        steps.append("add --unmatched rest.csv for the rows with no link")
    return f"Next: {', or '.join(steps)}."
