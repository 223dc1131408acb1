"""`recall-assets match`: two lists in, or one, and the records that are the same place out."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from recall_assets.cli import options as o
from recall_assets.cli.link import link, run_job
from recall_assets.settings import MATCH_PRECISION, PEOPLES_MISTAKES

CHOSEN = "By default it is chosen from the data."


def match(**given: Any) -> None:
    """Match two lists, or find the duplicates in one. It needs no labels and no tuning.

    \b
    The best matches at once, and one merged list:
      recall-assets match survey.csv register.csv --merged shops.xlsx

    \b
    Certify them. You judge a few hundred pairs:
      recall-assets match survey.csv register.csv -o matches.csv \\
        --review verdicts --serve

    \b
    The duplicates in one list:
      recall-assets match listings.csv --merged clean.csv

    Exits with 0 if nobody judges or the targets are met, and 2 on bad input.

    With 3 (not met) or 4 (awaiting review), it still writes its best links.
    """
    run_job(given, is_match=True)


def _own_options(
    target: Annotated[str | None, Argument(help="The same. Leave it out to find duplicates.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", help=o.OUTPUT)] = None,
    predicate: Annotated[
        str | None,
        o.option(o.JOIN, "In place of a distance, only pairs that satisfy this predicate of link."),
    ] = None,
    distance: Annotated[str | None, o.option(o.MATCH, f"How far to look, as in 50m or 2km. {CHOSEN}")] = None,
    nearest: Annotated[
        int | None, o.option(o.MATCH, f"The candidates to keep for each source. {CHOSEN}", metavar="K")
    ] = None,
    compare: Annotated[
        list[str] | None, o.option(o.MATCH, f"Attributes, as in name,address=addr, or '' for none. {CHOSEN}")
    ] = None,
    precision: Annotated[
        float | None,
        o.option(o.MATCH, f"The least share of links that are right. With a judge, {MATCH_PRECISION}."),
    ] = None,
    mistakes: Annotated[
        float | None,
        o.option(o.MATCH, f"How often a verdict may be wrong. For people, {PEOPLES_MISTAKES}, and else 0."),
    ] = None,
) -> None:
    """Where `match` differs from `link`, whose other options it takes as they are."""


_parameters = {**inspect.signature(link).parameters, **inspect.signature(_own_options).parameters}
match.__signature__ = inspect.Signature(list(_parameters.values()))  # type: ignore[attr-defined]
