"""Formats that list features one by one, with no schema. A first pass finds the layers, columns and CRS."""

import json
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.casts import as_text
from recall_assets.arrays.columns import strings, to_arrow
from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers import crs
from recall_assets.readers.column_names import ID_NAMES, well_known
from recall_assets.readers.columnar import nested
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.format_reader import FormatReader, Shape, choose_layer, chunks, shape_columns
from recall_assets.readers.packing import look_ahead


class Feature(NamedTuple):
    geometry: Any  # as the format has it: only the second pass pays for making WKB
    properties: dict[str, Any]
    id: Any = None  # the format's own
    crs: str | None = None
    layer: str | None = None  # in a format that has layers


@dataclass
class _Survey:
    """What the first pass found in one layer."""

    columns: dict[str, set[type]] = field(default_factory=lambda: defaultdict(set))
    nested: dict[str, set[type]] = field(default_factory=lambda: defaultdict(set))
    ids: set[type] = field(default_factory=set)
    systems: set[str | None] = field(default_factory=set)
    has_geometry: bool = False


class FeatureReader(FormatReader):
    """A subclass gives `_features` and `_shape`."""

    default_crs: str | None = crs.WGS84  # of a file that declares none
    id_column: str | None = None  # the format's own key, where that is a column

    def __init__(self, dataset: Dataset, spec: LayerSpec, limits: Limits) -> None:
        super().__init__(str(dataset), spec, limits)
        self._dataset = dataset
        self._declared: set[str | None] = set()  # for the whole file, which may say so after its features
        look_ahead(dataset.path, limits)
        surveys = self._survey()
        self._layer = self._choose(surveys)
        survey = surveys[self._layer]
        found = survey.columns
        default_id = well_known(ID_NAMES, list(found)) or (
            self.id_column if self.id_column in found else None
        )
        self._own_id = bool(survey.ids) and "id" not in found  # a feature's id then reads as that column
        if self._own_id:
            found["id"] = survey.ids
        self._chosen = self.select(list(found), on_request=list(survey.nested))
        if spec.id is None and default_id:
            self._chosen["id"] = default_id
        self._nested = survey.nested.keys() - found.keys()
        kinds = survey.nested | found
        self.types = {column: _arrow_type(kinds[name]) for column, name in self._chosen.items()}
        self._check_geometry_name()
        if spec.crs is None:
            self.crs = self._one_crs(survey.systems | self._declared)

    @abstractmethod
    def _features(self) -> Iterator[Feature]:
        """Every feature of the file. Called once for each pass."""

    @abstractmethod
    def _shape(self, geometry: Any) -> Shape: ...

    def _check_geometry_name(self) -> None:
        if self.spec.geometry is not None:
            self.require(self.spec.geometry, ["geometry"], "geometry")

    def _survey(self) -> dict[str | None, _Survey]:
        surveys: dict[str | None, _Survey] = defaultdict(_Survey)
        paths = nested.requested(self.spec)
        for feature in self._features():
            survey = surveys[feature.layer]
            for name, value in feature.properties.items():
                survey.columns[name].add(_type_of(value))
            for path in paths:
                if (value := nested.look_up(feature.properties, path)) is not None:
                    survey.nested[path].add(_type_of(value))
            if feature.id is not None:
                survey.ids.add(_type_of(feature.id))
            survey.systems.add(feature.crs)
            survey.has_geometry |= feature.geometry is not None
            self.reply.returned += 1
        return surveys

    def _choose(self, surveys: dict[str | None, _Survey]) -> str | None:
        named = [layer for layer in surveys if layer is not None]
        spatial = [layer for layer in named if surveys[layer].has_geometry]
        return choose_layer(self.name, spatial or named, self.spec) if named else None

    def _one_crs(self, declared: set[str | None]) -> str | None:
        found = {crs.declared(name, self.name, self.option("crs")) for name in declared if name}
        if len(found) > 1:
            found = set(map(crs.horizontal, found))
        if len(found) > 1:
            raise InputError(f"{self.name} mixes {' and '.join(sorted(found))}. Export it in one CRS.")
        return found.pop() if found else self.default_crs

    def _rows(self) -> Iterator[tuple[int, tuple[Shape, list[Any]]]]:
        for feature in self._features():
            if feature.layer == self._layer:
                shape = self._shape(feature.geometry)
                values = feature.properties | ({"id": feature.id} if self._own_id else {})
                for path in self._nested:
                    values[path] = nested.look_up(feature.properties, path)
                yield len(shape.wkb or b""), (shape, [values.get(name) for name in self._chosen.values()])

    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        for rows in chunks(self._rows(), max_bytes):
            columns = shape_columns([shape for shape, _ in rows])
            for at, (column, kind) in enumerate(self.types.items()):
                columns[column] = _to_array([values[at] for _, values in rows], kind)
            yield columns


def _type_of(value: Any) -> type:
    """`np.int64` stands for whole numbers that a float would round."""
    if type(value) is int and abs(value) > 2**53:
        return np.int64 if -(2**63) <= value < 2**63 else str
    return type(value)


def _arrow_type(kinds: set[type]) -> pa.DataType:
    kinds = kinds - {type(None)}
    if kinds and kinds <= {int, np.int64}:
        return pa.int64()
    if kinds and kinds <= {int, float}:
        return pa.float64()
    return pa.bool_() if kinds == {bool} else pa.string()


def _to_array(values: list[Any], kind: pa.DataType) -> pa.Array:
    if kind == pa.int64():
        valid = np.array([value is not None for value in values])
        return to_arrow(np.array([value or 0 for value in values], np.int64), valid)
    if kind != pa.string():
        return pa.array(values, kind)
    return strings(
        [
            json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list | bool) else as_text(value)
            for value in values
        ]
    )
