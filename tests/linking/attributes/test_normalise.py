# ruff: noqa: RUF001
import re
import unicodedata

import numpy as np
import pyarrow as pa
import pytest

from recall_assets.linking.attributes.normalise import LONGEST, _Folding, normalise
from recall_assets.linking.attributes.numerals import with_digits


def normalised(*texts):
    return normalise(pa.array(texts)).to_pylist()


def plainly(text, released):
    text = unicodedata.normalize("NFKD", (text or "")[:LONGEST])
    folded = (text if released else with_digits(text)).translate(_Folding())
    return " ".join(" ".join(re.split("0*([0-9]+)", folded)).split())[:LONGEST].rstrip()


@pytest.mark.parametrize("released", [False, True])
def test_the_kernel_gives_what_plain_python_gives(released):
    rng = np.random.default_rng(0)
    alphabets = [[*map(chr, range(128))], [*"0001a' "], [*"a0"], [*"00 1'Aéß½ﷺ十四〇零北ｶﾞ٠١\u200b\u0301😀𠮷"]]
    texts = [
        "".join(alphabet[at] for at in rng.integers(0, len(alphabet), rng.choice([0, 1, 3, 9, 200, 300])))
        for alphabet in alphabets * 300
    ] + [None]
    column = pa.chunked_array([texts[:500], texts[500:]]).slice(3)
    assert normalise(column, released).to_pylist() == [plainly(text, released) for text in texts[3:]]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view(), pa.int8(), pa.null()])
def test_columns_with_nothing_in_them(kind):
    assert normalise(pa.chunked_array([], kind)).to_pylist() == []
    assert normalise(pa.nulls(2, kind)).to_pylist() == ["", ""]


def test_every_numeral_below_ten_thousand_is_its_number():
    def japanese(number):
        places = zip(f"{number:04}", ["千", "百", "十", ""], strict=True)
        return "".join(
            ("" if digit == "1" and unit else "〇一二三四五六七八九"[int(digit)]) + unit
            for digit, unit in places
            if digit != "0"
        )

    numbers = range(1, 10_000)
    assert normalised(*(f"{japanese(n)}番地" for n in numbers)) == [f"{n} 番地" for n in numbers]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *[
            ("十四", "14"),
            ("一四", "14"),
            ("十", "10"),
            ("三千", "3000"),
            ("一百零五", "105"),
            ("一零五", "105"),
        ],
        *[("两千零一十", "2010"), ("一万二千", "12000"), ("廿三", "23"), ("第十四中学", "第 14 中学")],
        *[("千代田", "千代田"), ("八百屋", "8 百屋"), ("十字路", "十字路"), ("万", "万"), ("零售", "零售")],
        *[("十十", "十十"), ("२३", "23"), ("۲۳", "23"), ("២៣", "23"), ("২৩", "23"), ("㉓", "23")],
    ],
)
def test_numerals_become_digits_and_words_stay_words(text, expected):
    assert normalised(text) == [expected]
