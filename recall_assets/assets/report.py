"""The last stage, which only a dataset has: the report and the summary as files."""

import json
from dataclasses import dataclass
from typing import Any

from recall_assets.assets import results
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Run
from recall_assets.linking.engine.stage import Stage
from recall_assets.project.changes import change_points, current_changes, dataset_summary, first_changes
from recall_assets.storage.store import Draft, Part


@dataclass(frozen=True)
class ReportFacts:
    summary: dict[str, Any]


def _build(run: Run, outputs: Outputs, draft: Draft) -> tuple[list[Part], ReportFacts]:
    from recall_assets.report.gather import report_html

    summary, changes = dataset_summary(run, outputs), current_changes(run, outputs)
    listed, points = (first_changes(changes), change_points(changes)) if changes else ([], None)
    contents = {
        results.REPORT: report_html(run, summary, outputs, listed, points),
        results.SUMMARY: json.dumps(summary, indent=1),
    }
    parts = [draft.write_bytes(name, name, text.encode()) for name, text in contents.items()]
    return parts, ReportFacts(summary)


def _reads(run: Run, outputs: Outputs) -> Any:
    changes = current_changes(run, outputs)
    return run.name, run.settings.method, run.settings.confidence, changes and changes.key


REPORT = Stage(
    name="report",
    facts=ReportFacts,
    description="One HTML file on what was found, what is certified and what changed.",
    group="results",
    build=_build,
    version=4,
    reads=_reads,
)
