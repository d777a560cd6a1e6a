"""The client's side of Telnet (RFC 854) with the COM port option (RFC 2217). It does no I/O.

pyserial has a client too. It queues each byte alone, sleeps for most of a second in every
connection, waits for answers that ser2net does not give, and fails under `-W error`.
"""

import re
import struct

from bench.rigs.serial.streams import BAUD

_IAC = b"\xff"
_SE, _SB, _WILL, _WONT, _DO, _DONT = 240, 250, 251, 252, 253, 254
_BINARY, _NO_GO_AHEAD, _COM_PORT = 0, 3, 44
_WANTED = (
    *((_WILL, option) for option in (_BINARY, _NO_GO_AHEAD, _COM_PORT)),
    *((_DO, option) for option in (_BINARY, _NO_GO_AHEAD)),
)
_DTR_ON, _DTR_OFF = b"\x05\x08", b"\x05\x09"
_SETTINGS = (
    _DTR_OFF,  # First, so that the answer to any setting comes after it.
    b"\x01" + struct.pack("!I", BAUD),
    b"\x02\x08",  # 8 data bits
    b"\x03\x01",  # no parity
    b"\x04\x01",  # 1 stop bit
    b"\x05\x01",  # no flow control
    b"\x05\x0b",  # RTS on
)
_ANSWERS = tuple(bytes([_SB, _COM_PORT, 100 + setting[0]]) for setting in _SETTINGS)
_COMMAND = re.compile(
    rb"\xff(?:\xfa(?:[^\xff]|\xff[^\xf0])*+\xff\xf0|[\xfb-\xfe].|[^\xfa-\xfe])", re.DOTALL
)
_MAX_COMMAND_BYTES = 4096


def escape(data: bytes) -> bytes:
    return data.replace(_IAC, _IAC + _IAC)


class Telnet:
    """`outgoing` is what must go to the server next; the caller takes from its front."""

    def __init__(self) -> None:
        self.outgoing = bytearray()
        self.agreed = False
        """Whether the server has taken the COM port option, and so been sent the settings."""
        self.answered = False
        """Whether the server has answered the settings, which lower DTR."""
        self._said: set[tuple[int, int]] = set()
        self._unfinished = b""
        for verb, option in _WANTED:
            self._say(verb, option)

    def receive(self, wire: bytes) -> bytes:
        """The port's own bytes among those from the server."""
        wire, start, data = self._unfinished + wire, 0, []
        while (at := wire.find(_IAC, start)) >= 0:
            data.append(wire[start:at])
            command = _COMMAND.match(wire, at)
            if command is None:
                if len(wire) - at > _MAX_COMMAND_BYTES:
                    raise ConnectionError("the server does not speak RFC 2217")
                self._unfinished = wire[at:]
                return b"".join(data)
            if wire[at + 1] == _IAC[0]:
                data.append(_IAC)
            elif wire[at + 1] in (_WILL, _DO):
                self._answer(wire[at + 1], wire[at + 2])
            elif wire.startswith(_ANSWERS, at + 1):
                self.answered = True
            start = command.end()
        self._unfinished = b""
        return b"".join([*data, wire[start:]])

    def raise_dtr(self) -> None:
        self._set(_DTR_ON)

    def _answer(self, verb: int, option: int) -> None:
        yes, no = (_DO, _DONT) if verb == _WILL else (_WILL, _WONT)
        self._say(yes if option in (_BINARY, _NO_GO_AHEAD, _COM_PORT) else no, option)
        if (verb, option) == (_DO, _COM_PORT) and not self.agreed:
            self.agreed = True
            for setting in _SETTINGS:
                self._set(setting)

    def _set(self, setting: bytes) -> None:
        self.outgoing += _IAC + bytes([_SB, _COM_PORT]) + escape(setting) + _IAC + bytes([_SE])

    def _say(self, verb: int, option: int) -> None:
        """Each only once, or two parties would acknowledge each other for ever."""
        if (verb, option) not in self._said:
            self._said.add((verb, option))
            self.outgoing += _IAC + bytes([verb, option])
