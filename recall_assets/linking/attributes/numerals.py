"""Chinese and Japanese numerals that count in tens, hundreds and thousands, as digits."""

import re
import unicodedata

DIGITS = dict(zip("一二三四五六七八九两兩", [*range(1, 10), 2, 2], strict=True))
UNITS = {"十": 10, "百": 100, "千": 1000}
MYRIADS = "万萬"
CONTRACTED = {ord("廿"): "二十", ord("卅"): "三十"}
# What addresses count: blocks, lots, streets, lanes, sections, buildings, floors, rooms and metres.
COUNTERS = "丁番号號条條線线街路巷弄段区區棟栋幢座館馆階楼樓层層室米"

_DIGIT, _ZERO = f"[{''.join(DIGITS)}]", "[〇零]"
_GROUP = f"(?:{_DIGIT}?千)?(?:{_DIGIT}?百)?{_ZERO}?(?:{_DIGIT}?十)?{_DIGIT}?"
_WELL_FORMED = re.compile(f"(?![{MYRIADS}〇零])(?:{_GROUP}[{MYRIADS}]{_ZERO}?)?{_GROUP}")
_RUN = re.compile(f"[{''.join([*DIGITS, *UNITS])}{MYRIADS}〇零廿卅]+")


def with_digits(text: str) -> str:
    """Numerals that go digit by digit, as 一四 does, are left to be read one character at a time.

    >>> with_digits("千代田区二十三番"), with_digits("八百屋")
    ('千代田区 23 番', '八百屋')
    """
    return _RUN.sub(_replacement, text)


def _replacement(found: re.Match[str]) -> str:
    run, following = found[0].translate(CONTRACTED), found.string[found.end() : found.end() + 1]
    if not any(character in UNITS or character in MYRIADS for character in run):
        return run.replace("零", "0") if len(run) > 1 else run
    # A round number before a word is mostly a part of that word: 八百屋 is a greengrocer's.
    is_round = run == "十" or run[-1] in "百千" + MYRIADS
    in_word = following not in COUNTERS and unicodedata.category(following) == "Lo"
    return found[0] if (is_round and in_word) or not _WELL_FORMED.fullmatch(run) else f" {_value(run)} "


def _value(numeral: str) -> int:
    total = digit = 0
    for character in numeral:
        if character in MYRIADS:
            total, digit = (total + digit) * 10_000, 0
        elif character in UNITS:
            total, digit = total + (digit or 1) * UNITS[character], 0
        else:
            digit = DIGITS.get(character, 0)
    return total + digit
