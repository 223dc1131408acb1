import csv
import json
import os
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import dagster as dg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from recall_assets.assets import sensors
from recall_assets.assets.abandoned import alive
from recall_assets.assets.build import JOB
from recall_assets.project.datasets import load_project
from recall_assets.project.sources import default_sources
from resources.bucket import Bucket
from tests.platform import (
    ASSETS,
    call,
    computed,
    definitions,
    instance_of,
    links_of,
    materialise,
    osm_datasets,
    sample,
    shown,
    write_project,
)
from tests.servers import BUCKET, Reply, gcs_emulator, http_server


def extract(roads):
    """A park with a lake in it, and some roads across the park."""

    def way(number, points, tag, closed):
        ids = [10 * number + place for place in range(len(points))]
        nodes = [f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in zip(ids, points, strict=True)]
        refs = "".join(f'<nd ref="{n}"/>' for n in ids + ids[:closed])
        return "".join(nodes), f'<way id="{number}">{refs}<tag k="{tag[0]}" v="{tag[1]}"/></way>'

    nodes, ways = zip(
        way(1, [(0, 0), (1, 0), (1, 1), (0, 1)], ("leisure", "park"), True),
        way(2, [(0.2, 0.2), (0.4, 0.2), (0.4, 0.4)], ("natural", "water"), True),
        *(way(3 + n, [(-1, n / 20), (2, 0.9)], ("highway", "path"), False) for n in range(roads)),
        strict=True,
    )
    return f'<?xml version="1.0"?><osm version="0.6">{"".join(nodes + ways)}</osm>'.encode()


class Sensor:
    """Ticks as the daemon does, with the cursor of the tick before."""

    def __init__(self, home, name="osm_extract_sensor", instance=None):
        self.definitions, self.name, self.instance = definitions(home), name, instance
        self.cursor, self.keys = None, set()

    def tick(self):
        """The datasets to run."""
        resources = {key: self.definitions.resources[key] for key in ("downloads", "inbox")}
        given = {"definitions": self.definitions, "resources": resources}
        with dg.build_sensor_context(self.instance, self.cursor, **given) as context:
            self.last = self.definitions.resolve_sensor_def(self.name).evaluate_tick(context)
        self.cursor = self.last.cursor
        new = [request for request in self.last.run_requests if request.run_key not in self.keys]
        self.keys |= {request.run_key for request in new}
        return [request.partition_key for request in new]


def test_the_inbox_starts_the_datasets_that_read_it(tmp_path, dataset):
    home = write_project(tmp_path, {"D1": dataset, **osm_datasets()})
    sensor, file = Sensor(home), home / "inbox/here.osm"
    assert sensor.tick() == []
    file.write_bytes(extract(2))
    assert [sensor.tick(), sensor.tick()] == [["D3", "D4"], []]
    assert materialise(home, "D4").success

    file.write_bytes(extract(3)[:-30])
    assert sensor.tick() == [] and len(sensor.last.asset_events) == 1
    assert sensor.tick() == [] and not sensor.last.asset_events
    assert "truncated" in sensor.last.skip_message
    by_hand = materialise(home, "D4")
    assert computed(by_hand) == set() and "here.osm" in shown(by_hand)["source_layer"]["bad_extracts"]
    assert len(links_of(home, "D4")) == 2

    file.write_bytes(extract(3))
    assert sensor.tick() == ["D3", "D4"]


def test_an_extract_at_an_address_is_watched_and_fetched(tmp_path, monkeypatch):
    home, path = tmp_path / "home", "/here-latest.osm"
    with http_server({path: extract(2)}) as site:
        assert call(home, "init", "--osm", site.url(path)) == 0
        sensor = Sensor(home)
        assert sensor.tick() == ["D3", "D4"]
        assert call(home, "run", "D4") == 0 and len(links_of(home, "D4")) == 2

        monkeypatch.setattr(sensors, "ADDRESS_SECONDS", 3600)
        site.requests.clear()
        assert sensor.tick() == [] and not site.requests

        monkeypatch.setattr(sensors, "ADDRESS_SECONDS", 0)
        assert sensor.tick() == [] and site.requests
        site.script[path] += [Reply(503), Reply(503)]
        assert sensor.tick() == [] and "503" in sensor.last.skip_message
        site.script.clear()

        site.files[path] = extract(5)
        assert sensor.tick() == ["D3", "D4"]
        assert materialise(home, "D4").success and len(links_of(home, "D4")) == 5


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1.7e9, time=lambda: clock.now)
    monkeypatch.setattr(sensors, "time", clock)
    return clock


class QuickSensor:
    """The extract sensor's tick without Dagster's machinery, for tests that need many."""

    def __init__(self, home):
        self.sources, self.cursor = default_sources(load_project(home), mock.Mock()), None

    def tick(self):
        self.last = sensors._Watch(mock.Mock(cursor=self.cursor), self.sources).tick(["D3", "D4"])
        self.cursor = self.last.cursor
        return [request.partition_key for request in self.last.run_requests]


def hours_of_looks(sensor, site, clock, hours):
    """Tick twice an hour, and return when the site was asked, in hours from now."""
    looks = []
    for step in range(2 * hours):
        site.requests.clear()
        assert sensor.tick() == []
        looks += [step / 2] * bool(site.requests)
        clock.now += 1800
    return looks


