"""What reviewers are asked, in the user's words or in words that fit the layers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from recall_assets.review.cards.surroundings import Layer
from recall_assets.setting_values import Basemap, read_basemap
from recall_assets.settings import Settings

# The record knows the default question by these words, in whichever words the page puts it.
DEFAULT_QUESTION = "Do these two shapes belong together?"
BY_DIMENSION = (
    "Are these the same place?",
    "Are these the same road or line?",
    "Are these the same building or area?",
)
SAMPLED_ROWS = 200


class Brief(NamedTuple):
    """What a page shows with every pair."""

    question: str
    guidance: str | None = None
    basemap: Basemap | None = None
    files: tuple[str, str] = ("", "")  # the name of each side's, where that tells the sides apart


def brief_for(settings: Settings, layers: Sequence[Layer]) -> Brief:
    """A job of `link` that compares nothing may be about any relation, so it keeps the general question."""
    question = settings.question or DEFAULT_QUESTION
    if not settings.question and (settings.matching or settings.compare):
        source, target = map(_usual_dimension, layers)
        question = BY_DIMENSION[source if source == target else 0]
    return Brief(question, settings.guidance, read_basemap(settings.basemap, settings.basemap_attribution))


def _usual_dimension(layer: Layer) -> int:
    rows = np.arange(0, len(layer.boxes), len(layer.boxes) // SAMPLED_ROWS + 1)
    return int(np.bincount(shapely.get_dimensions(layer.shapes_of(rows)).clip(0)).argmax())
