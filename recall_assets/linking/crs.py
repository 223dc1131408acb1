"""Agreeing on one CRS for two layers, and moving shapes into it."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely

from recall_assets.errors import InputError
from recall_assets.readers import LayerReader
from recall_assets.readers.crs import normalise


@lru_cache(64)
def parsed(crs: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"Cannot read the CRS '{crs}'. Write it as in EPSG:4326.") from None


@lru_cache(64)
def same(one: str | None, other: str | None) -> bool:
    if one == other or one is None or other is None:
        return one == other
    return parsed(one).equals(parsed(other), ignore_axis_order=True)


@lru_cache(64)
def in_degrees(crs: str | None) -> bool:
    return crs is not None and parsed(crs).axis_info[0].unit_name.lower().startswith("degree")


def shared_crs(source: LayerReader, target: LayerReader, wanted: str | None) -> str | None:
    """The CRS in which both layers are linked: the one asked for, else the source's."""
    for side, layer in (("source", source), ("target", target)):
        if layer.crs is None and (wanted or source.crs or target.crs):
            raise InputError(
                f"{layer.name} has no CRS. Name it with --{side}-crs, {side}_crs= in Python, "
                f'or crs = "EPSG:4326" on the {side} in datasets.toml.'
                + " The setting crs only says what to reproject to."
                * bool(wanted)
            )
    crs = normalise(wanted, "given as crs", "Write it as in EPSG:3857.") if wanted else source.crs
    for layer in (source, target):
        if crs and layer.crs and not same(layer.crs, crs):
            _transformer(layer.crs, crs)
    return crs


def reproject(geometries: np.ndarray, crs: str, to: str) -> np.ndarray:
    return shapely.transform(geometries, _transformer(crs, to).transform, interleaved=False)


@lru_cache(16)
def _transformer(crs: str, to: str) -> Any:
    try:
        return pyproj.Transformer.from_crs(parsed(crs), parsed(to), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"There is no way to reproject '{parsed(crs).name}' to '{parsed(to).name}'. "
            "If a file is labelled wrongly, set --source-crs or --target-crs."
        ) from None
