"""A coarse bitmap of the ground that a tile's areas take, so that later shapes can keep off it."""

import math

import numpy as np

from recall_assets.arrays.compiled import inlined, kernel

SIDE = 100.0  # of a standard tile, in the units that shapes are drawn in
PIXELS = 16  # to a unit
STAMPS = 2.0  # pixels between the 3 by 3 stamps that mark an area: near enough to leave no gap


def bare_ground(side: float) -> np.ndarray:
    pixels = int(side * PIXELS)
    return np.zeros((pixels, pixels), np.bool_)


@inlined
def is_free(ground: np.ndarray, x: float, y: float) -> bool:
    """Ground beyond the tile is never free: what lies there is not known."""
    column, row = x * PIXELS, y * PIXELS
    return 0 <= column < len(ground) and 0 <= row < len(ground) and not ground[int(row), int(column)]


@inlined
def is_clear(ground: np.ndarray, x: float, y: float, dx: float, dy: float) -> bool:
    """Whether a step from (x, y) stays on free ground."""
    steps = int(max(abs(dx), abs(dy)) * PIXELS) + 1
    dx, dy = dx / steps, dy / steps
    step = steps
    while step and is_free(ground, x + step * dx, y + step * dy):
        step -= 1
    return step == 0


@kernel
def occupy(ground: np.ndarray, rungs: np.ndarray) -> None:
    """Mark the quadrangles between an area's rungs, and about a pixel around them."""
    last = len(ground) - 1
    for k in range(len(rungs) - 1):
        ax, ay, bx, by = rungs[k, 0], rungs[k, 1], rungs[k, 2], rungs[k, 3]
        cx, cy, dx, dy = rungs[k + 1, 0], rungs[k + 1, 1], rungs[k + 1, 2], rungs[k + 1, 3]
        along = math.ceil(
            max(abs(cx - ax), abs(cy - ay), abs(dx - bx), abs(dy - by)) * PIXELS / STAMPS + 0.01
        )
        across = math.ceil(
            max(abs(bx - ax), abs(by - ay), abs(dx - cx), abs(dy - cy)) * PIXELS / STAMPS + 0.01
        )
        for i in range(along + 1):
            t = i / along
            x, y = ax + t * (cx - ax), ay + t * (cy - ay)
            step_x, step_y = (bx + t * (dx - bx) - x) / across, (by + t * (dy - by) - y) / across
            for j in range(across + 1):
                column = min(max(int((x + j * step_x) * PIXELS), 1), last - 1)
                row = min(max(int((y + j * step_y) * PIXELS), 1), last - 1)
                for near in range(row - 1, row + 2):
                    ground[near, column - 1] = ground[near, column] = ground[near, column + 1] = True
