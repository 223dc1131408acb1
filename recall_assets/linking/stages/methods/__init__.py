"""The methods, which decide what is checked and when to stop. `choose_method` picks one for a run."""

from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.methods.audit import Audit
from recall_assets.linking.stages.methods.certified import Certified
from recall_assets.linking.stages.methods.estimated import Estimated
from recall_assets.linking.stages.methods.exact import Exact
from recall_assets.linking.stages.methods.protocol import Method


def choose_method(run: Run, outputs: Outputs) -> Method:
    settings, open_pairs = run.settings, outputs[FEATURES].facts.open_pairs
    if settings.matching and not run.verifier.judges:
        return Estimated()
    this_round = run.verifier.round(run, outputs)
    if this_round.provisional and settings.precision == 1:  # a sample that is half answered bounds nothing
        return Exact("Until the sample is judged, the bounds count only the pairs that have a verdict.")
    budget = this_round.budget
    if not settings.mistakes and (budget is None or budget >= open_pairs):
        if settings.recall == settings.precision == 1 or (settings.is_exact_join and not run.verifier.judges):
            return Exact()
        if open_pairs <= run.verifier.cost.small_job:
            done = "every pair was put to the judge" if settings.matching else "it was joined exactly"
            return Exact(f"This job is so small that sampling would save nothing, so {done}.")
    if settings.precision < 1:
        return Audit()
    if settings.follows_paper:
        from recall_assets.linking.stages.methods.paper import (
            Paper,  # scipy takes half a second to import
        )

        return Paper()
    return Certified()
