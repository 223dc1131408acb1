"""People as verifiers, who answer in batches of files."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import from_blobs
from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import ATTRIBUTE, BOX, attribute_columns, boxes_of, take, take_wkb
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.verifier import Asked, AwaitingReview
from recall_assets.linking.stats.checks import Outlook
from recall_assets.review.batches.files import batch_path, write_batch
from recall_assets.review.batches.intake import take_in_batches
from recall_assets.review.batches.places import with_places
from recall_assets.review.cards import Cards, as_text
from recall_assets.review.cards.surroundings import Candidates, Layer
from recall_assets.review.question import DEFAULT_QUESTION, Brief, brief_for
from recall_assets.review.record.judge import RecordedJudge, rows_table
from recall_assets.settings import Settings
from recall_assets.storage.store import Output

FEW_LEFT = 0.1  # of the earlier verdicts. An update of the data seldom leaves fewer on unchanged pairs
ALL_NEW = (
    "Nearly every pair is new. If you did not expect that, check whether the two files were swapped, or one "
    "was reprojected or had its coordinates rounded. No verdict is lost: with the earlier files, in the "
    "earlier order, the job goes on as before."
)


class BatchJudge(RecordedJudge):
    """Takes in the folder's saved batches as it opens."""

    who = "a run that hands out batches"

    def __init__(self, folder: Path, settings: Settings) -> None:
        super().__init__(folder, settings, DEFAULT_QUESTION)
        self._describer: Cards | None = None
        try:
            self._batches, self._corrections = take_in_batches(folder, self._record)
        except BaseException:
            BatchJudge.close(self)
            raise

    def warnings(self, run: Run, outputs: Outputs) -> list[str]:
        standing = self._standing(outputs)
        judged = {pair for pair, _, _ in standing.latest_first()}
        stale = list(filter(None, map(standing.changed_elsewhere, judged)))
        reused = [
            f"Verdicts reused though an attribute that the judge saw has changed: {len(stale):,}, in "
            f"{', '.join(sorted(set().union(*stale)))}. They stand, and merely saving a file again can cause "
            "this. Only if the change could alter a verdict, add the column to --compare: that makes every "
            "unchecked pair new, and may cost as many verdicts as a new review."
        ] * bool(stale)
        all_new = [ALL_NEW] * (self._starts_over(outputs) and bool(standing.waiting))
        return super().warnings(run, outputs) + reused + all_new + self._abandoned(run, outputs)

    def _starts_over(self, outputs: Outputs) -> bool:
        """Whether hardly any earlier verdict is about these pairs, and nobody has begun on them yet."""
        standing = self._standing(outputs)
        earlier, still_there = standing.earlier_verdicts()
        return still_there < FEW_LEFT * earlier and not standing.given(in_the_round=True)

    def _abandoned(self, run: Run, outputs: Outputs) -> list[str]:
        """Of pairs that the audit drew, and that left the data while their batch was out."""
        standing = self._standing(outputs)
        gone = {
            key: each for key, each in standing.waiting_subjects().items() if each not in standing.pair_of
        }
        if not (self._takes_skips and gone):
            return []
        drawn = self.history(run, outputs).drawn_earlier()
        keys = {key for key, subject in gone.items() if subject in drawn}
        files = [batch_path(self._folder, n).name for n, held in self._batches.items() if keys & set(held)]
        return [
            f"Pairs that changed or went before they were answered: {len(keys):,}. Each counts as an error, "
            f"which may cost dozens of further verdicts. Answer them as they were, in {', '.join(files)}."
        ] * bool(files)

    def conclude(self, attempt: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        summary = attempt()
        summary["warnings"] += self._corrections  # also while the job awaits its next batch
        return summary

    def _ask(self, run: Run, outputs: Outputs, asked: Asked, new: dict[str, int], outlook: Outlook) -> None:
        standing, last = self._standing(outputs), max(self._batches, default=0)
        number = last if set(self._batches.get(last, ())) == set(new) else last + 1
        remaining = outlook.remaining - len(asked.pairs) + len(new)
        forecast = outlook.forecast(standing.outcomes(asked.pairs, asked.looks))
        to_go = forecast and (forecast.least, forecast.most)
        self._record.add_questions(new, standing.round.name)
        if number > last or not batch_path(self._folder, number).exists():
            self._write_batch(outputs, number, self._in_order(asked, new), to_go or [remaining])
        given = standing.given(in_the_round=True)
        new_pairs = self._new_pairs(run, outputs)
        first_looks = sum(not look.number for look in given)
        others = [each._asdict() for each in outlook.other_targets(remaining)]
        raise AwaitingReview(
            batch_path(self._folder, number),
            len(new),
            remaining,
            first_looks,
            len(given),
            new_pairs,
            others,
            to_go,
        )

    def _new_pairs(self, run: Run, outputs: Outputs) -> int | None:
        return self.history(run, outputs).new_pairs if self._takes_skips else None

    def _in_order(self, asked: Asked, new: dict[str, int]) -> dict[str, int]:
        """Pairs by key. An audit's order is random. The other methods ask by score, which must not show."""
        return {key: int(asked.pairs[new[key]]) for key in (new if self._takes_skips else sorted(new))}

    def _write_batch(
        self,
        outputs: Outputs,
        number: int,
        pairs: dict[str, int],
        to_go: Sequence[int],
        verdicts: Sequence[bool | None] = (),
    ) -> None:
        table = self._table(outputs, list(pairs.values()))
        cards = dict(zip(pairs, self._cards(outputs).of(table), strict=True))
        table = with_places(table, list(cards.values()))
        write_batch(
            self._folder, number, table, cards, brief=self._brief(outputs), to_go=to_go, verdicts=verdicts
        )

    def _brief(self, outputs: Outputs) -> Brief:
        brief = brief_for(self._settings, self._cards(outputs).layers)
        source, target = (_file_name(outputs[layer].facts.inputs) for layer in LAYERS.values())
        return brief if source == target else brief._replace(files=(source, target))

    def _table(self, outputs: Outputs, pairs: list[int]) -> pa.Table:
        table = rows_table(outputs, *self._standing(outputs).subjects.rows_of(np.array(pairs, np.int64)))
        return _arranged(table, self._settings.compared) if self._settings.matching else table

    def _cards(self, outputs: Outputs) -> Cards:
        if self._describer is None:
            compared, one_list = self._settings.compared, self._settings.one_list
            layers = [
                _layer(outputs[layer], [names[side] for names in compared])
                for side, layer in enumerate(LAYERS.values())
            ]
            crs, table = outputs[SOURCE_LAYER].facts.crs, partial(rows_table, outputs)
            candidates = Candidates(*self._standing(outputs).subjects.rows, one_list)
            self._describer = Cards(layers, crs, candidates, table, compared, one_list)
        return self._describer


def _file_name(inputs: list[dict[str, Any]]) -> str:
    return Path(inputs[0]["file"]).name if len(inputs) == 1 else ""


def _arranged(pairs: pa.Table, compared: Sequence[tuple[str, str]]) -> pa.Table:
    """`match` carries every column. The compared ones come first, and one that only repeats the id goes."""
    for id_ in ("source_id", "target_id"):
        if f"{id_}_" in pairs.column_names and as_text(pairs[f"{id_}_"]) == as_text(pairs[id_]):
            pairs = pairs.drop_columns(f"{id_}_")
    first = [name for one, other in compared for name in (f"source_{one}", f"target_{other}")]
    return pairs.select([n for n in dict.fromkeys(first + pairs.column_names) if n in pairs.column_names])


def _layer(layer: Output, compared: list[str]) -> Layer:
    """Its rows are labelled by the first column that is compared, or else by a name, or else by any text."""
    schema = layer.schema("rows")
    texts = [n for n in attribute_columns(schema) if schema.field(n).type in (pa.string(), pa.large_string())]
    labels = [ATTRIBUTE + name for name in compared] + sorted(
        texts, key=lambda name: "name" not in name.lower()
    )
    boxes = np.concatenate([boxes_of(chunk) for chunk in layer.chunks("rows", BOX)])
    return Layer(boxes, partial(_shapes, layer), partial(_labels, layer, labels[0] if labels else None))


def _shapes(layer: Output, rows: np.ndarray) -> list[bytes]:
    return from_blobs(take_wkb(layer, rows)).to_pylist()


def _labels(layer: Output, column: str | None, rows: np.ndarray) -> list[str]:
    return as_text(take(layer, rows, [column])[column]) if column else [""] * len(rows)
