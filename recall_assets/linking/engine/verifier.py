"""Who says whether a pair is a link: a geometric predicate, the user's function, or people."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np

from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.stats.audit.history import History
from recall_assets.linking.stats.checks import CheckCost, Outlook

if TYPE_CHECKING:
    from recall_assets.linking.engine.stage import Run

Choice = TypeVar("Choice")


class Round(NamedTuple):
    """One drawing of the samples. Its outputs are stored under all of this."""

    name: str | None
    seed: int
    confidence: float  # this round's share of the job's
    budget: int | None  # what earlier rounds have left of the job's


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


class Verifier(Protocol):
    @property
    def judges(self) -> bool:
        """Whether a link is a judgement, for which satisfying the predicate is not enough."""

    @property
    def cost(self) -> CheckCost: ...

    def round(self, run: "Run", outputs: Outputs) -> Round:
        """Asked by every stage after the features."""

    def known(self, run: "Run", outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that were judged before this round, and a bool for each."""

    def history(self, run: "Run", outputs: Outputs) -> History:
        """What an audit of these pairs goes on from."""

    def verdicts(self, run: "Run", outputs: Outputs, asked: Asked, outlook: Outlook) -> Verdicts:
        """May raise `AwaitingReview`. A pair that is left UNCHECKED says that the job's budget is spent."""

    def settle(self, run: "Run", outputs: Outputs, name: str, choose: Callable[[], Choice]) -> Choice:
        """The first JSON value that was chosen under this name in this round, in this run or an earlier."""

    def reopen_skips(self, run: "Run", outputs: Outputs) -> None:
        """Skips have kept the job from its targets, so its next run is to ask about them again."""

    def warnings(self, run: "Run", outputs: Outputs) -> list[str]:
        """Doubts about the verdicts that were reused."""

    def conclude(self, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The summary of its last call to `attempt`, which runs the stages from the layers on."""

    def close(self) -> None: ...


@dataclass
class AwaitingReview(Exception):
    """Raised by a verifier whose verdicts come later. The stage is run again when they have."""

    batch: Path
    pairs: int
    remaining: int
    answered: int  # pairs, in this round so far
    looks: int  # at those
    new_pairs: int | None  # since the last version of the data, in an audit that goes on

    def described(self) -> dict[str, Any]:
        return {
            "batch": str(self.batch),
            "pairs": self.pairs,
            "remaining": self.remaining,
            "new_pairs": self.new_pairs,
            "message": str(self),
        }

    def __str__(self) -> str:
        new = "" if self.new_pairs is None else f"Pairs that are new in this version: {self.new_pairs:,}. "
        return (
            f"{new}{self.pairs:,} pairs await a verdict, of about {self.remaining:,} still needed. Open "
            f"{self.batch.with_suffix('.html')}, or fill in the verdict column of {self.batch}."
        )
