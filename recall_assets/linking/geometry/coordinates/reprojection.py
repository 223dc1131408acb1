"""Taking shapes into another CRS so that they cover the same ground there, or not at all.

An edge is straight in the CRS that it was drawn in, and gains vertices where it would bend in the other.
Longitude and latitude hold every shape, if need be cut at the antimeridian. A projection holds a shape
unless it folds (a vertex does not come back), tears (an edge leaps) or turns inside out there.
"""

from typing import NamedTuple

import numpy as np
import shapely

from recall_assets.arrays.columns import Blobs
from recall_assets.linking.geometry.coordinates import crs as systems
from recall_assets.linking.geometry.coordinates.antimeridian import cut_where_it_jumps
from recall_assets.linking.geometry.coordinates.ground import ground_of
from recall_assets.linking.geometry.rewriting import (
    geometries_at,
    trimmed,
    with_coordinates,
    with_geometries,
    without_rows,
)
from recall_assets.linking.geometry.shapes import SHELL, Shapes
from recall_assets.linking.geometry.wkb import LARGEST, NOISE, PUBLISHED

# Lengths are in metres, where a map is true to scale.
MOST_BEND = 1.0  # about what a datum shift is good to. An edge of some 7 km bends as much
SHORT_EDGE = 1000.0  # an edge that is shorter in both systems bends by centimetres
LEAP = 2000.0  # more than the steps between neighbouring datum shifts, and far less than any tear
MOST_STRETCH = 1000  # of an edge. Past this it has leapt
LARGE_IMAGE = 1e6  # a polygon that is inside out surrounds much of the map
LATTICE = 33  # samples along each side of a box
MOST_NOISE = 1e-5  # in a projection's units. A place with several coordinates must not move to another
SEAM = 1e-7  # degrees, or 1 cm: a longitude this near 180 is on the antimeridian


class Reprojected(NamedTuple):
    wkb: Blobs  # not yet canonical. A row that the CRS cannot hold is empty
    whole: bool  # no shape was lost, and none had to be cut


