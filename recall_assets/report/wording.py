"""A run's summary in words, for the command, the report and `Result`. It imports nothing heavy."""

import math
import shlex
from typing import Any, NamedTuple


class Shortfall(NamedTuple):
    cause: str  # "... certify the targets"
    mend: str


SHORTFALLS = {  # the statuses of a run that delivers links and falls short of a target
    "budget_exhausted": Shortfall("The budget ran out before it could", "raise the budget and run it again"),
    "too_many_skipped": Shortfall(
        "Too many pairs were skipped to", "run it again, which asks about the skipped pairs once more"
    ),
    "too_many_mistakes": Shortfall(
        "Every pair was judged, but with so few matches, verdicts that may be wrong cannot",
        "lower the targets, or mistakes if the judge is better than that",
    ),
    "cardinality_too_strict": Shortfall(
        "Records have more matches than the cardinality allows, too many to",
        "drop the cardinality, or lower the recall",
    ),
}


def count(number: float) -> str:
    return f"{round(number):,}"


def counted(number: float, noun: str) -> str:
    """
    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')
    """
    return f"{count(number)} {noun}{'' if round(number) == 1 else 's'}"


def percent(share: float) -> str:
    """A setting, such as a recall target, as it was given."""
    return f"{100 * share:.10g}%"


def percent_down(share: float) -> str:
    """A result, rounded down so that it claims no more than holds.

    >>> percent_down(0.89999), percent_down(0.9), percent_down(1)
    ('89.9%', '90.0%', '100%')
    """
    tenths = math.floor(1000 * share + 1e-9)  # the addend undoes binary rounding of exact tenths
    return "100%" if tenths >= 1000 else f"{tenths / 10:.1f}%"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.{2 if seconds < 10 else 1}f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def found(summary: dict[str, Any]) -> str:
    """What was found, in one sentence."""
    if summary.get("one_list"):
        links, places = counted(summary["links"], "link"), counted(summary["clusters"], "place")
        return f"{links} between duplicates, which leave {places} in {counted(summary['sources'], 'row')}."
    sources, targets = (counted(summary[f"{side}s"], side) for side in ("source", "target"))
    if not summary["links"]:
        return f"No links between {sources} and {targets}."
    return (
        f"{counted(summary['links'], 'link')}, between {summary['linked_sources']:,} of {sources} "
        f"and {summary['linked_targets']:,} of {targets}."
    )


def is_unjudged_match(summary: dict[str, Any]) -> bool:
    """Such a join finds all that it is defined to, which says nothing of the recall of matches."""
    return (bool(summary["compared"]) or summary["status"] == "estimated") and not summary["judged"]


def is_about_matches(summary: dict[str, Any]) -> bool:
    """Whether likeness or a judge makes a link, so that how its shapes meet says little."""
    return summary["judged"] or is_unjudged_match(summary)


def certificate(summary: dict[str, Any]) -> str:
    """What is promised of the links. Show the summary's `scope` with it."""
    recall, sure = summary["recall_lower_bound"], f"with {percent(summary['confidence'])} confidence"
    if summary["status"] == "estimated":
        return (
            "These links are an estimate, and are not certified: nobody judged them. To certify them, add "
            "--review FOLDER and judge a few hundred pairs, or give a --verifier."
        )
    if is_unjudged_match(summary):
        return (
            "These are each source's best candidates by likeness and distance. Nobody judged them, so "
            "nothing says that they are matches."
        )
    if not (summary["sources"] and summary["targets"]):
        return "There was nothing to compare, since a layer has no usable row."
    if summary["exact"]:
        return f"Recall is 100%: every pair was {'judged' if summary['judged'] else 'proved or checked'}."
    if recall is None:
        return "The paper's method certifies nothing about recall."
    if summary["review"] and not (recall or summary["precision_lower_bound"]):
        return "Nothing is certified yet."
    if summary["precision_target"] < 1 or summary["precision_lower_bound"] < 1:
        precision = percent_down(summary["precision_lower_bound"])
        judges = f", if at most {percent(summary['mistakes'])} of verdicts are wrong" * bool(
            summary["mistakes"]
        )
        both = f"recall is at least {percent_down(recall)} and precision at least {precision}"
        if summary.get("f_score_target"):
            f_score = f"{f_name(summary['beta'])} is at least {percent_down(summary['f_score_lower_bound'])}"
            return f"{f_score}, {sure}{judges}. On their own, {both}."
        return f"{both.capitalize()}, {sure}{judges}."
    return f"Recall is at least {percent_down(recall)}, {sure}. Every link was verified."


def f_name(beta: float) -> str:
    return f"F{beta:g}"


