"""The `recall-assets` command. Each module imports its heavy parts only when it runs, so help is quick."""

import sys
from typing import Annotated

import typer

from recall_assets.cli import clean, demo, evaluate, init, link, match, review, run, ui
from recall_assets.cli.console import EXIT_CODES, complain
from recall_assets.cli.startup import hasten
from recall_assets.errors import InputError
from resources.errors import ResourceError

app = typer.Typer(
    help="Link two map layers: every pair of shapes that meet, or matching records with a certificate.",
    epilog="Start with 'link --help' or 'match --help' for two files, or 'demo' for the platform.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    link.link,
    match.match,
    init.init,
    run.run,
    review.review,
    demo.demo,
    ui.ui,
    evaluate.evaluate,
    clean.clean,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"recall-assets {version('recall-assets')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    hasten(sys.argv[1:])
    try:
        app()
    except (InputError, ResourceError) as error:
        complain(str(error))
        sys.exit(EXIT_CODES["refused"])
    except (OSError, MemoryError) as error:
        complain(f"{str(error) or 'Out of memory'}. Earlier results are unchanged; mend this and run again.")
        sys.exit(EXIT_CODES["failed"])
