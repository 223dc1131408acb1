"""Preparing one batch of a layer: each row becomes a valid shape in the shared CRS, or a rejection."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from recall_assets.arrays.columns import Blobs, pack, to_arrow, to_blobs, to_numpy
from recall_assets.errors import InputError
from recall_assets.linking.geometry import wkb
from recall_assets.linking.geometry.coordinates import crs as systems
from recall_assets.linking.geometry.coordinates import degrees
from recall_assets.linking.geometry.coordinates.antimeridian import wrapped
from recall_assets.linking.geometry.coordinates.datums import missing_grid_warning
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.coordinates.placeholders import Spot, placeholder_warnings, spots_of
from recall_assets.linking.geometry.coordinates.reprojection import Reprojection, as_published
from recall_assets.linking.geometry.covers import extent_of
from recall_assets.linking.geometry.rewriting import geometries_at, with_rows, without_rows
from recall_assets.linking.geometry.shapes import Measures, Shapes, flatten, measure
from recall_assets.linking.geometry.validity import repairs
from recall_assets.readers import Batch
from recall_assets.settings import Settings

NOT_HELD = "cannot be reprojected to the shared CRS"
OFF_THE_MAP = "no place on Earth has these coordinates, so nothing can be measured there"


class Findings(NamedTuple):
    """What one batch showed, to be judged over the whole layer by `Preparation.conclude`."""

    crs: str | None  # the batch's own
    extent: np.ndarray | None  # in that CRS, if the batch was reprojected
    ranges: degrees.RangeCheck
    jumps: int  # shapes with an edge wider than 180 degrees
    lost: int  # shapes that the shared CRS cannot hold
    rejections: Counter[str] | None  # by reason. None if any row is usable
    spots: list[Spot]  # in its own CRS, to find placeholders by


class Prepared(NamedTuple):
    geometry: Blobs  # canonical WKB; a rejected row is empty
    measures: Measures
    problems: dict[int, str]  # why a row of the batch was rejected or repaired
    moved: int  # coordinates put back on their published value
    findings: Findings
    as_read: Blobs  # `geometry` before it was reprojected or repaired


@dataclass(frozen=True)
class Preparation:
    name: str
    side: str
    crs: str | None  # the one to link in
    settings: Settings
    wraps: bool = False  # longitudes past 180 are brought back to -180..180
    published_in: str | None = None  # the other layer's CRS in degrees, whose vertices this one may share

    def __call__(self, batch: Batch, first_row: int) -> Prepared:
        problems = _reader_problems(batch.table["problem"])
        geometry, moved = self._canonical(given_wkb(batch), batch.crs, problems, first_row)
        as_read, (shapes, measures) = geometry, _flat(geometry)
        unusable, ranges = self._unusable(measures.box, batch.crs, first_row)
        if unusable:
            problems.update(unusable)
            geometry = without_rows(geometry, np.array(list(unusable)))
            shapes, measures = _flat(geometry)
        extent = None if systems.same(batch.crs, self.crs) else extent_of(measures.box)
        jumps = int(np.count_nonzero(measures.widest_edge > 180)) if systems.in_degrees(batch.crs) else 0
        spots, lost = spots_of(measures.box), []
        if (changed := self._harmonised(geometry, shapes, measures.box, batch.crs)) is not None:
            had_shape = measures.vertices > 0
            geometry, _ = self._canonical(changed, self.crs, problems, first_row)
            shapes, measures = _flat(geometry)
            lost = np.flatnonzero(had_shape & (measures.vertices == 0)).tolist()
            problems.update(dict.fromkeys(lost, NOT_HELD))
        if repaired := repairs(geometry, shapes):
            geometry = self._replaced(geometry, repaired, problems)
            _, measures = _flat(geometry)
        rejections = None if measures.vertices.any() else Counter(problems.values())
        findings = Findings(batch.crs, extent, ranges, jumps, len(lost), rejections, spots)
        return Prepared(geometry, measures, problems, moved, findings, as_read)

    def conclude(self, findings: Sequence[Findings]) -> list[str]:
        """The layer's warnings, from the findings of all its batches in order.

        Raises `InputError` if its coordinates are labelled wrongly, or none of its rows is usable.
        """
        warnings = sum((each.ranges for each in findings), degrees.RangeCheck()).warnings(
            self.name, self.side
        )
        self._check_usable([each.rejections for each in findings])
        for own in dict.fromkeys(each.crs for each in findings):
            spots = (spot for each in findings if each.crs == own for spot in each.spots)
            warnings += placeholder_warnings(spots, own)
        if jumps := sum(each.jumps for each in findings):
            warnings.append(
                f"Shapes with an edge wider than 180 degrees: {jumps:,}. Such an edge is taken as drawn. "
                "If it should cross the antimeridian, split the shape there, or set crs to a system that "
                "spans it."
            )
        if self.crs is None:
            return warnings
        if lost := sum(each.lost for each in findings):
            warnings.append(
                f"Shapes rejected because {systems.parsed(self.crs).name} cannot hold them whole: {lost:,}. "
                + (
                    "Check the layer's CRS."
                    if systems.is_geographic(self.crs)
                    else "To link them, set crs to EPSG:4326."
                )
            )
        for crs in dict.fromkeys(each.crs for each in findings if each.crs and each.extent is not None):
            extent = extent_of(np.array([each.extent for each in findings if each.crs == crs]))
            if not np.isnan(extent).any() and (warning := missing_grid_warning(crs, self.crs, extent)):
                warnings.append(warning)
        return list(dict.fromkeys(warnings))

    def _check_usable(self, rejections: list[Counter[str] | None]) -> None:
        if None not in rejections and (reasons := sum(filter(None, rejections), Counter[str]())):
            reason, count = min(reasons.items(), key=lambda item: (-item[1], item[0]))
            raise InputError(
                f"{self.name} has no usable shape in its {reasons.total():,} rows. The commonest reason, "
                f"in {count:,} of them: {reason}. Check its CRS, and that the right column is read as "
                f"the geometry (--{self.side}-geometry)."
            )

    def _canonical(
        self, given: Blobs, crs: str | None, problems: dict[int, str], first_row: int
    ) -> tuple[Blobs, int]:
        limits, sizes = self.settings.limits, np.diff(given.starts)
        if sizes.max(initial=0) > limits.geometry_bytes:
            row = first_row + int(sizes.argmax())
            raise limits.exceeded("geometry_bytes", f"Row {row} of {self.name} has {sizes.max():,} bytes")
        result = wkb.canonical(
            given, self.settings.restore_precision and systems.in_degrees(crs), limits.nesting
        )
        for row in np.flatnonzero(result.status).tolist():
            status = result.status[row]
            if status == wkb.TOO_DEEP:
                raise limits.exceeded("nesting", f"Row {first_row + row} of {self.name} nests collections")
            if sizes[row] or row not in problems:  # a row that came without a shape keeps its first reason
                problems[row] = wkb.REASONS[status]
        return result.wkb, result.moved

    def _unusable(
        self, boxes: np.ndarray, crs: str | None, first_row: int
    ) -> tuple[dict[int, str], degrees.RangeCheck]:
        """The rows that are nowhere on Earth, with the reason."""
        if systems.in_degrees(crs):
            rows, ranges = degrees.check_range(boxes, first_row)
            return dict.fromkeys(rows.tolist(), degrees.REASON), ranges
        measured = self.settings.measures_distance or self.settings.measures_overlap
        if not measured or not systems.same(crs, self.crs) or ground_of(crs).covers(extent_of(boxes)):
            return {}, degrees.RangeCheck()
        rows = np.flatnonzero(np.isnan(ground_of(crs).spheres(boxes)[:, 3]) & ~np.isnan(boxes[:, 0]))
        return dict.fromkeys(rows.tolist(), OFF_THE_MAP), degrees.RangeCheck()

    def _harmonised(
        self, geometry: Blobs, shapes: Shapes, boxes: np.ndarray, crs: str | None
    ) -> Blobs | None:
        """WKB that is reprojected, wrapped, restored or simplified. None if there was nothing to do."""
        changed = None
        if crs and self.crs and not systems.same(crs, self.crs):
            changed = Reprojection(crs, self.crs, short_way=self.settings.crs is not None)(
                geometry, shapes
            ).wkb
        elif crs and self.wraps:
            changed = wrapped(geometry, shapes, boxes, systems.half_turn(crs))
        elif crs and self.published_in:
            changed = as_published(geometry, shapes, crs, self.published_in)
        if self.settings.simplify:
            every = geometries_at(changed or geometry, np.arange(len(boxes)))
            changed = to_blobs(
                pa.array(shapely.to_wkb(shapely.simplify(every, self.settings.simplify)), pa.large_binary())
            )
        return changed

    def _replaced(
        self, geometry: Blobs, repaired: dict[int, tuple[bytes, str]], problems: dict[int, str]
    ) -> Blobs:
        new = wkb.canonical(
            pack([shape for shape, _ in repaired.values()]), False, self.settings.limits.nesting + 1
        )
        for (row, (_, reason)), status in zip(repaired.items(), new.status, strict=True):
            problems[row] = "a polygon of no area" if status == wkb.EMPTY else reason
        return with_rows(geometry, np.array(list(repaired)), new.wkb)


def given_wkb(batch: Batch) -> Blobs:
    column = batch.table["geometry"]
    # Arrow lets a null keep bytes behind it; taking every row drops them.
    return to_blobs(column.take(to_arrow(np.arange(len(column)))) if column.null_count else column)


def _reader_problems(column: pa.ChunkedArray) -> dict[int, str]:
    if column.null_count == len(column):
        return {}
    return dict(
        zip(np.flatnonzero(to_numpy(column.is_valid())).tolist(), column.drop_null().to_pylist(), strict=True)
    )


def _flat(geometry: Blobs) -> tuple[Shapes, Measures]:
    shapes = flatten(geometry)
    return shapes, measure(shapes)
