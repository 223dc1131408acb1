"""Small generated files on which to try both jobs, as the README and the tutorials do."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from recall_assets.sample.extracts import write_extracts, write_town
from recall_assets.sample.files import write_sample
from recall_assets.sample.places import Listing, place_name, two_lists
from recall_assets.storage.files import replacing

SCALE = 0.0001  # of the paper's D4: a thousand parks
SCREENED = 2000


def write_examples(folder: Path, seed: int = 0) -> None:
    """Two layers to join, OSM extracts, lists of places with their matches, and scored items."""
    random = np.random.default_rng(seed)
    with TemporaryDirectory() as scratch:
        layers = [pq.read_table(path) for path in write_sample(Path(scratch), "D4", SCALE, seed)]
        for layer, name, kinds in zip(
            layers, ("parks", "roads"), ("Park Common Wood", "Road Street Way"), strict=True
        ):
            names = pa.array([place_name(random, kinds) for _ in range(len(layer))])
            with replacing(folder / f"{name}.parquet") as draft:
                pq.write_table(layer.add_column(1, "name", names), draft)
    write_extracts(
        folder, shapely.from_wkb([wkb for layer in layers for wkb in layer["geometry"].to_pylist()])
    )

    survey, register = two_lists(seed)
    survey_ids = _write_list(folder / "survey.csv", survey, "S", "address")
    register_ids = _write_list(folder / "register.csv", register, "R", "addr")
    matches = [(id_, register_ids[place]) for place, id_ in survey_ids.items() if place in register_ids]
    _write_csv(folder / "answers.csv", ["source_id", "target_id"], matches)

    _write_list(folder / "listings.csv", [*survey, *register[: len(register) // 4]], "L", "address")
    write_town(folder / "town.osm", np.array([(each.longitude, each.latitude) for each in survey]))

    labels = (random.random(SCREENED) < 0.1).astype(int)
    scores = (random.normal(size=SCREENED) + 3 * labels).round(3)
    _write_csv(folder / "screening.csv", ["score", "label"], zip(scores, labels, strict=True))


def _write_list(path: Path, listings: list[Listing], prefix: str, address: str) -> dict[int, str]:
    """Returns each place's id."""
    ids = [f"{prefix}{number:04}" for number in range(1, len(listings) + 1)]
    rows = (
        [id_, each.name, each.address, f"{each.longitude:.6f}", f"{each.latitude:.6f}"]
        for id_, each in zip(ids, listings, strict=True)
    )
    _write_csv(path, ["id", "name", address, "longitude", "latitude"], rows)
    return {each.place: id_ for id_, each in zip(ids, listings, strict=True)}


def _write_csv(path: Path, header: list[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
