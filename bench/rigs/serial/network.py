"""A port behind a server such as ser2net: raw TCP for `socket://`, or `rfc2217://`."""

import errno
import math
import selectors
import socket
import time
from contextlib import suppress
from urllib.parse import parse_qs, urlsplit

from bench.devices import forks
from bench.rigs.serial.streams import CHUNK_BYTES, LINGER_S, PortError
from bench.rigs.serial.telnet import Telnet, escape
from bench.text import printable

_TIMEOUT_S = 5.0
_FIRST_WORD_S = 0.5  # A cell speaks every 250 ms.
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
        """Raise if the server refuses, hangs up, or speaks the other of the two protocols."""
        telnet, heard = self._telnet, b""
        deadline = time.monotonic() + (timeout_s if telnet else _FIRST_WORD_S)
        # A cell ends each message with a zero, and a server's excuses have none.
        while b"\0" not in heard or (telnet and not telnet.agreed):
            negotiating = telnet and not telnet.agreed
            try:
                if telnet:
                    self._flush(telnet)
                if not self._readable_by(deadline):
                    break
                data = self.recv(CHUNK_BYTES)
            except BlockingIOError:
                data = None
            except ConnectionError:
                data = b""
            heard = (heard + (data or b""))[-CHUNK_BYTES:]
            # A refusal counts without its hang-up, which a proxy on the way can lose.
            if data == b"" or (b"already in use" in heard and b"\0" not in heard):
                raise _turned_away(url, heard)
            if negotiating and telnet and telnet.agreed:
                deadline = time.monotonic() + _FIRST_WORD_S
            if not telnet and heard[:2] in _SPEAKS_TELNET and heard[3:4] == b"\xff":
                raise PortError(url, "the server speaks Telnet; use rfc2217:// for it")
        if telnet and not telnet.agreed:
            raise PortError(url, "the server does not speak RFC 2217; use socket:// for a raw port")
        self._early = heard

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
