"""What each generated layer holds, and how one tile of it is drawn.

The styles are fitted so that candidates and links come out in the paper's proportions. A tile depends
only on the seed, its number and the scale, so layers that are written apart still fit together.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from recall_assets.sample.areas import AreaStyle, draw_areas
from recall_assets.sample.ground import SIDE, bare_ground
from recall_assets.sample.lines import LineStyle, draw_lines
from recall_assets.sample.wkb import DEGREES, encode_areas, encode_lines

TILE_SCALE = 0.001  # the share of the full size that a standard tile holds


@dataclass(frozen=True)
class Layer:
    name: str
    full_count: int
    style: AreaStyle | LineStyle


@dataclass(frozen=True)
class Family:
    """One landscape. Its other layers are drawn around the areas of `base`."""

    name: str
    corner: tuple[float, float]  # south-west, in degrees
    base: Layer


TIGER_LAKES = Layer("lakes", 2_290_000, AreaStyle(shortest=0.4, longest=30, tail=1.27, girth=0.4))
STREAMS = Layer(
    "streams",
    5_840_000,
    LineStyle(
        vertices=16, step=0.075, wiggle=0.6, past=0.03, leaving=0.26, along=0.01, into=0.01, inside=0.125
    ),
)
TIGER_ROADS = Layer(
    "roads", 19_590_000, LineStyle(vertices=10, step=0.09, wiggle=0.25, past=0.1, into=0.0105)
)
PARKS = Layer("parks", 9_830_000, AreaStyle(shortest=0.2, longest=30, tail=1.42, girth=0.28))
OSM_LAKES = Layer(
    "lakes",
    8_330_000,
    AreaStyle(shortest=0.13, longest=48, tail=1.12, girth=0.14, beside=0.4, bordering=0.08),
)
OSM_ROADS = Layer(
    "roads",
    72_340_000,
    LineStyle(
        vertices=8.3, step=0.07, wiggle=0.3, past=0.15, leaving=0.005, along=0.015, into=0.088, inside=0.066
    ),
)

TIGER = Family("tiger", (-104.0, 33.0), TIGER_LAKES)
OSM = Family("osm", (8.0, 44.0), PARKS)
DATASETS = {
    "D1": (TIGER, TIGER_LAKES, STREAMS),
    "D2": (TIGER, TIGER_LAKES, TIGER_ROADS),
    "D3": (OSM, OSM_LAKES, PARKS),
    "D4": (OSM, PARKS, OSM_ROADS),
}


def tile_count(scale: float) -> int:
    return max(1, round(scale / TILE_SCALE))


def shapes_in_tile(layer: Layer, scale: float) -> int:
    return max(1, round(layer.full_count * scale / tile_count(scale)))


def draw_tile(family: Family, layer: Layer, scale: float, seed: int, tile: int) -> pa.Array:
    """One tile of a layer, as WKB."""

    def generator(drawn: Layer) -> np.random.Generator:
        return np.random.default_rng([seed, tile, *f"{family.name}-{drawn.name}".encode()])

    # Tiles stretch a little to make up the scale, which keeps the density constant.
    tiles = tile_count(scale)
    side = max(SIDE * math.sqrt(scale / tiles / TILE_SCALE), SIDE / 20)
    row, column = divmod(tile, math.ceil(math.sqrt(tiles)))
    corner = (family.corner[0] + column * side * DEGREES, family.corner[1] + row * side * DEGREES)

    ground, rng = bare_ground(side), generator(family.base)
    assert isinstance(family.base.style, AreaStyle)
    base = draw_areas(rng, shapes_in_tile(family.base, scale), family.base.style, ground)
    if layer == family.base:
        return encode_areas(base, corner, rng)
    count, rng = shapes_in_tile(layer, scale), generator(layer)
    if isinstance(layer.style, AreaStyle):
        return encode_areas(draw_areas(rng, count, layer.style, ground, base), corner, rng)
    return encode_lines(draw_lines(rng, count, layer.style, ground, base), corner)
