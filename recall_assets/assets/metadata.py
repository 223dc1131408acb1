"""What each asset's page shows. Plain numbers are the ones that Dagster plots over time."""

import base64
from typing import Any

import dagster as dg
import pyarrow as pa

from recall_assets.report.charts import bar_chart, line_chart
from recall_assets.storage.store import Output

PREVIEW_ROWS = 5
_MAIN_TABLE = {
    "source_layer": "rows",
    "target_layer": "rows",
    "grid_index": "cells",
    "candidate_pairs": "pairs",
    "features": "undecided",
    "ranker": "checks",
    "scores": "scores",
    "xds_sample": "sample",
    "thresholds": "thresholds",
    "links": "links",
}
_SUMMARY_KEYS = ("status", "candidates", "links", "checks", "recall_target", "recall_lower_bound", "rejected")


def describe(asset: str, output: Output) -> dict[str, Any]:
    table, facts = _MAIN_TABLE[asset], output.facts
    first = max(output.parts_of(table)[:3], key=lambda part: part.rows > 0)
    head = output.head(first, None if asset == "thresholds" else PREVIEW_ROWS)
    metadata = {
        **{name: value for name, value in facts.items() if isinstance(value, int | float | str)},
        "computed": output.computed,
        "seconds": round(output.seconds, 3),
        "megabytes": round(sum(part.size for part in output.parts) / 1e6, 3),
        "dagster/partition_row_count": output.rows(table),
        "dagster/column_schema": dg.TableSchema(
            [dg.TableColumn(each.name, str(each.type)) for each in head.schema]
        ),
        "stored_at": dg.MetadataValue.path(output.files.url(output.beside_parts(table))),
        "preview": _markdown(head.to_pylist()),
    }
    if output.parts_of("checks"):
        metadata["checks"] = output.rows("checks")
    if facts.get("warnings"):
        metadata["warnings"] = "\n".join(facts["warnings"])
    if facts.get("rejected") or facts.get("repaired"):
        problems = next(chunk for chunk in output.chunks("problems") if len(chunk))
        metadata["problems"] = _markdown(problems.slice(0, 20).to_pylist())
    if facts.get("losses"):
        x_label = "Epoch" if facts["model"] == "network" else "Newton step"
        metadata["training_curve"] = _picture(
            line_chart({"Loss": list(enumerate(facts["losses"], 1))}, x_label=x_label, y_label="Loss")
        )
        metadata["best_loss"] = min(facts["losses"])
    if counts := facts.get("histogram"):
        labels = [f"{place / len(counts):g}" for place in range(len(counts))]
        metadata["score_histogram"] = _picture(
            bar_chart(labels, counts, x_label="Score", y_label="Undecided pairs")
        )
    if asset == "thresholds":
        metadata |= _final_thresholds(head)
    return metadata | {
        name: _markdown(facts[name])
        for name in ("by_target", "recall_by_relation", "recall_by_size")
        if facts.get(name)
    }


def headline(summary: dict[str, Any]) -> dict[str, Any]:
    return {name: summary[name] for name in _SUMMARY_KEYS} | {
        "checks_saved": summary["checks_without"] - summary["checks"]
    }


def _final_thresholds(table: pa.Table) -> dict[str, float]:
    """A target's last row is the one that the final pass follows."""
    return {f"threshold_at_{row['recall_target']:g}": row["threshold"] for row in table.to_pylist()}


def _markdown(rows: list[dict[str, Any]]) -> dg.MetadataValue:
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
