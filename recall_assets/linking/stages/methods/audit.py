"""The audit method: a model's links are delivered unverified, and verdicts certify precision and recall."""

from functools import cache

import numpy as np

from recall_assets.linking.engine.run import Run
from recall_assets.linking.ranking.match_features import PRIOR
from recall_assets.linking.ranking.model import Model, log_odds
from recall_assets.linking.stages.features import feature_matrix
from recall_assets.linking.stages.methods.protocol import (
    Calibrated,
    Delivered,
    Reads,
    Scored,
    Threshold,
    Trained,
)
from recall_assets.linking.stages.pairs import Pairs
from recall_assets.linking.stats.audit import loop, training
from recall_assets.linking.stats.audit.goal import Goal
from recall_assets.linking.stats.audit.history import Choices, History
from recall_assets.linking.stats.audit.model import Candidates, logit_from
from recall_assets.linking.stats.checks import NO, YES
from recall_assets.linking.stats.logistic import score_of, sigmoid
from recall_assets.linking.stats.strata import NO_SAMPLE, Sample

# An audit's first cuts are bold, and its first models rest on few verdicts. So until it has certified this
# precision, the best links of `match` come from a model that keeps closer to the prior.
TRUSTED, CAUTIOUS_RIDGE = 0.6, 10.0


class Audit:
    """For judged jobs, in which every pair is undecided."""

    def reads(self, run: Run) -> Reads:
        settings = run.settings
        f_score = (settings.f_score, settings.beta) if settings.f_score else ()
        return Reads(None, None, (settings.targets, settings.precision, settings.mistakes, *f_score))

    def train(self, pairs: Pairs) -> Trained:
        checks, candidates = pairs.checks, candidates_of(pairs)
        untrained = cache(lambda: _audit(pairs, History.blank(Choices().settle, len(checks.outcome))))
        checks.other_targets = lambda _: untrained().other_targets(
            min(training.BATCH + training.TYPICAL_AUDIT, len(checks.unchecked()))
        )
        training.train(checks, candidates, pairs.round.seed, pairs.settle)
        model = model_of(pairs, candidates.fit(checks.outcome, checks.keys).coefficients)
        return Trained(checks.outcome[np.isin(checks.outcome, (YES, NO))] == YES, model)

    def sample(self, pairs: Pairs, logits: np.ndarray) -> tuple[Sample, int]:
        """No pilot: the audit's first batch does its work."""
        return NO_SAMPLE, 0

    def calibrate(self, pairs: Pairs, scored: Scored) -> Calibrated:
        """The cut that the audit starts from. It serves all recall targets."""
        audit = _audit(pairs, pairs.run.verifier.history(pairs.run, pairs.outputs))
        cut, checks = np.inf, 0
        if audit.latest.evidence.unchecked.any():
            design = audit.planner().forecast()
            cut, checks = logit_from(design.cut), 0 if audit.is_met() else round(design.verdicts.sum())
        return Calibrated(
            [Threshold("audit", each, cut, expected_checks=checks) for each in pairs.run.settings.targets]
        )

    def final_pass(self, pairs: Pairs, scored: Scored, calibrated: Calibrated) -> Delivered:
        run, recall_targets = pairs.run, pairs.run.settings.targets
        history = run.verifier.history(run, pairs.outputs)
        audit, expected = _audit(pairs, history), round(calibrated.thresholds[-1].expected_checks)
        if history.new_pairs:
            run.progress(f"New pairs: {history.new_pairs:,}. They need about {expected:,} verdicts", 0, None)
        audit.run()
        delivered, certificate, cut, surplus = audit.delivery()
        pairs.checks.outcome[:], logits = audit.verdicts, audit.logits
        trusted = audit.goal.met_by(certificate) or (certificate.links and certificate.precision >= TRUSTED)
        if audit.goal.best_effort and not trusted and audit.shortfall != loop.TOO_STRICT:
            logits = cautious_logits(pairs)
            likely = pairs.cardinality.winners(logits, logits >= 0) if pairs.cardinality else logits >= 0
            delivered, certificate, cut, surplus = audit.delivery(likely)
        links = np.flatnonzero(delivered)
        met = [audit.goal._replace(recall=each).met_by(certificate) for each in recall_targets]
        return Delivered(
            links=links,
            score=sigmoid(logits[links]),
            # Fewer links would not be certified as precise, so every target gets them all.
            lowest_target=np.full(len(links), recall_targets[0]),
            missing_weight=None,
            unsampled=min(audit.planner().expected_missing(delivered) + surplus, certificate.missing_at_most),
            met=met,
            shortfall=audit.shortfall,
            links_upper_bound=max(certificate.links + certificate.missing_at_most, len(links)),
            recall_lower_bounds=[certificate.recall] * len(recall_targets),
            precision_lower_bound=certificate.precision,
            f_score_lower_bound=certificate.f_score(run.settings.beta),
            other_targets=audit.other_targets_at_the_end(),
            threshold=score_of(cut),
            repeats=audit.repeats,
            overturned=audit.slips(in_this_version=True).overturned,
            new_pairs=history.new_pairs,
            verdicts_expected=None if history.new_pairs is None else expected,
            warnings=audit.slips().warnings(run.settings.mistakes)
            + ([] if all(met) else _shortfall(audit, delivered)),
        )


