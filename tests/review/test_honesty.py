"""What a verifier may get wrong about its frame or its pairs, and what the run then says."""

import numpy as np
import pandas as pd
import pytest

from recall_assets import InputError, link
from tests.inputs.command import command
from tests.review.common import AUDIT, answer, rows_of, same_name, shops


def sorted_in_place(pairs, **options):
    pairs.sort_values("target_name", inplace=True, **options)
    return same_name(pairs)


@pytest.mark.parametrize("precision", [0.8, 1])
@pytest.mark.parametrize(
    "verifier",
    [
        lambda pairs: same_name(pairs.sort_values("target_name")),
        lambda pairs: pd.concat(same_name(group) for _, group in pairs.groupby(pairs.source_row % 3)),
        lambda pairs: pd.Series(list(same_name(pairs)), dtype="boolean"),
        sorted_in_place,
    ],
)
def test_a_series_is_read_by_its_index(verifier, precision):
    job = AUDIT | {"precision": precision}
    assert link(*shops(), **job, verifier=verifier).links.equals(
        link(*shops(), **job, verifier=same_name).links
    )


@pytest.mark.parametrize(
    "verifier",
    [
        lambda pairs: same_name(pairs.set_index("source_id").sort_index()),
        lambda pairs: sorted_in_place(pairs, ignore_index=True),
        lambda pairs: sorted_in_place(pairs).to_numpy(),
    ],
)
def test_verdicts_that_cannot_be_aligned_are_refused(verifier):
    with pytest.raises(InputError, match="unknown which verdict is whose"):
        link(*shops(), **AUDIT, verifier=verifier)


def merged_into_a_list(pairs):
    return same_name(pd.DataFrame({"target_name": sorted(set(pairs.target_name))}).merge(pd.DataFrame(pairs)))


@pytest.mark.parametrize("precision", [0.8, 1])
@pytest.mark.parametrize(
    "verifier",
    [merged_into_a_list, lambda pairs: same_name(pairs.sort_values("target_name", ignore_index=True))],
)
@pytest.mark.filterwarnings("ignore:.*more matches probably")
def test_an_order_that_was_lost_without_a_trace_shows_in_the_verdicts(verifier, precision):
    job = AUDIT | {"precision": precision, "compare": "name"}
    assert not link(*shops(), **job, verifier=same_name).summary["warnings"]
    with pytest.warns(UserWarning, match="may have reached the wrong pairs"):
        link(*shops(), **job, verifier=verifier)


def test_a_list_against_itself_warns_in_any_order_and_its_advice_works():
    old, new = shops(150)
    both = pd.concat([old, new[:40]], ignore_index=True)
    for other in (both, both[::-1].reset_index(drop=True)):
        with pytest.warns(
            UserWarning, match="same list, and 190 of the 270 links match a row to itself.*duplicates"
        ):
            link(both, other, 1, distance=30, verifier=same_name)
    result = link(
        both, both, 1, distance=30, verifier=lambda p: same_name(p) & (p.source_row != p.target_row)
    )
    assert (len(result.links), result.summary["warnings"]) == (80, [])
    assert not link(old, old[:-1], 1, distance=30, verifier=same_name).summary["warnings"]


@pytest.mark.filterwarnings("ignore:Skipped pairs")
@pytest.mark.parametrize("count", [30, 300])  # an exact join, and an audit
def test_skips_have_a_status_of_their_own_and_a_later_run_asks_them_again(tmp_path, count):
    runs = []

    def verifier(pairs):
        verdicts = np.where((pairs.source_row % 4 == 0) & (len(runs) < 3), None, same_name(pairs))
        runs[-1].update(zip(zip(pairs.source_row, pairs.target_row, strict=True), verdicts, strict=True))
        return verdicts

    for status in ("too_many_skipped", "too_many_skipped", "met", "met"):
        runs.append({})
        job = AUDIT | {"review": tmp_path / "review", "store": tmp_path / "store", "recall": 0.9}
        assert link(*shops(count), **job, verifier=verifier).summary["status"] == status
    skipped = {pair for pair, verdict in runs[0].items() if verdict is None}
    assert [set(each) for each in runs[1:]] == [skipped, skipped, set()]


def test_the_command_exits_with_3_on_skips_and_then_hands_them_out_again(tmp_path):
    files, folder = [tmp_path / "old.parquet", tmp_path / "new.parquet"], tmp_path / "review"
    for layer, path in zip(shops(30), files, strict=True):
        layer.to_parquet(path)
    flags = ["-o", tmp_path / "links.csv", "--precision", 0.9, "--distance", 30, "--review", folder]
    assert command("link", *files, *flags).code == 4
    rows = answer(
        folder,
        lambda row: str(row["source_id"] == row["target_id"]) if int(row["source_id"]) % 4 else "undecided",
    )
    for batch in ("batch-002.csv", "batch-003.csv"):
        done = command("link", *files, *flags, "--report", tmp_path / "report.html")
        assert done.code == 3 and "Too many pairs were skipped" in done.out and "budget" not in done.out
        assert "Too many pairs were skipped" in (tmp_path / "report.html").read_text()
        assert command("link", *files, *flags).code == 4
        assert len(rows_of(folder / batch)) == sum(row["verdict"] == "undecided" for row in rows)
        answer(folder, lambda row: "undecided")
    answer(folder)
    assert command("link", *files, *flags).code == 0


def test_best_candidates_that_nobody_judged_claim_no_recall(tmp_path):
    result = link(*shops(50), distance=30, nearest=1, compare="name", report=tmp_path / "report.html")
    for text in (repr(result), (tmp_path / "report.html").read_text()):
        assert "best candidates" in text and "Nobody judged them" in text
        assert "Recall is 100%" not in text and "no link is missing" not in text
