"""Wrote written_by_fc2b3ff.zip, from generated data. It must run on that commit's code, and on no later one.

    python -m tests.release.fc2b3ff.write_fixtures

The archive holds:

    home/           datasets.toml, two lists, a dataset's finished review, and the store after a run
    finished/       an audit that people finished, in batches
    unfinished/     another, whose fourth batch is half answered
    function/       a function's finished audit
    short/          one that a budget stopped
    verified/       a function's record at a precision of 1
    expected.json   the rows of each stored table, and each folder's links, bounds and pairs asked about
"""

import json
import shutil
import tempfile
import zipfile
from itertools import count
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq

from recall_assets import link
from recall_assets.readers.dataset import Dataset
from tests.release import town
from tests.release.conftest import command
from tests.release.fc2b3ff import shops

ARCHIVE = Path(__file__).with_name("written_by_fc2b3ff.zip")
DATASETS = """\
# These lists are generated. They are no real place.
[datasets.near]
source = { path = "survey.csv", columns = ["name"] }
target = "register.csv"
distance = "20m"
nearest = 1

[datasets.shops]
source = "survey.csv"
target = "register.csv"
distance = "100m"
nearest = 3
compare = ["name", "address"]
precision = 0.9
review = true
"""


def write_home(home, lists):
    (home / "datasets.toml").write_text(DATASETS)
    by_people(home / "review" / "shops", lists)
    with mock.patch.object(Dataset, "__str__", lambda file: file.path.name):  # in place of its absolute path
        assert command(home, "run").code == 0
    shutil.rmtree(home / "dagster")  # Dagster's own records, which hold absolute paths
    outputs, rows = home / "store" / "outputs", {}
    for part in outputs.glob("*/*/*/*/*.parquet"):
        tables = rows.setdefault(part.parents[2].relative_to(outputs.parent).as_posix(), {})
        tables[part.parent.name] = tables.get(part.parent.name, 0) + pq.read_metadata(part).num_rows
    return rows


def described(result, asked):
    kept = ("status", "checks", "recall_lower_bound", "precision_lower_bound")
    return {"links": town.id_pairs(result.links), "asked": asked, **{k: result.summary[k] for k in kept}}


def by_people(folder, lists, last_batch=None):
    asked = []
    for number in count(1):
        result = link(*lists, **shops.SETTINGS, review=folder)
        if not result.summary["review"]:
            return described(result, asked)
        batch = Path(result.summary["review"]["batch"])
        pairs = shops.blank_pairs(batch)
        shops.answer(batch, 0.5 if number == last_batch else 1.0)
        asked += [pair for pair in pairs if pair not in shops.blank_pairs(batch)]
        if number == last_batch:
            return {"asked": asked, "waiting": shops.blank_pairs(batch)}


def by_function(folder, lists, **options):
    shops.ASKED.clear()
    result = link(*lists, **shops.SETTINGS | options, verifier=shops.same_id, review=folder)
    return described(result, list(shops.ASKED))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        (root / "home").mkdir()
        lists = shops.write_lists(root / "home")
        expected = {
            "rows": write_home(root / "home", lists),
            "finished": by_people(root / "finished", lists),
            "unfinished": by_people(root / "unfinished", lists, last_batch=4),
            "function": by_function(root / "function", lists),
            "short": by_function(root / "short", lists, budget=100),
            "verified": by_function(root / "verified", lists, precision=1, recall=0.5, distance="10m"),
        }
        (root / "expected.json").write_text(json.dumps(expected))
        with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(filter(Path.is_file, root.rglob("*"))):
                if path.match("batch-*.html"):  # large, never read back, and naming its absolute path
                    continue
                assert root.name.encode() not in path.read_bytes(), f"{path} names the folder that it is in"
                archive.writestr(path.relative_to(root).as_posix(), path.read_bytes())


if __name__ == "__main__":
    main()
