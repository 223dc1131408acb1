"""Where the parts of two stored layers lie, and which of the source's are near each of the target's."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xxhash

from recall_assets.linking.engine.layers import SOURCE_LAYER, TARGET_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import BOX, boxes_of, is_small
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.covers import Nearness, cover_of
from recall_assets.linking.regions.tiles import StoredTile, tiles_of
from recall_assets.storage.store import fingerprint

SAMPLED_ROWS = 256  # of each part
LEAST_TILES = 6  # that a region may hold, whatever the memory: a part's neighbours on every side
NO_MARGIN = (0.0, 0.0)


class Survey(NamedTuple):
    """Of one part."""

    cover: np.ndarray
    sample: np.ndarray  # some of its boxes, none of them NaN
    digest: str  # of all that it holds, and not of where in its layer it stands


def grown(boxes: np.ndarray, margin: tuple[float, float]) -> np.ndarray:
    return boxes + np.outer([-1, 1], margin).ravel()


class Layout:
    """Shapes are near if they lie within the distance, or if their boxes meet but for a `margin`."""

    def __init__(
        self, run: Run, outputs: Outputs, shapes: bool, margin: tuple[float, float] = NO_MARGIN
    ) -> None:
        self.run, self.margin = run, margin
        self.source_layer, self.target_layer = outputs[SOURCE_LAYER], outputs[TARGET_LAYER]
        self.crs = self.source_layer.facts.crs
        self.source, self.target = tiles_of(self.source_layer, shapes), tiles_of(self.target_layer, shapes)
        self.one_region = is_small(self.source_layer, run.settings.memory_bytes)
        # The weight of one side of a region, or of a run of parts.
        self.most = max(
            run.settings.memory_bytes // 8, LEAST_TILES * max(tile.weight for tile in self.source)
        )

    @cached_property
    def surveys(self) -> tuple[list[Survey], list[Survey]]:
        def load() -> tuple[list[Survey], list[Survey]]:
            surveys = list(self.run.map("Finding regions", _survey, [*self.source, *self.target]))
            return surveys[: len(self.source)], surveys[len(self.source) :]

        return self.run.memo.get(f"surveys with {self.source_layer.key}", self.target_layer, load)

    @cached_property
    def near(self) -> list[list[int] | None]:
        """For each part of the target, those of the source. None where they are too many to hold at once."""
        sources, targets = self.surveys
        nearness = Nearness([each.cover for each in sources], self.crs, self.run.settings.metres)
        weights = np.array([tile.weight for tile in self.source])

        def near(target: Survey) -> list[int] | None:
            found = np.zeros(len(sources), bool)
            for parts, _ in nearness.of(grown(target.cover, self.margin)):
                found[parts] = True
                if weights[found].sum() > self.most and not self.one_region:
                    return None
            return np.flatnonzero(found).tolist()

        return list(map(near, targets))

    def sources_of(self, number: int) -> Sequence[int]:
        """The parts of the source that the pairs of one part of the target can have rows of."""
        near = None if self.run.settings.nearest else self.near[number]
        return range(len(self.source)) if near is None else near

    def last_needed(self) -> list[list[str]]:
        """For each part of the target, the files of either layer that no later part needs."""
        last: dict[str, int] = {}
        for number, own in enumerate(self.target):
            sources = self.source if self.one_region else [self.source[at] for at in self.sources_of(number)]
            last |= dict.fromkeys((tile.path for tile in [own, *sources]), number)
        paths: list[list[str]] = [[] for _ in self.target]
        for path, number in last.items():
            paths[number].append(path)
        return paths

    def digests(self) -> list[str]:
        """For each part of the target, of the rows that its pairs depend on. Their numbers play no part."""
        sources, targets = ([each.digest for each in side] for side in self.surveys)
        if self.run.settings.nearest:  # any other target may displace this part's
            every = fingerprint(sources, targets)
            return [fingerprint(every, number) for number in range(len(targets))]
        return [
            fingerprint(own, [sources[at] for at in self.sources_of(number)])
            for number, own in enumerate(targets)
        ]


def _survey(tile: StoredTile) -> Survey:
    boxes = boxes_of(tile.layer.read(tile.part, BOX))
    placed = np.flatnonzero(~np.isnan(boxes[:, 0]))
    # A bucket's checksum has only 32 bits, which would not tell all the parts of a store apart.
    digest = f"{tile.part.checksum} {tile.part.size} {xxhash.xxh3_64_hexdigest(boxes.tobytes())}"
    return Survey(cover_of(boxes), boxes[placed[:: len(placed) // SAMPLED_ROWS + 1]], digest)
