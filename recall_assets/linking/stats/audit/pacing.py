"""The plan of an audit's next batch: its design, and where it ends. Nothing here bears on the guarantee."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from recall_assets.linking.stats.audit.bounds import Findings
from recall_assets.linking.stats.audit.checkpoint import Checkpoint
from recall_assets.linking.stats.audit.evidence import ACCEPTED, REJECTED
from recall_assets.linking.stats.audit.goal import Goal
from recall_assets.linking.stats.audit.history import Choice, History
from recall_assets.linking.stats.audit.model import BANDS, CENTRES, Candidates, Fit, band_of
from recall_assets.linking.stats.audit.planning import LAST_STEP, LEAST_WEIGHT, Design, choose_design
from recall_assets.linking.stats.checks import SKIPPED, UNCHECKED, YES

BATCH_SHARE = 0.6  # of the verdicts that are expected to be needed, since the model will improve
LEAST_BATCH = 25  # a smaller one is not worth a reviewer's round trip, unless it may be the last
LEAST_GROWTH, MOST_GROWTH = 0.05, 0.7  # a batch over the verdicts so far: few rounds, but no long wrong turn
LEAST_SHARE = 0.1  # of 1 - confidence for either side, in case the first forecast is wrong
UNUSED_SHARE = 0.01  # for the accepted side at a precision of 1, in case that is lowered later
HEAD_SHARE = 0.2  # of all the verdicts expected: at a precision of 1, these go to the top whatever the model
HEAD_GROWTH = 0.2  # a batch from the top of the ranking, over the verdicts so far
LEAST_HEAD = 10
HEAD_WEIGHT = 1e6  # so that its pairs are drawn before a level can rise
BUDGET_SHARE = 0.7  # of the budget left, that a design may expect to need: forecasts err
LEAST_RECALL = 0.2  # that a short budget aims at
LEAST_STEP = 1e-12  # of a level that is high enough already
BISECTIONS = 14  # find a level to 0.2%
MARGIN = 1 + 1e-9  # so that rounding leaves no level a hair short


@dataclass(frozen=True)
class Planner:
    """`believed` and `hoped` have a verdict by pair. They differ where one awaits a second look."""

    candidates: Candidates
    fit: Fit
    latest: Checkpoint
    believed: np.ndarray  # the likelier
    hoped: np.ndarray  # that of its side
    goal: Goal
    left: int  # of the budget, once those looks are taken
    surplus: int  # links that the cardinality rules out

    @cached_property
    def bands(self) -> np.ndarray:
        return band_of(self.candidates.ranked(self.fit.coefficients))

    def forecast(self, checkpoint: Checkpoint | None = None) -> Design:
        """The design that is expected to be cheapest from the latest checkpoint, or from another.

        Under a short budget it aims at a lower recall first, so that precision is certified in time.
        """
        checkpoint, goal = checkpoint or self.latest, self.goal
        evidence, findings = checkpoint.evidence, checkpoint.findings(self.believed, goal).less(self.surplus)
        design_for = partial(
            choose_design, evidence, findings, self.bands, self.fit, lowest_cut=self.candidates.lowest_cut
        )
        design = design_for(goal)
        while not goal.best_effort and self.left < min(
            design.verdicts.sum() / BUDGET_SHARE, evidence.unchecked.sum()
        ):
            if (goal := goal.lowered()).recall < LEAST_RECALL:
                break
            lower = design_for(goal)
            if lower.verdicts.sum() < 1:  # that much is certified already
                break
            design = lower
        return design

    def verdicts_for(self, goal: Goal) -> float:
        """How many more that goal is expected to take, whatever the budget."""
        if not self.latest.evidence.unchecked.any():
            return 0.0
        return float(replace(self, goal=goal, left=len(self.bands)).forecast().verdicts.sum())

    def expected_missing(self, links: np.ndarray) -> float:
        """The matches outside `links` (n,), by the calibrated model. It is an estimate, with no guarantee."""
        left_out = np.isin(self.believed[: len(links)], (UNCHECKED, SKIPPED)) & ~links
        return float(self.fit.probability[self.bands[left_out]].sum())

    def estimates(self, cut: int) -> list[float] | None:
        """Likewise the recall and the precision of the verified matches and the pairs from that band up."""
        verdicts = self.believed[: len(self.bands)]
        counts = np.bincount(self.bands[np.isin(verdicts, (UNCHECKED, SKIPPED))], minlength=BANDS)
        verified, matches = np.count_nonzero(verdicts == YES), counts * self.fit.probability
        true, links = verified + matches[cut:].sum(), verified + counts[cut:].sum()
        return [float(true / (true + matches[:cut].sum())), float(true / links)] if links else None

    def next_plan(self, history: History, stalled: bool) -> Choice | None:
        """`stalled` says that the last batch asked nothing at all, so that this one must draw."""
        latest = self.latest
        if self.left <= 0 or not latest.evidence.unchecked.any():
            return None
        design, shares, anew = self.forecast(), latest.shares, False
        if shares and not latest.batches and (spare := history.spare_share()):
            fresh = latest._replace(
                evidence=latest.evidence.anew(), shares=[spare / len(shares)] * len(shares)
            )
            if anew := bool((other := self.forecast(fresh)).verdicts.sum() < design.verdicts.sum()):
                history.take_spare_share()
                latest, design = fresh, other
        needed, asked = design.verdicts.sum(), len(latest.evidence.sample.pairs)
        if len(kind := latest.shares or self.goal.even_shares()) == 1:  # a joint bound, now and for good
            shares = kind
        elif anew or not shares:
            share = float(np.clip(design.verdicts[ACCEPTED] / needed, LEAST_SHARE, 1 - LEAST_SHARE))
            share = UNUSED_SHARE if self.goal.precision == 1 else share
            shares = [(sum(latest.shares) or 1) * each for each in (1 - share, share)]
        size = max(min(BATCH_SHARE * needed, MOST_GROWTH * asked), LEAST_GROWTH * asked, LEAST_BATCH)
        pace: Choice = {"steps": design.steps.tolist()}
        if design.recall == self.goal.recall and not stalled:
            pace = {
                "steps": self._steps_with_luck(latest._replace(shares=shares), design).tolist(),
                "until": 1,
            }
        unchecked = latest.evidence.unchecked
        head = int(np.count_nonzero(unchecked & (self.bands >= design.cut)))
        head = min(max(head, int(HEAD_SHARE * (asked + needed)) - asked), int(np.count_nonzero(unchecked)))
        if self.goal.precision == 1 and head >= LEAST_HEAD:
            size = min(head, max(int(HEAD_GROWTH * asked), LEAST_HEAD))
            pace = self._from_the_top(size)
        return {
            "coefficients": self.fit.coefficients.tolist(),
            "cut": design.cut,
            "weights": design.weights.tolist(),
            **pace,
            "size": min(int(size), self.left),
            "needed": int(needed),
            "estimates": self.estimates(design.cut),
            "shares": shares,
            "anew": anew,
        }

    def _from_the_top(self, size: int) -> Choice:
        """Those that must be verified anyway go first, and no other pair with them.

        They show how rare matches are. One that a sample draws with a small weight would cost many verdicts.
        """
        coefficients = self.fit.coefficients.copy()
        logits = self.candidates.logits(coefficients)[self.latest.evidence.unchecked]
        coefficients[-1] -= np.partition(logits, -size)[-size] - 1e-5  # the batch then has the logits above 0
        weights = np.where(CENTRES > 0, HEAD_WEIGHT, LEAST_WEIGHT).tolist()
        return {"coefficients": coefficients.tolist(), "cut": BANDS, "weights": weights, "steps": [1, 1]}

    def _steps_with_luck(self, checkpoint: Checkpoint, design: Design) -> np.ndarray:
        """The rise of each level that meets the targets if no error is found. No batch goes beyond it."""
        evidence, goal = checkpoint.evidence, self.goal
        findings = checkpoint.findings(self.hoped, goal).less(self.surplus)
        accepted = int(np.count_nonzero(evidence.unchecked & (self.bands >= design.cut)))
        rejected, links = int(np.count_nonzero(evidence.unchecked)) - accepted, findings.verified + accepted
        if goal.is_planned_jointly(findings.joint):
            return _joint_steps(findings, (rejected, accepted), evidence.levels, goal)
        goal = goal.as_two_targets()
        false = _floor(design.false_share * links)
        above = findings.level_for(ACCEPTED, accepted, false) if goal.precision < 1 else np.inf
        false = min(
            false, findings.errors_at(ACCEPTED, accepted, max(above, evidence.levels[ACCEPTED]) * MARGIN)
        )
        missing = _floor((1 - goal.recall) / goal.recall * (links - false)) - findings.undecided
        levels = np.array([findings.level_for(REJECTED, rejected, missing), above]) * MARGIN
        return np.clip(levels - evidence.levels, LEAST_STEP, LAST_STEP)


def _joint_steps(findings: Findings, pairs: tuple[int, int], levels: np.ndarray, goal: Goal) -> np.ndarray:
    """By bisection. `pairs` counts the unchecked ones by side, whose levels keep to one ratio."""
    ratio = np.array([goal.recall / (1 - goal.recall), 1 / (1 - goal.precision)])
    ratio, low, high = ratio / ratio.min(), np.log(LEAST_STEP), np.log(levels.max() + LAST_STEP)
    for _ in range(BISECTIONS):
        tried = np.maximum(np.exp(middle := (low + high) / 2) * ratio, levels)
        met = goal.met_by(findings.certificate_of(*map(np.full, pairs, tried)))
        low, high = (low, middle) if met else (middle, high)
    return np.clip(np.exp(high) * ratio * MARGIN - levels, LEAST_STEP, LAST_STEP)


def _floor(count: float) -> int:
    """A bound that equals its target may round to below it."""
    return int(count / MARGIN)
