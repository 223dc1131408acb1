"""The merged list: one row for each place, made of the rows that were linked.

Rows are numbered through both sides, the preferred one first. Each merged row has members, in the order in
which they are asked for a value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from geopandas import GeoDataFrame

from recall_assets.answers.merged_columns import MEASURES, Records, is_filled, stacked_columns
from recall_assets.answers.origin import Origin
from recall_assets.answers.writers import write_rows
from recall_assets.arrays.columns import strings, to_arrow, to_numpy
from recall_assets.arrays.flat import text_column
from recall_assets.layer_spec import Side

Compared = Sequence[tuple[str, str]]  # a source's column and a target's that mean the same
NONE = -1  # in place of a row
_LINK_COLUMNS = ("source_row", "target_row", "score", "verified", *MEASURES)
MOST_CHARACTERS = 10_000  # of `other_values`, so that a workbook's cell holds it


class Plan(NamedTuple):
    """Which rows go where. All but the last three have an entry for each merged row."""

    rows: dict[str, np.ndarray]  # by side: the row that its id names, or NONE
    of_link: dict[str, np.ndarray]  # the score and any measures, or NaN
    further_ids: pa.Array
    leader: np.ndarray
    members: np.ndarray  # in order of their merged row, and within it of precedence
    member_of: np.ndarray

    def chosen(self, filled: np.ndarray) -> np.ndarray:
        """For each merged row, its first member for which `filled` holds, or else its leader."""
        able, chosen = filled[self.members], self.leader.copy()
        first = _starts(self.member_of[able])
        chosen[self.member_of[able][first]] = self.members[able][first]
        return chosen


def write_merged(
    origins: Mapping[str, Origin],
    links: pa.Table,
    clusters: np.ndarray | None,
    compared: Compared,
    path: Path,
    crs: str | None,
    prefer: Side = "source",
) -> list[str]:
    """Write the merged list, whole or not at all. Returns a note on the values that gave way, if any did.

    Args:
        links: With `source_row`, `target_row` and `score`, and perhaps `verified` and measures.
        clusters: For one list, each row's cluster, numbered from 0. None for two lists.
    """
    needed = links.select([name for name in _LINK_COLUMNS if name in links.column_names]).to_pandas()
    table, shapes, differing = _merged(origins, needed, clusters, compared, crs, prefer)
    wkb = pa.array(shapely.to_wkb(shapes), pa.large_binary())
    write_rows(table.append_column("geometry", wkb), path, "merged", crs)
    counts = ", ".join(f"{name} in {count:,}" for name, count in differing.items() if count)
    kept = f"the {prefer}'s" if clusters is None else "the fullest row's"
    return [
        f"Merged rows whose values differ: {counts}. The list has {kept}, and the rest in other_values."
    ] * bool(counts)


def merged_frame(
    origins: Mapping[str, Origin],
    links: pd.DataFrame,
    clusters: np.ndarray | None,
    compared: Compared,
    crs: str | None,
    prefer: Side,
) -> GeoDataFrame:
    table, shapes, _ = _merged(origins, links, clusters, compared, crs, prefer)
    columns = {name: _series(table[name]) for name in table.column_names}
    return GeoDataFrame(columns, geometry=shapes, crs=crs or None)


def _series(column: pa.ChunkedArray) -> pd.Series:
    """Whole numbers and truth values with gaps get pandas' nullable types, since a float would round ids."""
    if column.null_count and (pa.types.is_integer(column.type) or column.type == pa.bool_()):
        name = str(column.type).replace("uint", "UInt").replace("int", "Int").replace("bool", "boolean")
        return column.to_pandas(types_mapper=lambda _: pd.api.types.pandas_dtype(name))
    return column.to_pandas(date_as_object=False)


