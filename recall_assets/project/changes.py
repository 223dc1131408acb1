"""What a dataset's new result says of the map that its last result did not.

Only a pair with a row that is new, gone, redrawn or changed in a compared attribute can have changed. Those
pairs are settled exactly in both versions, whichever were sampled, so a link that only came or went with the
sampling is never listed.
"""

from collections import Counter
from dataclasses import asdict, dataclass
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recall_assets.arrays.columns import distinct, strings, to_arrow, to_blobs, to_numpy, to_table, validity
from recall_assets.arrays.digests import digests
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS, LayerFacts
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import by_part, take, wkb_at
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.relate import matrices
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS
from recall_assets.linking.stages.checking import check_pairs
from recall_assets.linking.stages.features import FEATURES
from recall_assets.linking.stages.link_points import link_points
from recall_assets.linking.stages.links import LINKS
from recall_assets.linking.stages.pairs import stored_outcomes
from recall_assets.linking.stages.row_digests import RowDigests
from recall_assets.linking.stages.summary import Tally, summarise
from recall_assets.linking.stats.checks import NO
from recall_assets.linking.stats.hashing import hash_keys, made_distinct
from recall_assets.storage.store import RESULTS, Built, Draft, Output, Part, fingerprint, read_json

CHANGES, POINTS = "changes", "points"  # the output's tables
COLUMNS = ["source_id", "target_id", "change", "de9im", "previous_de9im"]  # of changes.parquet
KINDS = ("added", "removed", "changed")
ADDED, REMOVED, CHANGED = range(len(KINDS))
VERSION = 2
MOST_POINTS = 20_000  # on the report's map
SHOWN = 50  # rows, in the report and on the asset's page
ROWS = ["source_row", "target_row"]
NAME = "name"  # of a pair: a digest of the names of its rows
KEYS_AT_ONCE = 2**21  # compared at a time, which bounds the room that it takes
_NO_DIGESTS = np.empty(0, np.uint64)


@dataclass(frozen=True)
class ChangeFacts:
    links: str  # the fingerprint of the links that the changes lead to
    counts: dict[str, int] | None  # None without an earlier result that asked the same question


def current_changes(run: Run, outputs: Outputs) -> Output[ChangeFacts] | None:
    """The dataset's changes, if they are those that lead to these links."""
    stored = run.store.current(run.name, CHANGES)
    if stored is None or stored.facts["links"] != outputs[LINKS].key:
        return None
    return Output(stored.files, stored.folder, stored.parts, ChangeFacts(**stored.facts), stored.seconds)


def record_changes(run: Run, outputs: Outputs) -> Output:
    """Call it before the new links become current, while the last ones still are."""
    if recorded := current_changes(run, outputs):
        return recorded
    previous = _previous(run, outputs)

    def build(draft: Draft) -> Built:
        table = changes_between(run, previous or outputs, outputs)
        counted = Counter(
            {each["values"]: each["counts"] for each in table["change"].value_counts().to_pylist()}
        )
        facts = ChangeFacts(outputs[LINKS].key, {kind: counted[kind] for kind in KINDS} if previous else None)
        points = _points(Threads(run.settings.threads), previous or outputs, outputs, table)
        return [draft.write(CHANGES, 0, table.select(COLUMNS)), draft.write(POINTS, 0, points)], asdict(facts)

    key = fingerprint(VERSION, previous and previous[LINKS].key, outputs[LINKS].key)
    changes = run.store.obtain(CHANGES, key, build)
    run.store.set_current(run.name, CHANGES, changes)
    return changes


def first_changes(changes: Output) -> list[dict[str, Any]]:
    return changes.head(changes.parts[0], SHOWN).to_pylist()


def change_points(changes: Output) -> pa.Table | None:
    """None if they were stored by version 1."""
    return changes.table(POINTS) if changes.parts_of(POINTS) else None


