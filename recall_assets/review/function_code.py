"""Telling one verifier function from another."""

from collections.abc import Callable
from types import CodeType
from typing import Any

from recall_assets.storage.store import fingerprint


def identify(function: Callable[..., Any]) -> tuple[str, str]:
    """A name for the function, and a digest of its own code. Lambdas are named by their code."""
    named = function if hasattr(function, "__qualname__") else getattr(function, "func", type(function))
    code = getattr(named.__call__ if isinstance(named, type) else named, "__code__", None)
    name, digest = getattr(named, "__qualname__", type(named).__qualname__), fingerprint(_content(code))
    return f"<lambda> {digest}" if name.endswith("<lambda>") else name, digest


def _content(value: Any) -> Any:
    """Without line numbers, addresses or the order of a set, which differ from one run to the next."""
    if isinstance(value, CodeType):
        return value.co_code.hex(), value.co_names, [_content(each) for each in value.co_consts]
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)
