"""How a table's points are read, given the columns of their coordinates, and what casts doubt on that."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from recall_assets.errors import InputError
from recall_assets.readers.crs import normalise
from recall_assets.readers.format_reader import FormatReader
from recall_assets.readers.tables.angle_columns import Angle
from recall_assets.readers.tables.cells import Sample
from recall_assets.readers.tables.coordinate_names import label
from recall_assets.readers.tables.coordinates_text import PairColumn, PointColumns, coordinates_of, split_pair
from recall_assets.readers.tables.hemisphere_columns import HemisphereColumns
from recall_assets.readers.tables.hemispheres import signs, spelling
from recall_assets.readers.tables.late_parts import RowsWith, with_late_parts
from recall_assets.readers.tables.minute_columns import MinuteColumns
from recall_assets.readers.tables.split_points import SplitColumns

Point = tuple[float, float]
_NO_POSITION = (
    "max",
    "err",
    "acc",
    "uncert",
    "prec",
    "sd",
    "std",
    "sigma",
    "delta",
    "diff",
    "offset",
    "span",
)
_SAME_DEGREES, _SAME_UNITS = 5e-4, 1.0  # a copy may be rounded to the second, or to the metre
_SAME_REGION = 0.1  # as a share of projected coordinates. Far from them, price_x and price_y are no place


def points_in(
    reader: FormatReader, names: Sequence[str], sample: Sample, rows_with: RowsWith
) -> PointColumns | None:
    """The reader of the one or two columns `names` and of their parts, or None if they hold no coordinates.

    Any doubts are added to the warnings of `reader`.
    """
    points: PointColumns
    if len(names) == 2:
        points = _two_columns(reader, names, sample)
        if (longer := with_late_parts(sample, points.names, rows_with)) is not sample:
            points = _two_columns(reader, names, longer)
    else:
        cells = [cell for cell in sample[names[0]] if cell]
        if 2 * sum(split_pair(cell) is not None for cell in cells) <= len(cells):
            return None
        points = PairColumn(reader.name, names[0], cells)
        is_signed = any("-" in cell for cell in cells)
        if not is_signed and (unused := _south_or_west(with_late_parts(sample, names, rows_with))):
            points.warnings.append(_left_out(reader.name, unused, names))
    reader.warnings += points.warnings
    if len(names) == 2 and reader.spec.geometry is None and (rival := _rival(reader, points, sample)):
        reader.warnings.append(
            f"{reader.name} has a second pair of coordinate columns, {_listed(rival)}. Its points were read "
            f"from {_listed(names)}. Name the right pair with {reader.option('geometry')}."
        )
    return points


def sampled_points(points: PointColumns, sample: Sample) -> list[Point | None]:
    return [coordinates_of(points.point(row)) for row in _rows(points.names, sample)]


def could_be_degrees(points: Sequence[Point | None]) -> bool:
    small = [max(map(abs, point)) <= 360 for point in points if point]
    return 2 * sum(small) >= len(small)


def _two_columns(reader: FormatReader, names: Sequence[str], sample: Sample) -> PointColumns:
    file = reader.name
    angles = [Angle("x", [names[0]]), Angle("y", [names[1]])]
    minutes = MinuteColumns(angles, sample, has_crs=reader.spec.crs is not None)
    hemispheres = HemisphereColumns(angles, sample)
    suspects = dict.fromkeys([*minutes.doubtful, *hemispheres.doubtful])
    if any(len(angle.names) > 1 for angle in angles):
        points: PointColumns = SplitColumns(file, angles, sample)
    else:
        points = PointColumns(file, names, _rows(names, sample))
    if minutes.assumed:
        points.warnings.append(
            f"The columns {_listed(minutes.assumed)} of {file} have no names, and were read as minutes and "
            f"seconds of {_listed(names)}. Name them min and sec if that is right, and otherwise if not."
        )
    if hemispheres.unsigned:
        points.warnings.append(
            f"In {file}, the numbers under {_listed(hemispheres.unsigned)} were read as north or east, since "
            "none is negative, but the header says south or west. If it is right, give them a minus sign."
        )
    if doubtful := [name for name in suspects if name not in points.names]:
        points.warnings.append(_left_out(file, doubtful, names))
    return points


def _south_or_west(sample: Sample) -> list[str]:
    """The columns that are called a hemisphere of a coordinate, and hold an S or a W."""
    return [
        name
        for name, cells in sample.items()
        if (found := label(name)).part == "hemisphere"
        and found.axis
        and -1 in map(signs(found.axis, named=False).get, map(spelling, cells))
    ]


def _left_out(file: str, columns: Sequence[str], names: Sequence[str]) -> str:
    return (
        f"In {file}, {_listed(columns)} may give minutes, seconds or a hemisphere for {_listed(names)}, "
        "and that was left out. If so, name the columns lat_deg, lat_min, lat_sec and lat_hemisphere "
        "(N or S), and likewise for lon, or save signed decimal degrees."
    )


def _rival(reader: FormatReader, points: PointColumns, sample: Sample) -> list[str] | None:
    """Another pair of columns that may be the one meant. A copy of the same places is none."""
    own = None
    for pair in _other_pairs([name for name in sample if name not in points.names]):
        try:
            others = sampled_points(_two_columns(reader, pair, sample), sample)
        except InputError:
            continue
        own = own or sampled_points(points, sample)
        is_plain = label(pair[0]).is_angle or not label(pair[0]).rest
        if not any(others) or not (is_plain or _same_region(own, others)):
            continue
        if points.in_degrees and not could_be_degrees(others):  # projected, as many tables also give them
            if _is_projected(reader.spec.crs):
                return pair
        elif _differ(own, others, _SAME_DEGREES if could_be_degrees(own) else _SAME_UNITS):
            return pair
    return None


def _other_pairs(names: Sequence[str]) -> Iterator[list[str]]:
    """The x and y columns whose names are alike but for the axis, and for a number."""
    groups: dict[tuple[bool, str], dict[str, list[str]]] = defaultdict(lambda: {"x": [], "y": []})
    for name in names:
        found = label(name)
        if found.axis and found.part in (None, "degrees") and not found.rest.startswith(_NO_POSITION):
            groups[found.is_angle, found.rest.rstrip("0123456789")][found.axis].append(name)
    for group in groups.values():
        yield from map(list, zip(group["x"][:1], group["y"][:1], strict=False))


def _differ(own: Sequence[Point | None], others: Sequence[Point | None], tolerance: float) -> bool:
    return any(
        one is None or max(abs(one[0] - other[0]), abs(one[1] - other[1])) > tolerance
        for one, other in zip(own, others, strict=True)
        if other
    )


def _same_region(own: Sequence[Point | None], others: Sequence[Point | None]) -> bool:
    pairs = [
        (complex(*one), complex(*other)) for one, other in zip(own, others, strict=True) if one and other
    ]
    return 2 * sum(abs(one - other) < _SAME_REGION * abs(one) for one, other in pairs) > len(pairs)


def _is_projected(crs: str | None) -> bool:
    if crs is None:
        return False
    import pyproj

    return pyproj.CRS(normalise(crs, "", "")).is_projected


def _rows(names: Sequence[str], sample: Sample) -> list[tuple[str, ...]]:
    return list(zip(*(sample[name] for name in names), strict=True))


def _listed(names: Sequence[str]) -> str:
    *first, last = (f"'{name}'" for name in names)
    return f"{', '.join(first)} and {last}" if first else last
