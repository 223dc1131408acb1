"""GeoPackage, through GDAL."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from recall_assets.answers.formats.gdal import as_layer, building, set_aside, unused, wkb_types, write_layer
from recall_assets.answers.formats.shapes import is_placed, shapes_of
from recall_assets.arrays.columns import to_arrow, to_blobs

POINT_BYTES = 37  # of WKB with all four coordinates


def layers_in(path: Path) -> list[str]:
    query = "SELECT table_name FROM gpkg_contents"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            return [name for (name,) in database.execute(query)]
    except sqlite3.Error:  # nothing is there, or no GeoPackage
        return []


def write_link_layers(parts: Iterator[pa.Table], draft: Path, crs: str | None) -> None:
    """The layer `links` has each link with its target's shape, and `sources` each linked source once."""
    sources: list[pa.Table] = []
    kinds: set[int] = set()
    unplaced = 0

    def links() -> Iterator[pa.Table]:
        nonlocal unplaced
        for part in parts:
            unplaced += _without_shape(part["target_geometry"])
            of_source = part.select([name for name in part.column_names if name.startswith("source_")])
            sources.append(_each_source_once(as_layer(of_source, "source_geometry")))
            kinds.update(wkb_types(part["target_geometry"]))
            yield as_layer(part.drop_columns("source_geometry"), "target_geometry")

    with building(draft) as built:
        # A layer declares its geometry type before its first row, so the links wait in a file.
        waiting = set_aside(links(), built.with_name("links.arrows"))
        _write_layer(waiting, built, "links", crs, kinds, unplaced)
        each_once = _each_source_once(pa.concat_tables(sources))
        shapes = each_once.columns[-1]
        _write_layer(iter([each_once]), built, "sources", crs, wkb_types(shapes), _without_shape(shapes))


def write_geopackage(table: pa.Table, draft: Path, layer: str, crs: str | None) -> None:
    """One layer, from the column `geometry`. Rejected rows may be there, so a shape may be nowhere."""
    unplaced = np.count_nonzero(~is_placed(shapes_of(table["geometry"])))
    with building(draft) as built:
        rows, kinds = as_layer(table, "geometry"), wkb_types(table["geometry"])
        _write_layer(iter([rows]), built, layer, crs, kinds, int(unplaced))


def _without_shape(wkb: pa.ChunkedArray) -> int:
    """How many linked shapes are missing or empty. Only one as short as a point is parsed to see."""
    short = wkb.filter(to_arrow(np.diff(to_blobs(wkb).starts) <= POINT_BYTES))
    return int(np.count_nonzero(~is_placed(shapes_of(short))))


def _each_source_once(table: pa.Table) -> pa.Table:
    return table.take(np.unique(table["source_row"].to_numpy(), return_index=True)[1])


def _write_layer(
    tables: Iterator[pa.Table], draft: Path, layer: str, crs: str | None, kinds: set[int], unplaced: int
) -> None:
    """`kinds` are the WKB type codes of all the rows. `unplaced` rows have no box for the spatial index."""
    from pyogrio.errors import DataLayerError, DataSourceError

    first = next(tables)
    geometry = first.column_names[-1]
    try:
        rows = write_layer(
            chain([first], tables),
            draft,
            layer,
            crs,
            kinds,
            driver="GPKG",
            dataset_options={"VERSION": "1.2"},  # older QGIS warns about later versions
            layer_options={"FID": unused("fid", first.column_names), "GEOMETRY_NAME": geometry},
        )
        # GDAL commits and builds the spatial index on closing, where a full disk raises nothing.
        with closing(sqlite3.connect(draft)) as database:
            for name, least in ((layer, rows), (f"rtree_{layer}_{geometry}", rows - unplaced)):
                if database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] < least:
                    raise sqlite3.DataError(f"rows of '{name}' are missing")
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        raise OSError(
            f"The GeoPackage could not be written in {draft.parents[1]} ({error}). Is the disk full?"
        ) from error
