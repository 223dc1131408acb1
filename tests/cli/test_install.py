"""The package as a user installs it. Only its dependencies are borrowed from this environment."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pandas
import pytest

from tests.platform import ROOT, ask, call, finish, sample, served

PACKAGES = ("recall_assets", "resources", "schemas")
PIP = ["-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation"]


def check(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed afresh, so that no build leaves anything in the checkout."""
    if not shutil.which("git"):
        pytest.skip("no git on PATH")
    folder = tmp_path_factory.mktemp("repository")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for words in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        check(*git, *words, cwd=folder)
    return folder


def install(folder, what):
    """The new environment's command and its site-packages."""
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    site = Path(check(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))"))
    # The .pth files of a borrowed folder are not run, so the editable checkout stays out of sight.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    check(python, *PIP, "install", *OFFLINE, "--ignore-installed", what, cwd=folder)
    for name in PACKAGES:
        assert check(python, "-c", f"import {name}; print({name}.__path__[0])", cwd=folder) == str(
            site / name
        )
    return folder / "bin/recall-assets", site


def warm(site):
    """Lend the installed copy the checkout's compiled kernels."""
    for source in (ROOT / "recall_assets").rglob("*.py"):
        if (twin := site / source.relative_to(ROOT)).exists():
            for cached in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
                shutil.copy(cached, twin.parent / "__pycache__")


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_demo_ui_and_both_jobs_work_outside_the_checkout(tmp_path, repository, origin, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    if origin == "wheel":
        check(sys.executable, *PIP, "wheel", *OFFLINE, "-w", tmp_path, repository)
    what = next(tmp_path.glob("*.whl")) if origin == "wheel" else f"git+{repository.as_uri()}"
    command, site = install(tmp_path / "venv", what)
    for path in (path for name in PACKAGES for path in (repository / name).rglob("*.*")):
        assert (site / path.relative_to(repository)).read_bytes() == path.read_bytes()

    home, layers = tmp_path / "home", sample(tmp_path).values()
    assert call(home, "link", *layers, "-o", tmp_path / "checkout.csv") == 0
    warm(site)
    code, _ = finish(home, [command, "link", *layers, "-o", "installed.csv"], cwd=tmp_path)
    assert code == 0
    assert (tmp_path / "installed.csv").read_text() == (tmp_path / "checkout.csv").read_text()

    # At the larger scale the demo trains its network, which once is enough.
    scale = {"wheel": 0.0003, "git": 0.00002}[origin]
    assert finish(home, [command, "demo", "--scale", scale], cwd=tmp_path)[0] == 0
    summaries = [json.loads(path.read_text()) for path in home.glob("store/results/*/summary.json")]
    assert [summary["status"] for summary in summaries] == ["met"] * 4
    assert any(summary["ranker"] == "network" for summary in summaries) == (origin == "wheel")

    lists = [home / "examples" / name for name in ("survey.csv", "register.csv")]
    assert call(home, "match", *lists, "--merged", tmp_path / "checkout.csv") == 0
    assert finish(home, [command, "match", *lists, "--merged", "installed.csv"], cwd=tmp_path)[0] == 0
    merged = [pandas.read_csv(tmp_path / name) for name in ("installed.csv", "checkout.csv")]
    pandas.testing.assert_frame_equal(*merged)
    assert (merged[0]["origin"] == "both").sum() > 1000

    with served(home, [command, "ui"], cwd=tmp_path) as (address, _):
        runs = ask(address, "{ runsOrError { ... on Runs { results { status } } } }")
    assert runs["runsOrError"]["results"] == [{"status": "SUCCESS"}] * 4
