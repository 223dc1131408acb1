"""Inputs that could take unbounded time or memory. `pytest -s` shows what each one took."""

import gzip
import json
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
import shapely

from recall_assets import InputError
from recall_assets.limits import MOST_NESTING, Limits
from tests.inputs import catalogue
from tests.inputs.command import Done
from tests.inputs.dialects import nested
from tests.inputs.reference import found, frame, link, meeting

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the caps need setrlimit")


def small(count, seed, extent=(-100, -100, 100, 100), size=0.2):
    x, y = np.random.default_rng(seed).uniform(extent[:2], extent[2:], (count, 2)).T
    return shapely.polygons(np.stack([[x, y], [x + size, y], [x, y + size]]).transpose(2, 0, 1))


def coast():
    angle = np.linspace(0, 2 * np.pi, 1_000_000, endpoint=False)
    radius = 80 + 10 * np.sin(40 * angle) + 0.01 * np.sin(50_000 * angle)
    return shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))


def pacific(seed):
    """Small shapes on both sides of the antimeridian, and a few with a part on each."""
    west, east = (small(20_000, seed, (x, 50, x + 4.9, 55), 0.01) for x in (175, -180))
    return np.concatenate([west, east, shapely.multipolygons(np.column_stack([west[:10], east[:10]]))])


ODD_ONES = {"million vertices": coast, "box over everything": lambda: shapely.box(-1e7, -1e7, 1e7, 1e7)}
JOINS = [f"{name} in the {side}" for name in ODD_ONES for side in ("source", "target")] + ["antimeridian"]


def layers(case):
    if case == "antimeridian":
        return frame(pacific(1), 4326), frame(pacific(2), 4326)
    name, _, side = case.partition(" in the ")
    with_it, plain = frame(np.append(small(20_000, 1), ODD_ONES[name]())), frame(small(20_000, 2))
    return (with_it, plain) if side == "source" else (plain, with_it)


def too_deep(folder):
    catalogue.save(folder / "source.parquet", [catalogue.Row("deep", nested(1_000_000), None)])


def too_long(folder):
    points = Limits().geometry_bytes // 16 + 1
    line = struct.pack("<BII", 1, 2, points) + bytes(16 * points)
    catalogue.save(folder / "source.parquet", [catalogue.Row("long", line, None)])


def gzip_bomb(folder):
    (folder / "source.csv.gz").write_bytes(
        gzip.compress(b"POINT (1 1)\n") + gzip.compress(b" " * 2**24) * 2048
    )


def zip_bomb(folder):
    with zipfile.ZipFile(folder / "source.zip", "w") as archive:
        archive.writestr("lakes.csv", np.random.default_rng(0).bytes(1000))
        archive.infolist()[0].file_size = 2**40  # as the index of a real one says


def crowded(folder):
    for side in ("source", "target"):
        frame(small(200_000, 1, (0, 0, 1, 1), 5)).to_parquet(folder / f"{side}.parquet")


REFUSALS = {
    "nesting": too_deep,
    "geometry_bytes": too_long,
    "unpack_ratio": gzip_bomb,
    "unpacked_bytes": zip_bomb,
    "candidates": crowded,
}


def run_capped(root, cases, write):
    folders = [root / case for case in ("warm-up", *cases)]
    for folder in folders:
        folder.mkdir()
        frame(small(300, 1, size=20)).to_parquet(folder / "target.parquet")
    frame(small(300, 2, size=20)).to_parquet(folders[0] / "source.parquet")
    for folder in folders[1:]:
        write(folder)
    subprocess.run(
        [sys.executable, "-m", "tests.inputs.capped", *folders], cwd=Path(__file__).parents[2], check=True
    )
    return {folder: Done(*json.loads((folder / "done.json").read_text())) for folder in folders[1:]}


def test_lopsided_layers_take_ordinary_time_and_memory(tmp_path):
    def write(folder):
        for side, layer in zip(("source", "target"), layers(folder.name), strict=True):
            layer.to_parquet(folder / f"{side}.parquet")

    for folder, done in run_capped(tmp_path, JOINS, write).items():
        assert done.code == 0, done.err
        sources, targets = (layer.geometry.to_numpy() for layer in layers(folder.name))
        links = found(pandas.read_parquet(folder / "links.parquet"))
        turned = folder.name.endswith("target")  # only a prepared first argument is quick
        first, second = (targets, sources) if turned else (sources, targets)
        shapely.prepare(first)
        expected = meeting(first, second, *shapely.STRtree(second).query(first))
        if turned:
            expected = {pair[::-1]: m[0::3] + m[1::3] + m[2::3] for pair, m in expected.items()}
        assert links == expected, folder.name


def test_each_limit_refuses_within_the_caps(tmp_path):
    for folder, done in run_capped(tmp_path, REFUSALS, lambda folder: REFUSALS[folder.name](folder)).items():
        assert done.code == 2, folder.name
        assert f"--limit {folder.name}=N" in done.err
        assert not (folder / "links.parquet").exists()


@pytest.mark.parametrize(
    ("name", "needed"), [("nesting", 40), ("geometry_bytes", len(nested(40))), ("candidates", 9)]
)
def test_a_limit_holds_at_its_value_and_can_be_raised(tmp_path, name, needed):
    layer = frame(shapely.from_wkb([nested(40)] * 3))
    assert len(link(layer, layer, limits={"nesting": 64, name: needed}).links) == 9
    with pytest.raises(InputError, match=f"limit '{name}' of {needed - 1}"):
        link(layer, layer, limits={"nesting": 64, name: needed - 1})


def test_nesting_can_be_raised_only_as_far_as_is_safe(tmp_path):
    deepest = nested(MOST_NESTING - 1)[:-21] + shapely.from_wkt(catalogue.BOW_TIE).wkb
    saved = catalogue.save(tmp_path / "a.parquet", [catalogue.Row("deep", deepest, None)])
    result = link(saved, frame(["POINT (1 4)"]), limits={"nesting": MOST_NESTING})
    assert (len(result.links), result.summary["repaired"]) == (1, 1)
    with pytest.raises(InputError, match=f"goes up to {MOST_NESTING}"):
        link(saved, saved, limits={"nesting": MOST_NESTING + 1})
