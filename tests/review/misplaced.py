"""Two lists of the same places, row for row, of which a few can be matched only by their names."""

import geopandas
import numpy as np
import shapely

ROWS = 40
NO_SHAPE = {0: ("source",), 1: ("target",), 2: ("source", "target")}
FAR = (3,)  # the target lies on another continent


def lists():
    rng = np.random.default_rng(0)
    names = [" ".join(map("".join, rng.choice(list("abcdefghiklmnoprstu"), (2, 7)))) for _ in range(ROWS)]
    places = rng.uniform(0.1, 0.12, (ROWS, 2)) + np.array([10, 50])
    layers = []
    for side in ("source", "target"):
        shapes = shapely.points(places + rng.normal(0, 5e-5, places.shape))
        shapes[[row for row, sides in NO_SHAPE.items() if side in sides]] = None
        if side == "target":
            shapes[list(FAR)] = shapely.Point(-70, -30)
        others = {f"note_{number}": side for number in range(50)}
        layers.append(geopandas.GeoDataFrame({**others, "name": names}, geometry=shapes, crs=4326))
    return layers
