"""A port that has no descriptor, such as a COM port, joined to a socket pair by two threads."""

import socket
import threading
from contextlib import suppress

import serial

from bench.rigs.serial.streams import CHUNK_BYTES, LINGER_S


class Bridge:
    def __init__(self, port: serial.SerialBase) -> None:
        self._port = port
        if hasattr(port, "set_buffer_size"):  # Windows. pyserial's 4 KiB hold 0.2 s of reports.
            port.set_buffer_size(CHUNK_BYTES)
        self._ours, self._theirs = socket.socketpair()
        self._ours.setblocking(False)
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._read, name="cellbench-read", daemon=True)
        self._writer = threading.Thread(target=self._write, name="cellbench-write", daemon=True)
        self._reader.start()
        self._writer.start()

    def fileno(self) -> int:
        return self._ours.fileno()

    def recv(self, limit: int, /) -> bytes:
        return self._ours.recv(limit)

    def send(self, data: bytes | bytearray, /) -> int:
        return self._ours.send(data)

    def close(self) -> None:
        """End both threads first: on Windows, closing frees memory that a pending call uses."""
        with suppress(OSError):
            self._ours.shutdown(socket.SHUT_WR)
        self._writer.join(LINGER_S)
        self._closing.set()
        self._ours.close()  # Also frees a reader that waits for room.
        while self._writer.is_alive():
            if hasattr(self._port, "cancel_write"):
                self._port.cancel_write()
            self._writer.join(LINGER_S)
        self._reader.join()
        self._theirs.close()
        self._port.close()

    def _read(self) -> None:
        with suppress(Exception):  # However the port fails, the stream has ended.
            while not self._closing.is_set():
                waiting = self._port.in_waiting  # type: ignore[attr-defined]
                self._theirs.sendall(self._port.read(waiting or 1))
        self._end()

    def _write(self) -> None:
        with suppress(Exception):
            while not self._closing.is_set() and (data := self._theirs.recv(CHUNK_BYTES)):
                self._port.write(data)
        self._end()

    def _end(self) -> None:
        with suppress(OSError):
            self._theirs.shutdown(socket.SHUT_WR)
