"""The page that shows cues and decisions, served to this computer alone."""

import json
import math
import os
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple, Self

from unspoken.errors import UnspokenError, require
from unspoken.live.lsl import local_clock

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_ACTIONS = ("start", "pause", "wrong", "finish")
_LONGEST_REQUEST = 1000  # bytes


class Confirmation(NamedTuple):
    """A screen was drawn at `moment` on the local clock, give or take `error` seconds."""

    screen: int
    moment: float
    error: float


class Page:
    """Serves the page on 127.0.0.1 and pushes its state to it. Port 0 takes a free one."""

    def __init__(self, port: int = 0) -> None:
        require(0 <= port <= 65535, "port", "from 0 to 65535", port)
        self._state: dict[str, Any] = {"screen": 0}
        self._changed, self._is_closed, self._n_watching = threading.Condition(), False, 0
        self._actions, self._confirmations = deque[str](maxlen=100), deque[Confirmation](maxlen=100)
        try:
            self._server = _Server(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise UnspokenError(f"Cannot serve on port {port}: {error.strerror}. Choose another --port.") from error
        self._server.page = self
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}/"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), name="page", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._n_watching, 2)  # until the last state has gone out
        self._server.shutdown()
        self._server.server_close()

    def show(self, **state: Any) -> int:
        """Update it as a new screen, whose drawing the page confirms. Returns the screen's number."""
        self.update(**state, screen=self._state["screen"] + 1)
        return self._state["screen"]

    def update(self, **state: Any) -> None:
        with self._changed:
            self._state = self._state | state
            self._changed.notify_all()

    def actions(self) -> Iterator[str]:
        """The buttons that were pressed since the last call."""
        while self._actions:
            yield self._actions.popleft()

    def confirmations(self) -> Iterator[Confirmation]:
        while self._confirmations:
            yield self._confirmations.popleft()

    def states(self) -> Iterator[dict[str, Any]]:
        """The state whenever it has changed, and every few seconds, which shows when a browser has left."""
        sent: dict[str, Any] | None = None
        with self._changed:
            self._n_watching += 1
        try:
            while not (self._is_closed and sent is self._state):
                with self._changed:
                    if sent is self._state and not self._is_closed:
                        self._changed.wait(5)
                    sent = self._state
                yield sent
        finally:
            with self._changed:
                self._n_watching -= 1
                self._changed.notify_all()

    def receive(self, message: Any) -> None:
        """As in NTP, the way there and back, less the time in the browser, bounds when the screen was drawn."""
        now = local_clock()
        if message["action"] in _ACTIONS:
            self._actions.append(message["action"])
            return
        travel = now - float(message["sent"]) - float(message["held"])
        if message["action"] != "shown" or not math.isfinite(travel):
            raise ValueError(message)
        self._confirmations.append(Confirmation(int(message["screen"]), now - travel / 2, abs(travel) / 2))


class _Server(ThreadingTCPServer):
    """Not http.server's, which asks the name service for its own address."""

    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it would let two programs share the port
    page: Page


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    disable_nagle_algorithm = True
    timeout = 10

    def handle(self) -> None:
        with suppress(OSError):  # the browser has left
            super().handle()

    def log_message(self, *_: Any, **__: Any) -> None:
        pass

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self._is_our_page():
            self._answer(HTTPStatus.FORBIDDEN)
        elif path in _FILES:
            self._answer(HTTPStatus.OK, _FILES[path][1])
            self.wfile.write((files(__package__) / "static" / _FILES[path][0]).read_bytes())
        elif path == "/state":
            self._answer(HTTPStatus.OK, "text/event-stream")
            for state in self.server.page.states():
                self.wfile.write(f"data: {json.dumps(state | {'sent': local_clock()})}\n\n".encode())
        else:
            self._answer(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        # Read first: closing a connection with unread data would reset it before the answer arrives.
        body = self.rfile.read(int(length)) if length.isdecimal() and int(length[:9]) <= _LONGEST_REQUEST else b""
        # Another site cannot send JSON without asking first, and that question gets no answer.
        if not self._is_our_page() or self.headers.get_content_type() != "application/json":
            self._answer(HTTPStatus.FORBIDDEN)
        elif self.path != "/action":
            self._answer(HTTPStatus.NOT_FOUND)
        else:
            try:
                self.server.page.receive(json.loads(body))
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                self._answer(HTTPStatus.BAD_REQUEST)
            else:
                self._answer(HTTPStatus.NO_CONTENT)

    def _is_our_page(self) -> bool:
        """The host keeps out a site whose name was pointed at 127.0.0.1, and the origin any other site's scripts."""
        host, port = self.headers.get("Host"), self.server.server_address[1]
        return (
            host in (f"127.0.0.1:{port}", f"localhost:{port}")
            and self.headers.get("Origin") in (None, f"http://{host}")
            and self.headers.get("Sec-Fetch-Site") in (None, "none", "same-origin")
        )

    def _answer(self, status: HTTPStatus, kind: str = "text/plain") -> None:
        self.send_response(status)
        for key, value in (_HEADERS | {"Content-Type": f"{kind}; charset=utf-8"}).items():
            self.send_header(key, value)
        self.end_headers()
