"""Generated shops to match, and scripts that play the reviewers."""

import csv
import http.client
import json
import queue
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from unittest import mock
from urllib.parse import urlsplit

import geopandas
import numpy as np
import pyarrow as pa
import shapely

from recall_assets import link
from recall_assets.review.cards import Cards
from recall_assets.review.cards.surroundings import Candidates, Layer
from recall_assets.review.record.database import RECORD, Record
from recall_assets.review.served.desk import Desk
from recall_assets.review.served.server import Server

AUDIT = {"recall": 0.8, "precision": 0.8, "distance": 30, "threads": 1}
AUDIT |= {"source_columns": "*", "target_columns": "*"}


def shops(count=400, seed=0):
    """Two lists of the same points, a few metres apart. A match is the same name."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 60 * count**0.5, (count, 2))
    names = [f"shop {number}" for number in range(count)]
    return [
        geopandas.GeoDataFrame({"name": names}, geometry=shapely.points(xy), crs=3857)
        for xy in (places, places + random.normal(0, 3, places.shape))
    ]


def cards_of(sources, targets, crs, compared=(), names=None, candidates=((), ())):
    """Cards for two lists of shapes, which are labelled by their `names`, or else by their rows."""
    names = names or [list(map(str, range(len(each)))) for each in (sources, targets)]

    def layer(shapes, own):
        wkb = shapely.to_wkb(shapes)
        return Layer(
            shapely.bounds(shapes), lambda rows: list(wkb[rows]), lambda rows: [own[n] for n in rows]
        )

    def pair_table(*rows):
        sides = zip(("source", "target"), rows, names, strict=True)
        return pa.table(
            {
                f"{side}_{name}": values
                for side, each, own in sides
                for name, values in {"id": each, "row": each, "name": [own[n] for n in each]}.items()
            }
        )

    pairs = Candidates(*(np.array(each, np.int32) for each in candidates))
    return Cards(list(map(layer, (sources, targets), names)), crs, pairs, pair_table, compared)


def same_name(pairs):
    return pairs.source_name == pairs.target_name


def names_on(card):
    return next(tuple(line[1:]) for line in card["attributes"] if line[0] == "name")


def truthfully(card):
    return "yes" if len(set(names_on(card))) == 1 else "no"


def entries(folder):
    with closing(Record(folder / RECORD)) as record:
        return list(record.entries().values())


def rows_of(batch):
    with batch.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def save(batch, rows):
    with batch.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def answer(folder, verdict=lambda row: "yes" if row["source_id"] == row["target_id"] else "no"):
    """Fill in the newest batch, and return its rows."""
    batch = max(folder.glob("batch-???.csv"))
    rows = [row | {"verdict": verdict(row)} for row in rows_of(batch)]
    save(batch, rows)
    return rows


def request(address, method, path, body=None, headers=None):
    """The status and the content of the reply."""
    with closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=30)) as connection:
        connection.request(method, path, body, {"Content-Type": "application/json"} | (headers or {}))
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


class Reviewer:
    """Talks to the server as the page does."""

    def __init__(self, address, name="Ana"):
        self.address, self.name, self.said = address, name, {}

    def post(self, path, **body):
        content = json.dumps({"page": self.name, "reviewer": self.name, "has": [], **body})
        status, text = request(self.address, "POST", f"/{path}?{urlsplit(self.address).query}", content)
        assert status == 200, text
        return json.loads(text)

    def cards(self):
        """Those that it holds, once it holds any. There are none when the job has ended."""
        state = self.post("state", after=-1, active=True)
        while not state["held"] and not state["ending"]:
            state = self.post("state", after=state["version"])
        return state["cards"]

    def say(self, key, word, receipt=None):
        reply = self.post("verdict", key=key, answer=word, receipt=receipt or uuid.uuid4().hex)
        self.said[key] = word
        return reply

    def work(self, verdicts=np.inf, judge=truthfully):
        """Answer the last pair in hand, again and again."""
        while len(self.said) < verdicts and (cards := self.cards()):
            key, card = cards.popitem()
            self.say(key, judge(card))
        return self


def sitting(*layers, **options):
    return serving(lambda: link(*layers, serve=True, port=0, **options))


@contextmanager
def serving(work):
    """Run a served job in another thread. Yields its address and its future, and interrupts it on leaving."""
    addresses, leaving, start, wait = queue.Queue(), [], Server.start, Desk.wait

    def announcing(server, html, desk, *rest):
        start(server, html, desk, *rest)
        addresses.put((server.address, desk))

    def interruptible(desk):
        still_open = 1 if leaving else wait(desk)
        if leaving:
            raise KeyboardInterrupt
        return still_open

    with (
        mock.patch.object(Server, "start", announcing),
        mock.patch.object(Desk, "wait", interruptible),
        ThreadPoolExecutor(1) as pool,
    ):
        job = pool.submit(work)
        job.add_done_callback(lambda _: addresses.put(None))
        address, desk = addresses.get() or job.result()
        try:
            yield address, job
        finally:
            leaving.append(True)
            with desk._changed:
                desk._news = True
                desk._changed.notify_all()
