import sys

from recall_assets.cli.console import StepLines, progress_bars


def lines(capsys, *calls):
    """Each call is the time, the label, and what is done of what."""
    show = StepLines(iter([call[0] for call in calls]).__next__)
    for call in calls:
        show(*call[1:])
    return capsys.readouterr().err.splitlines()


def test_a_long_step_says_how_far_it_is_every_half_minute(capsys):
    assert lines(capsys, *((1000 + 10 * done, "Joining", done, 12) for done in range(13))) == [
        "Joining",
        "Joining: 25%, about 0:01:30 left",
        "Joining: 50%, about 0:01:00 left",
        "Joining: 75%, about 0:00:30 left",
    ]


def test_a_step_that_is_short_stuck_or_without_a_total_has_one_line(capsys):
    calls = [(0, "A", 0, 9), (29, "A", 8, 9), (40, "B", 0, None), (99, "B", 5, None)]
    assert lines(capsys, *calls, (100, "C", 0, 9), (200, "C", 0, 9)) == ["A", "B", "C"]


def test_the_time_left_is_from_this_pass_alone(capsys):
    resumed = [(0, "A", 80, 100), (30, "A", 90, 100)]
    again = [(500, "A", 0, 100), (530, "A", 50, 100)]
    expected = ["A", "A: 90%, about 0:00:30 left", "A: 50%, about 0:00:30 left"]
    assert lines(capsys, *resumed, *again) == expected


def test_the_bar_shows_done_of_total_and_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for name, value in {"TERM": "xterm", "COLUMNS": "120"}.items():
        monkeypatch.setenv(name, value)
    with progress_bars() as progress:
        progress("Reading", 5, None)
        progress("Joining", 1200, 3400)
    drawn = capsys.readouterr().err
    assert "Reading" in drawn and "1,200 of 3,400" in drawn and "-:--:--" in drawn