class Reprojection:
    """From `crs` to `to`. With `short_way`, an edge wider than 180 degrees crosses the antimeridian."""

    def __init__(self, crs: str, to: str, short_way: bool = False) -> None:
        self._crs, self._transformer = crs, systems.transformer(crs, to)
        self._to, self._half = to, systems.half_turn(to) if systems.is_geographic(to) else None
        self._joins_seam = systems.in_degrees(crs) and systems.spans_antimeridian(to)
        self._short_way = short_way and self._joins_seam
        self._metres, self._metres_there = ground_of(crs).metres_per_unit, ground_of(to).metres_per_unit

    def __call__(self, wkb: Blobs, shapes: Shapes) -> Reprojected:
        """`shapes` is the canonical `wkb`, flattened."""
        shapes = trimmed(shapes)
        if not len(shapes.xy):
            return Reprojected(wkb, True)
        image = self._forward(shapes.xy)
        is_edge = np.ones(len(image), bool)  # an edge is known by its first vertex
        is_edge[shapes.first_vertex[1:] - 1] = False
        edge, added, failed = self._added_vertices(shapes.xy, image, is_edge)
        failed |= np.isnan(image[:, 0] + image[:, 1])
        doubtful = self._half is None and self.smooth_image(_extent(shapes.xy)) is None
        if doubtful:
            failed |= ~self._comes_back(shapes.xy, image)
        new = shapes._replace(
            xy=np.insert(image, edge + 1, added, 0) if len(edge) else image,
            first_vertex=shapes.first_vertex + np.searchsorted(edge, shapes.first_vertex),
        )
        lost = _rows_of(shapes, np.flatnonzero(failed))
        result = without_rows(with_coordinates(wkb, shapes, new), lost)
        if self._half:
            rows = np.setdiff1d(self._crossing(new, self._half), lost)
            return Reprojected(self._cut(result, wkb, rows, self._half), not len(rows) and not len(lost))
        if self._joins_seam:
            result = self._joined(result, shapes)
        if doubtful:
            inside_out = self._inside_out(result, wkb, np.setdiff1d(self._large_areas(new), lost))
            result, lost = without_rows(result, inside_out), np.append(lost, inside_out)
        return Reprojected(result, not len(lost))

    def smooth_image(self, box: np.ndarray) -> np.ndarray | None:
        """The box of the image of `box`, if it plainly holds no fold, tear or seam. Else None."""
        xy = np.stack(np.meshgrid(*np.linspace(box[:2], box[2:], LATTICE).T), -1)
        image = self._forward(xy)
        for lines in (image, image.swapaxes(0, 1)):
            # Of three samples in a row the middle one lies near the middle, and beside a tear at one end.
            off_centre = _length(lines[1:-1] - (lines[:-2] + lines[2:]) / 2)
            if not (off_centre <= 0.05 * _length(lines[2:] - lines[:-2]) + LEAP / self._metres_there).all():
                return None
        xy, image = xy.reshape(-1, 2), image.reshape(-1, 2)
        return _extent(image) if self._comes_back(xy, image).all() else None

    def _forward(self, xy: np.ndarray) -> np.ndarray:
        if self._joins_seam:  # both sides of the seam get the very same coordinates
            xy = np.where(_on_seam(xy[..., :1], 180) & [True, False], 180.0, xy)
        image = systems.transformed(self._transformer, xy)
        image[np.abs(image) > LARGEST] = np.nan
        if self._half:
            x = image[..., 0]
            x -= np.where(np.abs(x) > self._half + SEAM, 2 * self._half * np.rint(x / (2 * self._half)), 0)
            np.copysign(self._half, x, out=x, where=_on_seam(x, self._half))
        return image

    def _comes_back(self, xy: np.ndarray, image: np.ndarray) -> np.ndarray:
        back, ground = systems.transformed(self._transformer, image, "INVERSE"), ground_of(self._crs)
        good = _length(back - xy) * self._metres <= LEAP
        # A pole, or a place on the antimeridian, has several coordinates.
        good[~good] = np.linalg.norm(ground.xyz(back[~good]) - ground.xyz(xy[~good]), axis=1) <= LEAP
        return good

    def _step(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """From one image to another, in metres. In longitude, the short way round."""
        step = end - start
        if self._half:
            step[:, 0] -= 2 * self._half * np.rint(step[:, 0] / (2 * self._half))
        return step * self._metres_there

    def _added_vertices(
        self, xy: np.ndarray, image: np.ndarray, is_edge: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Halves edges until they no longer bend.

        Returns the edge and the image of each added vertex, in order, and for each edge whether it tears.
        """
        longest = np.maximum(
            _length(np.diff(xy, axis=0)) * self._metres, _length(self._step(image[:-1], image[1:]))
        )
        edge = np.flatnonzero(is_edge[:-1] & (longest > SHORT_EDGE))
        start, end, start_image, end_image = xy[edge], xy[edge + 1], image[edge], image[edge + 1]
        if self._short_way:
            end[:, 0] -= 360 * np.sign(end[:, 0] - start[:, 0]) * _jumps(end[:, 0] - start[:, 0])
        torn, place, width = np.zeros(len(xy), bool), np.zeros(len(edge)), 1.0
        found = [(edge[:0], place[:0], image[:0])]
        while len(edge):
            middle, chord = (start + end) / 2, self._step(start_image, end_image)
            # The quarters, since an edge that bends like an S has its middle on the chord.
            offsets = (self._step(start_image, self._forward((middle + each) / 2)) for each in (start, end))
            bend = np.maximum(*(_off_chord(offset, chord) for offset in offsets))
            length, bent = _length(end - start) * self._metres, bend > MOST_BEND
            leaps = np.isnan(bend)
            if self._half is None:
                leaps |= (_length(chord) > LEAP + MOST_STRETCH * length) & (bent | (length < SHORT_EDGE))
            torn[edge[leaps]] = True
            halved = bent & (length > MOST_BEND) & ~torn[edge]
            edge, place, middle, width = edge[halved], place[halved], middle[halved], width / 2
            middle_image = self._forward(middle)
            found.append((edge, place + width, middle_image))
            edge, place = np.append(edge, edge), np.append(place, place + width)
            start, end = np.vstack([start[halved], middle]), np.vstack([middle, end[halved]])
            start_image = np.vstack([start_image[halved], middle_image])
            end_image = np.vstack([middle_image, end_image[halved]])
        edge, place, added = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((place, edge))
        return edge[order], added[order], torn

    def _crossing(self, new: Shapes, half: float) -> np.ndarray:
        edges = np.flatnonzero(np.abs(np.diff(new.xy[:, 0])) > half)
        return _rows_of(new, edges[~np.isin(edges + 1, new.first_vertex)])

    def _cut(self, result: Blobs, wkb: Blobs, rows: np.ndarray, half: float) -> Blobs:
        poles = systems.transformed(self._transformer, np.array([[0, -half / 2], [0, half / 2]]), "INVERSE")
        pairs = zip(geometries_at(result, rows), geometries_at(wkb, rows), strict=True)
        return with_geometries(result, rows, [cut_where_it_jumps(*pair, poles, half) for pair in pairs])

    def _joined(self, result: Blobs, shapes: Shapes) -> Blobs:
        """Polygons that were cut at the antimeridian, without the cut."""
        rows = _rows_of(shapes, np.flatnonzero(_on_seam(shapes.xy[:, 0], 180)))
        found = geometries_at(result, rows)
        areas = np.isin(
            shapely.get_type_id(found), (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
        )
        joined = shapely.make_valid(found[areas], method="structure", keep_collapsed=False)
        return with_geometries(result, rows[areas], joined)

    def _large_areas(self, new: Shapes) -> np.ndarray:
        starts = new.first_vertex[:-1]
        size = (np.maximum.reduceat(new.xy, starts) - np.minimum.reduceat(new.xy, starts)).max(1)
        return _rows_of(new, starts[(new.role == SHELL) & (size * self._metres_there > LARGE_IMAGE)])

    def _inside_out(self, result: Blobs, wkb: Blobs, rows: np.ndarray) -> np.ndarray:
        """The rows in which a point inside some polygon lands outside the shape's image."""
        parts, of_part = geometries_at(wkb, rows), np.arange(len(rows))
        while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
            parts, index = shapely.get_parts(parts, return_index=True)
            of_part = of_part[index]
        asked = shapely.area(parts) > 0
        if self._short_way:  # such a polygon's inside is not the one that was drawn
            asked &= [
                not _jumps(np.diff(shapely.get_coordinates(part)[:, 0])).any() for part in parts
            ] or False
        inside = self._forward(shapely.get_coordinates(shapely.point_on_surface(parts[asked])))
        images, placed = geometries_at(result, rows)[of_part[asked]], ~np.isnan(inside.sum(1))
        placed[placed] = shapely.dwithin(
            images[placed], shapely.points(inside[placed]), LEAP / self._metres_there
        )
        return np.unique(rows[of_part[asked][~placed]])


def as_published(wkb: Blobs, shapes: Shapes, crs: str, degrees: str) -> Blobs | None:
    """Projected shapes, with each vertex that came from published degrees put exactly where those project.

    It is `restore_precision` for a projection: a vertex that is shared with a layer in `degrees` stays
    shared, whichever of the two is reprojected. None if no vertex moves.
    """
    shapes, project = trimmed(shapes), systems.transformer(degrees, crs)
    found = systems.transformed(project, shapes.xy, "INVERSE")
    published = np.rint(found * PUBLISHED) / PUBLISHED
    noisy = (np.abs(published - found) <= NOISE).all(1)
    xy = shapes.xy.copy()
    restored = systems.transformed(project, published[noisy])
    xy[noisy] = np.where(np.abs(restored - xy[noisy]) <= MOST_NOISE, restored, xy[noisy])
    return None if np.array_equal(xy, shapes.xy) else with_coordinates(wkb, shapes, shapes._replace(xy=xy))


def runs_off_the_map(box: np.ndarray, crs: str) -> bool:
    """Whether a box in a projection reaches past the map's edge, onto ground that is drawn elsewhere."""
    unproject, _ = systems.unprojection(crs)
    corners = box.reshape(2, 2)
    back = systems.transformed(unproject, systems.transformed(unproject, corners), "INVERSE")
    return bool((np.abs(back - corners)[:, 0] * ground_of(crs).metres_per_unit > LEAP).any())


def _rows_of(shapes: Shapes, vertices: np.ndarray) -> np.ndarray:
    return np.unique(np.searchsorted(shapes.first_vertex[shapes.first_chain], vertices, "right") - 1)


def _extent(xy: np.ndarray) -> np.ndarray:
    x, y = xy.T
    return np.array([x.min(), y.min(), x.max(), y.max()])


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2)


def _off_chord(offset: np.ndarray, chord: np.ndarray) -> np.ndarray:
    """How far a point lies from a chord, both given from the chord's start."""
    share = np.clip((offset * chord).sum(1) / ((chord**2).sum(1) + 1e-100), 0, 1)
    return _length(offset - share[:, None] * chord)


def _on_seam(longitude: np.ndarray, half: float) -> np.ndarray:
    return np.abs(np.abs(longitude) - half) <= SEAM


def _jumps(degrees: np.ndarray) -> np.ndarray:
    """An edge from -180 to 180 goes all the way round, and jumps nothing."""
    return (np.abs(degrees) > 180) & (np.abs(degrees) < 360 - 2 * SEAM)
