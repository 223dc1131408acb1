import math
import re
import tomllib
from collections import Counter
from pathlib import Path
from random import Random

import pytest

from recall_assets import InputError, Settings, settings
from recall_assets.api import LINK_COLUMNS
from recall_assets.cli.console import EXIT_CODES
from recall_assets.limits import Limits
from recall_assets.predicates import NAMES, parse_predicate
from tests.inputs.command import command
from tests.inputs.reference import frame

MANUAL = Path(__file__).parents[1] / "docs" / "configuration.md"
SETTINGS = list(settings.NAMES)
ODD_VALUES = [
    *(None, True, 0, 1, -1, 0.5, 90, 2**63, 10**400, 1e308, math.nan, math.inf, 1j, b"1", object()),
    *("", " ", "0.9", "90%", "paper", "9" * 400, "²GB", "1e3", "\x00", "T********", "iou>=1"),
    *([], [[]], [0.5, None], {}, {1: 2}, {"nesting": math.inf}, {"nesting": 5}),
]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recall": 90}, "Did you mean 0.9?"),
        ({"targets": [70, 80]}, "Did you mean 0.7?"),
        ({"confidence": 95}, "Did you mean 0.95?"),
        ({"recall": "0.9"}, "must be a number"),
        ({"recall": []}, "at least one"),
        ({"recall": 0.9, "targets": [0.8]}, "Keep one"),
        ({"recal": 0.9}, "Did you mean 'recall'?"),
        ({"method": "Paper"}, "Did you mean 'paper'?"),
        ({"budget": 1.5}, "whole number"),
        ({"simplify": True}, "a distance"),
        ({"restore_precision": "no"}, "true or false"),
        ({"memory": "lots"}, "as in '2GB'"),
        ({"limits": {"nestng": 3}}, "Did you mean 'nesting'?"),
        ({"predicate": "iou>=50"}, "Did you mean iou>=0.5?"),
        ({"predicate": "FF*FF****"}, "never candidates"),
    ],
)
def test_a_bad_setting_is_refused_with_its_likely_meaning(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Settings().changed(changes)


def test_spellings_of_one_value_give_the_same_settings():
    one = Settings().changed({"recall": [1, 0.9, 0.9], "budget": 2e7, "crs": 3857, "simplify": 1})
    other = Settings(targets=(0.9, 1.0), budget=20_000_000, crs="EPSG:3857", simplify=1.0)
    assert repr(one) == repr(other)
    assert {Settings(memory=size).memory_bytes for size in ("1.5GB", "1536 mb", "1.5GiB", 3 * 2**29)} == {
        3 * 2**29
    }


def test_limits_change_one_by_one():
    changed = Settings(limits={"nesting": 64}).changed({"limits": {"candidates": 5}}).changed({})
    assert changed.limits == Limits(nesting=64, candidates=5)


@pytest.mark.parametrize("name", SETTINGS)
def test_any_value_is_taken_or_refused(name):
    for value in ODD_VALUES:
        try:
            settings = Settings().changed({name: value})
        except InputError:
            continue
        assert repr(settings.changed({})) == repr(settings)


def test_any_predicate_is_taken_or_refused():
    random, outcomes = Random(0), Counter()
    for _ in range(5000):
        letters = list(random.choice([*NAMES, "iou>=0.5", "T*F**F***"]))
        for _ in range(random.randint(0, 3)):
            at = random.randrange(len(letters) + 1)
            letters[at : at + random.randint(0, 1)] = random.choice([*"TF012*.>= e-٣²İ\n", "", "9" * 400])
        try:
            predicate = parse_predicate("".join(letters))
        except InputError:
            outcomes["refused"] += 1
        else:
            outcomes[predicate.holds("212101212")] += 1
    assert outcomes.keys() == {"refused", True, False}


def table(heading):
    """The rows of the first table under a heading of the manual, without their backticks."""
    section = MANUAL.read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
    rows = [line.replace("`", "").split("|")[1:-1] for line in section.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in row] for row in rows[2:]]


def test_the_manual_has_every_setting_and_its_default():
    written = {name: default for name, default, _ in table("Settings")}
    assert list(written) == SETTINGS
    values = {
        name: None if text == "none" else tomllib.loads(f"v = {text}")["v"] for name, text in written.items()
    }
    assert Settings(**values) == Settings()


def test_the_manual_has_every_column_key_and_exit_code(tmp_path):
    def names(heading):
        return [name for row in table(heading) for name in row[0].split(", ")]

    frame(["POINT (1 1)"]).to_parquet(layer := tmp_path / "a.parquet")
    summary = command("link", layer, layer, "-o", tmp_path / "links.csv", "--json").json()
    assert set(names("The summary")) == set(summary)
    assert tuple(names("Link columns")) == LINK_COLUMNS
    assert {status: int(code) for code, status, _ in table("Exit codes")} == EXIT_CODES
