"""The summary of a run, which `--json` prints, and the table of rows that were rejected or repaired."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from recall_assets.arrays.columns import strings
from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER, TARGET_LAYER, LayerFacts
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.verifier import AwaitingReview
from recall_assets.linking.geometry.coordinates.crs import in_degrees
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS, CandidateFacts
from recall_assets.linking.stages.features import FEATURES, FeatureFacts
from recall_assets.linking.stages.link_facts import LinkFacts
from recall_assets.linking.stages.links import LINKS
from recall_assets.linking.stages.methods.estimated import ESTIMATED
from recall_assets.linking.stages.pairs import SpendingFacts
from recall_assets.linking.stages.pipeline import STAGES
from recall_assets.linking.stages.ranker import RANKER, RankerFacts
from recall_assets.linking.stats.audit.certificate import f_score_of
from recall_assets.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Tally:
    """All that a summary is made from. While a run awaits review, the later stages' facts are None."""

    source: LayerFacts
    target: LayerFacts
    candidates: CandidateFacts
    features: FeatureFacts
    ranker: RankerFacts | None
    links: LinkFacts | None
    checks: dict[str, int]  # by what they were spent on
    known_verdicts: int
    geos_fallbacks: int
    seconds: dict[str, float]  # by stage

    @staticmethod
    def of(outputs: Outputs) -> "Tally":
        spenders = {stage.spends: outputs[stage] for stage in STAGES if stage.spends and stage in outputs}
        spending: list[SpendingFacts] = [output.facts for output in spenders.values()]
        features = outputs[FEATURES].facts
        return Tally(
            source=outputs[SOURCE_LAYER].facts,
            target=outputs[TARGET_LAYER].facts,
            candidates=outputs[CANDIDATE_PAIRS].facts,
            features=features,
            ranker=outputs.facts(RANKER),
            links=outputs.facts(LINKS),
            checks={label: output.rows("checks") for label, output in spenders.items()},
            known_verdicts=sum(output.rows("known") for output in outputs),
            geos_fallbacks=features.geos_fallbacks + sum(facts.geos_fallbacks for facts in spending),
            seconds={name: output.seconds for name, output in outputs.stored.items()},
        )


def summarise(settings: Settings, tally: Tally, waiting: AwaitingReview | None = None) -> dict[str, Any]:
    """docs/configuration.md says what each key means. While it waits, only `match` has links."""
    source, target, features, ranker, links = (
        tally.source,
        tally.target,
        tally.features,
        tally.ranker,
        tally.links,
    )
    checks = waiting.answered if waiting else sum(tally.checks.values())
    estimated, layers = bool(settings.matching) and not features.judged, _layers(settings, tally).values()
    return {
        "status": links.by_target[-1]["status"] if links and not waiting else "awaiting_review",
        "kind": "match" if settings.matching else "link",
        "one_list": settings.one_list,
        "chosen": _chosen(settings),
        "cardinality": settings.cardinality,
        "method": ESTIMATED if estimated else "certified" if settings.method == "auto" else settings.method,
        "predicate": settings.relation.name,
        "judged": features.judged,
        "question": settings.question,
        "compared": list(settings.compare),
        "mistakes": settings.mistakes,
        "exact": links.exact if links else False,
        "scope": scope_sentence(settings, tally),
        "sources": source.rows - source.rejected * (not tally.candidates.by_text),
        "targets": target.rows - target.rejected * (not tally.candidates.by_text),
        "candidates": tally.candidates.candidates,
        "ruled_out": features.ruled_out,
        "proven": features.proven,
        "links": links.links if links else 0,
        "linked_sources": links.linked_sources if links else 0,
        "linked_targets": links.linked_targets if links else 0,
        "clusters": links and links.clusters,
        "checks": checks,
        "looks": waiting.looks if waiting else checks + (links.repeats if links else 0),
        "overturned": links.overturned if links else 0,
        "new_pairs": waiting.new_pairs if waiting else links and links.new_pairs,
        "verdicts_expected": waiting.remaining if waiting else links and links.verdicts_expected,
        "checks_by_stage": tally.checks,
        "checks_without": features.undecided if features.judged else tally.candidates.candidates,
        "checks_exact": features.open_pairs,
        "known_verdicts": tally.known_verdicts,
        "geos_fallbacks": tally.geos_fallbacks,
        "recall_target": None if estimated else settings.recall,
        "precision_target": None if estimated else settings.precision,
        "f_score_target": settings.f_score,
        "beta": settings.beta,
        "confidence": settings.confidence,
        "recall_lower_bound": links and links.by_target[-1]["recall_lower_bound"],
        "precision_lower_bound": links and links.precision_lower_bound,
        "f_score_lower_bound": links and _f_score_bound(links, settings.beta),
        "other_targets": waiting.other_targets if waiting else links.other_targets if links else [],
        "links_upper_bound": links and links.links_upper_bound,
        "recall_estimate": links and links.recall_estimate,
        "threshold": links and links.threshold,
        "rejected": sum(layer.rejected for layer in layers),
        "repaired": sum(layer.repaired for layer in layers),
        "moved": sum(layer.moved for layer in layers),
        "crs": source.crs,
        "ranker": ranker and ranker.model,
        "device": ranker and ranker.device,
        "seconds": round(sum(tally.seconds.values()), 3),
        "seconds_by_stage": {name: round(seconds, 3) for name, seconds in tally.seconds.items()},
        "by_target": [_as_it_stands(row, waiting) for row in links.by_target] if links else [],
        "recall_by_relation": links.recall_by_relation if links else [],
        "recall_by_size": links.recall_by_size if links else [],
        "inputs": [
            {"layer": side, **each}
            for side, layer in _layers(settings, tally).items()
            for each in layer.inputs
        ],
        "changes": None,  # only a dataset has an earlier result
        "notes": _notes(settings, tally),
        "warnings": [*early_warnings(settings, tally), *(links.warnings if links else [])],
        "review": waiting and waiting.described(),
    }


