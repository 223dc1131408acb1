"""Predicates, read as "source predicate target", and which facts about a pair settle each of them."""

import re
from dataclasses import dataclass
from functools import cache

from recall_assets.errors import InputError, suggestion

# Facts that the boxes or the raster can prove about a pair, as bits.
DISJOINT = 1
MEETS = 2
INTERIORS_MEET = 4
TARGET_NOT_COVERED = 8  # some of the target lies outside the source
SOURCE_NOT_COVERED = 16  # and the reverse

# A pair satisfies a predicate if its matrix fits any of the patterns (OGC Simple Features, 6.1.15).
_PATTERNS = {
    "intersects": ("T********", "*T*******", "***T*****", "****T****"),
    "contains": ("T*****FF*",),
    "within": ("T*F**F***",),
    "covers": ("T*****FF*", "*T****FF*", "***T**FF*", "****T*FF*"),
    "covered_by": ("T*F**F***", "*TF**F***", "**FT*F***", "**F*TF***"),
    "touches": ("FT*******", "F**T*****", "F***T****"),
    "crosses": ("T********",),  # these two depend on the dimensions as well
    "overlaps": ("T*T***T**",),
    "equals": ("T*F**FFF*",),
}
NAMES = tuple(_PATTERNS)
RELATIONS = (*NAMES, "disjoint")  # links within a distance need not meet
_MEETING_CELLS = (0, 1, 3, 4)


@dataclass(frozen=True)
class Predicate:
    name: str
    patterns: tuple[str, ...]
    least_iou: float | None = None  # the matrix alone does not settle such a predicate

    def holds(self, matrix: str) -> bool:
        """Whether a DE-9IM matrix satisfies the predicate, any ratio of areas aside."""
        if not any(_fits(matrix, pattern) for pattern in self.patterns):
            return False
        source, target, _ = dimensions_of(matrix)
        if self.name == "overlaps":
            return source == target and (source != 1 or matrix[0] == "1")
        if self.name == "crosses":
            if source == target:
                return source == 1 and matrix[0] == "0"
            return matrix[2 if source < target else 6] != "F"
        return True

    @property
    def proved_by(self) -> int:
        """Facts of which any one makes a pair a link."""
        return {"intersects": MEETS, "dwithin": MEETS | DISJOINT}.get(self.name, 0)

    @property
    def refuted_by(self) -> int:
        """Facts of which any one rules a link out."""
        forbidden = {INTERIORS_MEET: (0,), TARGET_NOT_COVERED: (6, 7), SOURCE_NOT_COVERED: (2, 5)}
        return (0 if self.name == "dwithin" else DISJOINT) + sum(
            fact
            for fact, cells in forbidden.items()
            if all(pattern[cell] == "F" for pattern in self.patterns for cell in cells)
        )


def parse_predicate(text: object) -> Predicate:
    """A predicate from its name, a DE-9IM pattern or a ratio.

    >>> parse_predicate("contains").holds("102FF1FF2")
    True
    """
    word = str(text).strip().lower()
    if word in _PATTERNS:
        return Predicate(word, _PATTERNS[word])
    if word == "dwithin":  # the candidates are then the pairs within the distance, whatever their matrix
        return Predicate(word, ("*********",))
    if ratio := re.fullmatch(r"iou *>= *(\d+\.?\d*|\.\d+)", word):
        least = float(ratio[1])
        if not 0 < least <= 1:
            hint = f" Did you mean iou>={least / 100:g}?" if 1 < least <= 100 else ""
            raise InputError(f"The ratio in '{text}' must be above 0 and at most 1.{hint}")
        return Predicate(f"iou>={least}", ("2********",), least)
    if word == "iou":
        raise InputError("iou needs a ratio. Put it in quotes, as in 'iou>=0.5', or the shell takes the '>'.")
    if re.fullmatch(r"[tf012*]{9}", word):
        pattern = word.upper()
        if all(pattern[cell] in "F*" for cell in _MEETING_CELLS):
            raise InputError(
                f"The pattern '{text}' also fits shapes that do not meet, and those are never candidates. "
                "Put T, 0, 1 or 2 in its first, second, fourth or fifth place."
            )
        return Predicate(pattern, (pattern,))
    raise InputError(
        f"Unknown predicate '{text}'. {suggestion(word, [*NAMES, 'dwithin'])} "
        "A DE-9IM pattern such as 'T*F**F***', or a ratio such as 'iou>=0.5', also works."
    )


def relation_of(matrix: str) -> str:
    """One word of RELATIONS for how two shapes meet."""
    for name in ("equals", "touches", "contains", "within", "crosses", "overlaps", "intersects"):
        if parse_predicate(name).holds(matrix):
            return name
    return "disjoint"


@cache
def dimensions_of(matrix: str) -> tuple[int, int, int]:
    """Of the source, of the target, and of what they have in common. Nothing has the dimension -1."""
    common = "".join(matrix[cell] for cell in _MEETING_CELLS)
    return _dimension(matrix[0:3]), _dimension(matrix[0::3]), _dimension(common)


@cache  # every chunk asks about the same few dozen matrices
def _fits(matrix: str, pattern: str) -> bool:
    return all(p in ("*", m) or (p == "T" and m != "F") for m, p in zip(matrix, pattern, strict=True))


def _dimension(cells: str) -> int:
    return max("F012".index(cell) for cell in cells) - 1
