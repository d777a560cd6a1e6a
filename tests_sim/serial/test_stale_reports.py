"""A cell whose last host left DTR high has a queue of old reports. The next host gets none."""

import select
import socket
import threading
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager
from serial.urlhandler import protocol_loop

from bench.rigs.serial.opening import open_stream

OLD, NEW = b"old\0" * 4096, b"\0new\0"


class NeglectedCell(protocol_loop.Serial):
    """As docs/debug-protocol.md has it, a cell greets a host when DTR rises."""

    def open(self):
        self.high = True
        super().open()
        self.put(OLD[:2000])

    def put(self, data):
        for byte in data:
            self.queue.put(bytes([byte]))

    def _update_dtr_state(self):
        if self.dtr and not self.high:
            self.put(NEW)
        self.high = self.dtr


def first_bytes(url):
    with closing(open_stream(url)) as stream:
        data = b""
        while len(data) < len(NEW):
            select.select([stream], [], [], 0.01)
            with suppress(BlockingIOError):
                data += stream.recv(100)
    return data[: len(NEW)]


@contextmanager
def serving(talk):
    def serve():
        with server.accept()[0] as client, suppress(ConnectionError):
            talk(client)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"127.0.0.1:{server.getsockname()[1]}"
        thread.join()


@pytest.fixture(autouse=True)
def _patience(monkeypatch):
    monkeypatch.setattr("bench.rigs.serial.network._FIRST_WORD_S", 20)


def test_on_a_port_of_this_computer(monkeypatch):
    monkeypatch.setattr(serial, "serial_for_url", NeglectedCell)
    assert first_bytes("loop://") == NEW


def test_behind_pyserials_rfc_2217_server():
    def talk(client):
        port = NeglectedCell("loop://", timeout=0)
        manager = PortManager(port, SimpleNamespace(write=client.sendall))
        client.sendall(OLD + port.read(port.in_waiting))
        while data := client.recv(1000):
            list(manager.filter(data))
            client.sendall(port.read(port.in_waiting))

    with serving(talk) as address:
        assert first_bytes(f"rfc2217://{address}") == NEW


@pytest.mark.parametrize("greeting", [b"", b"\0"], ids=["read", "unread"])
def test_behind_a_raw_server_which_cannot_lower_dtr(greeting):
    def talk(client):
        client.sendall(greeting + OLD)
        while not select.select([client], [], [], 0.01)[0]:
            client.sendall(NEW[1:])

    with serving(talk) as address:
        assert first_bytes(f"socket://{address}") == NEW


def test_a_raw_server_that_has_raised_dtr_itself_loses_no_byte():
    def talk(client):
        client.sendall(NEW)
        client.recv(1)

    with serving(talk) as address:
        assert first_bytes(f"socket://{address}") == NEW
