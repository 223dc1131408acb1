"""Sensors for new OSM extracts, answered batches and killed runs. A tick only lists; it reads no extract."""

import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dagster as dg

from recall_assets.assets.abandoned import fail_abandoned
from recall_assets.project.datasets import FILE, Project, load_project
from recall_assets.project.sources import Sources, is_remote
from recall_assets.storage.store import fingerprint
from resources.bucket import is_gcs
from resources.download_http import shown
from resources.downloads import DownloadsResource
from resources.errors import ResourceError, retry_after
from resources.inbox import InboxResource

TICK_SECONDS = 10
ADDRESS_SECONDS = 3600  # between two looks at a web server: publishers such as Geofabrik update daily
BUCKET_SECONDS = 60  # between two looks at a gs:// address
MOST_DOUBLINGS = 3  # of those waits, while the looks fail
LONGEST_RETRY_AFTER = 7 * 86_400  # seconds; a longer one is a server's mistake
QUIET_SECONDS = 5  # a batch that changed more lately may be only half saved


def build_sensors(home: Path, job: Any, names: list[str]) -> list[dg.SensorDefinition]:
    sensor = {
        "job": job,
        "minimum_interval_seconds": TICK_SECONDS,
        "default_status": dg.DefaultSensorStatus.RUNNING,
    }

    @dg.sensor(
        **sensor, description="Starts a run for each dataset that reads a new or replaced OSM extract."
    )
    def osm_extract_sensor(
        context: dg.SensorEvaluationContext, downloads: DownloadsResource, inbox: InboxResource
    ) -> dg.SensorResult:
        if not (home / FILE).exists():
            return dg.SensorResult(skip_reason=f"There is no {home / FILE} yet.")
        sources = Sources(load_project(home), downloads, inbox)
        return _Watch(context, sources).tick(names)

    @dg.sensor(
        **sensor, description="Resumes a dataset that awaits review, once its batch holds new verdicts."
    )
    def review_sensor(context: dg.SensorEvaluationContext) -> Iterator[dg.RunRequest]:
        if (home / FILE).exists():
            yield from _answered(context, load_project(home), names)

    @dg.sensor(
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Marks a run as failed once its process is gone, which frees its place in the queue.",
    )
    def abandoned_run_sensor(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        failed = fail_abandoned(home, context.instance)
        return dg.SkipReason(f"Marked as failed: {', '.join(failed)}." if failed else "No run is abandoned.")

    return [osm_extract_sensor, review_sensor, abandoned_run_sensor]


class _Watch:
    """One tick. A fault must not fail it, or Dagster would drop the cursor, and with it the back-off.

    The cursor holds, by place, the versions last seen (`places`), the time of the last look (`looked`) and
    any run of failures (`faults`); the truncated extracts already reported (`bad`); and what each dataset
    was last run on (`datasets`).
    """

    def __init__(self, context: dg.SensorEvaluationContext, sources: Sources) -> None:
        self._context, self._sources = context, sources
        self._cursor: dict[str, Any] = {key: {} for key in ("places", "looked", "faults", "bad", "datasets")}
        self._cursor |= json.loads(context.cursor or "{}")
        self._notes: list[str] = []
        self._events: list[Any] = []

    def tick(self, names: list[str]) -> dg.SensorResult:
        datasets = self._sources.project.datasets
        watched = {name: dict(self._sources.watched(datasets[name])) for name in names if name in datasets}
        places = {place: inbox for each in watched.values() for place, inbox in each.items()}
        for place, inbox in places.items():
            if self._seconds_left(place, inbox) <= 0:
                self._look(place, inbox)
            if fault := self._cursor["faults"].get(place):
                minutes = math.ceil(self._seconds_left(place, inbox) / 60)
                self._notes.append(
                    fault["text"] + (f" The next look is in {minutes} min." if minutes else "")
                )
        requests = [request for name, own in watched.items() if (request := self._request(name, list(own)))]
        reason = None if requests else " ".join(self._notes) or "No new extract."
        return dg.SensorResult(requests, reason, json.dumps(self._cursor), asset_events=self._events)

    def _seconds_left(self, place: str, inbox: bool) -> float:
        """Until the next look at a place is due."""
        fault = self._cursor["faults"].get(place)
        if not is_remote(place) or (inbox and not fault):
            return 0
        wait = BUCKET_SECONDS if is_gcs(place) else ADDRESS_SECONDS
        if fault:
            wait = max(wait * 2 ** min(fault["count"], MOST_DOUBLINGS), fault["retry_after"])
        return wait - abs(time.time() - self._cursor["looked"].get(place, 0))

    def _look(self, place: str, inbox: bool) -> None:
        self._cursor["looked"][place] = time.time()
        failures = self._cursor["faults"].pop(place, {"count": 0})["count"]
        try:
            versions = self._in_inbox(place) if inbox else {"": self._sources.downloads.version(place)}
            self._cursor["places"][place] = versions
        except (ConnectionError, ResourceError) as fault:
            text = f"Cannot look at {shown(place)}: {str(fault).rstrip('.')}."
            asked = min(retry_after(fault), LONGEST_RETRY_AFTER)
            self._cursor["faults"][place] = {"count": failures + 1, "retry_after": asked, "text": text}
            self._context.log.error(text)
            if not failures:
                self._events.append(dg.AssetObservation("osm_extracts", metadata={"problem": text}))

    def _in_inbox(self, place: str) -> dict[str, str]:
        """Versions by name. A file that is not whole, or not yet, keeps the version it had."""
        before, now = self._cursor["places"].get(place, {}), {}
        for extract in self._sources.inbox.scan(place):
            if extract.settled and extract.whole:
                now[extract.name] = extract.version
                continue
            if extract.name in before:
                now[extract.name] = before[extract.name]
            if extract.settled:
                self._report(f"{place}/{extract.name}", extract.version)
            else:
                self._notes.append(f"{extract.name} is still being written.")
        return now

    def _report(self, path: str, version: str) -> None:
        text = f"{path} is truncated or is no OSM extract. The last good links stay until it is replaced."
        self._notes.append(text)
        if self._cursor["bad"].get(path) != version:
            self._cursor["bad"][path] = version
            self._context.log.warning(text)
            self._events.append(
                dg.AssetObservation("osm_extracts", metadata={"bad_extract": path, "problem": text})
            )

    def _request(self, name: str, places: list[str]) -> dg.RunRequest | None:
        held = self._cursor["places"]
        now = sorted(
            f"{place}/{file} {version}" for place in places for file, version in held.get(place, {}).items()
        )
        before = self._cursor["datasets"].get(name, {"extracts": [], "runs": 0})
        new = sorted(set(now) - set(before["extracts"]))
        self._cursor["datasets"][name] = {"extracts": now, "runs": before["runs"] + bool(new)}
        if not new:
            return None
        self._context.log.info(f"New for {name}: {', '.join(new)}")
        # With the count in it, an extract that comes back is not taken for its earlier self.
        return dg.RunRequest(f"{name}-{fingerprint(now, before['runs'])}", partition_key=name)


def _answered(
    context: dg.SensorEvaluationContext, project: Project, names: list[str]
) -> Iterator[dg.RunRequest]:
    seen = json.loads(context.cursor or "{}")
    for name, dataset in project.datasets.items():
        if name not in names or not dataset.review:
            continue
        from recall_assets.review.batches.files import batch_files
        from recall_assets.review.batches.intake import has_new_verdicts

        stamps = [
            (path.name, path.stat().st_mtime, path.stat().st_size) for path in batch_files(dataset.review)
        ]
        state = fingerprint(stamps)
        if (
            stamps
            and state != seen.get(name)
            and all(abs(time.time() - at) > QUIET_SECONDS for _, at, _ in stamps)
        ):
            seen[name] = state
            if has_new_verdicts(dataset.review):
                yield dg.RunRequest(f"{name}-{state}", partition_key=name)
    context.update_cursor(json.dumps(seen))
