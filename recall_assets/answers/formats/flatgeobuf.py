"""FlatGeobuf, through GDAL. It gets no spatial index, which sorts rows and drops those with no shape."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import shapely

from recall_assets.answers.formats.gdal import (
    as_layer,
    building,
    set_aside,
    wkb_types,
    write_layer,
)
from recall_assets.answers.formats.shapes import is_placed, shapes_of
from recall_assets.errors import InputError

MAGIC_BYTES = 8  # before the header


def write_flatgeobuf(parts: Iterator[pa.Table], draft: Path, layer: str, crs: str | None) -> None:
    """The last column, `geometry`, is WKB in `crs`."""
    from pyogrio.errors import DataLayerError, DataSourceError

    kinds: set[int] = set()
    has_heights = False

    def layers() -> Iterator[pa.Table]:
        nonlocal has_heights
        for part in parts:
            shapes = shapes_of(part["geometry"])
            shapes[~is_placed(shapes)] = None
            has_heights |= bool(shapely.has_z(shapes).any())
            wkb = pa.array(shapely.to_wkb(shapes, output_dimension=3), pa.large_binary())
            part = part.set_column(part.num_columns - 1, "geometry", wkb)
            kinds.update(wkb_types(part["geometry"]))
            yield as_layer(part, "geometry")

    with building(draft) as built:
        # The header declares the geometry type, so the rows wait in a file.
        waiting = set_aside(layers(), built.with_name("rows.arrows"))
        if has_heights and len(kinds) > 1:
            raise InputError(
                "A FlatGeobuf file keeps heights only if all shapes have them and are of one type, and these "
                "are not so. Write a .gpkg or .geojson file instead."
            )
        try:
            options = {"driver": "FlatGeobuf", "layer_options": {"SPATIAL_INDEX": "NO"}}
            rows = write_layer(waiting, built, layer, crs, kinds, **options)
            if _features(built) != rows:  # GDAL's last write is on closing, where a full disk raises nothing
                raise DataLayerError("rows are missing")
        except (DataLayerError, DataSourceError) as error:
            raise OSError(
                f"The FlatGeobuf file could not be written in {draft.parent} ({error}). Is the disk full?"
            ) from error


def _features(path: Path) -> int:
    """How many whole features follow the header, or -1 if the file ends within one. Each states its size."""
    end, count, at = path.stat().st_size, -1, MAGIC_BYTES
    with path.open("rb") as file:
        while at < end:
            file.seek(at)
            at, count = at + 4 + int.from_bytes(file.read(4), "little"), count + 1
    return count if at == end else -1
