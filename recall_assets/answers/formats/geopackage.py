"""GeoPackage, through GDAL."""

import shutil
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_blobs
from recall_assets.arrays.flat import flat_column
from recall_assets.storage.files import UNFINISHED

_GEOMETRY_TYPES = {
    1: "Point",
    2: "LineString",
    3: "Polygon",
    4: "MultiPoint",
    5: "MultiLineString",
    6: "MultiPolygon",
    7: "GeometryCollection",
}
_HAS_Z = 0x80000000  # in a type code, as GEOS writes it


def other_layers(path: Path) -> list[str]:
    query = "SELECT table_name FROM gpkg_contents WHERE table_name NOT IN ('links', 'sources', 'unmatched')"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            return [name for (name,) in database.execute(query)]
    except sqlite3.Error:  # nothing is there, or no GeoPackage
        return []


def write_geopackage(parts: Iterator[pa.Table], draft: Path, crs: str | None) -> None:
    """The layer `links` has each link with its target's shape, and `sources` each linked source once."""
    sources: list[pa.Table] = []
    kinds: set[int] = set()

    def links() -> Iterator[pa.Table]:
        for part in parts:
            of_source = part.select([name for name in part.column_names if name.startswith("source_")])
            sources.append(_each_source_once(_as_layer(of_source, "source_geometry")))
            kinds.update(_wkb_types(part["target_geometry"]))
            yield _as_layer(part.drop_columns("source_geometry"), "target_geometry")

    with _building(draft) as built:
        # A layer declares its geometry type before its first row, so the links wait in a file.
        waiting = _set_aside(links(), built.with_name("links.arrows"))
        _write_layer(waiting, built, "links", crs, kinds)
        each_once = _each_source_once(pa.concat_tables(sources))
        _write_layer(iter([each_once]), built, "sources", crs, _wkb_types(each_once.columns[-1]))


def write_unmatched_layer(table: pa.Table, draft: Path, crs: str | None) -> None:
    """Rejected rows are among these, so a shape may be missing, empty or nowhere."""
    import shapely

    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(table["geometry"].to_numpy())
    coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
    placed = np.setdiff1d(owners, owners[~np.isfinite(coordinates).all(axis=1)])
    with _building(draft) as built:
        layer, kinds = _as_layer(table, "geometry"), _wkb_types(table["geometry"])
        _write_layer(iter([layer]), built, "unmatched", crs, kinds, unplaced=len(table) - len(placed))


@contextmanager
def _building(draft: Path) -> Iterator[Path]:
    """Where to build a GeoPackage, in a folder of its own. It is moved to `draft` once it is whole."""
    # pyogrio takes these characters for parts of a URL, so under such a path the file is built elsewhere.
    beside = None if set(str(draft.parent.absolute())) & set("!;?#") else draft.parent.absolute()
    with TemporaryDirectory(prefix=UNFINISHED, dir=beside) as folder:
        yield (built := Path(folder, "links.gpkg"))
        shutil.move(built, draft)


def _set_aside(tables: Iterator[pa.Table], path: Path) -> Iterator[pa.Table]:
    """Writes all of `tables` to `path` at once, and gives them back one by one."""
    first = next(tables)
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, first.schema, options=options) as writer:
        for table in chain([first], tables):
            writer.write_table(table)

    def read() -> Iterator[pa.Table]:
        with pa.OSFile(str(path)) as file:
            yield from (pa.Table.from_batches([batch]) for batch in pa.ipc.open_stream(file))

    return chain([first.slice(0, 0)], read())


def _wkb_types(column: pa.ChunkedArray) -> set[int]:
    """The type codes in a column of little-endian WKB."""
    data, starts = to_blobs(column.drop_null())
    codes = data[starts[:-1][np.diff(starts) > 0, None] + np.arange(1, 5)]
    return set(np.unique(codes.view("<u4")).tolist())


def _geometry_type(kinds: set[int]) -> str:
    """pyogrio's name for the one type of a layer with these WKB type codes."""
    flat = {kind & ~_HAS_Z for kind in kinds}
    if len(flat) != 1 or (name := _GEOMETRY_TYPES.get(min(flat))) is None:
        return "Unknown"
    return name if flat == kinds else f"{name} Z"


def _each_source_once(table: pa.Table) -> pa.Table:
    return table.take(np.unique(table["source_row"].to_numpy(), return_index=True)[1])


def _as_layer(table: pa.Table, geometry: str) -> pa.Table:
    """Columns in types and names that SQLite holds without loss, with the geometry last."""
    columns: dict[str, pa.ChunkedArray] = {}
    for name in table.drop_columns(geometry).column_names:
        column = flat_column(table[name])
        too_wide = column.type == pa.uint64() or pa.types.is_decimal(column.type)
        columns[_unused(name, columns)] = column.cast(pa.string()) if too_wide else column
    columns[_unused("geom", columns)] = table[geometry]
    return pa.table(columns)


def _unused(name: str, taken: Iterable[str]) -> str:
    """SQLite takes names that differ only in case for the same."""
    lowered = {other.lower() for other in taken}
    while name.lower() in lowered:
        name += "_"
    return name


def _write_layer(
    tables: Iterator[pa.Table], draft: Path, layer: str, crs: str | None, kinds: set[int], unplaced: int = 0
) -> None:
    """`kinds` are the WKB type codes of all the rows. `unplaced` rows have no box for the spatial index."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    first = next(tables)
    geometry = first.column_names[-1]
    rows = 0
    interruption: BaseException | None = None

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal rows, interruption
        try:
            for table in chain([first], tables):
                rows += len(table)
                yield from table.to_batches()
        except (Exception, KeyboardInterrupt) as error:  # GDAL would flatten it into a message of its own
            interruption = error

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(first.schema, batches()),
                draft,
                layer=layer,
                driver="GPKG",
                geometry_name=geometry,
                geometry_type=_geometry_type(kinds),
                crs=crs or None,
                dataset_options={"VERSION": "1.2"},  # older QGIS warns about later versions
                layer_options={"FID": _unused("fid", first.column_names), "GEOMETRY_NAME": geometry},
            )
        if interruption:
            raise interruption
        # GDAL commits and builds the spatial index on closing, where a full disk raises nothing.
        with closing(sqlite3.connect(draft)) as database:
            for name, least in ((layer, rows), (f"rtree_{layer}_{geometry}", rows - unplaced)):
                if database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] < least:
                    raise sqlite3.DataError(f"rows of '{name}' are missing")
    except (DataLayerError, DataSourceError, sqlite3.Error) as error:
        raise OSError(
            f"The GeoPackage could not be written in {draft.parents[1]} ({error}). Is the disk full?"
        ) from error
