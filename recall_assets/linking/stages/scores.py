"""The scores stage: the ranker's logit for every undecided pair."""

from dataclasses import dataclass

import numpy as np

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.ranking.model import scorer
from recall_assets.linking.stages.features import FEATURES, feature_matrix
from recall_assets.linking.stages.ranker import RANKER, stored_model
from recall_assets.linking.stats.logistic import sigmoid
from recall_assets.storage.store import Draft, Part

HISTOGRAM_BINS = 20


@dataclass(frozen=True)
class ScoreFacts:
    histogram: list[int]  # of the scores, from 0 to 1


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], ScoreFacts]:
    features, ranker = outputs[FEATURES], outputs[RANKER]
    if not ranker.facts.ranks:
        return [draft.write("scores", 0, to_table({"logit": np.empty(0, np.float32)}))], ScoreFacts([])
    chunks = list(enumerate(features.parts_of("undecided")))
    parts, histogram = [], np.zeros(HISTOGRAM_BINS, np.int64)
    with scorer(stored_model(ranker), run.device) as logits_of:

        def score(item: tuple[int, Part]) -> tuple[Part, np.ndarray]:
            logits = logits_of(feature_matrix(features.read(item[1])))
            counts, _ = np.histogram(sigmoid(logits), HISTOGRAM_BINS, (0, 1))
            return draft.write("scores", item[0], to_table({"logit": logits})), counts

        # The device is here and not on the workers, and an accelerator takes one batch at a time.
        threads = Threads(run.settings.threads if ranker.facts.device in ("cpu", None) else 1)
        for done, (part, counts) in enumerate(threads.map(score, chunks), 1):
            run.progress("Scoring", done, len(chunks))
            parts.append(part)
            histogram += counts
    return parts, ScoreFacts(histogram.tolist())


SCORES = Stage(
    name="scores",
    facts=ScoreFacts,
    description="The ranker's logit for each undecided pair.",
    group="ranking",
    table="scores",
    build=_build,
    version=1,
)


def load_logits(outputs: Outputs) -> np.ndarray:
    return to_numpy(outputs[SCORES].table("scores")["logit"])
