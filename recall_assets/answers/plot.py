"""A picture of both layers, which shows the rows that found a partner and those that did not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoSeries
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from recall_assets.report.templating import COLOURS

MOST_SHAPES = 30_000  # of a layer; Matplotlib takes seconds for more, and the eye sees no difference
MOST_DEGREES = 2 * (361, 91)  # of a box: some longitudes run to 360, and an edge may overshoot a little
_COLOUR = {
    ("source", True): COLOURS[0],
    ("target", True): COLOURS[2],
    ("source", False): COLOURS[1],
    ("target", False): "#9aa3ab",
}
Box = tuple[float, float, float, float]


def plot(
    shapes: Mapping[str, GeoSeries], links: pd.DataFrame, title: str, ax: Any, bounds: Box | None
) -> Any:
    """`shapes` has each side's rows in one CRS, and for one list only "source".

    Links between shapes that lie apart are drawn as lines.
    """
    one_list = "target" not in shapes
    ax = ax or pyplot.subplots(figsize=(9, 7), layout="constrained")[1]
    legend, thinned = [], False
    for (side, linked), colour in sorted(_COLOUR.items(), key=lambda item: item[0][1]):
        if (layer := shapes.get(side)) is None:
            continue
        rows = links[["source_row", "target_row"]] if one_list else links[f"{side}_row"]
        chosen = layer[np.isin(np.arange(len(layer)), rows) == linked]
        noun = "Row" if one_list else side.capitalize()
        label = f"{noun}s with {'a' if linked else 'no'} link: {len(chosen):,}"
        legend.append(Line2D([], [], color=colour, marker="s", linestyle="", label=label))
        chosen = chosen[_on_the_map(chosen)]
        chosen = chosen[chosen.intersects(shapely.box(*bounds))] if bounds else chosen
        thinned |= len(chosen) > MOST_SHAPES
        if len(chosen):
            drawn = chosen[:: -(-len(chosen) // MOST_SHAPES)]
            drawn.plot(ax=ax, color=colour, alpha=0.65, linewidth=0.8, markersize=14, aspect=None)
    if "distance_m" in links:
        apart = links[links["distance_m"] > 0][:MOST_SHAPES]
        layers = {"target": shapes["source"], **shapes}
        ends = (layers[side].to_numpy()[apart[f"{side}_row"]] for side in ("source", "target"))
        segments = shapely.get_coordinates(shapely.shortest_line(*ends)).reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(segments), colors=COLOURS[-1], linewidths=0.8), autolim=False)
    if bounds:
        ax.set(xlim=bounds[0::2], ylim=bounds[1::2])
    crs = shapes["source"].crs
    latitude = np.clip(np.mean(ax.get_ylim()), -80, 80) if crs and crs.is_geographic else 0
    ax.set_aspect(1 / np.cos(np.radians(latitude)))
    ax.set_title(
        title + "\nOnly some shapes are drawn. Give bounds to see all in a part." * thinned, loc="left"
    )
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, -0.06), ncols=2, frameon=False)
    return ax


def _on_the_map(shapes: GeoSeries) -> np.ndarray:
    """Not the rows with no shape, nor those whose degrees are out of range, which would dwarf the rest."""
    boxes = np.abs(shapely.bounds(shapes.to_numpy()))
    if shapes.crs and shapes.crs.is_geographic and shapes.crs.axis_info[0].unit_name == "degree":
        return (boxes <= MOST_DEGREES).all(axis=1)
    return np.isfinite(boxes).all(axis=1)