def _f_score_bound(links: LinkFacts, beta: float) -> float | None:
    recall, precision = links.by_target[-1]["recall_lower_bound"], links.precision_lower_bound
    if links.f_score_lower_bound is not None or recall is None or precision is None:
        return links.f_score_lower_bound
    return f_score_of(recall, precision, beta)


def _layers(settings: Settings, tally: Tally) -> dict[str, LayerFacts]:
    return {"source": tally.source} | ({} if settings.one_list else {"target": tally.target})


def _chosen(settings: Settings) -> dict[str, Any]:
    picked = {"compare": list(settings.compare), "distance": settings.distance, "nearest": settings.nearest}
    return {name: picked[name] for name in settings.matching.chosen} if settings.matching else {}


def _as_it_stands(row: dict[str, Any], waiting: AwaitingReview | None) -> dict[str, Any]:
    return row | {"status": "awaiting_review"} if waiting and row["status"] != "met" else row


def scope_sentence(settings: Settings, tally: Tally) -> str:
    """One sentence on the pairs that any recall is about."""
    scope = tally.candidates.scope.removesuffix(".")
    if (
        tally.features.judged
        and settings.relation.name not in ("intersects", "dwithin")
        and not settings.largest
    ):
        scope += f", and of those only the ones that satisfy '{settings.relation.name}'"
    rejected = sum(layer.rejected for layer in _layers(settings, tally).values())
    if rejected and not tally.candidates.by_text:
        scope += f", leaving out the {rejected:,} rejected {'row' if rejected == 1 else 'rows'}"
    return f"{scope}."


def _notes(settings: Settings, tally: Tally) -> list[str]:
    notes = [*tally.candidates.notes, *(tally.links.notes if tally.links else [])]
    aims = settings.targets != Settings().targets or settings.budget is not None
    if settings.matching and aims and not tally.features.judged:
        notes.append("A recall target and a budget need somebody to judge, and so were not used.")
    if tally.features.judged and not settings.measures_distance:
        notes.append(
            "Records of the same place often lie a little apart, and such pairs were not considered. "
            "To include them, set a distance, as in --distance 10m."
        )
    return notes


def early_warnings(settings: Settings, tally: Tally) -> list[str]:
    """Those that are known before any pair is checked."""
    return [*_layer_warnings(settings, tally), *tally.candidates.warnings]


def _layer_warnings(settings: Settings, tally: Tally) -> list[str]:
    layers = _layers(settings, tally)
    warnings = [f"In the {side}: {text}" for side, layer in layers.items() for text in layer.warnings]
    warnings += [f"The {side} has no usable shape." for side, layer in layers.items() if not layer.extent]
    if tally.source.crs is None:
        warnings.append("Neither layer has a CRS, so their coordinates were used as they are.")
    source, target = tally.source.extent, tally.target.extent
    # With a distance, layers that lie apart may well have links. At any distance, lying apart costs none.
    at_any_distance = settings.nearest and settings.distance is None
    found_none = not (tally.candidates.candidates or at_any_distance)
    if (
        found_none
        and source
        and target
        and any(source[a] > target[a + 2] or target[a] > source[a + 2] for a in (0, 1))
    ):
        shown = [", ".join(f"{value:.7g}" for value in extent) for extent in (source, target)]
        warnings.append(
            f"The layers' extents do not meet: the source covers ({shown[0]}) and the target ({shown[1]}). "
            "Check each CRS, and that x and y are not swapped."
        )
    if source and target and in_degrees(tally.source.crs):
        for side, one, other in (("source", source, target), ("target", target, source)):
            if one[2] > 181 and -180 <= other[0] < min(0, one[0], one[2] - 360):
                warnings.append(
                    f"The {side}'s longitudes run to {one[2]:.7g}, and the other's from {other[0]:.7g}. "
                    "They are not wrapped, so shapes 360 degrees apart do not meet. Shift one layer."
                )
    return warnings


def problems(tables: Mapping[str, pa.Table]) -> pa.Table:
    """Layer, row, id, outcome and reason, from each side's table of problems."""
    listed = []
    for side, table in tables.items():
        table = table.set_column(table.column_names.index("id"), "id", table["id"].cast(pa.string()))
        listed.append(table.add_column(0, "layer", strings([side] * len(table))))
    return pa.concat_tables(listed)


def stored_problems(outputs: Outputs, one_list: bool) -> pa.Table:
    sides = list(LAYERS)[: 1 if one_list else 2]
    return problems({side: outputs[LAYERS[side]].table("problems") for side in sides})
