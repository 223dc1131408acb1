"""An audit's history as a record keeps it, so that the audit goes on across runs and versions of the data."""

import io
import json
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.linking.stats.audit.evidence import Sample
from recall_assets.linking.stats.audit.history import Choice, History
from recall_assets.linking.stats.audit.versions import Exposed, Kept, Progress
from recall_assets.linking.stats.checks import MOST_LOOKS
from recall_assets.review.record import rounds
from recall_assets.review.record.database import Record
from recall_assets.review.record.standing import Standing


class RecordedHistory(History):
    """`names` has the name of each pair. If `read_only`, the audit gets no plan that is not on record."""

    def __init__(self, record: Record, standing: Standing, names: np.ndarray, read_only: bool) -> None:
        self._record, self._standing, self._names, self._read_only = record, standing, names, read_only
        self._series, size = standing.version.series, len(names)
        stored = record.progress(self._series, "start")
        self._start = _decoded(*stored) if stored else None

        earlier = standing.given(in_the_round=False)
        sampled = self._start.sample.pairs.tolist() if self._start else []
        self._gone = [
            subject
            for subject in dict.fromkeys([*sampled, *(look.subject for look in sorted(earlier))])
            if subject not in standing.pair_of
        ]
        pair_of = standing.pair_of | {subject: size + n for n, subject in enumerate(self._gone)}
        looks = np.zeros((size + len(self._gone), MOST_LOOKS), np.int8)
        looks[list(pair_of.values())] = standing.all_looks(list(pair_of))
        super().__init__(self._settle, looks)
        self.earlier_repeats = sum(
            bool(look.number and looks[pair_of[look.subject], look.number]) for look in earlier
        )
        if self._start:
            pairs = np.array([pair_of[subject] for subject in sampled], np.int64)
            self.carried, new_pairs = self._start.carried(names, pairs, standing.known()[0])
            self.new_pairs = None if read_only else new_pairs  # the pass that asks has announced them

    def _settle(self, name: str, choose: Callable[[], Choice | None]) -> Choice | None:
        return self._record.settle(
            self._standing.round.name, name, (lambda: None) if self._read_only else choose
        )

    def keep(self, batches: int, progress: Progress) -> None:
        if not self._read_only and self._record.batches_kept(self._series) != batches:
            pairs, size = progress.sample.pairs, len(self._names)
            subjects = np.empty(len(pairs), np.int64)
            subjects[pairs < size] = self._standing.subjects_of(pairs[pairs < size])
            subjects[pairs >= size] = np.array(self._gone, np.int64)[pairs[pairs >= size] - size]
            kept = Kept.of(progress, self._names, subjects, self._start)
            self._record.keep_progress(self._series, batches, *_encoded(kept))

    def drawn_earlier(self) -> set[int]:
        """The subjects that a clock of this audit drew in earlier versions of the data."""
        if not self._start:
            return set()
        sample = self._start.sample
        return set(sample.pairs[sample.loss > 0].tolist())

    def spare_share(self) -> float:
        place = rounds.next_place(self._record, self._standing.version)
        return rounds.share_of_place(place) / rounds.share_of_place(self._standing.round.place)

    def take_spare_share(self) -> None:
        rounds.take_next_place(self._record, self._standing.version)


def _encoded(kept: Kept) -> tuple[str, bytes]:
    """The sample as JSON, and the unchecked pairs as Parquet."""
    sample = {name: values.tolist() for name, values in kept.sample._asdict().items()}
    facts = {"sample": sample, "levels": kept.levels.tolist(), "shares": kept.shares, "cut": kept.cut}
    names, twins, exposure, accepted = kept.unchecked
    columns = {"name": names, "twins": twins, "accepted": accepted}
    table = to_table(columns | {"exposure_rejected": exposure[0], "exposure_accepted": exposure[1]})
    pq.write_table(table, content := io.BytesIO(), compression="none", use_dictionary=table.column_names[1:])
    return json.dumps(facts), content.getvalue()


def _decoded(text: str, content: bytes) -> Kept:
    facts = json.loads(text)
    names, twins, accepted, *exposure = map(to_numpy, pq.ParquetFile(pa.BufferReader(content)).read().columns)
    kinds = (np.int64, np.int8, np.float64, np.float64)
    sample = Sample(
        *(np.array(facts["sample"][name], kind) for name, kind in zip(Sample._fields, kinds, strict=True))
    )
    unchecked = Exposed(names, twins, np.array(exposure), accepted)
    return Kept(unchecked, sample, np.array(facts["levels"]), facts["shares"], facts["cut"])
