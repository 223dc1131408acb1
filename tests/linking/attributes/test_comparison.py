# ruff: noqa: RUF001
import datetime
import decimal
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from recall_assets.linking.attributes.comparison import Comparison
from recall_assets.linking.attributes.normalise import normalise

SAME = [
    ("Café  Nº０７", "cafe no 7"),
    ("STRAẞE", "strasse"),
    ("Łódź, Ærø", "lodz aero"),
    ("İSTANBUL Kapısı", "istanbul kapisi"),
    ("Phở Đà Nẵng", "pho da nang"),
    ("McDonald’s", "mcdonalds"),
    ("ΟΔΌΣ", "οδος"),
    ("Ёлка", "елка"),
    ("مَدْرَسَة أحمـــد ١٢", "مدرسه احمد 12"),
    ("שָׁלוֹם", "שלום"),
    ("ｶﾞｽﾄ三丁目", "ガスト3丁目"),
    ("ज़िला १२", "जिला 12"),
    ("ซอย๑๒", "ซอย 12"),
]
DIFFERENT = [("काम", "कम"), ("किला", "कुल"), ("ข้าว", "ขาว"), ("バス", "パス"), ("10", "100")]
# A name, another spelling of it, and a different place that shares its common word.
TRIPLES = [
    ("北京大学第三医院", "北大第三医院", "北京协和医院"),
    ("セブンイレブン渋谷店", "ｾﾌﾞﾝ-ｲﾚﾌﾞﾝ 渋谷", "ローソン渋谷店"),
    ("โรงเรียนสวนกุหลาบ", "ร.ร.สวนกุหลาบ", "โรงพยาบาลศิริราช"),
    ("مستشفى الملك فهد", "مستشفي فهد", "مستشفى الأمل"),
    ("улица Льва Толстого", "Толстого Л. ул.", "улица Гагарина"),
    ("राजीव गांधी अस्पताल", "अस्पताल राजीव गाँधी", "सफदरजंग अस्पताल"),
    ("서울 중앙 도서관", "서울중앙도서관", "부산 시민 도서관"),
    ("Hauptstraße 12", "Haupt Str. 12", "Bergstraße 14"),
]


def compared(sources, targets):
    comparison = Comparison.of([("name", pa.array(sources), pa.array(targets))])
    return comparison.features(np.arange(len(sources)), np.arange(len(targets)))["name"]


@pytest.mark.parametrize("spellings", SAME + DIFFERENT)
def test_only_variants_of_one_spelling_become_equal(spellings):
    one, other = normalise(pa.array(spellings)).to_pylist()
    assert (one == other) == (spellings in SAME)


def test_the_cosine_is_that_of_tf_idf_vectors():
    rng = np.random.default_rng(0)
    texts = [
        " ".join("".join(rng.choice(list("abcдеกข"), rng.integers(1, 7))) for _ in range(3))
        for _ in range(80)
    ]
    grams = [
        {f" {word} "[at : at + n] for word in text.split() for n in (2, 3) for at in range(len(word) + 3 - n)}
        for text in texts
    ]
    counts = Counter(gram for each in grams for gram in each)
    vectors = np.array(
        [[(gram in each) * (np.log(81 / (1 + n)) + 1) for gram, n in counts.items()] for each in grams]
    )
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    comparison = Comparison.of([("name", pa.array(texts[:40]), pa.array(texts[40:]))], released=True)
    source, target = np.divmod(np.arange(1600), 40)
    likeness = comparison.likeness(source, target)
    np.testing.assert_allclose(likeness, (vectors[:40] @ vectors[40:].T).ravel(), atol=1e-5)
    by_target = np.argsort(target, kind="stable")
    np.testing.assert_array_equal(
        comparison.likeness(source[by_target], target[by_target]), likeness[by_target]
    )


def test_another_spelling_is_closer_than_another_place_in_every_script():
    names, spellings, others = zip(*TRIPLES, strict=True)
    features = compared(names * 2, spellings + others)
    for measure in ("likeness", "better_covered"):
        same, different = features[measure].reshape(2, -1)
        assert (same > different).all()


@pytest.mark.parametrize(
    ("short", "long", "stands_for"),
    [
        ("Av. Gral. Paz", "Avenida General Paz", True),
        ("пр-т Мира", "проспект Мира", True),
        ("ETH", "Eidgenössische Technische Hochschule", True),
        ("U.S. Bank", "US Bank", True),
        ("Wal Mart", "Walmart", True),
        ("Theatre Royal", "Royal Theater", True),
        ("Oak 12", "Elm 125", False),
        ("Oak", "Elm", False),
    ],
)
def test_abbreviations_need_no_dictionary(short, long, stands_for):
    forwards, backwards = compared([short, long], [long, short])["worse_covered"]
    assert forwards == backwards
    assert forwards > 0.7 if stands_for else forwards == 0


def test_house_numbers_agree_differ_or_are_absent():
    features = compared(["12 High St"] * 4, ["High Street 12a, 90210", "High St ١٢", "14 High St", "High St"])
    assert features["numbers_agree"].tolist() == [1, 1, 0, 0]
    assert features["numbers_differ"].tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("sources", "targets"),
    [
        (["a", None], ["a", None]),
        (["a", "--"], ["A", "--"]),
        (["ﷺ" * 999, ""], ["ﷺ" * 999, "b"]),
        (["北" * 999, " "], ["北" * 999, "b"]),
        ([1200.0, float("nan")], ["01200", "7"]),
        ([7, None], [decimal.Decimal(7), decimal.Decimal(8)]),
        ([datetime.date(2020, 1, 2), None], [datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC)] * 2),
        ([datetime.date(2020, 1, 2), None], ["2020/1/2", "x"]),
        ([["a", "b"], []], [{"one": "a", "other": "b"}] * 2),
        ([True, None], [b"true", b"\xff"]),
        (pa.array(["a", None]).dictionary_encode(), ["a", "b"]),
    ],
)
def test_any_column_compares_and_a_missing_value_is_like_nothing(sources, targets):
    features = compared(sources, targets)
    assert features.pop("missing").tolist() == [0, 1]
    assert features["likeness"][0] == pytest.approx(1)
    assert not any(values[1] for values in features.values())


def test_a_column_of_nulls_is_always_missing():
    assert compared([None, None], [None, None])["missing"].all()


def test_nearer_numbers_are_more_alike():
    likeness = compared([0.0] * 50, np.arange(50.0))["likeness"]
    assert (np.diff(likeness) < 0).all()
