"""A range for the verdicts that an audit still needs. Nothing here bears on the guarantee.

An audit runs over far oftener than under. So the bottom of the range is what it would take if the model were
better than its few verdicts can show, and the top leaves room for the errors that it then finds.
"""

from dataclasses import replace
from typing import NamedTuple

from recall_assets.linking.stats.audit.pacing import Planner

WIDTH, SLACK = 2.5, 25  # the top over the bottom, and verdicts on top of that. A wider range says too little


class Hope(NamedTuple):
    """`python -m benchmarks.to_go` fits it."""

    sharpness: float = 1.7  # the power to which each band's odds of a match are raised
    margin: int = 10  # verdicts taken off the forecast


FITTED = Hope()


def hopeful_verdicts(planner: Planner, sharpness: float = FITTED.sharpness) -> float:
    yes, no = planner.fit.probability**sharpness, (1 - planner.fit.probability) ** sharpness
    return replace(planner, fit=planner.fit._replace(probability=yes / (yes + no))).verdicts_for(planner.goal)


def verdicts_to_go(waiting: int, hopeful: float, margin: int = FITTED.margin) -> tuple[int, int]:
    """`waiting` verdicts are asked for already, and count among the `hopeful`.

    >>> verdicts_to_go(waiting=40, hopeful=130), verdicts_to_go(waiting=40, hopeful=45)
    ((120, 325), (40, 125))
    """
    least = max(waiting, int(hopeful) - margin)
    return least, int(WIDTH * least + SLACK)
