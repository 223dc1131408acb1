"""The matching tasks: real ones with their publishers' labels, and large ones made from them or generated."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from benchmarks.workloads import FOLDER, STEP_DEGREES, real_layers
from recall_assets.layer_spec import ALL_COLUMNS, LayerSpec
from recall_assets.storage.files import replacing

BUILDINGS, PLACES = ("buildings-gov-msft", "buildings-osm-msft"), "places-pittsburgh"
DUPLICATES = "duplicates-settlements"
PLACE_SETTINGS = {"distance": "500m", "nearest": 3, "compare": ("name", "address")}
SETTINGS: dict[str, dict[str, Any]] = {
    **{name: {"distance": "10m"} for name in BUILDINGS},
    PLACES: PLACE_SETTINGS,
    "places-edinburgh": PLACE_SETTINGS,
    "airports": {"distance": "10km", "nearest": 3, "compare": ("name",)},
    "power-plants": {"distance": "10km", "nearest": 3, "compare": ("name", "fuel", "capacity")},
    "roads-andorra": {"distance": "10m", "compare": ("name", "highway")},
}


@dataclass(frozen=True)
class Task:
    source: LayerSpec
    target: LayerSpec
    settings: dict[str, Any] = field(default_factory=dict)
    listed: pd.MultiIndex | None = None  # the ids of all matches; without it, records match by equal ids
    one_list: bool = False  # then `match` chooses the settings

    def is_match(self, source_ids: Any, target_ids: Any) -> np.ndarray:
        if self.listed is None:
            return np.asarray(source_ids) == np.asarray(target_ids)
        return pd.MultiIndex.from_arrays([source_ids, target_ids]).isin(self.listed)

    def verifier(self, pairs: pd.DataFrame) -> np.ndarray:
        return self.is_match(pairs.source_id, pairs.target_id)

    def matches(self, source_ids: Any, target_ids: Any) -> int:
        """How many there are between layers with these ids, whether or not they are candidates."""
        if self.listed is None:
            return len(np.intersect1d(source_ids, target_ids))
        return len(self.listed) // (1 + self.one_list)  # where each is listed both ways


def shared(name: str) -> Task:
    folder = real_layers() / "matching" / name
    listed = pd.MultiIndex.from_frame(pd.read_csv(folder / "matches.csv", dtype=str))
    if name == DUPLICATES:
        only = LayerSpec(folder / "source.parquet", columns=(ALL_COLUMNS,))
        return Task(only, only, {}, listed.append(listed.swaplevel()), one_list=True)
    source, target = (LayerSpec(folder / f"{side}.parquet") for side in ("source", "target"))
    return Task(source, target, SETTINGS[name], listed)


def andorra() -> Task:
    """The buildings of 2021 and of 2025 that intersect. They match where their OSM ids are the same."""
    old, new = (real_layers() / "osm" / f"andorra-{age}.osm.pbf" for age in ("old", "new"))
    return Task(LayerSpec(old, layer="buildings"), LayerSpec(new, layer="buildings"))


def repeated(name: str, times: int) -> Task:
    """A building task, each copy turned further east about the Earth's axis, which keeps all distances."""
    task = shared(name)

    def copies(spec: LayerSpec) -> geopandas.GeoDataFrame:
        layer = geopandas.read_parquet(spec.path).to_crs(4326)
        moved = [
            layer.assign(id=layer.id + f"/{n}", geometry=layer.translate(n * STEP_DEGREES))
            for n in range(times)
        ]
        return pd.concat(moved, ignore_index=True)

    assert task.listed is not None
    listed = pd.concat(task.listed.to_frame() + f"/{n}" for n in range(times))
    return Task(
        _written(f"{name}-{times}-source", lambda: copies(task.source)),
        _written(f"{name}-{times}-target", lambda: copies(task.target)),
        task.settings,
        pd.MultiIndex.from_frame(listed),
    )


def generated_places(places: int = 1_000_000, chains: float = 0) -> Task:
    """Generated: 50 places to the square kilometre. Half of them are in both lists, misspelt and moved.

    The share `chains` of them are branches of only twenty chains.
    """

    def layer(side: int) -> geopandas.GeoDataFrame:
        random, total = np.random.default_rng(0), places * 3 // 2
        syllables = np.array([a + b for a in "bcdfghklmnprstvz" for b in "aeiou"], object)
        words = random.choice(syllables, (20_000, 3)).sum(axis=1)
        first, second, street = words[(len(words) * random.random((3, total)) ** 3).astype(int)]
        kind = random.choice(np.array(["cafe", "market", "bank", "school", "hotel", "salon"], object), total)
        number = random.integers(1, 400, total).astype(str).astype(object)
        xy = random.random((total, 2)) * np.sqrt(places / 50) * 1000 + [400_000, 5_000_000]
        first, second, kind = (
            np.where(np.arange(total) % 100 < 100 * chains, each[np.arange(total) % 100 % 20], each)
            for each in (first, second, kind)
        )
        name, address = first + " " + second + " " + kind, number + " " + street + " street"
        if side:
            other_names = [kind + " " + first + " " + second, first + " " + kind, first + "h " + second]
            name = np.choose(random.integers(0, 4, total), [name, *other_names])
            address = np.where(random.random(total) < 0.3, np.array(None), number + " " + street + " st")
            xy += random.laplace(0, 25, (total, 2))
        rows = np.arange(places) + side * (total - places)
        columns = {"id": rows, "name": name[rows], "address": address[rows]}
        return geopandas.GeoDataFrame(columns, geometry=shapely.points(xy[rows]), crs=32632).to_crs(4326)

    return Task(
        _written(f"places-{places}-{chains:g}-source", lambda: layer(0)),
        _written(f"places-{places}-{chains:g}-target", lambda: layer(1)),
        PLACE_SETTINGS,
    )


def _written(name: str, layer: Callable[[], geopandas.GeoDataFrame]) -> LayerSpec:
    path: Path = FOLDER / f"{name}.parquet"
    if not path.exists():
        with replacing(path) as draft:
            layer().to_parquet(draft, row_group_size=100_000)
    return LayerSpec(path)
