"""`recall-assets review`: judge a dataset's pairs on a served page."""

from typing import Annotated

import typer
from typer import Argument, Option

from recall_assets.cli.console import EXIT_CODES, progress_bars, say
from recall_assets.errors import InputError
from recall_assets.report.wording import describe


def review(
    dataset: Annotated[str, Argument(help="A name in datasets.toml, of a dataset with review = true.")],
    port: Annotated[int | None, Option(help="Of the page, on loopback. By default, a free one.")] = None,
) -> None:
    """Judge a dataset's pairs on a served page, until its job is met. The sensor then publishes the links."""
    from recall_assets.job import Job, started
    from recall_assets.project.datasets import FILE, load_project, recall_home
    from recall_assets.project.sources import default_sources
    from recall_assets.review.batches.intake import ask_for_a_run

    project = load_project(recall_home())
    chosen = project.dataset(dataset)
    if chosen.verifier:
        raise InputError(
            f"{chosen.verifier} judges {dataset}, and not people. Run it: recall-assets run {dataset}"
        )
    if not chosen.review:
        raise InputError(
            f"Nobody reviews {dataset}. Set review = true in its table in {project.home / FILE}."
        )
    with progress_bars() as progress:
        sources = default_sources(project, progress)
        source, target = sources.local(chosen.source), sources.local(chosen.target)
        job = Job(
            source,
            target,
            chosen.settings,
            None,
            chosen.review,
            project.store,
            progress,
            serve=True,
            port=port,
        )
        with started(job) as joined:
            summary = joined.finish()
    ask_for_a_run(chosen.review)
    for warning in (*sources.problems, *summary["warnings"]):
        say(f"Warning: {warning}")
    print("\n".join(describe(summary)))
    print(
        f"While 'recall-assets ui' runs, its sensor publishes the links. Or run: recall-assets run {dataset}"
    )
    raise typer.Exit(EXIT_CODES[summary["status"]])
