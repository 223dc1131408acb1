"""Opening the two inputs, and choosing the CRS in which they are linked."""

from dataclasses import dataclass, replace

import numpy as np

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking.geometry import wkb
from recall_assets.linking.geometry.coordinates import crs as systems
from recall_assets.linking.geometry.coordinates.datums import installed_grids
from recall_assets.linking.geometry.coordinates.degrees import check_range
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.coordinates.reprojection import Reprojection, runs_off_the_map
from recall_assets.linking.geometry.covers import extent_of
from recall_assets.linking.geometry.rewriting import without_rows
from recall_assets.linking.geometry.shapes import flatten, measure
from recall_assets.linking.stages.layers.preparation import Preparation, given_wkb
from recall_assets.readers import Batch, LayerReader, on_equal_terms, open_layer
from recall_assets.readers.crs import WGS84, normalise
from recall_assets.settings import Settings

WIDEST_MAP = 6.4  # radians: just over the equator's length. A layer that is drawn larger is grossly stretched


@dataclass(frozen=True)
class Layer:
    """An opened input, and the CRS it is to be linked in."""

    side: str
    reader: LayerReader
    crs: str | None
    wraps: bool = False  # longitudes past 180 are brought back to -180..180
    published_in: str | None = None  # the other layer's CRS in degrees, whose vertices this one may share

    def preparation(self, settings: Settings) -> Preparation:
        return Preparation(self.reader.name, self.side, self.crs, settings, self.wraps, self.published_in)

    def treatment(self, settings: Settings) -> tuple[object, ...]:
        """All that shapes the prepared rows, but for the input itself."""
        usual = self.crs, settings.restore_precision, settings.simplify
        if not systems.same(self.reader.crs, self.crs):
            return *usual, self.wraps, settings.crs is not None, installed_grids()
        measured = self.crs is not None and (settings.measures_distance or settings.measures_overlap)
        special = self.wraps, measured, self.published_in
        return (*usual, *special) if any(special) else usual


def open_layers(source: LayerSpec, target: LayerSpec, settings: Settings) -> tuple[Layer, Layer]:
    """Refuses, without writing anything, all that can be refused before the rows are prepared."""
    source = replace(source, compared=tuple(name for name, _ in settings.needed_columns))
    target = replace(target, compared=tuple(name for _, name in settings.needed_columns))
    readers = open_layer(source, settings.limits), open_layer(target, settings.limits)
    if not (settings.crs or settings.distance_has_unit):
        readers = on_equal_terms(*readers, bare_distance=settings.distance is not None)
    crs = shared_crs(*readers, settings)
    if settings.simplify and systems.in_degrees(crs):
        raise InputError(
            f"A tolerance of {settings.simplify} would be in degrees here. "
            "To simplify, set crs to a projected system such as EPSG:3857."
        )
    if crs is None and settings.distance_has_unit:
        raise InputError(
            f"Neither layer has a CRS, so '{settings.distance}' cannot be measured. Name it with "
            "--source-crs and --target-crs, or give the distance as a bare number in the layers' own unit."
        )
    as_they_are = all(systems.same(reader.crs, crs) for reader in readers) and not settings.measures_distance
    in_degrees = next(filter(systems.in_degrees, (reader.crs for reader in readers)), None)
    first, second = (
        Layer(
            side,
            reader,
            reader.crs if systems.same(reader.crs, crs) else crs,
            systems.is_geographic(crs) and not as_they_are,
            in_degrees if settings.restore_precision and not systems.is_geographic(crs) else None,
        )
        for side, reader in zip(("source", "target"), readers, strict=True)
    )
    return first, second


def shared_crs(source: LayerReader, target: LayerReader, settings: Settings) -> str | None:
    """The CRS in which both layers are linked: the one asked for, else one that holds them both."""
    for side, layer in (("source", source), ("target", target)):
        if layer.crs is None and (settings.crs or source.crs or target.crs):
            raise InputError(
                f"{layer.name} has no CRS. Name it with --{side}-crs, {side}_crs= in Python, "
                f'or crs = "EPSG:4326" on the {side} in datasets.toml.'
                + " The setting crs only says what to reproject to."
                * bool(settings.crs)
            )
    if source.crs is None or target.crs is None:
        return None
    crs = normalise(settings.crs, "given as crs", "Write it as in EPSG:3857.") if settings.crs else source.crs
    for own in (source.crs, target.crs):
        if not systems.same(own, crs):
            systems.transformer(own, crs)
    if settings.crs or settings.simplify:  # a tolerance is in the source's units
        return crs
    if systems.same(source.crs, target.crs) and not settings.measures_distance:
        return crs
    return _first_that_holds(source.crs, target.crs, (source, target), settings)


def _first_that_holds(
    source: str, target: str, layers: tuple[LayerReader, LayerReader], settings: Settings
) -> str:
    """The source's CRS or else the target's, if it holds every shape uncut. Else longitude and latitude."""
    geographic = next(filter(systems.is_geographic, (source, target)), None)
    if geographic == source and not systems.spans_antimeridian(target):
        return source  # what has to be cut there would fare no better in the target's
    for crs in (source, target):
        if crs == geographic == target or all(_holds(crs, layer, settings) for layer in layers):
            return crs
    return geographic or WGS84


def _holds(crs: str, layer: LayerReader, settings: Settings) -> bool:
    """Reads the layer, as far as its first shape that does not fit."""
    if systems.same(layer.crs, crs) and not systems.is_world_map(crs):
        return True
    extents = [np.full(4, np.nan)]
    for batch in layer.batches(settings.chunk_bytes):
        if (extent := _extent_in(crs, batch, settings)) is None:
            return False
        extents.append(extent)
    whole = extent_of(np.array(extents))
    return not (whole[2:] - whole[:2]).max() * ground_of(crs).radians_per_unit > WIDEST_MAP


def _extent_in(crs: str, batch: Batch, settings: Settings) -> np.ndarray | None:
    """The box that a batch takes up in `crs`, or None if some shape would be lost or cut there."""
    assert batch.crs is not None
    geometry = wkb.canonical(given_wkb(batch), False, settings.limits.nesting).wkb
    boxes = measure(flatten(geometry)).box
    if systems.in_degrees(batch.crs):
        impossible, _ = check_range(boxes, 0)
        geometry, boxes[impossible] = without_rows(geometry, impossible), np.nan
    extent = extent_of(boxes)
    if np.isnan(extent).any():
        return extent
    if systems.same(batch.crs, crs):
        return None if runs_off_the_map(extent, crs) else extent
    reproject = Reprojection(batch.crs, crs)
    if (image := reproject.smooth_image(extent)) is not None:
        return image
    geometry, whole = reproject(geometry, flatten(geometry))
    return (
        extent_of(measure(flatten(wkb.canonical(geometry, False, settings.limits.nesting).wkb)).box)
        if whole
        else None
    )
