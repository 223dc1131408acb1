"""Generated layers that take many parts at the least memory, and the means to see how a job went."""

import geopandas
import numpy as np
import shapely

from recall_assets.answers.destinations import Destinations
from recall_assets.job import Job, complete
from recall_assets.layer_spec import LayerSpec
from recall_assets.settings import Settings

SIDE = 600
ORDERS = ["bands", "shuffled", "crossed", "shuffled source", "shuffled target"]
UNTIMED = dict.fromkeys(["seconds", "seconds_by_stage"])


def lattice(seed, count):
    """Squares, diamonds, lines and points with whole coordinates, so many end just where a region does."""
    random = np.random.default_rng(seed)
    x, y = random.integers(0, SIDE // 5, (2, count)) * 5
    size = random.integers(1, 4, count) * 5
    kinds = [
        shapely.box(x, y, x + size, y + size),
        shapely.buffer(shapely.points(x, y), size, quad_segs=1),
        shapely.linestrings(np.stack([np.c_[x, y], np.c_[x + size, y + size]], 1)),
        shapely.points(x, y),
    ]
    shapes = shapely.set_precision(np.choose(random.choice(4, count, p=[0.4, 0.3, 0.2, 0.1]), kinds), 1)
    shapes[::211] = None
    return shapes


def town(order, count=3000, crs=3857):
    """A source and a target, each with a shape over everything and a road across it."""
    layers = []
    for seed, side in enumerate(("source", "target")):
        shapes = lattice(seed, count)
        if order not in ("shuffled", f"shuffled {side}"):
            axis = 0 if (order, side) == ("crossed", "source") else 1
            shapes = shapes[
                np.argsort(np.nan_to_num(shapely.bounds(shapes)[:, axis], nan=SIDE / 2), kind="stable")
            ]
        shapes[count // 3] = shapely.box(-50, -50, SIDE + 50, SIDE + 50)
        shapes[count // 2] = shapely.LineString([(0, seed * SIDE), (SIDE, SIDE - seed * SIDE)])
        kinds = np.random.default_rng(seed).choice(["a", "b", f"only {side}"], count, p=[0.9, 0.09, 0.01])
        layers.append(geopandas.GeoDataFrame({"kind": kinds}, geometry=shapes, crs=crs))
    return layers


def joined(source, target, store=None, **settings):
    """The finished job, and the total of each step that it showed."""
    steps = {}

    def progress(label, done, total):
        steps[label] = total

    layers = (LayerSpec(source, columns=("kind",)), LayerSpec(target, columns=("kind",), side="target"))
    job = Job(*layers, Settings(**settings), store=store and str(store), progress=progress)
    return complete(job, Destinations(None, None, None, None), keep_links=True), steps


def assert_same(one, other):
    assert one.links.to_pydict() == other.links.to_pydict()
    assert one.summary | UNTIMED == other.summary | UNTIMED
    assert one.problems.to_pydict() == other.problems.to_pydict()
    assert {side: rows.tolist() for side, rows in one.linked.items()} == {
        side: rows.tolist() for side, rows in other.linked.items()
    }


def matrices(finished):
    links = finished.links.to_pydict()
    return dict(zip(zip(links["source_row"], links["target_row"], strict=True), links["de9im"], strict=True))
