"""`link()` and `match()`: two layers in, links out."""

import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pyarrow as pa

from recall_assets.answers.destinations import Destinations
from recall_assets.answers.notebook import notebook_progress
from recall_assets.errors import InputError
from recall_assets.job import Job, complete
from recall_assets.layer_spec import ALL_COLUMNS, LayerSpec, Side, TagRule, as_both_layers, layer_spec
from recall_assets.limits import Limits
from recall_assets.result import Result
from recall_assets.review.function_loading import load_function
from recall_assets.settings import (
    NAMES,
    Cardinality,
    DeviceName,
    Fusion,
    MethodName,
    Quotas,
    RankerName,
    Settings,
    Ties,
)

__all__ = ["LINK_COLUMNS", "LinkOptions", "Result", "link", "match"]

_SIDES = ("source", "target")
PathLike = str | os.PathLike[str]
_PER_LAYER = [each.name for each in fields(LayerSpec) if each.name not in ("path", "side", "compared")]
LINK_COLUMNS = ("source_id", "target_id", "source_row", "target_row", "de9im", "score", "recall_target")


class LinkOptions(TypedDict, total=False):
    """The other keywords of `link()`: the fields of `Settings`, and how to read each layer."""

    predicate: str
    distance: float | str | None
    nearest: int | None
    exclusive: bool
    on_attribute: str | Sequence[str] | Mapping[str, str] | None
    ties: Ties
    overlap: bool
    largest: bool
    compare: str | Sequence[str] | Mapping[str, str]
    precision: float
    f_score: float | None
    beta: float
    mistakes: float
    cardinality: Cardinality
    targets: float | Sequence[float]
    confidence: float
    method: MethodName
    budget: int | None
    seed: int
    question: str | None
    guidance: str | None
    basemap: str | None
    basemap_attribution: str | None
    ranker: RankerName
    ranker_seed: int
    device: DeviceName
    restore_precision: bool
    crs: Any
    simplify: float
    quotas: Quotas
    fusion: Fusion
    sample_size: int
    memory: int | str
    threads: int | None
    scheduler: str | None
    limits: Limits | Mapping[str, int]

    source_layer: str | None
    source_id: str | None
    source_crs: Any
    source_columns: str | Sequence[str] | None
    source_geometry: str | None
    source_encoding: str | None
    source_rules: Sequence[TagRule | Mapping[str, Any]]
    source_tags: str | Mapping[str, Any] | None

    target_layer: str | None
    target_id: str | None
    target_crs: Any
    target_columns: str | Sequence[str] | None
    target_geometry: str | None
    target_encoding: str | None
    target_rules: Sequence[TagRule | Mapping[str, Any]]
    target_tags: str | Mapping[str, Any] | None


def link(
    source: Any,
    target: Any,
    recall: float | Sequence[float] | None = None,
    *,
    settings: Settings | None = None,
    verifier: Callable[[Any], Any] | str | None = None,
    review: PathLike | None = None,
    output: PathLike | None = None,
    report: PathLike | None = None,
    store: PathLike | None = None,
    serve: bool = False,
    port: int | None = None,
    unmatched: PathLike | None = None,
    merged: PathLike | None = None,
    prefer: Side = "source",
    **options: Unpack[LinkOptions],
) -> Result:
    """Find the pairs whose shapes meet or lie near each other, or with a verifier, whose records match.

    Args:
        source, target: Paths (a file, a folder or a glob) or GeoDataFrames.
        recall: The least share of the links to find; one target or several. By default a plain join finds
            them all, since that is quickest.
        settings: All the settings at once. `recall` and `options` change them.
        verifier: Takes a GeoDataFrame of candidate pairs, and says True or False of each. A Series
            is read by its index. "FILE.py:NAME" or "MODULE:NAME" also names such a function.
        review: A folder for batches that people answer. With a verifier, it keeps the verifier's verdicts.
        serve, port: Let those people answer on a served page, and return when the job is met.
        output: Also write the links here, as .parquet, .csv, .gpkg, .geojson, .fgb or .xlsx.
        unmatched: Also write the rows of both layers that have no link here, in the same formats.
        merged, prefer: Also write `Result.merged(prefer)` here, in the same formats.
        report: Also write the HTML report here.
        store: Keep every stage's output here, so that a later call reuses it.
        options: See `LinkOptions`.

    Raises:
        InputError: A file or a setting cannot be used.

    >>> import geopandas, shapely
    >>> parks = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 2, 2)], crs=3857)
    >>> roads = geopandas.GeoDataFrame(geometry=[shapely.LineString([(1, 1), (3, 1)])], crs=3857)
    >>> link(parks, roads, recall=0.9).links.de9im.tolist()
    ['1020F1102']
    """
    return _result(dict(locals()), is_match=False)


