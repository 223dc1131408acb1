"""A layer as its user knows it: every column, and the shapes as they were before any repair."""

import json
import os
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from recall_assets.arrays.columns import to_arrow
from recall_assets.errors import InputError
from recall_assets.layer_spec import ALL_COLUMNS, LayerSpec
from recall_assets.limits import Limits
from recall_assets.linking.engine.rows import ATTRIBUTE, attribute_columns
from recall_assets.readers import LayerReader, open_layer
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.formats import OGR_FORMATS
from recall_assets.readers.paths import find_datasets

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from pandas import Series

BATCH_BYTES = 2**24
_FID_NAMES = ("fid", "objectid", "ogc_fid")
_ID_IS_NO_COLUMN = ("OSM", "GeoJSON")  # formats in which an id stands beside the attributes


@dataclass(frozen=True)
class Origin:
    """Where a linked layer came from. Files are read again when they are wanted, and must be unchanged."""

    spec: LayerSpec
    limits: Limits
    datasets: tuple[Dataset, ...]  # none for a frame
    stamps: tuple[Any, ...]

    @staticmethod
    def of(spec: LayerSpec, limits: Limits) -> "Origin":
        """`spec` names local files, or holds a frame."""
        if hasattr(spec.path, "geometry"):  # a copy, so that sorting the frame in place moves no row of ours
            return Origin(replace(spec, path=spec.path.copy(deep=False)), limits, (), ())
        spec = replace(
            spec, path=tuple(Path(os.fsdecode(path)).expanduser().absolute() for path in spec.paths)
        )
        datasets = tuple(find_datasets(spec, limits, []))
        return Origin(spec, limits, datasets, _stamps(datasets))

    def frame(self, rows: np.ndarray | None = None) -> "GeoDataFrame":
        """Every row, or some ascending ones, with the index and columns that GeoPandas would read."""
        import geopandas

        if self.datasets and not self._is_geoparquet():
            return self._from_table(*self.table(rows), rows)
        try:
            given = geopandas.read_parquet(self.datasets[0].path) if self.datasets else self.spec.path
        except shapely.errors.ShapelyError:  # a row that was rejected or repaired
            return self._from_table(*self.table(rows), rows)
        frame = given.to_frame("geometry") if isinstance(given, geopandas.GeoSeries) else given
        if self.spec.geometry in frame.columns:
            frame = frame.set_geometry(self.spec.geometry)
        if self.spec.crs is not None:
            frame = frame.set_crs(self.spec.crs, allow_override=True)
        return frame if rows is None else frame.iloc[rows]

    def table(self, rows: np.ndarray | None = None) -> tuple[pa.Table, "GeoSeries"]:
        """The id and the attributes of every row, or of some ascending ones, and their shapes."""
        import geopandas
        import pandas

        reader = self._open()
        tables, shapes, first = [], [], 0
        for batch in reader.batches(BATCH_BYTES):
            table, end = batch.table, first + len(batch.table)
            if rows is not None:
                table = table.take(to_arrow(rows[slice(*np.searchsorted(rows, [first, end]))] - first))
            wkb = table["geometry"].to_numpy(zero_copy_only=False)
            series = geopandas.GeoSeries(_shapes(wkb), crs=batch.crs)
            shapes.append(series if batch.crs == reader.crs else series.to_crs(reader.crs))
            tables.append(table.select(["id", *attribute_columns(table.schema)]))
            first = end
        return pa.concat_tables(tables), pandas.concat(shapes, ignore_index=True)

    def coordinate_columns(self) -> list[str]:
        """The columns of a table from which its points are read. They are among its attributes too."""
        points = (getattr(file.reader, "points", None) for file in self._open().files if not file.is_extract)
        return list(dict.fromkeys(name for each in points if each for name in each.names))

    def typed_columns(self) -> dict[str, pa.Array]:
        """The columns that workbooks hold wholly as numbers, or wholly as dates. `table` has them as text."""
        if not self._is_workbook():
            return {}
        typed = {name: _typed(cells) for name, cells in self._stored_values().items()}
        return {name: column for name, column in typed.items() if column is not None}

    def _open(self) -> LayerReader:
        self._require_unchanged()
        return open_layer(replace(self.spec, columns=(ALL_COLUMNS, *self.spec.columns)), self.limits)

    def _from_table(self, table: pa.Table, shapes: Any, rows: np.ndarray | None) -> "GeoDataFrame":
        import geopandas
        import pandas

        columns = {name.removeprefix(ATTRIBUTE): table[name] for name in attribute_columns(table.schema)}
        positions = to_arrow(np.arange(len(table)) if rows is None else rows.astype(np.int64))
        at_hand = (pa.chunked_array([positions]), *columns.values())
        if self.datasets[0].format in _ID_IS_NO_COLUMN and not any(map(table["id"].equals, at_hand)):
            columns = {"id": table["id"], **columns}
        if self.datasets[0].format in OGR_FORMATS:
            columns = self._as_stated(columns)
        if "geometry" in columns:
            columns["geometry_"] = columns.pop("geometry")
        attributes = pa.table(columns).to_pandas(date_as_object=False) if columns else None
        if attributes is not None and self._is_workbook():
            for name, cells in self._stored_values().items():
                values = pandas.Series(cells.tolist())
                chosen = values if rows is None else values.iloc[rows].reset_index(drop=True)
                attributes["geometry_" if name == "geometry" else name] = chosen
        frame = geopandas.GeoDataFrame(attributes, geometry=shapes)
        return frame if rows is None else frame.set_axis(rows)

    def _stored_values(self) -> dict[str, "Series"]:
        """The columns of workbooks with their numbers and dates. Each cell keeps its own type."""
        import pandas

        from recall_assets.readers.tables.table import TableReader

        readers = [file.reader for file in self._open().files]
        sheets = [each.stored_values() for each in readers if isinstance(each, TableReader)]
        if len(sheets) < len(readers):  # in key=value folders, which stay text
            return {}
        whole = pandas.concat([pandas.DataFrame(sheet, dtype=object) for sheet in sheets])
        return {name.removeprefix(ATTRIBUTE): whole[name] for name in whole if name.startswith(ATTRIBUTE)}

    def _as_stated(self, columns: dict[str, pa.ChunkedArray]) -> dict[str, pa.ChunkedArray]:
        """Without the FID, which is no field, and with whole numbers as wide as the file states them."""
        from recall_assets.readers.gis.ogr import OgrReader

        stated = OgrReader(self.datasets[0], self.spec, self.limits).stated_types()
        return {
            name: column.cast(pa.int64())
            if stated.get(name) == "int64" and column.type == pa.int32()
            else column
            for name, column in columns.items()
            if name in stated or name in self.spec.columns or name.lower() not in _FID_NAMES
        }

    def _is_workbook(self) -> bool:
        return {each.format for each in self.datasets} == {"workbook"}

    def _is_geoparquet(self) -> bool:
        """One such file may hold a pandas index and types, which only GeoPandas restores."""
        self._require_unchanged()
        first, *others = self.datasets
        if others or first.format != "Parquet" or first.partition or first.member:
            return False
        described = json.loads((pq.read_metadata(first.path).metadata or {}).get(b"geo", "{}"))
        return self.spec.geometry in (None, *described.get("columns", ())) and "primary_column" in described

    def _require_unchanged(self) -> None:
        if self.datasets and _stamps(find_datasets(self.spec, self.limits, [])) != self.stamps:
            raise InputError(
                f"{self.datasets[0]} has changed since it was linked, so rows may have moved. Link it again."
            )


