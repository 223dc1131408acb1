"""Every setting of a run, with its default and its check."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Real
from typing import Any

from recall_assets.errors import InputError, suggestion
from recall_assets.layer_spec import crs_text
from recall_assets.limits import MOST_NESTING, Limits
from recall_assets.predicates import Predicate, parse_predicate

CHOICES = {
    "method": ("certified", "paper"),
    "ranker": ("auto", "network", "linear"),
    "quotas": ("proportional", "equal"),
    "fusion": ("minimum", "median"),
    "device": ("auto", "cpu", "cuda", "xla", "tpu"),
}
_LEAST = {"budget": 0, "seed": 0, "ranker_seed": 0, "threads": 1, "sample_size": 10}
_OPERATIONAL = ("memory", "threads", "scheduler", "limits")
_HUGE = 2**62
_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


@dataclass(frozen=True)
class Settings:
    """What to find, and with what.

    >>> Settings(targets=(0.9, 0.7)).targets
    (0.7, 0.9)
    """

    targets: tuple[float, ...] = (0.9,)  # recall targets; 1 is an exact join
    confidence: float = 0.95
    method: str = "certified"
    predicate: str = "intersects"
    budget: int | None = None  # the most checks to spend, samples included
    seed: int = 2025  # of every sample
    ranker: str = "auto"
    ranker_seed: int = 42  # of the network's weights and dropout
    device: str = "auto"  # of the network
    question: str | None = None  # what a verifier or a reviewer decides

    restore_precision: bool = True
    crs: str | None = None  # reproject both layers to this
    simplify: float = 0.0  # Douglas-Peucker tolerance, in the units of the CRS

    quotas: str = "proportional"  # these three belong to the paper's method
    fusion: str = "minimum"
    sample_size: int = 250_000

    memory: int | str = "2GB"  # these four never change which links are found
    threads: int | None = None
    scheduler: str | None = None
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        many = isinstance(self.targets, Iterable) and not isinstance(self.targets, str | Mapping)
        targets = [_share("recall", t, up_to_one=True) for t in (self.targets if many else [self.targets])]
        if not targets:
            raise InputError("There is no recall target. Give at least one, such as 0.9.")
        object.__setattr__(self, "targets", tuple(sorted(set(targets))))
        object.__setattr__(self, "confidence", _share("confidence", self.confidence, up_to_one=False))
        object.__setattr__(self, "limits", _limits(self.limits, Limits()))
        object.__setattr__(self, "crs", crs_text(self.crs))
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"Unknown {name} '{value}'. {suggestion(str(value), choices)}")
        for name, least in _LEAST.items():
            if getattr(self, name) is not None or name not in ("budget", "threads"):
                object.__setattr__(self, name, _whole(name, getattr(self, name), least))
        for name in ("question", "scheduler"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be text in quotes, not {getattr(self, name)!r}.")
        if not isinstance(self.restore_precision, bool):
            raise InputError(f"restore_precision must be true or false, not {self.restore_precision!r}.")
        if not _is_number(self.simplify) or self.simplify < 0:
            raise InputError(f"simplify must be a distance of 0 or more, not {self.simplify!r}.")
        object.__setattr__(self, "simplify", float(self.simplify))
        if self.memory_bytes < 2**20:
            raise InputError(f"A memory of {self.memory!r} is under 1MB. Give a unit, as in '2GB'.")
        if self.limits.nesting > MOST_NESTING:
            raise InputError(f"The limit 'nesting' goes up to {MOST_NESTING}. Flatten deeper collections.")
        parse_predicate(self.predicate)

    def changed(self, changes: Mapping[str, Any], also_known: Iterable[str] = ()) -> "Settings":
        """These settings with a user's changes, in which `recall` is another name for `targets`."""
        known = [*(setting.name for setting in fields(self)), "recall"]
        for name in changes:
            if name not in known:
                raise InputError(f"Unknown setting '{name}'. {suggestion(name, [*known, *also_known])}")
        if "recall" in changes and "targets" in changes:
            raise InputError("recall and targets are two names for one setting. Keep one of them.")
        named = {"targets" if name == "recall" else name: value for name, value in changes.items()}
        return replace(self, **{**named, "limits": _limits(changes.get("limits", {}), self.limits)})

    def deciding(self) -> dict[str, Any]:
        """The settings that decide which pairs are checked."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in _OPERATIONAL}

    @property
    def recall(self) -> float:
        """The highest target, which decides how many checks are spent."""
        return self.targets[-1]

    @property
    def relation(self) -> Predicate:
        return parse_predicate(self.predicate)

    @property
    def memory_bytes(self) -> int:
        size = re.fullmatch(r"(\d{1,18}(?:\.\d*)?) *([KMGT]?)I?B?", str(self.memory).strip().upper())
        if not size:
            raise InputError(f"Cannot read the memory size {self.memory!r}. Write it as in '2GB' or '512MB'.")
        return int(float(size[1]) * _UNITS[size[2]])

    @property
    def chunk_bytes(self) -> int:
        """WKB in one chunk. A few are in flight for each thread, and each swells a few times in work."""
        return min(self.memory_bytes // 128, 256 * 2**20)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not value <= -_HUGE and value < _HUGE


def _share(name: str, value: Any, up_to_one: bool) -> float:
    if _is_number(value):
        share = float(value)
        if 0 < share < 1 or (up_to_one and share == 1):
            return share
        if 1 < share < 100 or (up_to_one and share == 100):
            raise InputError(f"A {name} of {share:g} is above 1. Did you mean {share / 100:g}?")
    top = "at most 1" if up_to_one else "below 1"
    raise InputError(f"{name} must be a number above 0 and {top}, such as 0.9, not {value!r}.")


def _whole(name: str, value: Any, least: int) -> int:
    if not _is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def _limits(given: Any, base: Limits) -> Limits:
    if isinstance(given, Limits):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"limits must be a table such as {{ nesting = 64 }}, not {given!r}.")
    known = asdict(base)
    for name in given:
        if name not in known:
            raise InputError(f"Unknown limit '{name}'. {suggestion(str(name), known)}")
    return replace(base, **{name: _whole(name, value, 1) for name, value in given.items()})
