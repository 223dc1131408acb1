"""Link two geometry layers at a certified recall, with few exact checks."""

from typing import TYPE_CHECKING, Any

from recall_assets.errors import InputError
from recall_assets.settings import Settings

if TYPE_CHECKING:
    from recall_assets.api import Result, link

__all__ = ["InputError", "Result", "Settings", "link"]


def __getattr__(name: str) -> Any:
    """The method is imported on first use, so that the command's help is quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from recall_assets import api

    return getattr(api, name)
