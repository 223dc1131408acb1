"""Phones, numbers and dates are known by their values."""

# ruff: noqa: RUF001
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from recall_assets.linking.attributes.comparison import Comparison

HEIGHTS = [str(height) for height in range(1, 40)]


def column_of(sources, targets):
    return Comparison.of([("any", pa.array(sources), pa.array(targets))]).columns["any"]


def likeness(sources, targets):
    """Of the first source to every target."""
    return column_of(sources, targets).likeness(np.zeros(len(targets), int), np.arange(len(targets)))


@pytest.mark.parametrize(
    ("kind", "sources", "targets"),
    [
        ("phone", ["(412) 555-0134", "n/a", None], [4125550134]),
        ("phone", [4125550134.0], ["14125550134"]),
        ("phone", ["912 345 678"], ["912345678"]),
        ("number", ["20.0", "", "NA", None], ["21,3", " -4 ", "1e3"]),
        ("number", ["1 234 567", "22 345 678"], [1234567, 345678]),
        ("number", ["123456,78", "1.234.567,8"], ["123456.78", "1 234 567.80"]),
        ("number", HEIGHTS + ["k. A."] * 40, [1.5]),
        ("number", pa.array(["1", "2", None]).dictionary_encode(), [Decimal(2)]),
        ("date", ["2020-01-02", "NA"], ["2020-01-02T10:00:00Z"]),
        ("date", ["2020/01/02"], [date(2020, 1, 2)]),
        ("text", ["02139", "15213"], [2139, 15213]),
        ("text", ["15213-1234", "15213"], ["15213", "15214"]),
        ("text", ["15213-1234"], ["15213-1235"]),
        ("text", ["100-0001"], ["100-0002"]),
        ("text", ["12", "12a", "14"], ["12", "14"]),
        ("text", ["02.01.2020"], ["03.01.2020"]),
        ("text", ["2020-13-45"], ["2020-01-02"]),
        ("text", ["12345678901234567890"], ["12345678901234567891"]),
        ("text", ["NA", None], [1, 2]),
        ("text", pa.array([], pa.string()), ["1"]),
    ],
)
def test_the_values_decide_the_kind(kind, sources, targets):
    assert column_of(sources, targets).kind == column_of(targets, sources).kind == kind


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "(412) 555-0134",
            "412.555.0134",
            "4125550134",
            "+1 412 555 0134",
            "1-412-555-0134 ext. 5",
            "4125550134.0",
        ],
        ["0131 496 0123", "+44 131 496 0123", "+44 (0)131 496 0123", "0044 1314960123", "tel:01314960123"],
        ["8 (495) 123-45-67", "+7 495 123 45 67", "495 1234567"],
        [
            "03-1234-5678",
            "０３－１２３４－５６７８",
            "+81 3 1234 5678",
            "٠٣ ١٢٣٤ ٥٦٧٨",
            "06-1111-2222; 03-1234-5678",
        ],
    ],
)
def test_a_phone_agrees_however_it_is_written(spellings):
    for spelling in spellings:
        assert likeness([spelling], spellings).all()


def test_phones_that_differ_in_any_digit_do_not_agree():
    phone = "4125550134"
    others = [f"{phone[:at]}{digit}{phone[at + 1 :]}" for at in range(10) for digit in range(1, 10)]
    for targets in (others, [*map(int, others)], [f"+1 {other}" for other in others]):
        assert likeness(["(412) 555-0134"], targets).tolist() == [other == phone for other in others]


@pytest.mark.parametrize("spelling", ["{:.2f}", "{:,.2f}", "{:e}"])
@pytest.mark.parametrize("marks", [".,", ",.", ", "])
def test_numbers_in_text_compare_as_the_numbers_do(spelling, marks):
    values = np.random.default_rng(0).integers(-(10**6), 10**6, 50) / 100
    texts = [spelling.format(value).translate(str.maketrans(".,", marks)) for value in values]
    np.testing.assert_array_equal(likeness(texts, values), likeness(values, values))


@pytest.mark.parametrize(
    ("sources", "targets"),
    [
        (["1,234", "2,5"], [1.234]),
        (["1,234", "2.5"], [1234]),
        (["1.234", "2,5"], [1234]),
        (["21.3"], pa.array([21.3], pa.float32())),
        (["٢١٫٣"], [21.3]),
        (["2020-01-02T01:00:00+01:00"], [datetime(2020, 1, 2)]),
    ],
)
def test_a_quantity_is_equal_in_every_form(sources, targets):
    assert likeness(sources, targets) == 1


def test_the_nearer_quantity_wins_even_among_a_few():
    far, near = likeness(["20.0"], ["120.0", "21.3"])
    assert near > far + 0.1
    far, near = likeness(["2019-12-31"], ["2009-12-31", "2020-01-01"])
    assert near > far + 0.1


def test_a_code_among_numbers_is_still_compared():
    column = column_of(["12a", "NA", *HEIGHTS], ["12 A", "12", "31", "NA", *HEIGHTS])
    assert column.kind == "number"
    assert column.source_has[:2].tolist() == [True, False]
    same, part, other, missing = column.likeness(np.zeros(4, int), np.arange(4))
    assert same == 1 > part > other == missing == 0


@pytest.mark.parametrize(
    "values", [["Oak", "Oak 2", None], ["555-0134 x1", "412 555 0134", ""], ["1", "2", "NA"]]
)
def test_one_list_compares_as_two_copies_of_it_do(values):
    column, pairs = pa.chunked_array([values[:1], values[1:]]), np.divmod(np.arange(9), 3)
    once, twice = (Comparison.of([("any", column, other)]) for other in (column, pa.array(values)))
    np.testing.assert_equal(once.features(*pairs), twice.features(*pairs))
    assert once.columns["any"].distinct == twice.columns["any"].distinct
