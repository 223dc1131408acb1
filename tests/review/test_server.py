import json
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from recall_assets import InputError
from recall_assets.review.record.database import Record
from recall_assets.review.served import server as servers
from recall_assets.review.served.desk import Desk
from recall_assets.review.served.server import MOST_BYTES, Server
from tests.review.common import request

VERDICT = {"page": "p", "reviewer": "Ana", "receipt": "r", "key": "a", "answer": "yes", "has": []}


@pytest.fixture(scope="module")
def served():
    record = Record(None)
    desk = Desk(record, True)
    desk.lay_out({"a": {}}, "round")
    with closing(Server(0)) as server:
        server.start("the page", desk, lambda key: {}, list)
        yield server.address, urlsplit(server.address).query, record


def test_the_page_needs_the_token_and_works_through_a_tunnel(served):
    address, token, _ = served
    assert urlsplit(address).hostname == "127.0.0.1"
    for host in ({}, {"Host": "localhost:9000"}):
        assert request(address, "GET", f"/?{token}", headers=host) == (200, "the page")
    for query in ("", "?token=", f"?{token[:-1]}", "?token=%C3%A9"):
        assert request(address, "GET", f"/{query}")[0] == 403
        for path in ("state", "verdict", "card", "history"):
            assert request(address, "POST", f"/{path}{query}", json.dumps(VERDICT))[0] == 403


@pytest.mark.parametrize(
    ("status", "headers", "body"),
    [
        (403, {"Host": "example.invalid"}, VERDICT),
        (403, {"Host": "localhost.example.invalid:80"}, VERDICT),
        (403, {"Origin": "http://example.invalid"}, VERDICT),
        (403, {"Origin": "http://127.0.0.1:1"}, VERDICT),
        (403, {"Origin": "null"}, VERDICT),
        (403, {"Sec-Fetch-Site": "cross-site"}, VERDICT),
        (415, {"Content-Type": "text/plain"}, VERDICT),
        (413, {}, VERDICT | {"reviewer": "A" * MOST_BYTES}),
        (400, {}, VERDICT | {"answer": "maybe"}),
        (400, {}, VERDICT | {"key": 1}),
        (400, {}, VERDICT | {"has": None}),
        (400, {}, VERDICT | {"reviewer": "\ud800"}),
        (400, {}, [VERDICT]),
        (409, {}, VERDICT | {"key": "never asked"}),
    ],
)
def test_a_bad_write_is_refused_and_records_nothing(served, status, headers, body):
    address, token, record = served
    assert request(address, "POST", f"/verdict?{token}", json.dumps(body), headers)[0] == status
    assert not record.entries()


def test_a_request_with_no_stated_length_is_cut_off_too(served):
    address, token, _ = served
    assert request(address, "POST", f"/verdict?{token}", iter([b" " * MOST_BYTES, b"{}"]))[0] == 413


def test_a_port_in_use_is_named_and_the_usual_one_gives_way(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port} is in use"):
            Server(port)
        monkeypatch.setattr(servers, "USUAL_PORT", port)
        with closing(Server(None)) as server:
            assert urlsplit(server.address).port != port
            assert server._socket.getsockname()[0] == "127.0.0.1"
