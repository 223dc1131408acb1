"""Two frames side by side along their links, laid out as `geopandas.sjoin` lays them out."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from recall_assets.errors import InputError

How = Literal["inner", "left"]


def join(
    left: GeoDataFrame,
    right: GeoDataFrame,
    links: pd.DataFrame,
    added: list[str],
    how: How,
    suffixes: tuple[str, str],
) -> GeoDataFrame:
    """A row for each link, with the left frame's index, geometry and CRS.

    `links` has the positions `source_row` and `target_row`. Its columns in `added` come last, and keep
    their names: a frame's column of the same name takes that frame's suffix.
    """
    links = links[list(dict.fromkeys(["source_row", "target_row", *added]))]
    if how == "left":
        alone = np.setdiff1d(np.arange(len(left)), links["source_row"])
        unlinked = pd.DataFrame({"source_row": alone, "target_row": -1})
        links = pd.concat([links, unlinked]) if len(alone) else links
    links = links.sort_values(["source_row", "target_row"])
    geometry, levels = left.active_geometry_name, left.index.nlevels
    sides = pd.DataFrame(left), pd.DataFrame(right).drop(columns=right.active_geometry_name)
    labels = [_labels(frame, suffix, sides) for frame, suffix in zip(sides, suffixes, strict=True)]
    own = links[added].replace({"target_row": {-1: np.nan}}) if "target_row" in added else links[added]
    clashing = (set(labels[0]) & set(labels[1])) | set(own)
    taken = {*labels[0], *labels[1], *own}

    def renamed(label: Hashable, suffix: str) -> Hashable:
        return _suffixed(label, suffix, taken) if label in clashing and suffix is not None else label

    left_labels = [label if label == geometry else renamed(label, suffixes[0]) for label in labels[0]]
    right_labels = [renamed(label, suffixes[1]) for label in labels[1]]
    kept = {*left_labels, *right_labels}  # the geometry, and a side with no suffix, keep even such a name
    pieces = [
        sides[0].iloc[links["source_row"]].set_axis(_flat(left_labels[levels:]), axis=1),
        sides[1]
        .reset_index(allow_duplicates=True)
        .reindex(links["target_row"])
        .set_axis(_flat(right_labels), axis=1),
        own.rename(columns=lambda name: _suffixed(name, "link", taken) if name in kept else name),
    ]
    names = [None if old is None else new for old, new in zip(left.index.names, left_labels, strict=False)]
    joined = pd.concat([piece.reset_index(drop=True) for piece in pieces], axis=1)
    return GeoDataFrame(joined.set_axis(pieces[0].index.set_names(names)), geometry=geometry)


def _labels(frame: pd.DataFrame, suffix: str, both: tuple[pd.DataFrame, ...]) -> list[Hashable]:
    """Of the index's levels and then the columns. A level with no name is called index_right, or so."""
    labels = list(frame.index.names)
    for level in (level for level, name in enumerate(frame.index.names) if name is None):
        labels[level] = f"index_{suffix}{level if frame.index.nlevels > 1 else ''}"
        if any(labels[level] in each.columns for each in both):
            raise InputError(f"A layer has a column '{labels[level]}' already. Choose other suffixes.")
    return [*labels, *frame.columns]


def _suffixed(label: Hashable, suffix: str, taken: set[Hashable]) -> str:
    """The suffix is repeated where an earlier join has left a column of that name."""
    name = f"{label}_{suffix}"
    return _suffixed(name, suffix, taken) if name in taken else name


def _flat(labels: list[Hashable]) -> pd.Index:
    return pd.Index(labels, tupleize_cols=False)
