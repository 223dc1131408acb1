"""The report as one HTML file. It says what is certified, what is only estimated, and what is unknown."""

from functools import partial
from typing import Any

from recall_assets.report.charts import axis_end, line_chart
from recall_assets.report.content import ReportContent
from recall_assets.report.maps import pair_panel, point_panels, relation_colours, shape_panel
from recall_assets.report.templating import fill
from recall_assets.report.wording import certificate, changes, chosen, percent, unmatched_caveat

MATCH_CAVEAT = "A row with no link may have a match that was not found."


def render_report(content: ReportContent) -> str:
    """A page that needs no network, script or other file."""
    summary = content.summary
    complete = summary["exact"] and summary["status"] == "met"
    all_links, is_match = _all_links(summary, complete), summary.get("kind") == "match"
    picked = summary.get("chosen", {})
    return fill(
        "report.html",
        content=content,
        run=summary,
        complete=complete,
        is_match=is_match,
        one_list=summary.get("one_list", False),
        certificate=certificate(summary) if is_match else None,
        chosen=chosen(picked) if any(each is not None for each in picked.values()) else None,
        all_links=all_links,
        saved=summary["checks_exact"] - summary["checks"],
        curve=None if complete or is_match else _curve(content, all_links),
        changes=summary["changes"] and changes(summary["changes"]),
        found_by_relation={row["group"]: row["found"] for row in summary["recall_by_relation"]},
        caveat=MATCH_CAVEAT if is_match and not complete else unmatched_caveat(summary),
        pair_panel=partial(pair_panel, geographic=content.geographic),
        relations=relation_colours(content.link_relations),
        panels=point_panels(content),
        close_up=shape_panel(content),
    )


def _all_links(summary: dict[str, Any], complete: bool) -> float | None:
    """How many links there are, found or not: known, estimated, or None."""
    if complete:
        return summary["links"]
    return summary["links"] / summary["recall_estimate"] if summary["recall_estimate"] else None


def _curve(content: ReportContent, all_links: float | None) -> str | None:
    summary = content.summary
    if not content.curve or not summary["links"] or not summary["checks"]:
        return None
    if summary["precision_target"] < 1:  # verdicts audit the model there, and are not what finds the links
        return None
    # Links that need no check are in hand from the start; otherwise the curve rises from nothing.
    curve = content.curve if content.curve[0][0] == 0 else [(0, 0), *content.curve]
    if not all_links:
        return line_chart({"This run": curve}, x_label="Checks", y_label="Links found", width=976, height=340)

    # Drawn out to every open pair, a good ranking would be a stroke along the left edge.
    everything = max(summary["checks_exact"], 1)
    free = min(curve[0][1] / all_links, 1)
    end = min(everything, axis_end(2.5 * summary["checks"]))
    target = summary["recall_target"]
    return line_chart(
        {"This run": [(checks, min(links / all_links, 1)) for checks, links in curve]},
        guides={
            f"Target {percent(target)}": [(0, target), (axis_end(max(end, summary["checks"])), target)],
            "The exact join, in random order": [(0, free), (end, free + (1 - free) * end / everything)],
        },
        x_label="Checks",
        y_label="Estimated recall",
        y_percent=True,
        width=976,
        height=340,
    )
