"""The sample stage: a hashed sample, stratified by score. The paper calibrates on it; others take a pilot."""

from dataclasses import dataclass

from recall_assets.arrays.columns import to_numpy
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.stages.methods import choose_method
from recall_assets.linking.stages.methods.protocol import Scored
from recall_assets.linking.stages.pairs import Pairs, SpendingFacts
from recall_assets.linking.stages.ranker import RANKER
from recall_assets.linking.stages.scores import load_logits
from recall_assets.linking.stats.checks import UNCHECKED
from recall_assets.linking.stats.logistic import sigmoid
from recall_assets.linking.stats.strata import Sample
from recall_assets.storage.store import Draft, Part


@dataclass(frozen=True, kw_only=True)
class SampleFacts(SpendingFacts):
    population: int  # the pairs that it was drawn from


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], SampleFacts]:
    pairs, logits = Pairs(run, outputs), load_logits(outputs)
    (index, stratum, weight), population = choose_method(run, outputs).sample(pairs, logits)
    if len(index):
        unchecked = pairs.checks.outcome[: len(logits)] == UNCHECKED
        pairs.checks.check(index, later=sigmoid(logits[unchecked]).sum())
    table = pairs.table(index, {"stratum": stratum, "weight": weight, "logit": logits[index]})
    facts = SampleFacts(population=population, geos_fallbacks=pairs.geos_fallbacks)
    return [draft.write("sample", 0, table), *pairs.write_checks(draft)], facts


XDS_SAMPLE = Stage(
    name="xds_sample",
    facts=SampleFacts,
    description="A hashed, score-stratified sample of checked pairs.",
    group="calibration",
    table="sample",
    schema_arguments=lambda facts: {"population": facts.population},
    build=_build,
    version=2,
    reads=lambda run, outputs: choose_method(run, outputs).reads(run).sample,
    spends="sample",
)


def load_scored(outputs: Outputs) -> Scored:
    sample = outputs[XDS_SAMPLE].table("sample", ["index", "stratum", "weight"])
    has_model = outputs[RANKER].facts.model != "none"
    return Scored(load_logits(outputs), Sample(*map(to_numpy, sample.columns)), has_model)