def other_targets(forecasts: list[dict[str, Any]]) -> str:
    """
    >>> other_targets([{"name": "recall", "target": 0.95, "verdicts": 1200}])
    'Verdicts to go if you asked for less or more, roughly: 1,200 for a recall of 95%.'
    """
    names = {"recall": "a recall", "precision": "a precision", "f_score": "an F-score"}
    costs = (
        f"{count(each['verdicts'])} for {names[each['name']]} of {percent(each['target'])}"
        for each in forecasts
    )
    return f"Verdicts to go if you asked for less or more, roughly: {', '.join(costs)}." if forecasts else ""


def unmatched_caveat(summary: dict[str, Any]) -> str | None:
    if summary["exact"]:
        return None
    if summary.get("kind") == "match":
        return "Not every pair was judged, so an unmatched row may have a match that was not found."
    return "This was not an exact join, so an unmatched row may have a link that was not found."


def shortfall(summary: dict[str, Any]) -> str:
    wanted = f"a recall of {percent(summary['recall_target'])}"
    if summary["precision_target"] < 1:
        wanted += f" and a precision of {percent(summary['precision_target'])}"
    if summary.get("f_score_target"):
        wanted = f"an {f_name(summary['beta'])} of {percent(summary['f_score_target'])}"
    return f"{SHORTFALLS[summary['status']].cause} certify {wanted}."


def mend(summary: dict[str, Any]) -> str:
    return SHORTFALLS[summary["status"]].mend


def new_pairs(pairs: int, verdicts: int) -> str:
    subject = {0: "No pair is", 1: "1 pair is"}.get(pairs, f"{pairs:,} pairs are")
    forecast = f", and the forecast was about {counted(verdicts, 'verdict')}" * bool(pairs or verdicts)
    return f"{subject} new since the last run of this audit{forecast}."


def changes(counts: dict[str, int]) -> str:
    if not any(counts.values()):
        return "No link has changed since the last result."
    return "Since the last result: {added:,} added, {removed:,} removed, {changed:,} changed.".format_map(
        counts
    )


def chosen(settings: dict[str, Any]) -> str:
    """As options, which give the same result.

    >>> chosen({"compare": ["name", "address=addr"], "distance": "200m", "nearest": None})
    'Chosen from the data: --compare name,address=addr --distance 200m.'
    """
    values = {name: ",".join(each) if isinstance(each, list) else each for name, each in settings.items()}
    options = (f"--{name} {shlex.quote(str(each))}" for name, each in values.items() if each is not None)
    return f"Chosen from the data: {' '.join(options)}."


def describe(summary: dict[str, Any], waiting: bool = True) -> list[str]:
    """A run in a few sentences: what was found, what is promised of it, and about which pairs.

    With `waiting`, also what any review still needs.
    """
    awaited = [summary["review"]["message"]] * waiting if summary["review"] else []
    forecasts = summary.get("other_targets", [])
    costs = [other_targets(forecasts)] if summary["review"] and forecasts else []
    if awaited and summary.get("kind") != "match":
        return awaited + costs
    lines = [found(summary), certificate(summary), *awaited, *costs, summary["scope"]]
    if summary["judged"] and not summary["review"]:
        lines[-1] += " The recall counts no match outside those."
    if summary["review"]:
        lines[0] += " These are the best so far, since the review is unfinished."
    if any(each is not None for each in summary.get("chosen", {}).values()):
        lines.append(chosen(summary["chosen"]))
    if summary["new_pairs"] is not None and not summary["review"]:
        lines.append(new_pairs(summary["new_pairs"], summary["verdicts_expected"]))
    if summary["status"] != "estimated" and (summary["judged"] or not summary["exact"]):
        spent = counted(summary["looks"], "verdict" if summary["judged"] else "check")
        lines.append(f"That took {spent}, for {counted(summary['candidates'], 'candidate')}.")
    if repeats := summary["looks"] - summary["checks"]:
        lines[-1] += (
            f" Second and third looks were {repeats:,} of them, and overturned {summary['overturned']:,}."
        )
    lines += [
        f"The {row['links']:,} with a recall_target up to {row['recall_target']:g} serve that target."
        for row in summary["by_target"][:-1]
        if row["status"] == "met"
    ]
    if summary["status"] in SHORTFALLS:
        lines.append(shortfall(summary))
    lines += summary["notes"]
    if summary["changes"]:
        lines.append(changes(summary["changes"]))
    if summary["moved"]:
        lines.append(f"Noise below 1e-12 degrees was ignored in {counted(summary['moved'], 'coordinate')}.")
    return lines
