"""The audit, a batch of verdicts at a time.

All that decides a batch's questions passes through `History.settle`. With the same choices on record, a
later run draws the same pairs whatever the targets, the budget and the verdicts now are, and then goes on.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np

from recall_assets.linking.stats import hashing
from recall_assets.linking.stats.audit.checkpoint import Checkpoint, Delivery, Draw
from recall_assets.linking.stats.audit.decay import fit_decay
from recall_assets.linking.stats.audit.evidence import Sample
from recall_assets.linking.stats.audit.goal import Goal
from recall_assets.linking.stats.audit.history import Choice, History
from recall_assets.linking.stats.audit.looks import Decided, Slips, decide, likelier
from recall_assets.linking.stats.audit.model import Candidates
from recall_assets.linking.stats.audit.pacing import Planner
from recall_assets.linking.stats.audit.to_go import hopeful_verdicts, verdicts_to_go
from recall_assets.linking.stats.audit.training import training_sample
from recall_assets.linking.stats.checks import (
    MOST_LOOKS,
    SKIPPED,
    UNCHECKED,
    YES,
    Bounds,
    Checks,
    Forecast,
    OtherTarget,
)
from recall_assets.linking.stats.logistic import sigmoid

TOO_STRICT = "cardinality_too_strict"  # a status
PAIRS_A_VERDICT = 50_000  # a forecast refits the model, so with more pairs it is renewed less often


class Audit:
    """The audit of the pairs that `checks` has no outcome for, once `train` has run."""

    def __init__(
        self, checks: Checks, candidates: Candidates, goal: Goal, seed: int, history: History
    ) -> None:
        self._checks, self._candidates, self.goal, self._seed = checks, candidates, goal, seed
        self._history, self._looks, self._size = history, history.looks, len(checks.outcome)
        first_looks = self._looks[: self._size, 0]
        np.copyto(first_looks, checks.outcome, where=first_looks == UNCHECKED)

        carried = history.carried.sample.pairs if history.carried else np.empty(0, np.int64)
        training = training_sample(history.settle, checks.keys)
        training = training.only(~np.isin(training.pairs, carried))
        known = np.append(np.flatnonzero(checks.outcome), np.arange(self._size, len(self._looks)))
        known = np.setdiff1d(known, np.append(carried, training.pairs))
        others = Sample.chosen(known, np.full(len(known), UNCHECKED, np.int8)).joined(training)
        self._inherited = len(carried) + len(known)  # the pairs of the sample that come first
        self._start = self.latest = Checkpoint.start(history, others, checks.keys, seed)
        self._plan: Choice | None = None  # of the latest batch
        self._draw: Draw | None = None
        self._forecasts: tuple[Checkpoint | None, list[tuple[str, float, float]]] = None, []

    def run(self) -> None:
        """Ask until both targets are met, or the budget or the pairs run out."""
        while plan := self._recorded_plan(self.latest):
            self._follow(plan)
        self._history.keep(self.latest.batches, self.latest.progress)
        self._count_looks_on_record()
        # A budget cuts `remaining` short, which then says nothing of what any target takes.
        self._checks.other_targets = lambda left: self.other_targets(
            None if self._checks.has_budget else left
        )
        while self._checks.left and not self._aim().met_by(self._delivery_at(self.latest).certificate):
            if self._wanted()[1].all():  # every pair drawn has had a first look
                if plan := self._history.settle(_name_after(self.latest), self._next_plan):
                    self._follow(plan)
                    self._history.keep(self.latest.batches, self.latest.progress)
                elif not len(self._wanted()[0]):
                    break
            self._ask()
        self._forecasts = None, []  # any were made before the last verdicts

    def is_met(self) -> bool:
        return self.goal.met_by(self._delivery_at(self.latest).certificate)

    def delivery(self, accepted: np.ndarray | None = None) -> Delivery:
        """From the last batch if it meets the targets, and else from the one that certifies most.

        `accepted` (n,) stands in for that batch's own cut, since the bounds hold for any.
        """
        best, goal = self._delivery_at(self.latest, accepted), self._aim()
        for checkpoint in () if goal.met_by(best.certificate) else self._earlier_checkpoints():
            best = max(
                best, self._delivery_at(checkpoint, accepted), key=lambda each: goal.rank(each.certificate)
            )
        return best

    def planner(self) -> Planner:
        """The model and the forecast as they now stand."""
        sample, hoped, (pairs, _) = self.latest.evidence.sample, self._verdicts(self._looks), self._wanted()
        believed, looks = hoped.copy(), self._looks[pairs]
        hoped[pairs] = sample.expected[np.isin(sample.pairs, pairs)]
        believed[pairs] = np.where(looks[:, 0] == UNCHECKED, hoped[pairs], looks[:, 0])
        if self._plan and self.goal.mistakes:  # a model that has not seen these looks tells errors from slips
            logits = self._candidates.only(pairs).logits(np.array(self._plan["coefficients"]))
            believed[pairs] = likelier(looks, logits, self.goal.mistakes)
        fit = self._candidates.fit(believed[: self._size], self._checks.keys)
        if self.goal.precision == 1:  # only `certify` audits at that, and its items have no features
            fit = fit_decay(self._candidates, believed[: self._size], fit)
        left = self._checks.left - len(pairs)
        return Planner(
            self._candidates, fit, self.latest, believed, hoped, self._aim(), left, self._surplus()
        )

    def other_targets_at_the_end(self) -> list[OtherTarget]:
        """None where something other than verdicts is lacking."""
        met = self.goal.met_by(self.delivery().certificate)
        return self.other_targets(0 if met else None) if met or self.shortfall == "budget_exhausted" else []

    def other_targets(self, remaining: int | None = None) -> list[OtherTarget]:
        """The verdicts that looser and stricter targets would still take, if its own take `remaining`.

        Early forecasts are far better in their ratios than in their sizes, so only the ratios are used.
        """
        if self._forecasts[0] is not self.latest:
            planner, drawn = self.planner(), len(self.latest.evidence.sample.pairs)
            goals = [("", 0.0, self.goal), *self.goal.neighbours()]
            self._forecasts = (
                self.latest,
                [(name, each, drawn + planner.verdicts_for(goal)) for name, each, goal in goals],
            )
        (*_, own), *others = self._forecasts[1]
        spent = int(np.count_nonzero(self._looks[self.latest.evidence.sample.pairs, 0]))
        scale = 1 if remaining is None or not own else (spent + remaining) / own
        most = np.inf if self.goal.mistakes else len(self._looks) - spent
        return [
            OtherTarget(name, each, round(np.clip(scale * total - spent, 0, most)))
            for name, each, total in others
        ]

    @property
    def verdicts(self) -> np.ndarray:
        """(n,) SKIPPED also stands for a pair whose looks have not yet decided it."""
        verdicts = self._verdicts(self._looks)[: self._size]
        looked_at = self._looks[: self._size, 0] != UNCHECKED
        return np.where(looked_at & (verdicts == UNCHECKED), SKIPPED, verdicts)

    @property
    def logits(self) -> np.ndarray:
        """(n,) by the model that made the last cut, or by a new one if this version has made none."""
        coefficients = np.array(self._plan["coefficients"]) if self._plan else self.planner().fit.coefficients
        return self._candidates.logits(coefficients)

    @property
    def repeats(self) -> int:
        """The second and third looks that this version has taken."""
        return int(np.count_nonzero(self._looks[:, 1:])) - self._history.earlier_repeats

    @property
    def skipped(self) -> int:
        return int(np.count_nonzero(self._verdicts(self._looks)[: self._size] == SKIPPED))

    @property
    def shortfall(self) -> str:
        """The status of a target that is not met."""
        if self._is_hopeless():
            return TOO_STRICT
        if self.latest.evidence.unchecked.any() or len(self._wanted()[0]):
            return "budget_exhausted"
        if self._surplus() > self.skipped:
            return TOO_STRICT
        return "too_many_skipped" if self.skipped else "too_many_mistakes"

    def slips(self, in_this_version: bool = False) -> Slips:
        sample = self.latest.evidence.sample.only(slice(self._inherited * in_this_version, None))
        return Slips.of(self._looks[sample.pairs], sample.expected)

    def _delivery_at(self, checkpoint: Checkpoint, accepted: np.ndarray | None = None) -> Delivery:
        if accepted is not None:
            checkpoint = checkpoint._replace(accepted=accepted, cut=0.0)
        verdicts, cardinality = self._verdicts(self._looks), self._candidates.cardinality
        if not cardinality:
            return checkpoint.delivery(verdicts, self.goal, lambda whole: whole)
        # A yes beats any score, and of two the likelier wins.
        logits = (
            self._candidates.logits(np.array(self._plan["coefficients"]))
            if self._plan
            else self._candidates.prior
        )
        merit = sigmoid(logits.astype(float)) + (verdicts[: self._size] == YES)
        return checkpoint.delivery(verdicts, self.goal, lambda whole: whole.within(cardinality, merit))

    def _surplus(self) -> int:
        return self._delivery_at(self.latest).surplus if self._candidates.cardinality else 0

    def _aim(self) -> Goal:
        """Where the recall is out of reach, the precision is still worth certifying."""
        return (
            self.goal._replace(recall=self.goal.recall / 3, best_effort=False, f_score=None)
            if self._is_hopeless()
            else self.goal
        )

    def _is_hopeless(self) -> bool:
        """Whether the cardinality has ruled out so many matches that no further verdict could help."""
        if not (cardinality := self._candidates.cardinality) or not (surplus := self._surplus()):
            return False
        return cardinality.most_links / (cardinality.most_links + surplus) < self.goal.recall

    def _recorded_plan(self, checkpoint: Checkpoint) -> Choice | None:
        return self._history.settle(_name_after(checkpoint), lambda: None)

    def _next_plan(self) -> Choice | None:
        stalled = bool(
            self._plan and self._draw and not len(self._draw.batch.pairs) and not self._plan.get("repeats")
        )
        plan = self.planner().next_plan(self._history, stalled)
        return plan and plan | {"repeats": len(self._wanted()[0])}

    def _follow(self, plan: Choice) -> None:
        self._plan, self._draw = plan, self.latest.draw(plan, self._candidates)
        self.latest = self._draw.whole()

    def _earlier_checkpoints(self) -> Iterator[Checkpoint]:
        """They are drawn again, since each takes as much memory as the audit."""
        checkpoint = self._start
        while checkpoint.batches < self.latest.batches and (plan := self._recorded_plan(checkpoint)):
            yield checkpoint
            checkpoint = checkpoint.draw(plan, self._candidates).whole()
        if self._draw:
            yield self._draw.as_far_as_answered(self._looks[:, 0])

    def _count_looks_on_record(self) -> None:
        """Those that earlier runs took in this version are part of what it has spent."""
        checks, pairs = self._checks, self.latest.evidence.sample.pairs
        skipped_before = (np.arange(len(pairs)) < self._inherited) & (self._looks[pairs, 0] == SKIPPED)
        pairs = pairs[(pairs < self._size) & (self._looks[pairs, 0] != UNCHECKED) & ~skipped_before]
        if len(pairs := pairs[checks.outcome[pairs] == UNCHECKED]):
            checks.count(pairs, self._looks[pairs, 0])
        checks.spent += self.repeats

    def _decided(self, looks: np.ndarray) -> Decided:
        """By place in the sample."""
        sample = self.latest.evidence.sample
        return decide(looks[sample.pairs], sample.expected, self.goal.mistakes)

    def _verdicts(self, looks: np.ndarray) -> np.ndarray:
        """By pair. One outside the sample may have been judged for another round."""
        verdicts = looks[:, 0].copy()
        verdicts[self.latest.evidence.sample.pairs] = self._decided(looks).verdicts
        return verdicts

    def _wanted(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of the sample that want a look, and which one that is."""
        pairs, decided = self.latest.evidence.sample.pairs, self._decided(self._looks)
        wanted = (decided.verdicts == UNCHECKED) & (pairs < self._size)
        return pairs[wanted], decided.looks[wanted]

    def _ask(self) -> None:
        """First looks go in the order of their clocks, and the others at random places among them."""
        pairs, looks = self._wanted()
        chance = hashing.uniforms(
            self._checks.keys[pairs], self._seed + hashing.REPEATS + self.latest.batches
        )
        firsts = np.cumsum(looks == 0)
        order = np.argsort(np.where(looks == 0, firsts, 1 + chance * firsts.max(initial=0)), kind="stable")
        pairs, looks, surplus = pairs[order], looks[order], self._surplus()

        def with_(outcomes: np.ndarray, known: np.ndarray) -> np.ndarray:
            known[pairs[: len(outcomes)], looks[: len(outcomes)]] = outcomes
            return known

        def bounds(so_far: np.ndarray) -> Bounds:
            now = self._as_answered(with_(so_far, self._looks.copy()))
            findings = now.latest.findings(self._verdicts(now._looks), self.goal).less(surplus)
            certificate = findings.certificate(now.latest.evidence, now.latest.accepted)
            return *certificate.bounds, certificate.f_score(self.goal.beta)

        hoped_for: dict[int, float] = {}  # the verdicts in all, from this batch's first

        def forecast(so_far: np.ndarray) -> Forecast:
            answered = int(np.count_nonzero(so_far))
            if (step := answered // (1 + self._size // PAIRS_A_VERDICT)) not in hoped_for:
                hoped_for[step] = answered + self._as_answered(with_(so_far, self._looks.copy()))._hoped_for()
            least, most = verdicts_to_go(len(pairs) - answered, hoped_for[step] - answered)
            possible = len(self._looks) * (MOST_LOOKS if self.goal.mistakes else 1) - spent - answered
            estimates = (self._plan and self._plan.get("estimates")) or ()
            return Forecast(min(least, possible), min(most, possible), *estimates)

        later = max(self._plan["needed"] - len(pairs), 0) if self._plan else 0
        spent = int(np.count_nonzero(self._looks))
        with_(self._checks.ask(pairs, looks, later, bounds, forecast), self._looks)

    def _as_answered(self, looks: np.ndarray) -> "Audit":
        """A copy with these looks, whose latest batch ends at the first pair that is still out."""
        now = copy(self)
        now._looks = looks
        now.latest = self._draw.as_far_as_answered(looks[:, 0]) if self._draw else self.latest
        return now

    def _hoped_for(self) -> float:
        return len(self._wanted()[0]) + hopeful_verdicts(self.planner())


def _name_after(checkpoint: Checkpoint) -> str:
    return f"audit {checkpoint.batches + 1}"
