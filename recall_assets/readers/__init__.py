"""Files and GeoDataFrames, read as batches of ids and WKB.

`paths` finds the files of a layer, one module for each format reads them, and `layer` joins their
rows. A format's library is imported only when a file needs it.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from recall_assets.readers.batching import Batch
    from recall_assets.readers.layer import LayerReader, on_equal_terms, open_layer, stated_rows

__all__ = ["Batch", "LayerReader", "on_equal_terms", "open_layer", "stated_rows"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from recall_assets.readers import layer

    return getattr(layer, name)
