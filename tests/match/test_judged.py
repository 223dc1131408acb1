"""`match` with a verifier or people, and a cardinality under either verb."""

import pandas as pd
import pytest

from recall_assets import InputError, link, match
from tests.match.lists import pairs_of, quality, quietly, same_shop, shops, without_shapes
from tests.review.common import answer, entries


def by_number(row):
    return "yes" if row["source_id"][1:] == row["target_id"][1:] else "no"


def test_a_verifier_alone_certifies_nine_tenths_of_both():
    source, target = shops()
    source, seen = without_shapes(source, range(200)), []
    result = match(source, target, verifier=lambda pairs: seen.append(pairs) or same_shop(pairs))
    summary, asked = result.summary, pd.concat(seen)
    assert (summary["status"], summary["mistakes"]) == ("met", 0)
    assert (summary["recall_target"], summary["precision_target"]) == (0.9, 0.9)
    precision, recall = quality(result.links, source, target)
    assert precision >= summary["precision_lower_bound"] >= 0.9 and recall >= 0.9
    assert summary["checks"] == len(asked) < summary["candidates"] / 2
    assert (asked.source_geometry.isna() == (asked.source_row < 200)).all() and (asked.source_row < 200).any()
    apart = asked.source_geometry.distance(asked.target_geometry, align=False)
    assert asked.distance_m.tolist() == pytest.approx(apart.tolist(), rel=1e-3, nan_ok=True)
    assert (result.links.score[result.links.verified] == 1).all()


@pytest.mark.parametrize("precision", [0.9, 1])
@pytest.mark.parametrize("budget", [0, 15, 60])
def test_a_short_budget_still_gives_the_best_links_with_bounds_that_hold(budget, precision):
    source, target = shops(noise=30)
    result = quietly(source, target, verifier=same_shop, budget=budget, precision=precision)
    summary, (true_precision, recall) = result.summary, quality(result.links, source, target)
    assert summary["status"] == "budget_exhausted" and summary["looks"] <= budget
    assert min(true_precision, recall) > 0.95
    assert summary["precision_lower_bound"] < min(precision, true_precision)
    assert (summary["recall_lower_bound"] or 0) <= recall
    assert "Every link was verified" not in repr(result)


@pytest.mark.parametrize("options", [{}, {"precision": 1, "recall": 0.5}])
def test_an_unfinished_review_has_links_and_those_change_no_question(tmp_path, monkeypatch, options):
    source, target = shops(150)

    def reviewed(folder):
        bounds = []
        while (result := quietly(source, target, review=folder, **options)).summary["review"]:
            bounds.append(result.summary["precision_lower_bound"])
            if folder.name == "with":
                assert result.summary["status"] == "awaiting_review" and "best so far" in repr(result)
                assert min(quality(result.links, source, target)) > 0.95 and len(result.merged()) < 210
            answer(folder, by_number)
        assert result.summary["status"] == "met"
        assert result.summary["mistakes"] == (0 if options else 0.02)
        return bounds, [(entry.key, entry.match) for entry in entries(folder)]

    bounds, verdicts = reviewed(tmp_path / "with")
    assert bounds[0] == 0 < bounds[-1]
    monkeypatch.setattr("recall_assets.job.run_provisionally", lambda *_: None)
    assert reviewed(tmp_path / "without")[1] == verdicts


def test_a_no_is_left_out_of_the_best_links_while_it_awaits_a_second_look(tmp_path):
    source, target = shops()
    before = pairs_of(quietly(source, target, review=tmp_path).links)
    refused = {(row["source_id"], row["target_id"]) for row in answer(tmp_path, lambda _: "no")}
    assert refused & before and not refused & pairs_of(quietly(source, target, review=tmp_path).links)


