"""Circular arcs as lines."""

import numpy as np

_STEP = np.radians(4)  # as GDAL's default, which the curves of a GeoPackage get
_STRAIGHT = 1e-9  # the sine of a bend so slight that the centre is lost in rounding
_RADIUS_ERROR = 0.01  # the share by which an arc's ends may differ in distance from its rounded centre


def arc(start: np.ndarray, middle: np.ndarray, end: np.ndarray, whole: bool = False) -> np.ndarray:
    """The (n, 2) vertices of the arc through three points or, if `whole`, of their circle."""
    # As complex numbers, measured from the start.
    b, c = complex(*(middle - start)), complex(*(end - start))
    turn = (b.conjugate() * c).imag
    if c == 0:  # a circle, given by the ends of a diameter
        centre, whole = b / 2, True
    elif abs(turn) > _STRAIGHT * abs(b) * abs(c):
        centre = 1j * (abs(c) ** 2 * b - abs(b) ** 2 * c) / (2 * turn)
    else:
        return np.array([start, middle, end])
    direction = -1 if turn < 0 else 1
    sweep = 2 * np.pi if whole else (direction * np.angle((c - centre) / -centre)) % (2 * np.pi)
    angles = np.linspace(0, direction * sweep, int(np.ceil(sweep / _STEP)) + 2)
    offsets = centre - centre * np.exp(1j * angles)
    vertices = start + np.column_stack([offsets.real, offsets.imag])
    vertices[0], vertices[-1] = start, start if whole else end
    return vertices


def arc_around(
    start: np.ndarray, end: np.ndarray, centre: np.ndarray, clockwise: bool, minor: bool
) -> np.ndarray:
    """The (n, 2) vertices of an arc. If it ends where it starts, it is a circle unless it is `minor`."""
    first, last = complex(*(start - centre)), complex(*(end - centre))
    if not abs(abs(first) - abs(last)) <= _RADIUS_ERROR * abs(first):
        raise ValueError("the ends of an arc are not on one circle")
    direction = -1 if clockwise else 1

    def turned(angle: float) -> np.ndarray:
        offset = first * np.exp(1j * direction * angle)
        return centre + np.array([offset.real, offset.imag])

    if abs(last - first) > _STRAIGHT * abs(first):
        return arc(start, turned((direction * np.angle(last / first)) % (2 * np.pi) / 2), end)
    if minor:
        return np.array([start, end])
    return np.concatenate([arc(start, turned(np.pi / 2), turned(np.pi), whole=True)[:-1], [end]])
