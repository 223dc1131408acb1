"""What one point, or one stretch of edge, adds to a DE-9IM matrix.

While a matrix is being found it is a set of bits, three to a cell: one for each dimension that the cell
is known to have. So findings combine with `|`, in any order and any number of times.
"""

from recall_assets.arrays.compiled import inlined
from recall_assets.linking.geometry.primitives import BOUNDARY, EXTERIOR, INTERIOR

# A stretch of edge lies in the other shape's INTERIOR or EXTERIOR, or else along one of its edges.
ALONG = BOUNDARY  # if both are areas, they lie on the same side of it
BETWEEN = 3  # the two areas lie on opposite sides of it


@inlined
def cell(row: int, column: int, dimension: int) -> int:
    return 1 << 9 * row + 3 * column + dimension


@inlined
def edge_location(dimension: int) -> int:
    """What a shape's edges and lone points are to it, the ends of lines aside."""
    return BOUNDARY if dimension == 2 else INTERIOR


@inlined
def stretch(dimension: int, other_dimension: int, place: int) -> int:
    """The cells shown by a stretch of a shape's edge, or by its lone point, that lies at `place`."""
    on_edge = place in (ALONG, BETWEEN)
    found = cell(
        edge_location(dimension), edge_location(other_dimension) if on_edge else place, min(dimension, 1)
    )
    if dimension < 2:
        return found
    inner = outer = EXTERIOR if on_edge else place  # where its two sides lie in the other shape
    if on_edge and other_dimension == 2:
        inner, outer = (INTERIOR, EXTERIOR) if place == ALONG else (EXTERIOR, INTERIOR)
    return found | cell(INTERIOR, inner, 2) | cell(EXTERIOR, outer, 2)


@inlined
def transposed(found: int) -> int:
    """An octal digit is a cell, and the lowest three are the first row."""
    return (
        found & 0o700_070_007
        | (found & 0o000_700_070) << 6
        | (found & 0o070_007_000) >> 6
        | (found & 0o000_000_700) << 12
        | (found & 0o007_000_000) >> 12
    )


@inlined
def as_code(found: int) -> int:
    """The matrix as `matrices` encodes it: each cell's highest dimension. Two exteriors always meet."""
    found |= cell(EXTERIOR, EXTERIOR, 2)
    code = 0
    for place in range(9):
        bits = found >> 3 * place & 7
        code = code << 2 | (bits > 0) + (bits > 1) + (bits > 3)
    return code
