"""`recall-assets demo`: the whole platform on a generated sample."""

import os
import shlex

import typer

from recall_assets.cli.console import say
from recall_assets.cli.init import SAMPLE_SCALE, Scale, init
from recall_assets.cli.run import run

_NEXT = """
D1 to D4 are generated lakes, streams, parks and roads. Next, see their runs in Dagster:
  recall-assets ui
Or try the two jobs on the generated files in {examples}:
  cd {examples}
  recall-assets link parks.parquet roads.parquet -o links.csv --report report.html
  recall-assets match survey.csv register.csv -o matches.csv --merged shops.xlsx"""


def demo(scale: Scale = SAMPLE_SCALE) -> None:
    """Generate a sample, run D1 to D4 on it for three recall targets, and leave small examples to try."""
    from recall_assets.project.datasets import recall_home
    from recall_assets.sample import write_examples

    init_if_new(scale)
    examples = recall_home() / "examples"
    if not (examples / "screening.csv").exists():  # it is written last
        write_examples(examples)
    try:
        run()
    except typer.Exit as ended:
        if not ended.exit_code:
            print(_NEXT.format(examples=shlex.quote(os.path.relpath(examples))))
        raise


def init_if_new(scale: float = SAMPLE_SCALE) -> None:
    from recall_assets.project.datasets import FILE, recall_home

    path = recall_home() / FILE
    if path.exists():
        say(f"Using {path} as it is. For a fresh sample, set RECALL_HOME to a new folder.")
    else:
        init(scale=scale)
