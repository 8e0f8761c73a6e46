"""The HTTP server. No client can hold it up: each has a thread, a deadline, and a place that the next may take."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from windstream.config.service import HttpSettings
from windstream.errors import WindstreamError
from windstream.service.logs import Reminder
from windstream.service.routes import Answer

log = logging.getLogger(__name__)

MOST_CLIENTS = 64
CLIENT_SECONDS = 15.0


class _Handler(BaseHTTPRequestHandler):
    server: "WebServer"
    timeout = CLIENT_SECONDS

    def do_GET(self) -> None:
        self.wfile.write(self._begin(self.server.answer_safely(self.path)))

    def do_HEAD(self) -> None:
        self._begin(self.server.answer_safely(self.path))

    def do_POST(self) -> None:
        self.wfile.write(self._begin(Answer(HTTPStatus.METHOD_NOT_ALLOWED, b"This server is read-only.\n")))

    do_PUT = do_PATCH = do_DELETE = do_POST  # noqa: N815

    def version_string(self) -> str:
        return "windstream"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""

    def _begin(self, answer: Answer) -> bytes:
        self.send_response(answer.status)
        self.send_header("Content-Type", answer.content_type)
        self.send_header("Content-Length", str(len(answer.body)))
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        return answer.body


class WebServer(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False
    request_queue_size = 128

    def __init__(self, settings: HttpSettings) -> None:
        """Take the address at once, so that a start that must fail does so before it has changed anything."""
        host, _ = settings.address
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._answer: Callable[[str], Answer] = lambda _: Answer(HTTPStatus.SERVICE_UNAVAILABLE, b"Starting.\n")
        self._clients: dict[socket.socket, float] = {}
        self._reminder = Reminder(log)
        self._thread = threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True)
        try:
            super().__init__(settings.address, _Handler)
        except OSError as error:
            raise WindstreamError(
                f"http.listen: {settings.listen} cannot be used ({error.strerror}): stop what uses it, or set another"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    @contextmanager
    def serving(self, answer: Callable[[str], Answer]) -> Iterator[None]:
        self._answer = answer
        self._thread.start()
        try:
            yield
        finally:
            if self.alive:
                self.shutdown()

    def answer_safely(self, target: str) -> Answer:
        try:
            return self._answer(target)
        except Exception as error:
            self._reminder.warn("answer", f"{target[:100]!r} could not be answered: {error!r}")
            log.debug("The cause", exc_info=True)
            return Answer(HTTPStatus.INTERNAL_SERVER_ERROR, b"That failed: see the daemon's log.\n")

    def process_request(self, request: Any, client_address: Any) -> None:
        """Past the limit the oldest client goes, so that idle ones cannot shut out a health check."""
        self._clients[request] = time.monotonic() + CLIENT_SECONDS
        for client in list(self._clients)[:-MOST_CLIENTS]:
            self._hang_up(client)
        if threading.active_count() > 4 * MOST_CLIENTS:
            self.shutdown_request(request)
        else:
            super().process_request(request, client_address)

    def service_actions(self) -> None:
        for client, deadline in self._clients.copy().items():
            if time.monotonic() > deadline:
                self._hang_up(client)

    def shutdown_request(self, request: Any) -> None:
        self._clients.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A client was lost", exc_info=True)

    def _hang_up(self, client: socket.socket) -> None:
        self._clients.pop(client, None)
        with suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)