@pytest.mark.parametrize(
    ("reply", "looks"),
    [
        (Reply(429), [0, 2, 6]),
        (Reply(403), [0, 2, 6]),
        (Reply(200, b"<html>Slow down</html>", {"Content-Type": "text/html"}), [0, 2, 6]),
        (Reply(429, headers={"Retry-After": "18000"}), [0, 5]),
        (Reply(403, headers={"Retry-After": "18000"}), [0, 5]),
    ],
)
def test_a_server_that_turns_the_sensor_away_is_asked_less_often(tmp_path, clock, reply, looks):
    with http_server() as site:
        site.otherwise = reply
        sensor = QuickSensor(write_project(tmp_path, osm_datasets(site.url("/here.osm"))))
        assert hours_of_looks(sensor, site, clock, 7) == looks
        assert "Cannot look at" in sensor.last.skip_reason.skip_message

        site.files["/here.osm"] = extract(2)
        clock.now += 7 * 3600
        assert sensor.tick() == ["D3", "D4"]
        assert hours_of_looks(sensor, site, clock, 3) == [1, 2]


def test_a_bucket_that_refuses_stops_no_other_inbox(tmp_path, clock, monkeypatch):
    datasets = {"paid": osm_datasets("gs://maps/inbox")["D4"], "own": osm_datasets()["D4"]}
    sensor = Sensor(home := write_project(tmp_path, datasets))
    with http_server() as site:
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", site.address)
        site.otherwise = Reply(400, b'{"error": {"message": "Bucket is a requester pays bucket"}}')
        assert sensor.tick() == [] and len(sensor.last.asset_events) == 1
        assert "gs://maps is a requester pays bucket" in sensor.last.skip_message
        for thread in threading.enumerate():  # on which the storage client asks about the bucket itself
            if "_fetch_background" in thread.name:
                thread.join(30)
        site.requests.clear()
        (home / "inbox/here.osm").write_bytes(extract(2))
        assert sensor.tick() == ["own"] and not site.requests


def test_store_inbox_and_inputs_in_a_bucket(tmp_path, dataset, first_run):
    with gcs_emulator():
        bucket, inbox = Bucket(BUCKET), f"gs://{BUCKET}/inbox"
        for side, path in dataset.items():
            bucket.write(f"inputs/{side}.parquet", Path(path).read_bytes())
        remote = {side: bucket.url(f"inputs/{side}.parquet") for side in dataset}
        top = {"store": bucket.url("store"), "inbox": inbox}
        home = write_project(
            tmp_path, {"D": remote, "D4": osm_datasets(inbox)["D4"]}, top, targets=[0.7, 0.9]
        )

        def links(name):
            return pq.read_table(pa.BufferReader(bucket.read(f"store/results/{name}/links.parquet")))

        assert computed(materialise(home, "D")) == set(ASSETS)
        assert links("D") == links_of(first_run[0], "D")

        sensor = Sensor(home)
        assert sensor.tick() == []
        for roads in (2, 4):
            bucket.write("inbox/here.osm", extract(roads))
            assert [sensor.tick(), sensor.tick()] == [["D4"], []]
            assert materialise(home, "D4").success and len(links("D4")) == roads

        stored = len(bucket.listing("store"))
        assert call(home, "clean") == 0 and len(bucket.listing("store")) < stored
        assert computed(materialise(home, "D")) == set()
    assert not (home / "store").exists()


def answer(batch):
    """Yes for each pair whose target has an even row. The file is dated well back, as if long saved."""
    with batch.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    with batch.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows({**row, "verdict": "no" if int(row["target_row"]) % 2 else "yes"} for row in rows)
    os.utime(batch, (time.time() - 60,) * 2)


def test_review_waits_without_failing_and_the_sensor_resumes_it(tmp_path, capsys):
    layers = sample(tmp_path, scale=0.00003)
    home = write_project(tmp_path / "home", {"D": {**layers, "review": True}, "all": {**layers, "recall": 1}})
    folder, sensor = load_project(home).dataset("D").review, Sensor(home, "review_sensor")
    assert call(home, "run", "D", "--json") == 4
    outcome = json.loads(capsys.readouterr().out)["D"]
    assert outcome["status"] == "awaiting_review"
    assert outcome["review"]["batch"] == str(folder / "batch-001.csv")
    with instance_of(home) as instance:
        assert [run.is_success for run in instance.get_runs()] == [True]

    for number in range(1, 9):
        assert sensor.tick() == []
        answer(folder / f"batch-{number:03}.csv")
        assert sensor.tick() == ["D"]
        result = materialise(home, "D")
        assert result.success
        if "report" in shown(result):
            break
    assert sensor.tick() == []

    assert materialise(home, "all").success
    found, every = (links_of(home, name).select(["source_row", "target_row"]) for name in ("D", "all"))
    true = [pair for pair in every.to_pylist() if pair["target_row"] % 2 == 0]
    assert all(pair in true for pair in found.to_pylist())
    assert len(found) >= 0.9 * len(true) > 0


def test_only_a_run_whose_process_is_gone_is_marked_as_failed(tmp_path, dataset):
    home = write_project(tmp_path, {"D": dataset})
    with dg.DagsterInstance.ephemeral() as instance:
        sensor = Sensor(home, "abandoned_run_sensor", instance)
        job = sensor.definitions.resolve_job_def(JOB)
        live, dead = (instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTED) for _ in range(2))
        with alive(home, live.run_id):
            with alive(home, live.run_id), pytest.raises(OSError), alive(home, dead.run_id):
                raise OSError("no room to record its end")
            sensor.tick()
        assert instance.get_run_by_id(live.run_id).status == dg.DagsterRunStatus.STARTED
        assert instance.get_run_by_id(dead.run_id).is_failure
    assert not list(home.rglob("*.run"))
