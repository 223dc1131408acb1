"""A few sure and doubtful pairs of a match, from which a reader can judge the rest."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import to_numpy
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import ATTRIBUTE, take, take_wkb
from recall_assets.linking.stages.candidate_search import DISTANCE
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.links import LINKS
from recall_assets.linking.stages.pair_tables import carried_columns
from recall_assets.linking.stages.pairs import stored_outcomes
from recall_assets.linking.stages.scores import load_logits
from recall_assets.linking.stats.checks import NO, YES
from recall_assets.report.content import Example
from recall_assets.storage.store import Output

EACH, MOST_COLUMNS, MOST_LETTERS = 4, 4, 80
ROWS = ["source_row", "target_row"]


def examples(outputs: Outputs, compared: list[tuple[str, str]]) -> dict[str, list[Example]]:
    """Doubtful pairs are those whose score is nearest one half. The others are spread evenly over the job."""
    features = outputs[FEATURES]
    names = [*ROWS, *([DISTANCE] if DISTANCE in features.schema("undecided").names else [])]
    pairs = features.table("undecided", names)
    source, target, link_source, link_target = (
        to_numpy(table[name]).astype(np.int64)
        for table in (pairs, outputs[LINKS].table("links", ROWS))
        for name in ROWS
    )
    linked = np.isin(source << 32 | target, link_source << 32 | link_target)
    outcome = stored_outcomes(outputs)
    doubtful = np.argsort(np.abs(load_logits(outputs)), kind="stable")[:EACH]
    accepted, rejected = (
        _spread(np.setdiff1d(np.flatnonzero(chosen), doubtful)) for chosen in (linked, ~linked)
    )

    def example(index: int) -> Example:
        verdict = {YES: True, NO: False}.get(int(outcome[index]))
        return _example(outputs, pairs, index, compared)._replace(linked=bool(linked[index]), verdict=verdict)

    chosen = {"accepted": accepted, "doubtful": doubtful, "rejected": rejected}
    return {kind: list(map(example, index.tolist())) for kind, index in chosen.items() if len(index)}


def estimated_examples(outputs: Outputs, compared: list[tuple[str, str]]) -> dict[str, list[Example]]:
    """The links with the highest scores, and those with the lowest."""
    names = [name for name in (*ROWS, "score", DISTANCE) if name in outputs[LINKS].schema("links").names]
    links = outputs[LINKS].table("links", names)
    order = np.argsort(-to_numpy(links["score"]), kind="stable")
    surest = min(EACH, (len(order) + 1) // 2)
    chosen = {"surest": order[:surest], "least sure": order[surest:][::-1][:EACH]}
    return {
        kind: [_example(outputs, links, each, compared) for each in index.tolist()]
        for kind, index in chosen.items()
        if len(index)
    }


def shown_values(layer: Output, rows: np.ndarray) -> list[dict[str, str]]:
    """The id and the attributes of some rows, as short texts."""
    table = take(layer, rows, carried_columns(layer))
    return [
        {name.removeprefix(ATTRIBUTE): _text(value) for name, value in row.items()}
        for row in table.to_pylist()
    ]


def _text(value: Any) -> str:
    text = "" if value is None else str(value)
    return text if len(text) <= MOST_LETTERS else f"{text[: MOST_LETTERS - 1]}…"


def _spread(index: np.ndarray) -> np.ndarray:
    return index if len(index) <= EACH else index[(2 * np.arange(EACH) + 1) * len(index) // (2 * EACH)]


def _example(outputs: Outputs, pairs: pa.Table, index: int, compared: list[tuple[str, str]]) -> Example:
    """One of `pairs`, as a link that has no verdict."""
    pair = pairs.slice(index, 1).to_pylist()[0]
    source, target = (_row(outputs[layer], pair[f"{side}_row"]) for side, layer in LAYERS.items())
    distance = None if math.isnan(pair.get(DISTANCE) or 0) else pair.get(DISTANCE)
    values = _side_by_side(source[1], target[1], compared)
    return Example((source[0], target[0]), values, True, None, distance, pair.get("score"))


def _row(layer: Output, row: int) -> tuple[bytes, dict[str, str]]:
    return take_wkb(layer, np.array([row])).row(0), shown_values(layer, np.array([row]))[0]


def _side_by_side(
    source: dict[str, str], target: dict[str, str], compared: list[tuple[str, str]]
) -> list[tuple[str, str, str]]:
    """The compared columns if there are any, else those that hold something, and the ids."""
    filled = [
        name for name in {**source, **target} if name != "id" and (source.get(name) or target.get(name))
    ]
    filled.sort(key=lambda name: ("name" not in name.lower(), name not in source or name not in target))
    columns = [*(compared or [(name, name) for name in filled])[:MOST_COLUMNS], ("id", "id")]
    return [(one, source.get(one, ""), target.get(other, "")) for one, other in columns]
