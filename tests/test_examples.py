"""Every example in the README, the manual and `--help` runs, on the demo's files."""

import csv
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import geopandas
import numpy as np
import pytest
from google.cloud import storage

from recall_assets import Settings, link
from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.job import Job, started
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking.engine.layers import SOURCE_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.stages.links import LINKS
from recall_assets.linking.stages.pipeline import STAGES, run_stages
from recall_assets.project import sources
from recall_assets.sample import write_examples
from recall_assets.storage.store import Draft, Part
from tests.inputs.command import command
from tests.platform import process, sample, write_project
from tests.review.common import Reviewer, serving
from tests.servers import free_port, gcs_emulator

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# These need more than the demo's files. Each has a test below, in test_model_judge.py or in test_ui.py.
APART = {"cloud.md", "configuration.md", "contributing.md", "model-judge.md", "assets.md"}
NOT_RUN = (
    *("source .venv/bin/activate", "cd .recall/examples"),  # the fixture stands in for these
    *("ssh ", "gcloud ", "export PJRT_DEVICE=TPU", ".venv-xla/bin/recall-assets ui"),  # need another machine
    "recall-assets ui",  # test_ui.py runs it
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    write_examples(folder := tmp_path_factory.mktemp("examples"))
    return folder


@pytest.fixture
def examples(written, tmp_path, monkeypatch):
    """The working folder, which is also RECALL_HOME."""
    monkeypatch.chdir(folder := shutil.copytree(written, tmp_path / "examples"))
    monkeypatch.setenv("RECALL_HOME", str(folder))
    monkeypatch.setattr(sources, "InboxResource", partial(sources.InboxResource, settle_seconds=0))
    return folder


def blocks(page, language):
    return [text for each, text in FENCED.findall(page.read_text("utf-8")) if each == language]


def lines_of(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if line and not line.startswith(("#", *NOT_RUN))]


def run(line):
    """A served page gets some verdicts, and then Ctrl-C. Any other command writes the files that it names."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":  # .ci/run does the real install
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True)
        return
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
    assert (outputs or arguments[0] == "clean") and all(Path(name).stat().st_size for name in outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_is_of_a_kind_that_no_test_runs(page):
    known = {"text", "sh", "python"}
    known |= {"console", "pycon"} if page.parent.name == "tutorials" else set()  # for test_tutorials.py
    known |= {"toml"} if page.name in APART else set()
    assert {language for language, _ in FENCED.findall(page.read_text("utf-8"))} <= known
    assert not any(re.search(r"^recall-assets ", text, re.MULTILINE) for text in blocks(page, "text"))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name not in APART and (lines_of(page) or blocks(page, "python"))],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_run(page, examples):
    if page.name in ("stopping-rules.md", "store.md"):  # which speak of a project
        write_project(examples, {"D4": sample(examples / "sample")})
    for line in lines_of(page):
        run(line)
    exec(compile("".join(blocks(page, "python")), page, "exec"), {})


def write_project_of(page, home):
    """The page's datasets.toml, and the files that it names."""
    (home / "datasets.toml").write_text(*blocks(page, "toml"))
    for folder in ("tiger", "inbox"):
        (home / folder).mkdir()
    for name, layer in {"areawater": "parks", "linearwater": "roads"}.items():
        geopandas.read_parquet(f"{layer}.parquet").head(300).to_file(zipped := home / "layer.shp.zip")
        zipped.rename(home / "tiger" / f"tl_2020_51063_{name}.zip")
    shutil.copy("north-260101.osm", home / "inbox")


def statuses_of_a_run():
    return {name: summary["status"] for name, summary in command("run", "--json").json().items()}


def test_the_datasets_of_the_configuration_run(examples):
    write_project_of(ROOT / "docs/configuration.md", examples)
    assert statuses_of_a_run() == {"D1": "met", "trains": "met", "shops": "awaiting_review"}


def test_the_clouds_examples_run_on_an_emulator_and_on_loopback(examples):
    write_project_of(page := ROOT / "docs/cloud.md", examples)
    port, quiet = free_port(), ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with gcs_emulator("my-bucket"), ExitStack() as stack:
        bucket = storage.Client.create_anonymous_client().bucket("my-bucket")
        for path in [*examples.glob("tiger/*"), *examples.glob("inbox/*")]:
            bucket.blob(str(path.relative_to(examples))).upload_from_filename(path)
        assert statuses_of_a_run() == {"D1": "met", "D4": "met"}
        for line in lines_of(page):
            line = line.replace("10.0.0.2", "127.0.0.1").replace("8786", str(port))
            if not line.startswith("dask "):
                run(line)
                continue
            more = ["--port", port] if "scheduler" in line else ["--host", "127.0.0.1", "--no-nanny"]
            words = [sys.executable, "-m", *shlex.split(line, comments=True), *more, *quiet]
            stack.enter_context(process(examples, words))


def test_the_stage_for_contributors_runs(examples):
    given = [dataclass, Run, Outputs, Draft, Part, Stage, to_numpy, to_table]
    names = {each.__name__: each for each in given} | {"np": np, "SOURCE_LAYER": SOURCE_LAYER, "LINKS": LINKS}
    exec(*blocks(ROOT / "docs/contributing.md", "python"), names)
    layers, stage = ("parks.parquet", "roads.parquet"), names["DEGREES"]
    with started(Job(*map(LayerSpec, layers), Settings())) as joined:
        run_stages(joined.run, joined.outputs, [*STAGES, stage])
        assert joined.outputs[stage].facts.most == link(*layers).links["source_row"].value_counts().max()


@pytest.mark.parametrize("name", ["link", "match"])
def test_the_examples_of_the_help_run(name, examples):
    text = re.sub(r"\x1b\[[0-9;]*m", "", command(name, "--help").out)
    lines = re.findall(r"^ +(recall-assets .*)", re.sub(r"\\ *\n", "", text), re.MULTILINE)
    assert len(lines) == {"link": 4, "match": 3}[name]
    for line in lines:
        run(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
