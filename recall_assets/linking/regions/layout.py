"""Where the parts of two stored layers lie, and which of the source's are near each of the target's."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import xxhash

from recall_assets.linking.engine.layers import SOURCE_LAYER, TARGET_LAYER, LayerFacts
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import BOX, boxes_of, is_small
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.covers import Nearness, cover_of
from recall_assets.linking.regions.tiles import StoredTile, tiles_of
from recall_assets.storage.store import Output, fingerprint

SAMPLED_ROWS = 256  # of each part
LEAST_TILES = 6  # that a region may hold, whatever the memory: a part's neighbours on every side
TASKS = 4  # at least, for each worker, so that all finish at about the same time
Margin = tuple[float, float]  # in x and y
NO_MARGIN = (0.0, 0.0)


class Sample(NamedTuple):
    boxes: np.ndarray  # none is NaN
    weight: float  # of all the rows that they stand for


def sample_of(boxes: np.ndarray, weight: float) -> Sample:
    placed = np.flatnonzero(~np.isnan(boxes[:, 0]))
    return Sample(boxes[placed[:: len(placed) // SAMPLED_ROWS + 1]], weight)


class Survey(NamedTuple):
    """Of one part."""

    cover: np.ndarray
    sample: Sample
    digest: str  # of all that it holds, and not of where in its layer it stands


def grown(boxes: np.ndarray, margin: Margin) -> np.ndarray:
    return boxes + np.outer([-1, 1], margin).ravel()


class SourceLayout:
    """Shapes are near if they lie within the distance, or if their boxes meet but for a `margin`."""

    def __init__(self, run: Run, layer: Output[LayerFacts], shapes: bool, margin: Margin = NO_MARGIN) -> None:
        self.run, self.source_layer, self.crs, self.margin = run, layer, layer.facts.crs, margin
        self.source, self.one_region = tiles_of(layer, shapes), is_small(layer, run.settings.memory_bytes)
        self._weights = np.array([tile.weight for tile in self.source])
        # The weight of one side of a region, or of a run of parts.
        self.most = max(run.settings.memory_bytes // 8, LEAST_TILES * int(self._weights.max()))

    @property
    def source_surveys(self) -> list[Survey]:
        return self._surveyed("source", self.source)

    def _surveyed(self, side: str, tiles: list[StoredTile]) -> list[Survey]:
        label = f"Finding where the {side} lies"
        size = -(-len(tiles) // (TASKS * self.run.executor.workers))  # one part is too little for a task
        tasks = [tiles[start : start + size] for start in range(0, len(tiles), size)]
        return self.run.memo.get(
            label, tiles[0].layer, lambda: [*chain(*self.run.map(label, _surveys, tasks))]
        )

    def finder(self) -> Callable[[np.ndarray], list[int] | None]:
        """From a cover to the parts of the source that are near it, or None if they are too many to hold."""
        nearness = Nearness([each.cover for each in self.source_surveys], self.crs, self.run.settings.metres)

        def near(cover: np.ndarray) -> list[int] | None:
            found = np.zeros(len(self.source), bool)
            for parts, _ in nearness.of(grown(cover, self.margin)):
                found[parts] = True
                if self._weights[found].sum() > self.most and not self.one_region:
                    return None
            return np.flatnonzero(found).tolist()

        return near


class Layout(SourceLayout):
    def __init__(self, run: Run, outputs: Outputs, shapes: bool, margin: Margin = NO_MARGIN) -> None:
        super().__init__(run, outputs[SOURCE_LAYER], shapes, margin)
        self.target_layer = outputs[TARGET_LAYER]
        self.target = tiles_of(self.target_layer, shapes)

    @property
    def target_surveys(self) -> list[Survey]:
        return self._surveyed("target", self.target)

    @cached_property
    def near(self) -> list[list[int] | None]:
        """What `finder` gives for each part of the target."""
        return list(map(self.finder(), (each.cover for each in self.target_surveys)))

    @property
    def is_scattered(self) -> bool:
        """Whether most parts of the target are near too much of the source."""
        return not self.one_region and self.run.memo.get(
            f"scattered over {self.source_layer.key}",
            self.target_layer,
            lambda: 2 * self.near.count(None) > len(self.target),
        )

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
        sources, targets = (
            [each.digest for each in side] for side in (self.source_surveys, self.target_surveys)
        )
        if self.run.settings.nearest:  # any other target may displace this part's
            every = fingerprint(sources, targets)
            return [fingerprint(every, number) for number in range(len(targets))]
        return [
            fingerprint(own, [sources[at] for at in self.sources_of(number)])
            for number, own in enumerate(targets)
        ]


def _surveys(tiles: list[StoredTile]) -> list[Survey]:
    return list(map(_survey, tiles))


def _survey(tile: StoredTile) -> Survey:
    boxes = boxes_of(tile.layer.read(tile.part, BOX))
    # A bucket's checksum has only 32 bits, which would not tell all the parts of a store apart.
    digest = f"{tile.part.checksum} {tile.part.size} {xxhash.xxh3_64_hexdigest(boxes.data)}"
    return Survey(cover_of(boxes), sample_of(boxes, tile.weight), digest)
