"""What each asset's page shows. Plain numbers are the ones that Dagster plots over time."""

import base64
from functools import singledispatch
from typing import Any

import dagster as dg

from recall_assets.linking.engine.layers import LayerFacts
from recall_assets.linking.engine.outputs import Asset
from recall_assets.linking.stages.link_facts import LinkFacts
from recall_assets.linking.stages.ranker import RankerFacts
from recall_assets.linking.stages.scores import ScoreFacts
from recall_assets.linking.stages.thresholds import ThresholdFacts
from recall_assets.report import wording
from recall_assets.report.charts import bar_chart, line_chart
from recall_assets.storage.store import Output
from schemas.descriptions import CARRIED, FEATURE, described

PREVIEW_ROWS = 5
_SUMMARY_KEYS = (
    "status",
    "candidates",
    "links",
    "checks",
    "recall_target",
    "recall_lower_bound",
    "precision_lower_bound",
    "f_score_lower_bound",
    "scope",
    "rejected",
)


def describe(asset: Asset[Any], output: Output) -> dict[str, Any]:
    shown = {
        **{name: value for name, value in output.facts.items() if isinstance(value, int | float | str)},
        "computed": output.computed,
        "seconds": round(output.seconds, 3),
        "megabytes": round(sum(part.size for part in output.parts) / 1e6, 3),
    }
    if asset.table:
        shown |= _table(asset.table, output)
    if output.parts_of("checks"):
        shown["checks"] = output.rows("checks")
    return shown | _findings(asset.typed(output).facts, output)


def _table(table: str, output: Output) -> dict[str, Any]:
    head = output.head(max(output.parts_of(table)[:3], key=lambda part: part.rows > 0), PREVIEW_ROWS)
    other = FEATURE if table == "undecided" else CARRIED
    return {
        "dagster/partition_row_count": output.rows(table),
        "dagster/column_schema": dg.TableSchema(
            [dg.TableColumn(each.name, str(each.type), described(each.name, other)) for each in head.schema]
        ),
        "stored_at": dg.MetadataValue.path(output.url(table)),
        "preview": markdown_table(head.to_pylist()),
    }


@singledispatch
def _findings(facts: object, output: Output) -> dict[str, Any]:
    """What a stage's facts show besides their plain numbers."""
    return {}


@_findings.register
def _(facts: LayerFacts, output: Output) -> dict[str, Any]:
    shown: dict[str, Any] = {"warnings": "\n".join(facts.warnings)} if facts.warnings else {}
    if facts.rejected or facts.repaired:
        problems = next(chunk for chunk in output.chunks("problems") if len(chunk))
        shown["problems"] = markdown_table(problems.slice(0, 20).to_pylist())
    return shown


@_findings.register
def _(facts: RankerFacts, output: Output) -> dict[str, Any]:
    if not facts.losses:
        return {}
    x_label = "Epoch" if facts.model == "network" else "Newton step"
    chart = line_chart({"Loss": list(enumerate(facts.losses, 1))}, x_label=x_label, y_label="Loss")
    return {"training_curve": _picture(chart), "best_loss": min(facts.losses)}


@_findings.register
def _(facts: ScoreFacts, output: Output) -> dict[str, Any]:
    if not facts.histogram:
        return {}
    labels = [f"{place / len(facts.histogram):g}" for place in range(len(facts.histogram))]
    chart = bar_chart(labels, facts.histogram, x_label="Score", y_label="Undecided pairs")
    return {"score_histogram": _picture(chart)}


@_findings.register
def _(facts: ThresholdFacts, output: Output) -> dict[str, Any]:
    """A recall target's last row is the one that the final pass follows."""
    rows = output.table("thresholds").to_pylist()
    final = {f"threshold_at_{row['recall_target']:g}": row["threshold"] for row in rows}
    return {"preview": markdown_table(rows), **final}


@_findings.register
def _(facts: LinkFacts, output: Output) -> dict[str, Any]:
    tables = {
        "by_target": facts.by_target,
        "recall_by_relation": facts.recall_by_relation,
        "recall_by_size": facts.recall_by_size,
    }
    return {name: markdown_table(rows) for name, rows in tables.items() if rows}


def headline(summary: dict[str, Any]) -> dict[str, Any]:
    """Checks are saved against this product's own exact join."""
    changes = {f"links_{kind}": count for kind, count in (summary["changes"] or {}).items()}
    return {
        "found": wording.found(summary),
        "certificate": wording.certificate(summary),
        **{name: summary[name] for name in _SUMMARY_KEYS},
        "checks_saved": summary["checks_exact"] - summary["checks"],
        **changes,
    }


def markdown_table(rows: list[dict[str, Any]]) -> dg.MetadataValue:
    if not rows:
        return dg.MetadataValue.md("No rows.")
    lines = [map(_cell, rows[0]), ["---"] * len(rows[0]), *(map(_cell, row.values()) for row in rows)]
    return dg.MetadataValue.md("\n".join(f"| {' | '.join(line)} |" for line in lines))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if value == value else ""
    text = f"{len(value):,} bytes" if isinstance(value, bytes) else str(value)[:60]
    return "".join(
        letter if letter.isalnum() or letter in " ,." else f"&#{ord(letter)};"
        for letter in " ".join(text.split())
    )


def _picture(svg: str) -> dg.MetadataValue:
    return dg.MetadataValue.md(
        f"![chart](data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()})"
    )
