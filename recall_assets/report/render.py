"""The report as one HTML file. It says what is certified, what is only estimated, and what is unknown."""

from functools import partial
from typing import Any

from recall_assets.report.charts import axis_end, line_chart
from recall_assets.report.content import ReportContent
from recall_assets.report.maps import (
    change_panels,
    kind_colours,
    link_colours,
    pair_panel,
    point_panels,
    shape_panel,
)
from recall_assets.report.templating import fill
from recall_assets.report.wording import (
    certificate,
    changes,
    chosen,
    is_about_matches,
    percent,
    unmatched_caveat,
)

MATCH_CAVEAT = "A row with no link may have a match that was not found."
SAMPLING_STAGES = ("ranker", "scores", "xds_sample", "thresholds")
CHART_SIZES = {"wide": (976, 340), "narrow": (400, 300)}  # scaled down to a phone, text would be too small


def render_report(content: ReportContent) -> str:
    """A page that needs no network, script or other file."""
    summary = content.summary
    complete = summary["exact"] and summary["status"] == "met"
    all_links, is_match = _all_links(summary, complete), summary.get("kind") == "match"
    picked, about_matches = summary.get("chosen", {}), is_about_matches(summary)
    # A run that set out to sample may end up complete, and then those stages did take time and checks.
    idle = SAMPLING_STAGES if complete and summary.get("ranker") in (None, "none") else ()
    hidden = ("de9im", "previous_de9im") if about_matches else ()
    return fill(
        "report.html",
        content=content,
        run=summary,
        complete=complete,
        is_match=is_match,
        about_matches=about_matches,
        one_list=summary.get("one_list", False),
        certificate=certificate(summary) if is_match else None,
        chosen=chosen(picked) if any(each is not None for each in picked.values()) else None,
        all_links=all_links,
        saved=summary["checks_exact"] - summary["checks"],
        curve={} if complete or is_match else _curves(content, all_links),
        seconds_by_stage=_without(summary["seconds_by_stage"], idle),
        checks_by_stage={} if idle else summary["checks_by_stage"],
        changes=summary["changes"] and changes(summary["changes"]),
        first_changes=[_without(row, hidden) for row in content.changes],
        change_panels=change_panels(content),
        found_by_relation={row["group"]: row["found"] for row in summary["recall_by_relation"]},
        caveat=MATCH_CAVEAT if about_matches and not complete else unmatched_caveat(summary),
        pair_panel=partial(pair_panel, crs=content.crs),
        kind_colours=kind_colours,
        link_colours=link_colours(content),
        panels=point_panels(content),
        close_up=shape_panel(content),
    )


def _without(values: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in names}


def _all_links(summary: dict[str, Any], complete: bool) -> float | None:
    """How many links there are, found or not: known, estimated, or None."""
    if complete:
        return summary["links"]
    return summary["links"] / summary["recall_estimate"] if summary["recall_estimate"] else None


def _curves(content: ReportContent, all_links: float | None) -> dict[str, str]:
    """The chart at each size, or at none."""
    summary = content.summary
    if not content.curve or not summary["links"] or not summary["checks"]:
        return {}
    if summary["precision_target"] < 1:  # verdicts audit the model there, and are not what finds the links
        return {}
    return {name: _curve(content, all_links, *size) for name, size in CHART_SIZES.items()}


def _curve(content: ReportContent, all_links: float | None, width: int, height: int) -> str:
    summary, chart = content.summary, partial(line_chart, x_label="Checks", width=width, height=height)
    # Links that need no check are in hand from the start; otherwise the curve rises from nothing.
    curve = content.curve if content.curve[0][0] == 0 else [(0, 0), *content.curve]
    if not all_links:
        return chart({"This run": curve}, y_label="Links found")

    # Drawn out to every open pair, a good ranking would be a stroke along the left edge.
    everything = max(summary["checks_exact"], 1)
    free = min(curve[0][1] / all_links, 1)
    end = min(everything, axis_end(2.5 * summary["checks"]))
    target = summary["recall_target"]
    return chart(
        {"This run": [(checks, min(links / all_links, 1)) for checks, links in curve]},
        guides={
            f"Target {percent(target)}": [(0, target), (axis_end(max(end, summary["checks"])), target)],
            "In random order": [(0, free), (end, free + (1 - free) * end / everything)],
        },
        y_label="Estimated recall",
        y_percent=True,
    )
