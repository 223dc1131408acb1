"""A GeoDataFrame or GeoSeries that the caller already holds."""

from collections.abc import Iterator
from typing import Any

import geopandas
import numpy as np
import pyarrow as pa
import shapely

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.column_names import distinct_names, find
from recall_assets.readers.columnar import nested
from recall_assets.readers.columnar.pandas_values import from_pandas, has_repeats, index_outranks
from recall_assets.readers.format_reader import FormatReader


class FrameReader(FormatReader):
    def __init__(self, name: str, spec: LayerSpec, limits: Limits) -> None:
        super().__init__(name, spec, limits)
        frame = spec.path
        if isinstance(frame, geopandas.GeoSeries):
            frame = geopandas.GeoDataFrame(geometry=frame.rename("geometry"))
        labels = distinct_names([_name(label, frame.columns.nlevels > 1) for label in frame.columns])
        series = dict(zip(labels, (values for _, values in frame.items()), strict=True))
        shapes = [label for label, values in series.items() if values.dtype.name == "geometry"]
        active = _name(frame.active_geometry_name, frame.columns.nlevels > 1)
        if active not in shapes and len(shapes) == 1 and frame.columns.nlevels > 1:
            active = shapes[0]  # `agg` renames the column, and leaves none active
        if spec.geometry is None and active not in shapes:
            raise InputError(f"There is no active geometry column in {name}. Choose one with set_geometry().")
        geometry = series[self.require(spec.geometry or active, shapes, "geometry")].array
        self._geometry = np.asarray(geometry)
        self.stated_rows = len(geometry)
        if spec.crs is None and geometry.crs is not None:
            self.crs = crs.declared(geometry.crs.srs, name, self.option("crs"))

        names = [label for label in series if label not in shapes]
        for level in frame.index.names:
            if level is not None and find(str(level), names) is None:
                series[str(level)] = frame.index.get_level_values(level)
                names.append(str(level))
        spelt = {
            spelling: series[name]
            for name, label in zip(labels, frame.columns, strict=True)
            if isinstance(label, tuple) and name not in shapes
            for spelling in (str(label), _name(label, True))
        }
        self._columns = self._take(spelt | series, names, list(spelt), frame.index)
        self.types = {column: array.type for column, array in self._columns.items()}

    def _take(
        self, series: dict[str, Any], names: list[str], aliases: list[str], index: Any
    ) -> dict[str, pa.Array]:
        inner = nested.resolve(self, names, lambda name: from_pandas(series[name]))
        chosen = self.select(names, on_request=[*aliases, *inner])
        columns = {
            column: nested.pick(from_pandas(series[inner[name].column]), inner[name].steps)
            if name in inner
            else from_pandas(series[name], column == "id")
            for column, name in chosen.items()
        }
        by_index = "id" not in chosen or (
            self.spec.id is None
            and index_outranks(chosen["id"], index.names)
            and has_repeats(columns["id"])
            and index.is_unique
        )
        return columns | {"id": from_pandas(index, is_id=True)} if by_index else columns

    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        ends = np.cumsum(16 * shapely.get_num_coordinates(self._geometry).astype(np.int64) + 64)
        self.limits.check_geometry_bytes(int(np.diff(ends, prepend=0).max(initial=0)) - 64, self.name)
        stops = np.flatnonzero(np.diff(ends // max_bytes)) + 1
        for start, stop in zip([0, *stops], [*stops, len(ends)], strict=True):
            wkb = shapely.to_wkb(self._geometry[start:stop])
            chunk = {column: array[start:stop] for column, array in self._columns.items()}
            yield chunk | {"geometry": pa.array(wkb, pa.large_binary())}


def _name(label: Any, has_levels: bool) -> str:
    """A column's label as text. Levels are joined, so that ("people", "sum") is people_sum."""
    if has_levels and isinstance(label, tuple):
        return "_".join(str(level) for level in label if level != "")
    return str(label)