def model_of(pairs: Pairs, coefficients: np.ndarray) -> Model:
    """From coefficients in the order of `Candidates.logits`."""
    prior = pairs.feature_names.index(PRIOR)
    weights = {
        "log_odds": np.array([prior]),
        "shift": np.zeros(len(coefficients) - 1),
        "scale": np.ones(len(coefficients) - 1),
        "linear": np.insert(np.delete(coefficients, -2), prior, coefficients[-2]),
    }
    return Model("linear", weights)


def prior_of(pairs: Pairs) -> np.ndarray:
    """(undecided,) logits. Where the features have no prior, all pairs are alike."""
    if PRIOR not in pairs.feature_names:
        return np.zeros(pairs.undecided, np.float32)
    return log_odds(pairs.feature(PRIOR))


def cautious_logits(pairs: Pairs) -> np.ndarray:
    candidates, checks = candidates_of(pairs), pairs.checks
    return candidates.logits(candidates.fit(checks.outcome, checks.keys, CAUTIOUS_RIDGE).coefficients)


def candidates_of(pairs: Pairs) -> Candidates:
    column, width = pairs.feature_names.index(PRIOR), len(pairs.feature_names)
    features = np.empty((pairs.undecided, width - 1), np.float32)
    prior, at = np.empty(pairs.undecided, np.float32), 0
    for chunk in pairs.features.chunks("undecided"):
        x, rows = feature_matrix(chunk), slice(at, at + len(chunk))
        features[rows], prior[rows], at = np.delete(x, column, axis=1), log_odds(x[:, column]), rows.stop
    return Candidates(features, prior, pairs.cardinality, bool(pairs.run.settings.matching))


def _audit(pairs: Pairs, history: History) -> loop.Audit:
    settings = pairs.run.settings
    goal = Goal(
        settings.recall,
        settings.precision,
        pairs.round.confidence,
        settings.mistakes,
        bool(settings.matching),
        settings.f_score,
        settings.beta,
    )
    return loop.Audit(pairs.checks, candidates_of(pairs), goal, pairs.round.seed, history)


def _shortfall(audit: loop.Audit, delivered: np.ndarray) -> list[str]:
    warnings, latest = [], audit.latest
    likely = (latest.evidence.unchecked & latest.accepted) | (audit.verdicts == YES)
    withheld = int(likely.sum() - delivered.sum())
    if withheld > 0 and not audit.goal.best_effort and audit.shortfall != loop.TOO_STRICT:
        warnings.append(
            "Likely links left out, since the budget ran out before their precision was certified: "
            f"{withheld:,}. Raise the budget to go on."
        )
    if audit.skipped:
        warnings.append(f"Skipped pairs count against the bounds until they are answered: {audit.skipped:,}.")
    return warnings
