"""The settings that `match` picks from the data. They are picked once the layers are stored."""

from dataclasses import replace
from functools import partial
from typing import Any

from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import ATTRIBUTE
from recall_assets.linking.engine.run import Run
from recall_assets.linking.stages.choosing.columns import leading, try_columns, worth_comparing
from recall_assets.linking.stages.choosing.probe import Probe
from recall_assets.linking.stages.choosing.scope import distance_for, nearest_for
from recall_assets.settings import Settings
from recall_assets.storage.store import fingerprint


def with_chosen_settings(run: Run, outputs: Outputs) -> Run:
    """A review folder keeps what was chosen, since other candidates would cost its audit new verdicts."""
    settings = run.settings
    if not (settings.matching and settings.matching.chosen):
        return run
    run.progress("Choosing what to compare, and how far to look", 0, None)
    choose = partial(_choose, settings, outputs)
    has_crs = outputs[SOURCE_LAYER].facts.crs is not None
    given = settings.matching.chosen, settings.compare, settings.metres, has_crs
    chosen = run.verifier.chosen(settings, fingerprint(given), choose)
    columns = [outputs[layer].schema("rows").names for layer in LAYERS.values()]
    if any(ATTRIBUTE + pair[side] not in columns[side] for pair in chosen.compared for side in (0, 1)):
        chosen = run.verifier.chosen(settings, fingerprint(given, columns), choose)  # as one is gone
    return replace(run, settings=chosen)


def _choose(settings: Settings, outputs: Outputs) -> dict[str, Any]:
    assert settings.matching
    source, target = (outputs[layer] for layer in LAYERS.values())
    probe = Probe.of(source, target, settings.one_list)
    tried = try_columns(probe, None if "compare" in settings.matching.chosen else settings.compared)
    lead = leading(probe, tried)
    distance = distance_for(probe, lead)
    picked = {
        "compare": worth_comparing(probe, tried, lead),
        "distance": distance if source.facts.crs is None else _with_unit(distance),
        "nearest": nearest_for(probe, lead),
    }
    return {name: picked[name] for name in settings.matching.chosen}


def _with_unit(metres: float) -> str:
    return f"{metres:g}m" if metres < 1000 else f"{metres / 1000:g}km"
