"""Generated lists of shops. Two rows are the same shop if their ids end in the same number."""

import warnings

import geopandas
import numpy as np
import pandas as pd
import shapely

from recall_assets import match

SYLLABLES = [first + second for first in "bdfgklmnprstvz" for second in "aeiou"]
KINDS = ["cafe", "market", "bank", "school", "hotel", "salon"]


def shops(count=400, seed=0, noise=10, shared=0.7, spacing=100):
    """Each list has `count` shops, of which a share is in both, moved and often spelt another way."""
    random, total = np.random.default_rng(seed), round(count * (2 - shared))
    words = ["".join(each) for each in random.choice(SYLLABLES, (2 * total + 20, 3))]
    kinds, xy = random.choice(KINDS, total), random.uniform(0, spacing * total**0.5, (total, 2))
    addresses = [f"{random.integers(1, 200)} {random.choice(words[-20:])} street" for _ in range(total)]
    spellings = ["{0} {1} {2}", "{0} {1} {2}", "{2} {0} {1}", "{0} {1}", "The {0}h {1} {2}"]

    def layer(side, rows, spelt):
        names = [spelt().format(words[row], words[total + row], kinds[row]).title() for row in rows]
        columns = {
            "id": [f"{side}{row}" for row in rows],
            "name": names,
            "address": [addresses[r] for r in rows],
        }
        points = shapely.points(
            xy[rows] + random.normal(0, noise / 2**0.5, (count, 2)) + [500_000, 5_000_000]
        )
        return geopandas.GeoDataFrame(columns, geometry=points, crs=32632)

    return (
        layer("s", random.permutation(count), lambda: spellings[0]),
        layer("t", total - 1 - random.permutation(count), lambda: random.choice(spellings)),
    )


def one_list(count=300, seed=0):
    return pd.concat(shops(count, seed), ignore_index=True).sample(
        frac=1, random_state=seed, ignore_index=True
    )


def same_shop(pairs):
    return pairs.source_id.str[1:] == pairs.target_id.str[1:]


def pairs_of(links):
    return set(zip(links.source_id, links.target_id, strict=True))


def quality(links, source, target):
    """Precision and recall."""
    true = same_shop(links).sum()
    return true / len(links), true / len(set(source.id.str[1:]) & set(target.id.str[1:]))


def without_shapes(layer, rows):
    return layer.set_geometry(layer.geometry.mask(layer.index.isin(rows)))


def quietly(*layers, **options):
    with warnings.catch_warnings(action="ignore"):
        return match(*layers, **options)