def in_crs(shapes: "GeoSeries", crs: str | None) -> "GeoSeries":
    """As they are, where either CRS is unknown."""
    return shapes.to_crs(crs) if crs and shapes.crs else shapes


def _typed(cells: "Series") -> pa.Array | None:
    """None unless the filled cells are all numbers, or all dates. Dates that are all midnights are days."""
    filled, values = cells.dropna().tolist(), cells.where(cells.notna(), None).tolist()
    kinds = set(map(type, filled))
    if kinds == {int}:
        return pa.array(values, pa.int64())
    if float in kinds and kinds <= {int, float}:
        return pa.array([None if each is None else float(each) for each in values], pa.float64())
    if kinds == {datetime}:
        moments = pa.array(values, pa.timestamp("us"))
        return moments.cast(pa.date32()) if all(each.time() == time() for each in filled) else moments
    return None


def _shapes(wkb: np.ndarray) -> np.ndarray:
    """An unclosed ring is closed, and what GEOS cannot read is None."""
    with np.errstate(invalid="ignore"):  # a row with a NaN has been rejected already
        return shapely.from_wkb(wkb, on_invalid="fix")


def _stamps(datasets: Any) -> tuple[Any, ...]:
    files = [file for dataset in datasets for file in dataset.files()]
    return tuple((file, file.stat().st_size, file.stat().st_mtime_ns) for file in files)
