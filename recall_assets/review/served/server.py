"""The web server of the review page. It listens on loopback, and answers only the holder of its token."""

import errno
import json
import secrets
import socket
import threading
from collections.abc import Callable
from typing import Any, get_args

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from recall_assets.errors import InputError
from recall_assets.review.cards import Card
from recall_assets.review.served.desk import Answer, Desk

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8765  # the same from run to run, so that a tunnel and the browser's storage still fit
MOST_BYTES = 64 * 1024  # of a request; the page's are far smaller
MOST_NAME = 60
_HOSTS = (LOOPBACK, "localhost", "[::1]")  # with any port, since a tunnel may use another
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the rest of the policy is in the page
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Server:
    """Takes its port at once, so that one in use is refused before any work. `start` begins to answer."""

    def __init__(self, port: int | None) -> None:
        self._socket = _listening(port)
        self._token = secrets.token_urlsafe(24)
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None
        self.address = f"http://{LOOPBACK}:{self._socket.getsockname()[1]}/?token={self._token}"

    @property
    def started(self) -> bool:
        return self._running is not None

    def start(self, html: str, desk: Desk, card: Callable[[str], Card], history: Callable[[], Any]) -> None:
        """Serve from another thread. `card` and `history` describe pairs that have a verdict."""

        def state(body: dict[str, Any]) -> Any:
            page, has, after = (
                _field(body, "page", str),
                _field(body, "has", list),
                _field(body, "after", int),
            )
            reviewer = _field(body, "reviewer", str)[:MOST_NAME] if "reviewer" in body else None
            return desk.state(page, has, after, "active" in body, reviewer)

        def verdict(body: dict[str, Any]) -> Any:
            page, reviewer, receipt, key = (
                _field(body, n, str) for n in ("page", "reviewer", "receipt", "key")
            )
            has, answer = _field(body, "has", list), _field(body, "answer", str)
            if answer not in get_args(Answer):
                raise HTTPException(400, "An answer is yes, no or skip.")
            remark = desk.submit(page, reviewer[:MOST_NAME], receipt, key, answer)
            return {"remark": remark, "state": desk.state(page, has)}

        async def front(request: Request) -> Response:
            self._admit(request)
            return HTMLResponse(html, headers=_HEADERS)

        routes = [
            Route("/", front),
            self._post("/state", state),
            self._post("/verdict", verdict),
            self._post("/card", lambda body: card(_field(body, "key", str))),
            self._post("/history", lambda body: history()),
        ]
        config = uvicorn.Config(
            Starlette(routes=routes),
            log_config=None,
            log_level="error",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([self._socket],), daemon=True)
        thread.start()
        self._running = server, thread

    def close(self) -> None:
        if self._running:
            server, thread = self._running
            server.should_exit = True
            thread.join()
        self._socket.close()

    def _post(self, path: str, answer: Callable[[dict[str, Any]], Any]) -> Route:
        async def endpoint(request: Request) -> Response:
            self._admit(request)
            _refuse_cross_site(request)
            body = await _json_of(request)
            try:
                return JSONResponse(await run_in_threadpool(answer, body), headers=_HEADERS)
            except LookupError as error:
                raise HTTPException(409, str(error)) from None

        return Route(path, endpoint, methods=["POST"])

    def _admit(self, request: Request) -> None:
        host = request.headers.get("host", "").lower()
        name, _, port = host.rpartition(":")
        if (name if port.isdigit() else host) not in _HOSTS:  # as when a site points its own name at loopback
            raise HTTPException(403, "This server answers only to 127.0.0.1 and localhost.")
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self._token.encode()):
            raise HTTPException(403, "Open the whole address that the command printed, with its token.")


def _refuse_cross_site(request: Request) -> None:
    headers = request.headers
    own = f"http://{headers['host']}"
    if headers.get("origin", own) != own or headers.get("sec-fetch-site", "same-origin") != "same-origin":
        raise HTTPException(403, "Only the review page itself may send this.")
    if headers.get("content-type", "").partition(";")[0] != "application/json":  # which no form can send
        raise HTTPException(415, "Send JSON.")


async def _json_of(request: Request) -> dict[str, Any]:
    content = b""
    try:
        async for piece in request.stream():
            content += piece
            if len(content) > MOST_BYTES:
                raise HTTPException(413, f"A request may hold {MOST_BYTES:,} bytes.")
        body = json.loads(content)
        json.dumps(body, ensure_ascii=False).encode()  # half a surrogate pair could not be stored
    except (ValueError, RecursionError, ClientDisconnect):
        body = None
    if not isinstance(body, dict):
        raise HTTPException(400, "Send one JSON object.")
    return body


def _field(body: dict[str, Any], name: str, kind: type) -> Any:
    if not isinstance(body.get(name), kind):
        raise HTTPException(400, f"The request needs '{name}', of type {kind.__name__}.")
    return body[name]


def _listening(port: int | None) -> socket.socket:
    """Without a port, the usual one, or else any that is free."""
    try:
        listener = socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listening(0)
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise InputError(
            f"Port {port} {cause}. Choose another with --port, or leave that out to get a free one."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # else each reply waits 40 ms for an ACK
    return listener
