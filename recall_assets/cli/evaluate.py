"""`recall-assets evaluate`: the paper's experiment, on a dataset or two files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from recall_assets.cli import options as o
from recall_assets.cli.console import progress_bars, say
from recall_assets.cli.init import PAPER_TARGETS
from recall_assets.errors import InputError, suggestion

if TYPE_CHECKING:
    from recall_assets.evaluation.trials import Evaluation
    from recall_assets.job import Job
    from recall_assets.linking.engine.run import Progress

_PLAIN_JOIN = {"scheduler": None, "precision": 1, "compare": ()}  # here, with the predicate as the judge
METHODS = ("certified", "paper")
_SETTINGS = ("recall", "confidence", "predicate", "seed", "ranker", "quotas")


def evaluate(
    source: Annotated[str, Argument(help="A dataset's name, or the source's file.")],
    target: Annotated[str | None, Argument(help="The target's file.")] = None,
    output: Annotated[Path, Option("--output", "-o", help="A folder for the table, data and plots.")] = Path(
        "evaluation"
    ),
    trials: Annotated[int, Option(min=1, help="Each has its own seeds.")] = 10,
    method: Annotated[
        list[str] | None, Option(help="Only 'certified', or only 'paper' and its baselines.")
    ] = None,
    recall: Annotated[
        list[float] | None, Option(help="By default the dataset's targets, or the paper's.")
    ] = None,
    confidence: Annotated[float | None, Option(help="As for link.")] = None,
    predicate: Annotated[str | None, Option(help="As for link.")] = None,
    seed: Annotated[int | None, Option(help="Of the first trial.")] = None,
    ranker: Annotated[str | None, Option(help="As for link.")] = None,
    quotas: Annotated[str | None, Option(help="As for link.")] = None,
    source_layer: o.Layer = None,
    source_crs: o.LayerCrs = None,
    source_geometry: o.Geometry = None,
    target_layer: o.Layer = None,
    target_crs: o.LayerCrs = None,
    target_geometry: o.Geometry = None,
) -> None:
    """Compare the methods against the exact answer, over repeated trials."""
    given = dict(locals())
    for name in method or ():
        if name not in METHODS:
            raise InputError(f"Unknown method '{name}'. {suggestion(name, METHODS)}")
    if output.is_file():
        raise InputError(f"{output} is a file. The evaluation needs a folder.")
    from recall_assets.evaluation import trials as experiment
    from recall_assets.job import started

    with progress_bars() as progress, started(_job(given, progress)) as joined:
        result = experiment.evaluate(joined.run, joined.outputs, trials, method or METHODS)
    result.name = result.name if target else source
    print(_write(result, output))
    say(f"Wrote evaluation.md, trials.csv, recall.png and orderings.png in {output}.")


def _job(given: dict[str, Any], progress: "Progress") -> "Job":
    from recall_assets.job import Job

    changes = {name: given[name] for name in _SETTINGS if given[name] is not None}
    if given["target"]:
        settings = o.DEFAULT.changed({"recall": PAPER_TARGETS, **changes})
        return Job(o.spec_from("source", given), o.spec_from("target", given), settings, progress=progress)
    if Path(given["source"]).is_file():
        raise InputError(f"{given['source']} is a file, so name the target's file after it.")
    from recall_assets.project.datasets import load_project, recall_home
    from recall_assets.project.sources import default_sources

    project = load_project(recall_home())
    dataset, sources = project.dataset(given["source"]), default_sources(project, progress)
    specs = sources.local(dataset.source), sources.local(dataset.target)
    return Job(*specs, dataset.settings.changed({**changes, **_PLAIN_JOIN}), progress=progress)


def _write(result: "Evaluation", folder: Path) -> str:
    import pandas as pd

    from recall_assets.evaluation import plots, tables
    from recall_assets.storage.files import replacing

    text = tables.as_markdown(result)
    with replacing(folder / "evaluation.md") as draft:
        draft.write_text(text, "utf-8")
    with replacing(folder / "trials.csv") as draft:
        pd.DataFrame(result.trials).to_csv(draft, index=False)
    for name, plot in (("recall.png", plots.recall_plot), ("orderings.png", plots.ordering_plot)):
        with replacing(folder / name) as draft:
            plot(result).savefig(draft, dpi=110)
    return text
