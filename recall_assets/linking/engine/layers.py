"""The two layers, from which every stage starts."""

from dataclasses import dataclass, field
from typing import Any

from recall_assets.linking.engine.outputs import Asset


@dataclass(frozen=True)
class LayerFacts:
    rows: int  # rejected ones included
    rejected: int
    repaired: int
    moved: int  # coordinates put back on their published value
    wkb_bytes: int
    crs: str | None
    extent: list[float] | None  # xmin, ymin, xmax, ymax; None without a usable shape
    warnings: list[str]
    inputs: list[dict[str, Any]] = field(default_factory=list)  # the files, as the summary lists them
    has_ids: bool = True  # False where some ids are only row numbers
    ids_are_rows: bool = False  # all of them


def _layer(side: str) -> Asset[LayerFacts]:
    return Asset(
        name=f"{side}_layer",
        facts=LayerFacts,
        description=f"The {side}'s rows as clean shapes in the shared CRS, and those rejected or repaired.",
        group="layers",
        table="rows",
        schema_arguments=lambda facts: {"rows": facts.rows},
    )


SOURCE_LAYER, TARGET_LAYER = _layer("source"), _layer("target")
LAYERS = {"source": SOURCE_LAYER, "target": TARGET_LAYER}
