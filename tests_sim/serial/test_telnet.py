"""The RFC 2217 client, against pyserial's server and against servers that misbehave."""

import random
import socket
import threading
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

from bench.rigs.serial.network import Connection
from bench.rigs.serial.opening import open_stream
from bench.rigs.serial.streams import PortError
from bench.rigs.serial.telnet import Telnet
from tests_sim.serial.ports import until

DATA = bytes(range(256)) + b"\xff\xff\xff\xf0\xff\xfa\r\0\r\n\xff"


def pyserial_server():
    port, wire = serial.serial_for_url("loop://", 300, bytesize=7, rtscts=True), bytearray()
    port.dtr = port.rts = False
    return PortManager(port, SimpleNamespace(write=wire.extend)), port, wire


@pytest.mark.parametrize("piece", [1, 2, 3, 1000])
def test_the_port_is_set_up_and_bytes_pass_however_the_wire_cuts_them(piece):
    (server, port, wire), client, got = pyserial_server(), Telnet(), b""
    for round_ in range(4):
        assert not list(server.filter(bytes(client.outgoing)))
        client.outgoing.clear()
        wire += b"".join(server.escape(DATA))
        got += b"".join(
            client.receive(bytes(wire[n : n + piece])) for n in range(0, len(wire), piece)
        )
        wire.clear()
        assert round_ < 2 or not client.outgoing
    assert got == 4 * DATA
    assert (port.baudrate, port.bytesize, port.rtscts, port.dtr) == (115_200, 8, False, False)
    assert client.answered
    client.raise_dtr()
    assert not list(server.filter(bytes(client.outgoing)))
    assert port.dtr


def test_a_full_socket_loses_and_doubles_no_byte():
    data = bytes(random.Random(0).choices(b"\xff\xff\xff\0a", k=20_000))
    wire = bytearray()
    sizes = random.Random(1)

    def send(offered):
        wire.extend(taken := offered[: sizes.randrange(1, 999)])
        return len(taken)

    with socket.socket() as unused:
        connection = Connection(unused, Telnet())
        with closing(connection), pytest.MonkeyPatch.context() as patch:
            patch.setattr(connection, "_wire", SimpleNamespace(send=send))
            unsent = data + b"."
            while unsent:
                unsent = unsent[connection.send(unsent) :]
    assert b"".join(pyserial_server()[0].filter(bytes(wire))) == data + b"."


def test_a_command_without_end_is_not_buffered_without_end():
    with pytest.raises(ConnectionError):
        Telnet().receive(b"\xff\xfa" + bytes(5000))


@contextmanager
def saying(words, hangs_up):
    def serve():
        with server.accept()[0] as client, suppress(ConnectionError):
            client.sendall(words)
            if hangs_up:
                client.shutdown(socket.SHUT_WR)
            until(lambda: not client.recv(1000))

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"127.0.0.1:{server.getsockname()[1]}"
        thread.join()


@pytest.mark.parametrize(
    ("scheme", "words", "hangs_up", "cause"),
    [
        ("socket", b"", True, "the server hung up"),
        ("rfc2217", b"No \x1b[2J\xe9\r\n", True, r"the server says: No \\x1b\[2J"),
        ("rfc2217", b"cell\0", False, "does not speak RFC 2217; use socket://"),
        ("socket", b"Port already in use\r\n", False, "it is busy"),
        ("rfc2217", b"\xff\xfd\x2cPort already in use\r\n", False, "it is busy"),
    ],
)
def test_a_server_that_gives_no_port_is_explained(monkeypatch, scheme, words, hangs_up, cause):
    monkeypatch.setattr("bench.rigs.serial.network._FIRST_WORD_S", 20)
    with saying(words, hangs_up) as address, pytest.raises(PortError, match=cause):
        open_stream(f"{scheme}://{address}?timeout={20 if hangs_up else 0.1}")
