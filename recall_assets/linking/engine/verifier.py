"""What passes between the stages and a verifier."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

Choice = TypeVar("Choice")


class Round(NamedTuple):
    """One drawing of the samples. Its outputs are stored under all of this."""

    name: str | None
    seed: int
    confidence: float  # this round's share of the job's
    budget: int | None  # what earlier rounds have left of the job's
    provisional: bool = False  # it goes only as far as the verdicts on record, while others are awaited


class Asked(NamedTuple):
    """Pairs to be checked. Each array has a row for each."""

    pairs: np.ndarray  # as `Pairs` numbers them
    looks: np.ndarray  # which look at the pair this is, from 0
    source_row: np.ndarray
    target_row: np.ndarray
    matrix: np.ndarray  # UNKNOWN until it is computed


class Verdicts(NamedTuple):
    outcome: np.ndarray  # bools, or else NO, YES or SKIPPED. Only a job with a precision below 1 takes a skip
    matrix: np.ndarray
    geos_fallbacks: int = 0


@dataclass
class AwaitingReview(Exception):
    """Raised by a verifier whose verdicts come later. The stage is run again when they have."""

    batch: Path
    pairs: int
    remaining: int
    answered: int  # pairs, in this round so far
    looks: int  # at those
    new_pairs: int | None  # since the last version of the data, in an audit that goes on
    other_targets: list[dict[str, Any]]  # the verdicts that they would still take
    to_go: tuple[int, int] | None = None  # a range around `remaining`, from an audit

    def described(self) -> dict[str, Any]:
        return {
            "batch": str(self.batch),
            "pairs": self.pairs,
            "remaining": self.remaining,
            "remaining_range": self.to_go and list(self.to_go),
            "new_pairs": self.new_pairs,
            "message": str(self),
        }

    def __str__(self) -> str:
        new = "" if self.new_pairs is None else f"Pairs that are new in this version: {self.new_pairs:,}. "
        needed = " to ".join(f"{each:,}" for each in dict.fromkeys(self.to_go or [self.remaining]))
        waiting = "1 pair awaits" if self.pairs == 1 else f"{self.pairs:,} pairs await"
        return (
            f"{new}{waiting} a verdict, of about {needed} still needed. Open "
            f"{self.batch.with_suffix('.html')}, or write yes or no in the verdict column of {self.batch}."
        )
