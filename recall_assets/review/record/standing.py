"""The verdicts of a record that stand for the pairs of one job, and the round that the job is in."""

import threading
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from recall_assets.linking.stats.checks import MOST_LOOKS, OUTCOMES, UNCHECKED
from recall_assets.review.record.database import Entry, Record
from recall_assets.review.record.released_keys import pairs_of_keys
from recall_assets.review.record.rounds import Version, round_of
from recall_assets.review.record.subjects import NO_ROW, Subjects
from recall_assets.storage.store import fingerprint


class Look(NamedTuple):
    subject: int  # its number in the record
    number: int  # 0 for the first look at the subject


class Verdict(NamedTuple):
    entry: Entry  # the last
    since: int  # the number of the entry that first decided it, or that left it undecided


class Standing:
    """Each look has a key of its own, and one that is asked again after a skip gets another."""

    def __init__(self, record: Record, subjects: Subjects, question: str, version: Version) -> None:
        self.subjects, self.version, self._record = subjects, version, record
        self._lock = threading.Lock()  # the served page reads from other threads
        upgraded = self._describe_released_verdicts(question)
        self._about = record.subjects(subjects.question)
        self._look_of = {key: Look(*look) for key, look in record.looks(subjects.question).items()}
        self._keys_of: dict[Look, list[str]] = defaultdict(list)
        for key, look in self._look_of.items():
            self._keys_of[look].append(key)
        self.verdicts: dict[Look, Verdict] = {}  # the latest last
        self._answered: set[str] = set()  # keys
        self.last_read = 0  # the number of an entry
        self.pair_of: dict[int, int] = {}  # by subject. One that is not here has left the data
        self.refresh()

        # Should two subjects have become one pair, the later stands for it, or else the one with a verdict.
        found = dict(zip(self._about, subjects.find(list(self._about.values())).tolist(), strict=True))
        in_order = sorted(found, key=lambda subject: (Look(subject, 0) in self.verdicts, subject))
        self._subject_of = {found[subject]: subject for subject in in_order if found[subject] != NO_ROW}
        self.pair_of = {subject: pair for pair, subject in self._subject_of.items()}
        completed = {
            s: about
            for s, pair in self.pair_of.items()
            if (about := subjects.completed(self._about[s], pair))
        }
        record.rewrite_subjects(completed)
        self._about |= completed

        # An audit goes on with the batch that is out, and counts it then.
        goes_on = sum(subject in self.pair_of for subject in self.waiting_subjects().values())
        self.round = round_of(record, version, self.spent - goes_on * bool(version.series))
        on_trust = upgraded if self.round.known == self.last_read else 0  # in no round of their own
        self.taken_on_trust = (
            record.settle(subjects.question, "taken on trust", lambda: on_trust or None) or 0
        )

    def refresh(self) -> set[int]:
        """Read what the record has gained. Returns the pairs of which a verdict has changed."""
        earlier: dict[Look, Verdict | None] = {}
        with self._lock:
            for number, entry in self._record.entries(after=self.last_read).items():
                self.last_read = number
                if self._is_about_the_question(entry.key):
                    self._answered.add(entry.key)
                if look := self._look_of.get(entry.key):
                    last = self.verdicts.pop(look, None)
                    earlier.setdefault(look, last)
                    decided = last is not None and last.entry.match is not None
                    self.verdicts[look] = Verdict(entry, last.since if last and decided else number)
        return {
            self.pair_of[look.subject]
            for look, last in earlier.items()
            if last and look.subject in self.pair_of and last.entry.match != self.verdicts[look].entry.match
        }

    def subjects_of(self, pairs: np.ndarray) -> list[int]:
        """The number of each of some distinct pairs. One that has none yet is described in the record."""
        new = np.array([pair for pair in pairs.tolist() if pair not in self._subject_of], np.int64)
        described = self.subjects.describe(new)
        numbers = self._record.add_subjects(self.subjects.question, described)
        with self._lock:
            for pair, subject, about in zip(new.tolist(), numbers, described, strict=True):
                self._subject_of[pair], self.pair_of[subject], self._about[subject] = subject, pair, about
        return [self._subject_of[pair] for pair in pairs.tolist()]

    def keys(self, pairs: np.ndarray, numbers: np.ndarray) -> list[str]:
        """Under which to ask for those looks. A key does not show which look it is."""
        looks, new = list(map(Look, self.subjects_of(pairs), numbers.tolist())), {}
        for look in looks:
            if not (keys := self._keys_of[look]) or keys[-1] in self._answered:
                digest = fingerprint(self._about[look.subject], look.number, len(keys))
                keys.append(f"{self.subjects.question}-{digest}")
                new[keys[-1]] = look
        self._record.add_looks(new)
        with self._lock:
            self._look_of |= new
        return [self._keys_of[look][-1] for look in looks]

    def latest_first(self) -> list[tuple[int, int, Entry]]:
        """The pair, the number of the look and the entry of each verdict on a pair of the job."""
        with self._lock:
            return [
                (self.pair_of[look.subject], look.number, verdict.entry)
                for look, verdict in reversed(self.verdicts.items())
                if look.subject in self.pair_of
            ]

    def earlier_looks(self, pair: int, number: int) -> list[Entry]:
        looks = (Look(self._subject_of[pair], each) for each in range(number))
        return [self.verdicts[look].entry for look in looks if look in self.verdicts]

    def changed_elsewhere(self, pair: int) -> set[str]:
        """The attributes that are not compared, and have changed since the pair was first asked about."""
        return self.subjects.changed_columns(self._about[self._subject_of[pair]], pair)

    @property
    def waiting(self) -> set[str]:
        """The keys that went out in a batch and have no verdict yet."""
        return set(filter(self._is_about_the_question, self._record.unanswered()))

    def waiting_subjects(self) -> dict[str, int]:
        """By key, for those of the waiting keys that have one."""
        return {key: self._look_of[key].subject for key in self.waiting if key in self._look_of}

    @property
    def answered(self) -> int:
        return len(self._answered)

    @property
    def spent(self) -> int:
        """Of the budget: every look that was put to anybody with this question, in any run."""
        return self.answered + len(self.waiting)

    def given(self, in_the_round: bool) -> list[Look]:
        """The looks that were answered in this round, or else before it."""
        return [
            look for look, each in self.verdicts.items() if (each.since > self.round.known) == in_the_round
        ]

    def earlier_verdicts(self) -> tuple[int, int]:
        """How many are from before this round, and how many of those are on pairs that are still there."""
        earlier = self.given(in_the_round=False)
        return len(earlier), sum(look.subject in self.pair_of for look in earlier)

    def known(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending pairs with a yes or a no from before this round, and whether most looks said yes."""
        lead: Counter[int] = Counter()
        for look in self.given(in_the_round=False):
            if look.subject in self.pair_of and (match := self.verdicts[look].entry.match) is not None:
                lead[self.pair_of[look.subject]] += 1 if match else -1
        pairs = sorted(lead)
        return np.array(pairs, np.int64), np.array([lead[pair] > 0 for pair in pairs], bool)

    def outcomes(self, pairs: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """UNCHECKED for each look that must be asked for."""
        subjects = (self._subject_of.get(pair, NO_ROW) for pair in pairs.tolist())
        return np.array(list(map(self._outcome, map(Look, subjects, numbers.tolist()))), np.int8)

    def all_looks(self, subjects: list[int]) -> np.ndarray:
        """(len(subjects), MOST_LOOKS) outcomes."""
        looks = [self._outcome(Look(subject, number)) for subject in subjects for number in range(MOST_LOOKS)]
        return np.array(looks, np.int8).reshape(-1, MOST_LOOKS)

    def _outcome(self, look: Look) -> int:
        """Only an audit takes a skip, and only until it is reopened."""
        if not (verdict := self.verdicts.get(look)):
            return UNCHECKED
        stands = verdict.entry.match is not None or (
            self.version.series and verdict.since > self.round.reopened
        )
        return OUTCOMES[verdict.entry.match] if stands else UNCHECKED

    def _is_about_the_question(self, key: str) -> bool:
        return key in self._look_of or key.startswith(f'["{self.subjects.question}"')  # as in format 2

    def _describe_released_verdicts(self, question: str) -> int:
        """Give a subject to each key from an earlier format whose pair is here. Returns how many."""
        found = pairs_of_keys(self._record.keys_without_subject(), question, self.subjects)
        described = self.subjects.describe(np.array(list(found.values()), np.int64))
        numbers = self._record.add_subjects(self.subjects.question, described)
        self._record.add_looks({key: Look(number, 0) for key, number in zip(found, numbers, strict=True)})
        return len(found)