def match(
    source: Any,
    target: Any = None,
    recall: float | Sequence[float] | None = None,
    *,
    settings: Settings | None = None,
    verifier: Callable[[Any], Any] | str | None = None,
    review: PathLike | None = None,
    output: PathLike | None = None,
    report: PathLike | None = None,
    store: PathLike | None = None,
    serve: bool = False,
    port: int | None = None,
    unmatched: PathLike | None = None,
    merged: PathLike | None = None,
    prefer: Side = "source",
    **options: Unpack[LinkOptions],
) -> Result:
    """Find the records of two lists that are the same place, or with no target, the duplicates in one.

    It takes the arguments of `link`. `compare`, `distance` and `nearest` are chosen from the data unless
    they are given, and `summary["chosen"]` says how. With nobody to judge, the links are an estimate. With a
    `verifier` or a `review`, a recall and a precision of 0.9 are certified unless others, or an `f_score`,
    are asked for.

    >>> import geopandas, shapely
    >>> def shops(*names, east):
    ...     points = shapely.points([(500_000 + east + 30 * n, 5_000_000) for n in range(len(names))])
    ...     return geopandas.GeoDataFrame({"name": names}, geometry=points, crs=32632)
    >>> found = match(shops("Corner Books", "Rose Cafe", east=0), shops("Café Rose", "Ace Hardware", east=5))
    >>> found.links[["source_name", "target_name"]].values.tolist(), found.summary["status"]
    ([['Rose Cafe', 'Café Rose']], 'estimated')
    """
    return _result(dict(locals()), is_match=True)


def _result(given: dict[str, Any], is_match: bool) -> Result:
    """`given` has the arguments of `link` or `match`."""
    began = time.perf_counter()
    settings, verifier, prefer = given["settings"], given["verifier"], given["prefer"]
    if not isinstance(settings, Settings | None):
        raise InputError("settings must be a Settings. Give single settings as keywords, as in seed=1.")
    if isinstance(verifier, str) and ":" in verifier:
        verifier = load_function(verifier)
    if verifier is not None and not callable(verifier):
        raise InputError(
            f"verifier must be a function that judges a GeoDataFrame of pairs, not {verifier!r}."
        )
    changes = given["options"] | ({} if given["recall"] is None else {"recall": given["recall"]})
    one_list = is_match and given["target"] is None
    source, target = (_spec(side, given[side], changes, bool(verifier) or is_match) for side in _SIDES)
    if is_match:
        changes = {name: value for name, value in changes.items() if value is not None or name not in NAMES}
    settings = (settings or Settings()).changed(changes, LinkOptions.__annotations__)
    folder, *files = (
        Path(given[name]) if given[name] else None for name in ("review", *Destinations._fields)
    )
    if is_match:
        settings = settings.for_match(
            changes, one_list=one_list, verifier=bool(verifier), review=bool(folder)
        )
    target = as_both_layers(source, target) if one_list else target
    kept_in = os.fspath(given["store"]) if given["store"] else None
    with notebook_progress() as progress:
        job = Job(
            source, target, settings, verifier, folder, kept_in, progress, given["serve"], given["port"]
        )
        summary, links, problems, _, origins, clusters = complete(job, Destinations(*files), True, prefer)
    links = pa.table({name: [] for name in LINK_COLUMNS}) if links is None else links
    result = Result(
        links.to_pandas(integer_object_nulls=True), summary, problems.to_pandas(), origins, clusters
    )
    for text in summary["warnings"]:
        warnings.warn(text, stacklevel=3)
    summary["seconds"] = round(time.perf_counter() - began, 3)
    return result


def _spec(side: str, path: Any, options: dict[str, Any], all_columns: bool) -> LayerSpec:
    """Takes this side's options out of `options`."""
    given = {name: options.pop(f"{side}_{name}", None) for name in _PER_LAYER}
    if all_columns and given["columns"] is None:
        given["columns"] = ALL_COLUMNS
    return layer_spec(side, path, **given)
