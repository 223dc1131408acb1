import shutil

import pytest

from tests.platform import materialise, sample, write_project


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    return sample(tmp_path_factory.mktemp("sample"))


@pytest.fixture(scope="session")
def first_run(tmp_path_factory, dataset):
    home = write_project(tmp_path_factory.mktemp("first") / "home", {"D": dataset}, targets=[0.7, 0.9])
    return home, materialise(home, "D")


@pytest.fixture
def home(tmp_path, first_run):
    """A project whose dataset D is materialised."""
    return shutil.copytree(first_run[0], tmp_path / "home")