def test_a_folder_keeps_what_was_chosen_once_it_has_verdicts(tmp_path):
    source, target = shops()
    first = match(source, target, verifier=same_shop, review=tmp_path).summary["chosen"]
    further = target.set_geometry(target.translate(70))
    assert match(source, further).summary["chosen"] != first
    assert quietly(source, further, verifier=same_shop, review=tmp_path).summary["chosen"] == first
    fewer = quietly(source, target.drop(columns="address"), verifier=same_shop, review=tmp_path)
    assert fewer.summary["chosen"]["compare"] == ["name"]


def test_a_pair_is_asked_about_again_once_a_chosen_column_changes(tmp_path):
    source, target = shops(20, shared=1)
    assert match(source, target, verifier=same_shop, review=tmp_path).summary["exact"]
    target.loc[0, "name"], before = target.name[0] + " Annex", len(entries(tmp_path))
    assert not match(source, target, verifier=same_shop, review=tmp_path).summary["warnings"]
    assert len(entries(tmp_path)) > before


def with_twins(count, twins):
    """Some targets are listed twice."""
    source, target = shops(count, shared=1)
    again = target[:twins].assign(id=lambda each: "u" + each.id.str[1:], geometry=target[:twins].translate(3))
    return source, pd.concat([target, again], ignore_index=True)


@pytest.mark.parametrize(("count", "precision"), [(20, 0.9), (400, 0.9), (400, 1)])
@pytest.mark.parametrize("verb", [match, link])
def test_of_two_matches_one_is_kept_and_the_other_counts_as_missed(verb, count, precision):
    source, target = with_twins(count, count // 2)
    options = {"distance": "50m", "nearest": 3, "compare": "name", "precision": precision}
    with pytest.warns(UserWarning, match="left out to keep to many-to-one"):
        result = verb(source, target, verifier=same_shop, cardinality="many-to-one", **options)
    summary, true = result.summary, same_shop(result.links).sum()
    assert result.links.source_id.is_unique
    assert (summary["status"], summary["exact"]) == ("cardinality_too_strict", False)
    assert summary["recall_lower_bound"] <= true / len(target) <= 2 / 3
    assert summary["precision_lower_bound"] <= true / len(result.links)
    assert summary["precision_lower_bound"] >= precision


@pytest.mark.parametrize("precision", [0.9, 1])
def test_a_lower_recall_is_met_within_the_cardinality(precision):
    source, target = with_twins(400, 40)
    result = quietly(source, target, 0.8, verifier=same_shop, cardinality="one-to-one", precision=precision)
    assert result.summary["status"] == "met" and result.summary["checks"] < result.summary["candidates"] / 2
    assert result.links.source_id.is_unique and result.links.target_id.is_unique
    assert 0.8 <= result.summary["recall_lower_bound"] <= same_shop(result.links).sum() / 440


@pytest.mark.parametrize("judged", [False, True])
def test_a_cardinality_that_the_lists_break_is_doubted_before_any_verdict(judged, tmp_path):
    source, target = shops()
    twice = pd.concat([source, source.assign(id=source["id"] + "b")], ignore_index=True)
    for rows, doubted in ((source, False), (twice, True)):
        review = tmp_path / str(doubted) if judged else None
        summary = quietly(rows, target, cardinality="one-to-one", review=review).summary
        said = "".join(summary["warnings"])
        assert ("Keeping to one-to-one leaves out" in said, summary["checks"]) == (doubted, 0)
        assert ("90% is out of reach" in said) == (doubted and judged)


def test_a_plain_join_refuses_a_cardinality():
    with pytest.raises(InputError, match="does not rank its links"):
        link(*shops(5), cardinality="one-to-one")


def test_a_store_tells_match_from_link_and_one_cardinality_from_another(tmp_path):
    source, target = with_twins(60, 30)
    options = {
        "distance": "50m",
        "nearest": 3,
        "compare": "name",
        "source_columns": "*",
        "target_columns": "*",
    }
    for verb, more in ((link, {}), (match, {}), (match, {"cardinality": "one-to-one"}), (link, {})):
        stored, fresh = (verb(source, target, store=each, **options, **more) for each in (tmp_path, None))
        assert pairs_of(stored.links) == pairs_of(fresh.links)
