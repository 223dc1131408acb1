"""Finding the pairs of verdicts from records of formats 1 and 2, which had no subjects: the key said it all.

In format 2, a key is the JSON list `[question, source, target]`. A row is a digest of its stored shape, or
for a twin [that, digests of its values by column, its row, whether another was alike]. In format 1, a key
is a digest of the question and of both shapes, to which twins add their ids.
"""

import json
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import xxhash

from recall_assets.linking.engine.rows import take
from recall_assets.linking.stages.pair_tables import carried_columns
from recall_assets.linking.stages.row_digests import RowDigests
from recall_assets.review.record.subjects import NO_ROW, RowsByShape, Subjects
from recall_assets.storage.store import fingerprint


def pairs_of_keys(keys: Sequence[str], question: str, subjects: Subjects) -> dict[str, int]:
    """The pair of each key that has one here."""
    found = {}
    if first := [key for key in keys if not key.startswith("[")]:
        every = _format_1_keys(question, subjects)  # they cannot be read back
        found = {key: every[key] for key in first if key in every}
    if second := [key for key in keys if key.startswith(f'["{subjects.question}"')]:
        _, *sides = zip(*map(json.loads, second), strict=True)
        pairs = subjects.pairs_of(*map(_format_2_rows, subjects.layers, sides))
        found |= {key: pair for key, pair in zip(second, pairs.tolist(), strict=True) if pair != NO_ROW}
    return found


def released_origins(code: str, subjects: Subjects, pairs: np.ndarray) -> list[str]:
    """What those formats would note of a function's verdict on each pair: its code, and the attributes."""
    sides = []
    for digests, rows in zip(subjects.layers, subjects.rows_of(pairs), strict=True):
        table = take(digests.layer, rows, carried_columns(digests.layer))
        sides.append([repr(list(row.items())[1:]) for row in table.to_pylist()])  # but for the id
    return [f"verifier {fingerprint(code, *values)}" for values in zip(*sides, strict=True)]


def _format_2_rows(digests: RowDigests, names: Sequence[Any]) -> np.ndarray:
    """NO_ROW for one that is gone, or might be either of two."""

    @cache
    def values_of(twins: tuple[int, ...]) -> list[dict[str, str]]:
        table = take(digests.layer, np.array(twins, np.int64), carried_columns(digests.layer))
        return [
            {n: xxhash.xxh32_hexdigest(ascii(v).encode()) for n, v in row.items()}
            for row in table.to_pylist()
        ]

    def row_of(name: Any, twins: np.ndarray) -> int:
        if isinstance(name, str):
            return int(twins[0]) if len(twins) == 1 else NO_ROW
        _, then, row, had_its_like = name
        differing = {
            twin: {column for column, value in now.items() if then.get(column, value) != value}
            for twin, now in zip(twins.tolist(), values_of(tuple(twins.tolist())), strict=True)
        }
        agreeing = [twin for twin, columns in differing.items() if not columns]
        if len(agreeing) == 1 and not had_its_like:
            return agreeing[0]
        return row if row in agreeing or (not agreeing and stands_out(row, differing)) else NO_ROW

    def stands_out(row: int, differing: dict[int, set[str]]) -> bool:
        """Readers have been mended since, so a twin that is still in its place may differ in some column.

        It must agree in its id and in what is compared, and in something that each other twin does not.
        """
        if row not in differing or differing[row] & {"id", *digests.compared}:
            return False
        no_evidence = differing[row] | ({"id"} - set(digests.own_id))
        return all(columns - no_evidence for twin, columns in differing.items() if twin != row)

    shapes = [int(name if isinstance(name, str) else name[0], 16) for name in names]
    return np.array(list(map(row_of, names, RowsByShape(digests.stored_shapes)(shapes))), np.int64)


def _format_1_keys(question: str, subjects: Subjects) -> dict[str, int]:
    sources, targets = map(_format_1_names, subjects.layers, map(np.unique, subjects.rows))
    return {
        fingerprint(question, sources[source], targets[target]): pair
        for pair, (source, target) in enumerate(zip(*(rows.tolist() for rows in subjects.rows), strict=True))
        if source in sources and target in targets
    }


def _format_1_names(digests: RowDigests, rows: np.ndarray) -> dict[int, str]:
    """Of some distinct rows. Twins that had one name are left out."""
    everyone = np.flatnonzero(np.isin(digests.stored_shapes, digests.stored_shapes[rows]))
    table = take(digests.layer, everyone, ["id", "geometry"])
    shapes = [xxhash.xxh3_128_hexdigest(shape) for shape in table["geometry"].to_pylist()]
    uses = Counter(shapes)
    names = [
        d if uses[d] == 1 else f"{d} {id_}" for d, id_ in zip(shapes, table["id"].to_pylist(), strict=True)
    ]
    uses = Counter(names)
    return {row: name for row, name in zip(everyone.tolist(), names, strict=True) if uses[name] == 1}
