from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest

from recall_assets.linking.attributes.comparison import Comparison

FLAT = "Flat 3, 12 Larch Road"


def against(source, *targets):
    comparison = Comparison.of([("text", pa.array([source]), pa.array(targets))])
    pairs = np.zeros(len(targets), int), np.arange(len(targets))
    features = comparison.features(*pairs)["text"]
    np.testing.assert_array_equal(features["likeness"], comparison.likeness(*pairs))
    return features


@pytest.mark.parametrize(
    ("text", "other"),
    [
        (FLAT, "Flat 12, 3 Larch Road"),
        (FLAT, "Flat 3, 13 Larch Road"),
        (FLAT, "Flat 33, 12 Larch Road"),
        ("Unit 111", "Unit 1111"),
        ("Flat 3A, 12 Larch Road", "Flat 3B, 12 Larch Road"),
        ("Larch Road Business Centre, Block A", "Larch Road Business Centre, Block B"),
        ("улица Мира 12, корпус Б", "улица Мира 12, корпус Д"),
        ("本町三丁目十四番", "本町14丁目3番"),
    ],
)
def test_equal_text_wins_clearly_over_other_labels(text, other):
    features = against(text, text.upper(), other)
    assert features["equal"].tolist() == [1, 0]
    assert features["likeness"][0] == 1 and features["likeness"][1] < 0.78


@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("Cafe Rose", "Rose Cafe"),
        (FLAT, "12 Larch Road"),
        (FLAT, f"{FLAT}, 90210"),
        (FLAT, "12 Larch Road, Flat 3"),
        (FLAT, "12 Larch Road Apt 3"),
        ("12-14 Larch Road", "12 Larch Road"),
    ],
)
def test_word_order_and_omissions_cost_little(text, other):
    released = Comparison.of([("text", pa.array([text]), pa.array([other]))], released=True)
    cosine = released.likeness(np.arange(1), np.arange(1))
    assert 0.88 * cosine < against(text, other)["likeness"] < cosine


def test_equality_and_clashes_are_those_of_brute_force():
    rng = np.random.default_rng(0)
    texts = [rng.choice(["1", "11", "2", "a", "oak", "北"], rng.integers(0, 6)).tolist() for _ in range(120)]
    column = pa.array(map(" ".join, texts), pa.string())
    sources, targets = np.divmod(np.arange(120**2), 120)
    features = Comparison.of([("text", column, column)]).features(sources, targets)["text"]

    def clash(*pair):
        short, long = sorted((tuple(filter(str.isdigit, words)) for words in pair), key=len)
        return short not in combinations(long, len(short))

    pairs = [(texts[source], texts[target]) for source, target in zip(sources, targets, strict=True)]
    assert (features["numbers_clash"] > 0).tolist() == [clash(*pair) for pair in pairs]
    assert (features["equal"] == 1).tolist() == [one == other != [] for one, other in pairs]
    np.testing.assert_array_equal(features["likeness"] == 1, features["equal"] == 1)
    square = features["likeness"].reshape(120, 120)
    np.testing.assert_array_equal(square, square.T)
