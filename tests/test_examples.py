"""The examples in the README, in `--help` and on these pages of the manual run on the demo's files."""

import csv
import re
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import pytest

from recall_assets.sample import write_examples
from tests.inputs.command import command
from tests.review.common import Reviewer, serving

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "docs/match.md", "docs/outputs.md", "docs/review.md"]
NOT_OURS = ("make demo", "source .venv/bin/activate", "cd .recall/examples", "ssh ")
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    write_examples(folder := tmp_path_factory.mktemp("examples"))
    return folder


@pytest.fixture(autouse=True)
def examples(written, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(written, tmp_path / "examples"))


def run(line):
    """A served page gets some verdicts, and then Ctrl-C. Any other command writes the files that it names."""
    program, *arguments = shlex.split(line, comments=True)
    assert program == "recall-assets"
    if "--serve" in arguments:
        with Path("answers.csv").open() as file:
            matches = set(map(tuple, csv.reader(file)))
        with serving(lambda: command(*arguments, "--port=0")) as (address, _):
            ana = Reviewer(address).work(
                3, lambda card: "yes" if tuple(card["identity"][0][1:]) in matches else "no"
            )
        assert len(ana.said) == 3
        return
    done = command(*arguments)
    assert done.code == 0, done.err
    outputs = [name for flag, name in pairwise(arguments) if flag in ("-o", "--merged", "--report")]
    assert outputs and all(Path(name).stat().st_size for name in outputs)


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page_run(page):
    blocks, names = FENCED.findall((ROOT / page).read_text("utf-8")), {}
    assert blocks and {language for language, _ in blocks} <= {"sh", "python"}
    for language, text in blocks:
        if language == "python":
            exec(compile(text, page, "exec"), names)
            continue
        for line in text.replace("\\\n", "").splitlines():
            if line and not line.startswith(("#", *NOT_OURS)):
                run(line)


@pytest.mark.parametrize("name", ["link", "match"])
def test_the_examples_of_the_help_run(name):
    text = re.sub(r"\x1b\[[0-9;]*m", "", command(name, "--help").out)
    lines = re.findall(r"^ +(recall-assets .*)", re.sub(r"\\ *\n", "", text), re.MULTILINE)
    assert len(lines) == 3
    for line in lines:
        run(line)


@pytest.mark.parametrize("page", [ROOT / "README.md", *ROOT.glob("docs/**/*.md")], ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for address in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCED.sub("", page.read_text("utf-8"))):
        name, _, anchor = address.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), address
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                address
            )
