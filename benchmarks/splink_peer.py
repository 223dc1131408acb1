"""Splink with no labels, on the matching tasks. Run in the peers' environment: splink_peer.py [TASK ...]

It is trained as its guide to training advises: the share of matches from strict rules, u from random pairs,
and m by expectation maximisation on several blocking rules. Pairs are linked at a probability of 0.5.
Precision and recall are against all listed matches. The labels only choose the best set-up, in its favour.
"""

import argparse
import logging
import os
from collections.abc import Iterator
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import geopandas
import numpy as np
import pandas as pd
import shapely
import splink
import splink.comparison_level_library as levels
import splink.comparison_library as library
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

THRESHOLD = 0.5
STRICT_RECALL = 0.7  # a guess at the share of matches that the strict rule finds, as in the guide
RANDOM_PAIRS = 1e6  # for u: Splink's default
KM_PER_DEGREE = 111.2
SHIFTS = list(product((0, 0.5), repeat=2))  # two points within half a cell share one in one of these grids
Pairs = set[tuple[str, str]]


class Task(NamedTuple):
    km: list[float]  # the levels of distance. The last is the reach of the blocking
    others: tuple[str, ...] = ()  # columns beside the name


PLACES_KM = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5]
TASKS = {
    "places-pittsburgh": Task(PLACES_KM, ("address",)),
    "places-edinburgh": Task(PLACES_KM, ("address", "postcode")),
    "airports": Task([0.1, 0.5, 1, 2, 5, 10]),
    "power-plants": Task([0.1, 0.5, 1, 2, 5, 10], ("fuel", "capacity")),
    "duplicates-settlements": Task([0.5, 1, 2, 5, 10, 25]),
    "roads-andorra": Task([0.001, 0.003, 0.01, 0.025, 0.05, 0.1], ("highway", "length")),
}


def records(path: Path, task: Task) -> pd.DataFrame:
    """Cleaned text, each shape's centroid, and its cell in each grid."""
    layer = geopandas.read_parquet(path).to_crs(4326)
    lon, lat = shapely.get_coordinates(shapely.centroid(layer.geometry.to_numpy())).T
    table = pd.DataFrame(layer.drop(columns="geometry")).rename(columns={"id": "unique_id"})
    table = table.assign(lon=lon, lat=lat)
    if "length" in task.others:
        table["length"] = layer.to_crs(layer.estimate_utm_crs()).length
    for column in {"name", "address", "postcode"} & set(table):
        text = table[column].astype(object).str.normalize("NFKD").str.casefold()
        text = text.str.replace("[\u0300-\u036f'\u2019]", "", regex=True).str.replace(r"\W+", " ", regex=True)
        table[column] = text.str.strip().replace("", None)
    if "address" in table:  # some lists put the house number last
        table["address"] = table.address.str.replace(
            r"^(.*?[^\d ]) (\d+\w?(?: \d+\w?)*)$", r"\2 \1", regex=True
        )
    # Bands of latitude, each cut into cells that are about as wide as they are high.
    size = 2 * task.km[-1] / KM_PER_DEGREE
    for grid, (east, north) in enumerate(SHIFTS):
        band = np.floor(lat / size + north)
        place = np.floor(lon * np.cos(np.radians(band * size)) / size + east)
        table[f"cell_{grid}"] = (band * 2**24 + place).astype(np.int64)
    return table


def within(km: float) -> str:
    east = "(l.lon - r.lon) * cos(radians(l.lat))"
    return f"sqrt(pow({east}, 2) + pow(l.lat - r.lat, 2)) * {KM_PER_DEGREE} <= {km}"


def by_spelling(column: str) -> Any:
    """The library's comparison, with term frequencies."""
    return library.NameComparison(column)


def by_words(column: str) -> Any:
    """With levels for shared words too, since the names of places differ more by words than by letters."""
    left, right = (f"list_distinct(string_split({column}_{side}, ' '))" for side in "lr")
    shared = f"len(list_intersect({left}, {right})) / least(len({left}), len({right}))"
    return library.CustomComparison(
        output_column_name=column,
        comparison_levels=[
            levels.NullLevel(column),
            levels.ExactMatchLevel(column, term_frequency_adjustments=True),
            levels.CustomLevel(f"{shared} = 1"),
            levels.JaroWinklerLevel(column, 0.92),
            levels.JaroWinklerLevel(column, 0.85),
            levels.CustomLevel(f"{shared} >= 0.5"),
            levels.JaroWinklerLevel(column, 0.7),
            levels.ElseLevel(),
        ],
    )


def comparison(column: str, of_text: Any) -> Any:
    if column in ("name", "address"):
        return of_text(column)
    if column not in ("capacity", "length"):
        return library.ExactMatch(column).configure(term_frequency_adjustments=True)
    near = [levels.PercentageDifferenceLevel(column, share) for share in (0.01, 0.1, 0.3)]
    return library.CustomComparison([levels.NullLevel(column), *near, levels.ElseLevel()], column)


