"""The real webserver and daemon."""

import re
import signal
import socket
import sys
import time
from pathlib import Path

import psutil

from recall_assets.assets.build import JOB
from recall_assets.project.datasets import PAPER_DATASETS
from tests.browser import open_page
from tests.platform import (
    ASSETS,
    DEADLINE,
    ROOT,
    ask,
    call,
    instance_of,
    links_of,
    osm_datasets,
    sample,
    served,
    summary_of,
    wait_for,
    write_project,
)

TICKS = """{
  sensorOrError(sensorSelector: {
    sensorName: "osm_extract_sensor",
    repositoryName: "__repository__",
    repositoryLocationName: "recall_assets.definitions"
  }) { ... on Sensor { sensorState { ticks(limit: 1, statuses: [SKIPPED]) { timestamp skipReason } } } }
}"""


def finished_runs(address, count):
    """The datasets of all runs so far, once there are that many and all have succeeded."""

    def runs():
        found = ask(address, "{ runsOrError { ... on Runs { results { status tags { key value } } } } }")
        found = found["runsOrError"]["results"]
        assert not any(run["status"] in ("FAILURE", "CANCELED") for run in found)
        return len(found) >= count and all(run["status"] == "SUCCESS" for run in found) and [found]

    tags = [tag for run in wait_for(runs, f"{count} runs", 1)[0] for tag in run["tags"]]
    return sorted(tag["value"] for tag in tags if tag["key"] == "dagster/partition")


def skips_since(address, since, reason):
    ticks = ask(address, TICKS)["sensorOrError"]["sensorState"]["ticks"]
    return any(tick["timestamp"] > since and reason in (tick["skipReason"] or "") for tick in ticks)


def test_a_backfill_launched_by_clicks_passes_every_check(tmp_path):
    home = write_project(tmp_path / "home", {name: sample(tmp_path, name) for name in PAPER_DATASETS})
    requested = []
    with open_page() as page, served(home) as (address, server):
        page.set_default_timeout(DEADLINE * 1000)
        page.on("request", lambda request: requested.append(request.url))
        page.goto(f"{address}/locations/recall_assets.definitions/jobs/{JOB}")
        page.get_by_role("button", name="Materialize all").click()
        page.get_by_role("button", name="All", exact=True).click()
        with page.expect_response(lambda reply: "LaunchPartitionBackfill" in (reply.request.post_data or "")):
            page.get_by_role("button", name="Launch backfill").click()
        page.goto("about:blank")  # an open page keeps the server busy
        assert finished_runs(address, 4) == list(PAPER_DATASETS)

        for asset in ("ranker", "scores"):
            page.goto(f"{address}/assets/{asset}?view=partitions&partition=D4")
            page.get_by_text("[Show Markdown]").click()
            chart = page.get_by_role("img", name="chart", exact=True)
            assert chart.evaluate("image => image.decode().then(() => image.naturalWidth)") == 640
        page.goto("about:blank")
        assert all(url.startswith((address, "data:", "blob:")) for url in requested)

        family = psutil.Process(server.pid).children(recursive=True)
        ends = {
            end.ip
            for each in psutil.net_connections("inet")
            if each.pid in {member.pid for member in family}
            for end in (each.laddr, each.raddr)
            if end
        }
        assert ends == {"127.0.0.1"}

        server.send_signal(signal.SIGINT)
        assert server.wait(DEADLINE) == 0
        assert "Warning" not in server.log.read_text()

    with instance_of(home) as instance:
        events = [
            entry.dagster_event for run in instance.get_runs() for entry in instance.all_logs(run.run_id)
        ]
    checks = [e.event_specific_data for e in events if e and e.event_type_value == "ASSET_CHECK_EVALUATION"]
    assert [check.passed for check in checks] == [True] * 4 * 11
    assert not list(home.glob("dagster/logs/*"))  # where telemetry would be recorded


def test_the_manuals_dagster_command_loads_workspace_yaml(tmp_path):
    words = re.search(r"DAGSTER_HOME=\S+ (.*)", (ROOT / "docs/assets.md").read_text("utf-8"))[1].split()
    command = [Path(sys.executable).with_name(words[0]), *words[1:]]
    (tmp_path / "dagster").mkdir()
    (tmp_path / "dagster/dagster.yaml").write_text("telemetry: {enabled: false}")
    with served(tmp_path / "home", command, DAGSTER_HOME=str(tmp_path / "dagster")) as (address, _):
        nodes = ask(address, "{ assetNodes { assetKey { path } partitionKeys } }")["assetNodes"]
    assert {node["assetKey"]["path"][0]: tuple(node["partitionKeys"]) for node in nodes} == {
        **dict.fromkeys(ASSETS, PAPER_DATASETS),
        **dict.fromkeys(("tiger_line", "osm_extracts"), ()),
    }


def test_the_daemon_follows_the_inbox(tmp_path, shared):
    home = write_project(tmp_path / "home", {"D1": sample(tmp_path, "D1"), **osm_datasets()}, targets=[1.0])
    old, new = ((shared / f"osm/andorra-{age}.osm.pbf").read_bytes() for age in ("old", "new"))
    path = home / "inbox/andorra-latest.osm.pbf"

    def counts():
        lakes, roads = summary_of(home, "D3"), summary_of(home, "D4")
        links = [len(links_of(home, name)) for name in ("D3", "D4")]
        return [lakes["sources"], lakes["targets"], roads["targets"], *links]

    with served(home) as (address, _):
        with path.open("wb", buffering=0) as file:

            def dribble():
                file.write(old[file.tell() :][:1000])
                return skips_since(address, 0, "still being written")

            wait_for(dribble, "a tick during the copy", 0.5)
            assert finished_runs(address, 0) == []
            file.write(old[file.tell() :])
        assert finished_runs(address, 2) == ["D3", "D4"]
        assert counts() == [225, 481, 4764, 42, 1553]

        path.write_bytes(new[: len(new) // 2])
        wait_for(lambda: skips_since(address, 0, "is truncated"), "the report of the bad extract", 1)
        assert finished_runs(address, 2) == ["D3", "D4"]
        assert counts() == [225, 481, 4764, 42, 1553]

        path.write_bytes(new)
        assert finished_runs(address, 4) == ["D3", "D3", "D4", "D4"]
        assert counts() == [296, 3649, 7763, 318, 4606]

    restarted = time.time()
    with served(home) as (address, _):
        wait_for(lambda: skips_since(address, restarted, "No new extract"), "a tick after the restart", 1)
        assert finished_runs(address, 4) == ["D3", "D3", "D4", "D4"]


def test_a_port_in_use_is_refused(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert call(tmp_path, "ui", "--port", taken.getsockname()[1]) == 2
    assert "Choose another with --port" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