def _points(threads: Threads, old: Outputs, new: Outputs, changes: pa.Table) -> pa.Table:
    """`change`, `x` and `y` of an even sample. They are stored, since cleaning may take the old layers."""
    step = -(-len(changes) // MOST_POINTS) or 1
    sample = changes.select(["change", *ROWS]).take(to_arrow(np.arange(0, len(changes), step)))
    removed = to_numpy(pc.equal(sample["change"], strings(KINDS)[REMOVED]))
    points = np.empty((2, len(sample)))
    for outputs, chosen in ((old, removed), (new, ~removed)):
        points[:, chosen] = link_points(threads, outputs, sample.filter(to_arrow(chosen))).T
    return to_table({"change": sample["change"], "x": points[0], "y": points[1]})


def dataset_summary(run: Run, outputs: Outputs) -> dict[str, Any]:
    changes, summary = current_changes(run, outputs), summarise(run.settings, Tally.of(outputs))
    summary["warnings"] += run.verifier.warnings(run, outputs)
    return summary | {"changes": changes and changes.facts.counts}


def _previous(run: Run, outputs: Outputs) -> Outputs | None:
    links = run.store.current(run.name, LINKS.name)
    if links is None:
        return None
    previous = Outputs({**links.upstream, LINKS.name: links})
    summary, settings = read_json(run.store.files, f"{RESULTS}/{run.name}/summary.json") or {}, run.settings
    asked = {
        "predicate": settings.relation.name,
        "judged": run.verifier.judges,
        "question": settings.question,
    }
    same_scope = previous[CANDIDATE_PAIRS].facts.scope == outputs[CANDIDATE_PAIRS].facts.scope
    return (
        previous if same_scope and all(summary.get(key, now) == now for key, now in asked.items()) else None
    )


def changes_between(run: Run, old: Outputs, new: Outputs) -> pa.Table:
    """`COLUMNS` and `ROWS`, for two runs of the same settings. A removed link has its old rows."""
    needed = run.settings.needed_columns
    then, now = (RowDigests.of_both(outputs, needed) for outputs in (old, new))
    changed = list(map(partial(_changed_rows, Threads(run.settings.threads)), then, now))
    by_rank = (
        bool(run.settings.nearest or run.settings.largest or run.settings.matching)
        and not run.verifier.judges
    )
    if by_rank and any(rows.any() for each in changed for rows in each):
        for rows in changed[0]:  # a new neighbour displaces a pair that itself is as it was
            rows[:] = True
    by_id = [old[layer].facts.has_ids and new[layer].facts.has_ids for layer in LAYERS.values()]
    before, after = (
        _pairs(run, outputs, [each[version] for each in changed], by_id)
        for version, outputs in enumerate((old, new))
    )
    keys = (hash_keys(to_numpy(each[NAME]), 0, _digests(each["de9im"])) for each in (before, after))
    gone, come = _unmatched(*keys)
    return _listed(old, new, before.filter(to_arrow(gone)), after.filter(to_arrow(come)))


def _listed(old: Outputs, new: Outputs, before: pa.Table, after: pa.Table) -> pa.Table:
    """The changes, given the pairs of each version that the other lacks, or has with another matrix."""
    then, now = (to_arrow(made_distinct(to_numpy(each[NAME]))) for each in (before, after))
    earlier = pc.index_in(now, then)
    removed = np.ones(len(before), bool)
    removed[to_numpy(earlier.drop_null())] = False
    lost = before.filter(to_arrow(removed))
    kinds = np.append(np.where(validity(earlier), CHANGED, ADDED), np.full(len(lost), REMOVED))
    changes = to_table(
        {
            **{f"{side}_id": _ids(side, (new, after), (old, lost)) for side in LAYERS},
            "change": strings(KINDS).take(to_arrow(kinds)),
            "de9im": _joined(after["de9im"], pa.chunked_array([pa.nulls(len(lost), pa.string())])),
            "previous_de9im": _joined(before["de9im"].take(earlier), lost["de9im"]),
            **{name: np.append(to_numpy(after[name]), to_numpy(lost[name])) for name in ROWS},
        }
    )
    for name in ("de9im", "previous_de9im"):  # a pair that nobody judged shows nothing
        changes = changes.filter(pc.not_equal(changes[name], "").fill_null(True))
    return changes.sort_by([(name, "ascending") for name in COLUMNS])


def _unmatched(old: np.ndarray, new: np.ndarray) -> list[np.ndarray]:
    """For each version, which of its digests the other lacks. Those that repeat are matched one to one."""
    keys = [made_distinct(each) for each in (old, new)]
    shares = min((len(old) + len(new)) // KEYS_AT_ONCE + 1, 255)
    share_of = [each.astype(np.uint8) % shares for each in keys]
    lacking = [np.zeros(len(each), bool) for each in keys]
    for share in range(shares):
        places = [np.flatnonzero(each == share) for each in share_of]
        odd = to_arrow(np.setxor1d(keys[0][places[0]], keys[1][places[1]], assume_unique=True))
        for each, at, found in zip(keys, places, lacking, strict=True):
            found[at] = to_numpy(pc.is_in(to_arrow(each[at]), odd))
    return lacking


def _changed_rows(threads: Threads, then: RowDigests, now: RowDigests) -> list[np.ndarray]:
    """For each version, a bool for each row: whether the other lacks that id, shape and compared values."""
    old, new = then.layer, now.layer
    compared = [name for name in now.compared if name in old.schema("rows").names]
    counts = [Counter(part.checksum for part in layer.parts_of("rows")) for layer in (old, new)]
    by_id, changed, signatures = old.facts.has_ids and new.facts.has_ids, [], []

    def signed(layer: Output, part: Part) -> np.ndarray:
        ids = _digests(layer.read(part, ["id"])["id"].cast(pa.string())) if by_id else 0
        return hash_keys(_digests(wkb_at(layer, part)), 0, ids)

    for layer, values in ((old, then), (new, now)):
        parts = layer.parts_of("rows")
        differs = [counts[0][part.checksum] != counts[1][part.checksum] for part in parts]
        changed.append(np.repeat(differs, [part.rows for part in parts]))
        signature = np.concatenate(
            [_NO_DIGESTS, *threads.map(partial(signed, layer), compress(parts, differs))]
        )
        for name in compared if len(signature) else ():
            signature = hash_keys(signature, 0, values.column(name)[changed[-1]])
        signatures.append(signature)
    for rows, lacking in zip(changed, _unmatched(*signatures), strict=True):
        rows[rows.copy()] = lacking
    return changed


def _digests(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return digests(to_blobs(values))


def _names(threads: Threads, layer: Output[LayerFacts], rows: np.ndarray, by_id: bool) -> np.ndarray:
    """What tells each of `rows` from others across versions: a digest of its id, or else of its shape."""
    each, place = distinct(rows)

    def named(item: tuple[Part, int, slice]) -> np.ndarray:
        part, first, held = item
        if by_id:
            return _digests(take(layer, each[held], ["id"])["id"].cast(pa.string()))
        return _digests(wkb_at(layer, part, each[held] - first))

    return np.concatenate([_NO_DIGESTS, *threads.map(named, by_part(layer, each))])[place]


def _pairs(run: Run, outputs: Outputs, changed: list[np.ndarray], by_id: list[bool]) -> pa.Table:
    """The links that have a changed row. With a judge, also the pairs with no verdict, whose matrix is ""."""
    threads, links = Threads(run.settings.threads), outputs[LINKS]
    marked = {name: rows for name, rows in zip(ROWS, changed, strict=True) if rows.any()}

    def affected(output: Output, tables: list[str], columns: list[str]) -> pa.Table:
        def within(part: Part) -> list[pa.Table]:
            rows = output.read(part, list(marked))
            chosen = np.any([each[to_numpy(rows[name])] for name, each in marked.items()], 0)
            return [output.read(part, columns).filter(to_arrow(chosen))] if chosen.any() else []

        parts = [part for table in tables for part in output.parts_of(table)]
        none = output.head(parts[0], 1).select(columns).slice(0, 0)
        return pa.concat_tables(chain([none], *threads.map(within, parts if marked else [])))

    pairs = affected(links, ["links"], [*ROWS, "de9im"])
    estimated = run.settings.matching and not run.verifier.judges  # an estimate is as it is
    if not (links.facts.exact or estimated):
        pairs = _settled(run, outputs, affected(outputs[FEATURES], ["undecided", "proven"], ROWS), pairs)
    source, target = (
        _names(threads, outputs[layer], to_numpy(pairs[row]), has_ids)
        for layer, row, has_ids in zip(LAYERS.values(), ROWS, by_id, strict=True)
    )
    if run.settings.one_list:  # a pair is the same whichever of its rows comes first
        source, target = np.minimum(source, target), np.maximum(source, target)
    return pairs.append_column(NAME, to_arrow(hash_keys(source, 0, target)))


def _settled(run: Run, outputs: Outputs, candidates: pa.Table, links: pa.Table) -> pa.Table:
    """Those of some candidates that are links, or may be, given the `links` that were found among them."""
    found = links["de9im"].take(pc.index_in(_keys(candidates), _keys(links))).combine_chunks()
    kept, unsettled = validity(found).copy(), found.is_null()
    rest = candidates.filter(unsettled)
    if run.verifier.judges:
        noes = take(outputs[FEATURES], np.flatnonzero(stored_outcomes(outputs) == NO), ROWS, "undecided")
        texts, may_be_link = strings([""] * len(rest)), ~to_numpy(pc.is_in(_keys(rest), _keys(noes)))
    else:
        verdicts = check_pairs(run, outputs, *(to_numpy(rest[name]).astype(np.int32) for name in ROWS))
        texts, may_be_link = matrices.as_text(verdicts.matrix), verdicts.outcome
    kept[to_numpy(unsettled)] = may_be_link
    return candidates.append_column("de9im", pc.replace_with_mask(found, unsettled, texts)).filter(
        to_arrow(kept)
    )


def _keys(pairs: pa.Table) -> pa.Array:
    source_row, target_row = (to_numpy(pairs[name]).astype(np.int64) for name in ROWS)
    return to_arrow(source_row << 32 | target_row)


def _ids(side: str, *versions: tuple[Outputs, pa.Table]) -> pa.ChunkedArray:
    """Of the pairs of each version in turn. As text if their types differ."""
    ids = []
    for outputs, pairs in versions:
        rows, place = distinct(to_numpy(pairs[f"{side}_row"]))
        ids.append(take(outputs[LAYERS[side]], rows, ["id"])["id"].take(to_arrow(place)))
    return _joined(*ids)


def _joined(one: pa.ChunkedArray, other: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = one.type if one.type == other.type else pa.string()
    return pa.chunked_array([*one.cast(kind).chunks, *other.cast(kind).chunks], kind)
