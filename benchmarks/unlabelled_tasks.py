"""The tasks on which `match` is fitted and measured: the real ones, and harder ones made from them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import geopandas
import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from benchmarks.workloads import real_layers

CITIES = ("places-pittsburgh", "places-edinburgh")
POINTS = (*CITIES, "airports", "power-plants", "duplicates-settlements")
REAL = (*POINTS, "buildings-gov-msft", "buildings-osm-msft", "roads-andorra")
FLATS = "generated-flats"


class Task(NamedTuple):
    origin: str  # the task that it is made from. All of one origin are left out of a fit together
    variant: str  # empty for that task itself
    source: GeoDataFrame
    target: GeoDataFrame | None
    listed: set[tuple[str, str]]  # the ids of all matches
    options: dict[str, Any] = {}  # noqa: RUF012

    def is_match(self, source_ids: Any, target_ids: Any) -> np.ndarray:
        pairs = zip(source_ids, target_ids, strict=True)
        either_way = self.target is None
        return np.array(
            [each in self.listed or (either_way and each[::-1] in self.listed) for each in pairs], bool
        )

    def verifier(self, pairs: pd.DataFrame) -> np.ndarray:
        return self.is_match(pairs.source_id, pairs.target_id)


def real(name: str) -> Task:
    folder = real_layers() / "matching" / name
    source, target = (
        geopandas.read_parquet(path) if (path := folder / f"{side}.parquet").exists() else None
        for side in ("source", "target")
    )
    listed = pd.read_csv(folder / "matches.csv", dtype=str).itertuples(index=False, name=None)
    return Task(name, "", source, target, set(listed))


def flats(seed: int = 0) -> Task:
    """Generated: 600 flats in four houses, with the same addresses on both sides, and 8 m of noise."""
    random, houses = np.random.default_rng(seed), np.repeat([3, 12, 111, 1111], 150)
    addresses = [f"Flat {row % 150 + 1}, {house} Larch Road" for row, house in enumerate(houses)]
    xy = np.column_stack([500_000 + 40 * (np.arange(600) // 150), np.full(600, 5_000_000)])
    source, target = (
        GeoDataFrame(
            {"id": [f"{side}{row}" for row in range(600)], "address": addresses},
            geometry=shapely.points(xy + random.normal(0, 8, xy.shape)),
            crs=32632,
        ).sample(frac=1, random_state=random)
        for side in "st"
    )
    return Task(FLATS, "", source, target, {(f"s{row}", f"t{row}") for row in range(600)})


def with_matches() -> Iterator[Task]:
    for task in (*map(real, REAL), flats()):
        yield task
        source, target = task.source, task.target
        if task.origin in POINTS:
            lost = source.index.isin(source.sample(frac=0.1, random_state=0).index)
            yield task._replace(
                variant="a tenth unplaced", source=source.set_geometry(source.geometry.mask(lost))
            )
            yield task._replace(variant="by position alone", options={"compare": []})
        if task.origin in (*CITIES, FLATS):
            yield task._replace(
                variant="as one list", source=pd.concat([source, target], ignore_index=True), target=None
            )
        if target is not None:
            halves = source.sample(frac=0.5, random_state=0), target.sample(frac=0.5, random_state=1)
            sources, targets = (set(half.id) for half in halves)
            listed = {(one, other) for one, other in task.listed if one in sources and other in targets}
            yield Task(task.origin, "half of each", *halves, listed)
        if task.origin == "buildings-gov-msft":
            yield task._replace(
                variant="points in areas", source=source.set_geometry(source.representative_point())
            )


def with_nothing_in_common() -> Iterator[Task]:
    pittsburgh, edinburgh, airports, plants, _, buildings = map(real, REAL[:6])
    assert edinburgh.target is not None and buildings.target is not None
    shift = (
        pittsburgh.source.get_coordinates().median() - edinburgh.target.get_coordinates().median()
    ).tolist()
    others = {
        "against Edinburgh": (pittsburgh, edinburgh.target),
        "against Edinburgh, laid over it": (
            pittsburgh,
            edinburgh.target.set_geometry(edinburgh.target.translate(*shift)),
        ),
        "against the power plants": (airports, plants.target),
        "moved by 90 m": (buildings, buildings.target.set_geometry(buildings.target.translate(70, 55))),
    }
    for variant, (task, target) in others.items():
        yield task._replace(variant=variant, target=target, listed=set())
