import itertools

import pytest

from recall_assets.review.record.database import Record
from recall_assets.review.served import desk as desks
from recall_assets.review.served.desk import Desk


class Room:
    """A desk with some pairs on it, and a clock that the test moves."""

    def __init__(self, keys, takes_skips=True):
        self.now, self.record, self.receipts = 0, Record(None), map(str, itertools.count())
        self.desk = Desk(self.record, takes_skips, lambda: self.now)
        self.desk.lay_out({key: {} for key in keys}, "round")

    def held(self, page, **more):
        return "".join(self.desk.state(page, **more)["held"])

    def say(self, page, key, word, receipt=None):
        return self.desk.submit(page, page, receipt or next(self.receipts), key, word)

    def recorded(self):
        return [(entry.key, entry.match, entry.origin) for entry in self.record.entries().values()]


def test_each_reviewer_holds_other_pairs_and_keeps_them_across_a_reload():
    room = Room("abcdefghi")
    assert [room.held(page) for page in ("Ana", "Ben", "Cy", "Ana")] == ["abc", "def", "g", "abc"]


def test_a_verdict_is_stored_once_however_often_it_is_sent():
    room = Room("ab")
    for receipt in ("first", "first", "after a reload"):
        room.say("Ana", "a", "yes", receipt)
    room.say("Ana", "a", "no")
    room.say("Ana", "a", "yes", "first")  # a late retry must not undo the correction
    assert room.recorded() == [("a", True, "Ana"), ("a", False, "Ana")]
    assert room.desk.wait() == 1


def test_a_correction_keeps_who_said_what_and_a_skip_corrects_nothing():
    room = Room("a")
    room.say("Ana", "a", "yes")
    assert room.say("Ben", "a", "no") == "This replaces the yes from Ana."
    for _ in range(2):
        room.say("Cy", "a", "skip")
    assert room.recorded() == [("a", True, "Ana"), ("a", False, "Ben")]


def test_a_skipped_pair_goes_to_the_others_and_is_given_up_only_after_all_have_tried():
    room = Room("a")
    assert (room.held("Ana"), room.held("Ben")) == ("a", "")
    for _ in range(2):
        room.say("Ana", "a", "skip", "sent twice")
    assert (room.held("Ana"), room.held("Ben")) == ("", "a")
    room.say("Ben", "a", "skip")
    assert (room.held("Ana"), room.recorded()) == ("a", [])
    room.say("Ana", "a", "skip")
    assert (room.recorded(), room.desk.wait()) == ([("a", None, "Ana")], 0)


def test_where_every_link_needs_a_yes_a_skipped_pair_keeps_coming_round():
    room = Room("ab", takes_skips=False)
    for key in "abab":
        assert room.held("Ana")[0] == key
        room.say("Ana", key, "skip")
    assert room.recorded() == []


def test_the_pairs_of_a_closed_page_come_round_again():
    room = Room("ab")
    assert (room.held("Ana"), room.held("Ben")) == ("ab", "")
    room.now += desks.GONE_SECONDS + 1
    assert room.held("Ben") == "ab"


def test_an_idle_reviewer_loses_their_pairs_and_gets_none_until_they_act():
    room = Room("a")
    while room.now <= desks.IDLE_SECONDS:
        assert (room.held("Ana"), room.held("Ben")) == ("a", "")
        room.now += 1
    assert room.held("Ben") == "a"
    room.say("Ben", "a", "yes")
    room.desk.lay_out({"b": {}}, "round")
    assert (room.held("Ana"), room.held("Ana", active=True)) == ("", "b")


def test_nothing_is_taken_for_a_strange_pair_or_after_the_end():
    room = Room("a")
    with pytest.raises(LookupError):
        room.say("Ana", "z", "yes")
    assert not room.desk.end("done", unless=lambda: True)
    room.say("Ana", "a", "yes", "in time")
    assert room.desk.end("done")
    room.say("Ana", "a", "yes", "in time")
    with pytest.raises(LookupError):
        room.say("Ana", "a", "no")
    assert room.recorded() == [("a", True, "Ana")]