def _merged(
    origins: Mapping[str, Origin],
    links: pd.DataFrame,
    clusters: np.ndarray | None,
    compared: Compared,
    crs: str | None,
    prefer: Side,
) -> tuple[pa.Table, np.ndarray, dict[str, int]]:
    """The merged list's columns, its shapes in `crs`, and by attribute how many rows' values differ."""
    if clusters is None:
        other = "target" if prefer == "source" else "source"
        pairs = [pair if prefer == "source" else pair[::-1] for pair in compared]
        first = _records(origins[prefer], prefer, [one for one, _ in pairs], crs)
        second = _records(origins[other], other, [one for _, one in pairs], crs)
        sides, plan = [first, second], _plan_of_links(first, second, links)
        attributes = stacked_columns(first, second, pairs)
    else:
        only = _records(origins["source"], "source", [name for pair in compared for name in pair], crs)
        sides, plan = [only], _plan_of_clusters(only, np.asarray(clusters), links)
        attributes = stacked_columns(only, None, ())
    columns = _provenance(plan, {each.side: each.ids for each in sides})
    columns |= {name: column.take(plan.chosen(is_filled(column))) for name, column in attributes.items()}
    columns["other_values"], differing = _other_values(plan, attributes)
    shapes, has_shape = (
        np.concatenate(each) for each in zip(*((s.shapes, s.has_shape) for s in sides), strict=True)
    )
    return pa.table(columns), shapes[plan.chosen(has_shape)], differing


def _other_values(plan: Plan, attributes: dict[str, pa.ChunkedArray]) -> tuple[pa.Array, dict[str, int]]:
    """For each merged row, its members' values that differ from those that it has, as in `status: closed`."""
    texts, rows, differing = [], [np.empty(0, np.int64)], {}
    for name, column in attributes.items():
        filled = is_filled(column)
        kept = plan.chosen(filled)[plan.member_of]
        lost = np.flatnonzero(filled[plan.members] & (plan.members != kept))
        text, kept_text = (text_column(column.take(each[lost])) for each in (plan.members, kept))
        differs = to_numpy(pc.not_equal(text, kept_text))
        texts += pc.binary_join_element_wise(name, text.filter(differs), ": ").chunks
        rows.append(plan.member_of[lost][differs])
        differing[name] = len(np.unique(rows[-1]))
    order = np.argsort(merged_row := np.concatenate(rows), kind="stable")
    text = pa.chunked_array(texts, pa.string()).take(order).combine_chunks()
    joined = _joined(text, merged_row[order], len(plan.leader), "; ")
    return pc.utf8_slice_codeunits(joined, 0, MOST_CHARACTERS), differing


def _records(origin: Origin, side: str, compared: Sequence[str], crs: str | None) -> Records:
    """With a workbook's numbers and dates as such."""
    records = Records.of(origin, side, compared, crs)
    typed = {name: pa.chunked_array([column]) for name, column in origin.typed_columns().items()}
    return replace(records, columns={name: typed.get(name, own) for name, own in records.columns.items()})


def _plan_of_links(first: Records, second: Records, links: pd.DataFrame) -> Plan:
    """A row of `second` that is nobody's best link is named by the row to which its own best link leads."""
    links = _best_first(links)
    one, other = (links[f"{each.side}_row"].to_numpy(np.int64) for each in (first, second))
    linked, best = np.unique(one, return_index=True)
    linked_others, their_best = np.unique(other, return_index=True)
    alone = np.flatnonzero(np.bincount(other, minlength=len(second)) == 0)
    count = len(first) + len(alone)
    first_row = np.append(np.arange(len(first)), np.full(len(alone), NONE))
    second_row = np.append(np.full(len(first), NONE), alone)
    second_row[linked] = other[best]
    of_link = links.filter(["score", *MEASURES]).iloc[best].set_index(linked).reindex(range(count))

    further = np.sort(their_best[~np.isin(linked_others, other[best])])
    further = further[np.argsort(one[further], kind="stable")]
    both = np.column_stack([first_row, np.where(second_row == NONE, NONE, len(first) + second_row)])
    member_of = np.nonzero(both != NONE)[0]
    members = both[both != NONE]
    return Plan(
        {first.side: first_row, second.side: second_row},
        {name: each.to_numpy(np.float32 if name == "score" else float) for name, each in of_link.items()},
        _listed_ids(second.ids, other[further], one[further], count),
        members[_starts(member_of)],
        members,
        member_of,
    )


