"""Link two map layers: every pair of shapes that meet, or matching records with a certificate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from recall_assets.errors import InputError
from recall_assets.settings import Settings

if TYPE_CHECKING:
    from recall_assets.api import Result, link, match
    from recall_assets.certification import Selection, certify

__all__ = ["InputError", "Result", "Selection", "Settings", "certify", "link", "match"]


def __getattr__(name: str) -> Any:
    """The method is imported on first use, so that the command's help is quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "certification" if name in ("certify", "Selection") else "api"
    return getattr(import_module(f"{__name__}.{module}"), name)
