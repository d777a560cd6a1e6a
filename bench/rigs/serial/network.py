"""A port behind a server such as ser2net: raw TCP for `socket://`, or `rfc2217://`."""

import errno
import math
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import parse_qs, urlsplit

from bench.devices import forks
from bench.rigs.serial.streams import CHUNK_BYTES, DTR_LOW_S, LINGER_S, PortError
from bench.rigs.serial.telnet import Telnet, escape
from bench.text import printable

_TIMEOUT_S = 5.0
_FIRST_WORD_S = 0.5  # A cell speaks every 250 ms.
_BACKLOG_S = 0.25  # For the 16 KiB that a cell can hold.
_GREETING_BYTES = 2048
_BUSY = "it is busy: the server has another client; close that"
_SPEAKS_TELNET = (b"\xff\xfb", b"\xff\xfd")


def connect(url: str) -> "Connection":
    """Connect, and wait for the cell's first bytes: a server accepts even those it turns away."""
    parts = urlsplit(url)
    if not parts.hostname or parts.port is None:
        raise ValueError(f"expected {parts.scheme}://HOST:PORT")
    # Of pyserial's options only this one matters here. The others are taken, and do nothing.
    timeout_s = float(parse_qs(parts.query).get("timeout", [_TIMEOUT_S])[0])
    if not 0 < timeout_s < math.inf:
        raise ValueError("timeout must be a number of seconds above 0")
    wire = socket.create_connection((parts.hostname, parts.port), max(timeout_s, _TIMEOUT_S))
    connection = Connection(wire, Telnet() if parts.scheme == "rfc2217" else None)
    try:
        connection.await_admission(url, timeout_s)
    except BaseException:
        connection.close()
        raise
    return connection


class Connection:
    def __init__(self, wire: socket.socket, telnet: Telnet | None) -> None:
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        wire.setblocking(False)
        forks.keep_from_children(wire.fileno())
        self._wire, self._telnet = wire, telnet
        self._early = b""  # What was read while connecting.

    def fileno(self) -> int:
        return self._wire.fileno()

    def recv(self, limit: int, /) -> bytes:
        if self._early:
            data, self._early = self._early, b""
            return data
        return self._read(limit)

    def _read(self, limit: int) -> bytes:
        data = self._wire.recv(limit)
        if data and self._telnet:
            data = self._telnet.receive(data)
            self._flush(self._telnet)
            if not data:
                raise BlockingIOError
        return data

    def send(self, data: bytes | bytearray, /) -> int:
        if self._telnet is None:
            return self._wire.send(data)
        if not data or not self._flush(self._telnet):
            return 0
        # What the socket does not take is still the caller's, but for half of an escaped byte.
        escaped = escape(bytes(data[:CHUNK_BYTES]))
        sent = self._wire.send(escaped)
        pairs, half = divmod(escaped.count(b"\xff", 0, sent), 2)
        self._telnet.outgoing += b"\xff" * half
        return sent - pairs

    def close(self) -> None:
        """Wait for the server to close too. A reset would discard the last commands."""
        deadline = time.monotonic() + LINGER_S
        with suppress(OSError):
            self._wire.shutdown(socket.SHUT_WR)
            while self._readable_by(deadline) and self._wire.recv(CHUNK_BYTES):
                pass
        forks.forget(self._wire.fileno())
        self._wire.close()

    def await_admission(self, url: str, timeout_s: float) -> None:
        """Raise if the server refuses, hangs up, or speaks the other of the two protocols. What the
        cell had queued for an earlier host is thrown away."""
        if telnet := self._telnet:
            self._listen(url, timeout_s, lambda: telnet.agreed)
            if not telnet.agreed:
                raise PortError(
                    url, "the server does not speak RFC 2217; use socket:// for a raw port"
                )
            self._listen(url, _FIRST_WORD_S, lambda: telnet.answered)
            self._discard(url, DTR_LOW_S)
            telnet.raise_dtr()
        # A cell ends each message with a zero, and a server's excuses have none.
        self._listen(url, _FIRST_WORD_S, lambda: b"\0" in self._early)
        if not telnet and b"\0" in self._early and self._has_backlog(url):
            self._discard(url, _BACKLOG_S)
            self._listen(url, _FIRST_WORD_S, lambda: b"\0" in self._early)
        self._early = self._early[max(self._early.find(b"\0"), 0) :]

    def _has_backlog(self, url: str) -> bool:
        """A raw port has no DTR. But a cell greets a new host with a zero, and says little."""
        if self._early[0] == 0:
            self._listen(url, DTR_LOW_S, lambda: len(self._early) > _GREETING_BYTES)
        return self._early[0] != 0 or len(self._early) > _GREETING_BYTES

    def _discard(self, url: str, seconds: float) -> None:
        self._listen(url, seconds, lambda: False)
        self._early = b""

    def _listen(self, url: str, seconds: float, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + seconds
        while not done():
            try:
                if self._telnet:
                    self._flush(self._telnet)
                if not self._readable_by(deadline):
                    return
                data = self._read(CHUNK_BYTES)
            except BlockingIOError:
                continue
            except ConnectionError:
                data = b""
            heard = self._early = (self._early + data)[-CHUNK_BYTES:]
            # A refusal counts without its hang-up, which a proxy on the way can lose.
            if not data or (b"already in use" in heard and b"\0" not in heard):
                raise _turned_away(url, heard)
            if not self._telnet and heard[:2] in _SPEAKS_TELNET and heard[3:4] == b"\xff":
                raise PortError(url, "the server speaks Telnet; use rfc2217:// for it")

    def _flush(self, telnet: Telnet) -> bool:
        if telnet.outgoing:
            with suppress(OSError):  # If the connection has ended, the next read says so.
                del telnet.outgoing[: self._wire.send(telnet.outgoing)]
        return not telnet.outgoing

    def _readable_by(self, deadline: float) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self._wire, selectors.EVENT_READ)
            left_s = deadline - time.monotonic()
            return left_s > 0 and bool(selector.select(left_s))


def _turned_away(url: str, excuse: bytes) -> PortError:
    words = printable(" ".join(excuse.decode(errors="replace").split())[:200])
    if "in use" in words:
        return PortError(url, _BUSY, errno.EBUSY)
    if not words:  # Some servers refuse a second client in silence, and a reset can eat the words.
        return PortError(url, "the server hung up; does it have another client?", errno.EBUSY)
    return PortError(url, f"the server says: {words}")
