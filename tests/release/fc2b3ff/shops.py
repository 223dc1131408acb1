"""Two generated lists of shops. A match has the same id in both, which only the judges look at."""

import csv

from tests.release import town

SETTINGS = {"distance": "100m", "nearest": 3, "compare": "name,address", "recall": 0.9, "precision": 0.9}
ASKED = []  # the (source_id, target_id) of each pair that `same_id` was given


def same_id(pairs):
    ASKED.extend(town.id_pairs(pairs))
    return pairs.source_id == pairs.target_id


def blank_pairs(batch):
    return [(row["source_id"], row["target_id"]) for row in town.read_batch(batch) if not row["verdict"]]


def answer(batch, share=1.0):
    town.answer(batch, {pair: pair[0] == pair[1] for pair in blank_pairs(batch)}, share)


def write_lists(folder):
    from recall_assets.sample.places import two_lists

    paths = folder / "survey.csv", folder / "register.csv"
    for path, listings in zip(paths, two_lists(0), strict=True):
        with path.open("w", newline="", encoding="utf-8") as file:
            rows = [(f"p{place}", *text, f"{x:.6f}", f"{y:.6f}") for place, *text, x, y in listings]
            csv.writer(file).writerows([("id", "name", "address", "longitude", "latitude"), *rows])
    return paths