def _plan_of_clusters(records: Records, clusters: np.ndarray, links: pd.DataFrame) -> Plan:
    """The fullest row leads. A cluster's score is that of its least sure member's best link within it."""
    fullness = sum(map(is_filled, records.columns.values()), records.has_shape.astype(np.int64))
    members = np.lexsort((-fullness, clusters))
    member_of = clusters[members]
    leads = _starts(member_of)
    leader = members[leads]

    ends = links[["source_row", "target_row"]].to_numpy(np.int64).T
    within = clusters[ends[0]] == clusters[ends[1]]
    best, score = np.full(len(records), np.nan, np.float32), np.full(len(leader), np.nan, np.float32)
    for end in ends:
        np.fmax.at(best, end[within], links["score"].to_numpy(np.float32)[within])
    np.fmin.at(score, clusters, best)
    further = _listed_ids(records.ids, members[~leads], member_of[~leads], len(leader))
    rows = {"source": leader, "target": np.full(len(leader), NONE)}
    return Plan(rows, {"score": score}, further, leader, members, member_of)


def _best_first(links: pd.DataFrame) -> pd.DataFrame:
    """Verified links, then by score, then the nearest or the largest overlap, then the earliest rows."""
    ascending = {
        "verified": False,
        "score": False,
        "distance_m": True,
        "overlap": False,
        "source_row": True,
        "target_row": True,
    }
    keys = [name for name in ascending if name in links]
    values = [links[name].to_numpy(np.float64, na_value=np.nan) for name in keys]
    signed = [each if ascending[name] else -each for name, each in zip(keys, values, strict=True)]
    return links.filter(_LINK_COLUMNS).iloc[np.lexsort(signed[::-1])]


def _starts(groups: np.ndarray) -> np.ndarray:
    """Which of some sorted numbers differ from the one before."""
    return np.diff(groups, prepend=NONE) != 0


def _provenance(plan: Plan, ids: dict[str, pa.ChunkedArray]) -> dict[str, pa.Array | pa.ChunkedArray]:
    """The columns that say where each merged row came from. Rows are given where ids do not tell."""
    rows = {side: to_arrow(plan.rows[side], plan.rows[side] != NONE) for side in ("source", "target")}
    columns = {f"{side}_id": ids.get(side, ids["source"]).take(rows[side]) for side in rows}
    columns |= {f"{side}_row": rows[side] for side in rows if side in ids and _is_ambiguous(ids[side]).any()}
    kind = (plan.rows["source"] != NONE) + 2 * (plan.rows["target"] != NONE) - 1
    return columns | {
        "origin": strings(["source", "target", "both"]).take(kind),
        **{name: to_arrow(values, ~np.isnan(values)) for name, values in plan.of_link.items()},
        "merged_ids": plan.further_ids,
    }


def _is_ambiguous(ids: pa.ChunkedArray) -> np.ndarray:
    """Which ids are empty, or shared by several rows."""
    codes = pc.dictionary_encode(ids.combine_chunks(), null_encoding="encode").indices.to_numpy()
    return (np.bincount(codes)[codes] > 1) | ~is_filled(ids)


def _listed_ids(ids: pa.ChunkedArray, rows: np.ndarray, merged_row: np.ndarray, count: int) -> pa.Array:
    """For each of `count` merged rows, the ids of its `rows`, with semicolons. `merged_row` is sorted."""
    text = ids.take(rows).cast(pa.string()).fill_null("").combine_chunks()
    numbered = pc.binary_join_element_wise(text, " (row ", to_arrow(rows).cast(pa.string()), ")", "")
    text = pc.if_else(to_arrow(_is_ambiguous(ids)[rows]), pc.utf8_ltrim(numbered, " "), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    text = pc.if_else(pc.match_substring_regex(text, '[;"]'), quoted, text)
    return _joined(text, merged_row, count, ";")


def _joined(text: pa.Array, merged_row: np.ndarray, count: int, separator: str) -> pa.Array:
    """Null for a merged row that has no text."""
    starts = np.searchsorted(merged_row, np.arange(count + 1)).astype(np.int32)
    lists = pa.ListArray.from_arrays(to_arrow(starts), text, mask=to_arrow(np.diff(starts) == 0))
    return pc.binary_join(lists, separator)
