"""What each format gives to a layer, and how it picks the id, geometry and attribute columns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from recall_assets.arrays.columns import binaries, strings
from recall_assets.errors import InputError, suggestion
from recall_assets.layer_spec import ALL_COLUMNS, LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.column_names import GEOMETRY_NAMES, ID_NAMES, find, well_known
from recall_assets.readers.documents.replies import Reply

ATTRIBUTE = "attr:"


class NoGeometryError(InputError):
    """A table has no column of geometry. Among the sheets of a workbook, that one is not a layer."""


class FormatReader(ABC):
    """Reads one file of a layer. Making one reads its header, and leaves nothing open."""

    crs: str | None = None  # the file's own
    crs_is_from_columns = False  # such as `epsg`, without which it would have none
    stated_rows: int | None = None  # by its header. Only estimates rest on it
    types: dict[str, pa.DataType]  # of "id", where the file has ids, and of each "attr:" column

    def __init__(self, name: str, spec: LayerSpec, limits: Limits) -> None:
        self.name, self.spec, self.limits = name, spec, limits
        self.warnings: list[str] = []
        self.column_names: Sequence[str] = ()  # all that could be carried
        self.reply = Reply()

    @abstractmethod
    def columns(self, max_bytes: int) -> Iterator[dict[str, pa.Array]]:
        """The rows in chunks: "geometry", the columns in `types`, and "problem" where there may be one."""

    def option(self, field: str) -> str:
        return option(self.spec, field)

    def guessed_encoding(self) -> None:
        self.warnings.append(
            f"{self.name} is not UTF-8, and was read as Windows-1252. "
            f"If ids or names look wrong, set {self.option('encoding')}."
        )

    def require(self, wanted: str, names: Sequence[str], field: str) -> str:
        found = find(wanted, names)
        if found is None:
            raise InputError(
                f"{self.name} has no column '{wanted}', named by {self.option(field)}. "
                f"{suggestion(wanted, names)}"
            )
        return found

    def select(
        self, names: Sequence[str], default_id: str | None = None, on_request: Sequence[str] = ()
    ) -> dict[str, str]:
        """For "id" and each "attr:" column, the name that holds it. `*` leaves out those `on_request`."""
        self.column_names, chosen = names, {}
        if self.spec.id is not None:
            chosen["id"] = self.require(self.spec.id, [*names, *on_request], "id")
        elif (name := well_known(ID_NAMES, names) or default_id) is not None:
            chosen["id"] = name
        for wanted in self.spec.columns:
            if wanted == ALL_COLUMNS:
                # JSON allows half of a surrogate pair in a name, and Arrow does not.
                chosen |= {ATTRIBUTE + name.encode(errors="replace").decode(): name for name in names}
            else:
                chosen[ATTRIBUTE + wanted] = self.require(wanted, [*names, *on_request], "columns")
        for wanted in self.spec.compared:
            chosen[ATTRIBUTE + wanted] = self.require(wanted, [*names, *on_request], "compare")
        return chosen

    def named_geometry(self, names: Sequence[str]) -> list[str]:
        """The column, or the x and y columns, that the user named."""
        wanted = self.spec.geometry
        if wanted is None:
            return []
        pair = wanted.split(",") if wanted.count(",") == 1 and wanted not in names else [wanted]
        try:
            return [self.require(name.strip(), names, "geometry") for name in pair]
        except InputError as error:
            raise NoGeometryError(*error.args) from None

    def one_geometry(self, names: Sequence[str]) -> str:
        """Among columns that all hold geometry: the one named, the only one, or the one with a usual name."""
        if self.spec.geometry is not None:
            return self.require(self.spec.geometry, names, "geometry")
        if found := names[0] if len(names) == 1 else well_known(GEOMETRY_NAMES, names):
            return found
        raise InputError(
            f"{self.name} has geometry in several columns: {', '.join(names)}. "
            f"Name one with {self.option('geometry')}."
        )

    def no_geometry(self, names: Sequence[str]) -> InputError:
        return NoGeometryError(
            f"{self.name} has no column of WKT or WKB, nor longitude and latitude columns, among: "
            f"{', '.join(name[:40] for name in names[:20])}. "
            f"Name one, or an x,y pair, with {self.option('geometry')}."
        )


def option(spec: LayerSpec, field: str) -> str:
    """How a user sets `field`, for messages."""
    if field == "compare":  # one option for both layers
        return "--compare or --on-attribute ('compare' or 'on_attribute' in datasets.toml)"
    return f"--{spec.side}-{field} ('{field}' in datasets.toml)"


def choose_layer(name: str, layers: Sequence[str], spec: LayerSpec) -> str:
    if spec.layer is None:
        if len(layers) == 1:
            return layers[0]
        raise InputError(
            f"{name} has several layers: {', '.join(layers)}. Name one with {option(spec, 'layer')}."
        )
    found = find(spec.layer, layers)
    if found is None:
        raise InputError(f"{name} has no layer '{spec.layer}'. {suggestion(spec.layer, layers)}")
    return found


class Shape(NamedTuple):
    """A row's geometry. With both WKB and a problem, it was repaired."""

    wkb: bytes | None
    problem: str | None = None


def shape_columns(shapes: Sequence[Shape]) -> dict[str, pa.Array]:
    return {
        "geometry": binaries([shape.wkb for shape in shapes]),
        "problem": strings([shape.problem for shape in shapes]),
    }


def chunks(sized: Iterable[tuple[int, Any]], max_bytes: int) -> Iterator[list[Any]]:
    """Lists of items from (size, item) pairs, kept small because Python objects are not."""
    chunk, total = [], 0
    for size, item in sized:
        chunk.append(item)
        total += size + 200
        if total >= min(max_bytes, 4 * 2**20):
            yield chunk
            chunk, total = [], 0
    if chunk:
        yield chunk
