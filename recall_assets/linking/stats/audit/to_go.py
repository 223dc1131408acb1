"""A range for the verdicts that an audit still needs. Nothing here bears on the guarantee."""

from typing import NamedTuple

WIDTH, SLACK = 2.5, 25  # the top over the bottom, and verdicts on top of that. A wider range says too little


class Scaling(NamedTuple):
    """From the planner's forecast to the bottom of the range. `python -m benchmarks.to_go` fits it."""

    share: float = 0.45
    damping: float = 0.03  # a forecast that is many times the verdicts behind it is mostly too high


FITTED = Scaling()


def verdicts_to_go(spent: int, waiting: int, later: int, scaling: Scaling = FITTED) -> tuple[int, int]:
    """`waiting` verdicts are asked for already, and the planner expects `later` more.

    >>> verdicts_to_go(spent=300, waiting=40, later=260)
    (131, 352)
    """
    expected = waiting + later
    least = max(waiting, int(scaling.share * expected / (1 + scaling.damping * expected / max(spent, 1))))
    return least, int(WIDTH * least + SLACK)