def predictions(tables: list[pd.DataFrame], task: Task, of_text: Any, training: str) -> pd.DataFrame:
    """`source`, `target` and `weight` of the pairs above the threshold."""
    cells = [f"l.cell_{grid} = r.cell_{grid}" for grid in range(len(SHIFTS))]
    settings = SettingsCreator(
        link_type="link_only" if len(tables) == 2 else "dedupe_only",
        blocking_rules_to_generate_predictions=[
            block_on("name"),
            *(f"{cell} and {within(task.km[-1])}" for cell in cells),
        ],
        comparisons=[
            library.DistanceInKMAtThresholds("lat", "lon", task.km),
            *(comparison(column, of_text) for column in ("name", *task.others)),
        ],
    )
    aliases = ["a_source", "b_target"][: len(tables)]  # the left of a pair is the first by name
    linker = Linker(tables, settings, DuckDBAPI(), set_up_basic_logging=False, input_table_aliases=aliases)
    strict = [f"l.name = r.name and {within(task.km[-2])}"]
    if "highway" in tables[0]:  # most roads have no name
        strict = [f"{cells[0]} and l.highway = r.highway and {within(task.km[1])}"]
    linker.training.estimate_probability_two_random_records_match(strict, recall=STRICT_RECALL)
    linker.training.estimate_u_using_random_sampling(max_pairs=RANDOM_PAIRS, seed=0)
    # A rule that names the coordinates keeps the distance out of its round. A cell alone does not.
    rules = [block_on("name"), cells[0] if training == "cell" else f"{cells[0]} and {within(task.km[3])}"]
    for rule in rules + [block_on("address")] * ("address" in task.others):
        linker.training.estimate_parameters_using_expectation_maximisation(rule)
    found = linker.inference.predict(threshold_match_probability=THRESHOLD).as_pandas_dataframe()
    names = {"unique_id_l": "source", "unique_id_r": "target", "match_weight": "weight"}
    return found.rename(columns=names).sort_values(["weight", "source", "target"], ascending=False)


def link_sets(found: pd.DataFrame, one_list: bool) -> Iterator[tuple[str, Pairs]]:
    """The ways in which a user might turn the predictions, best first, into links."""
    yield "all pairs", pairs_of(found, one_list)
    if one_list:
        yield "clusters", clustered(pairs_of(found, one_list))
    else:
        yield "best for each source", pairs_of(found.drop_duplicates("source"), one_list)
        yield "one to one", one_to_one(found)


def pairs_of(table: pd.DataFrame, one_list: bool) -> Pairs:
    pairs = zip(table.source, table.target, strict=True)
    return {(min(pair), max(pair)) if one_list else pair for pair in pairs}


def one_to_one(found: pd.DataFrame) -> Pairs:
    targets: dict[str, str] = {}
    taken = set()
    for source, target in zip(found.source, found.target, strict=True):
        if source not in targets and target not in taken:
            targets[source] = target
            taken.add(target)
    return set(targets.items())


def clustered(pairs: Pairs) -> Pairs:
    """All pairs within each connected component, which is Splink's cluster."""
    clusters: dict[str, frozenset[str]] = {}
    for pair in pairs:
        joined = frozenset(pair).union(*(clusters.get(row, ()) for row in pair))
        clusters |= dict.fromkeys(joined, joined)
    return {pair for cluster in set(clusters.values()) for pair in combinations(sorted(cluster), 2)}


def results(name: str) -> pd.DataFrame:
    folder, task = Path(os.environ.get("RECALL_TEST_DATA", "../shared/data"), "matching", name), TASKS[name]
    if not folder.is_dir():
        raise SystemExit(f"There is no task in {folder}. Set RECALL_TEST_DATA.")
    tables = [records(path, task) for path in sorted(folder.glob("*.parquet"))]
    one_list, rows = len(tables) == 1, []
    listed = pd.read_csv(folder / "matches.csv", dtype=str).set_axis(["source", "target"], axis=1)
    matches = pairs_of(listed, one_list)
    # Splink takes columns to be independent, so one that repeats the position, as an address does, can harm.
    for of_text, columns, training in product(
        (by_spelling, by_words), sorted({(), task.others}), ("near", "cell")
    ):
        found = predictions(tables, Task(task.km, columns), of_text, training)
        set_up = of_text.__name__.replace("_", " "), ", ".join(["name", *columns]), training
        for rule, links in link_sets(found, one_list):
            true = len(links & matches)
            scores = true / (len(links) or 1), true / len(matches), 2 * true / (len(links) + len(matches))
            rows.append([name, *set_up, rule, *scores])
    return pd.DataFrame(
        rows, columns=["Task", "Text", "Columns", "EM on", "Links", "Precision", "Recall", "F1"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), help=", ".join(TASKS))
    logging.getLogger("splink").setLevel(logging.ERROR)
    best = []
    for name in parser.parse_args().tasks:
        table = results(name)
        print(table.round(3).to_string(index=False), end="\n\n", flush=True)
        best.append(table.loc[[table.F1.idxmax()]])
    print(f"The best of Splink {splink.__version__}:")
    print(pd.concat(best).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
