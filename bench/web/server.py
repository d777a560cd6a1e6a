"""Serves a fixed set of files from memory, on loopback. No request reaches the file system."""

import contextlib
import socketserver
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import PurePosixPath
from urllib.parse import unquote

from bench.errors import MachineError, cause
from bench.web.site import CONTENT_TYPES

_LOOPBACK = "127.0.0.1"


class SiteServer(socketserver.ThreadingTCPServer):
    """Port 0 takes any free port."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64  # A browser asks for all the modules at once.

    def __init__(self, files: Mapping[str, bytes], port: int = 0) -> None:
        self.files = files
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            raise MachineError(
                f"cannot listen on port {port}: {cause(error)}; choose another with --port"
            ) from None

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_address[1]}/"


class _Handler(BaseHTTPRequestHandler):
    server: SiteServer
    timeout = 30

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # A tab that closes is no error.
            super().handle()

    def do_GET(self) -> None:
        self.wfile.write(self._send_headers())

    def do_HEAD(self) -> None:
        self._send_headers()

    def log_message(self, format: str, *args: object) -> None:
        """Keep the terminal quiet."""

    def _send_headers(self) -> bytes:
        """Returns the body that should follow."""
        name = unquote(self.path.partition("?")[0]).removeprefix("/") or "index.html"
        body = self.server.files.get(name)
        if body is None:
            self.send_error(HTTPStatus.NOT_FOUND)
            return b""
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", CONTENT_TYPES[PurePosixPath(name).suffix])
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-cache")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        return body
