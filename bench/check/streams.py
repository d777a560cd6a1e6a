"""From the bytes on each cable to messages, and which command each reply answers."""

from collections.abc import Iterator
from typing import NamedTuple

from bench.protocol import Status
from bench.protocol.commands import Code
from bench.protocol.framing import HEADER, Deframer
from bench.protocol.messages import (
    REPLY,
    REPORT,
    REPORT_STATE_SIZES,
    STATUS,
    TAP,
    ProtocolError,
    Reply,
    VersionError,
)
from bench.protocol.relay import RELAYED, Parcel, unpack_forward, unpack_relayed

WRITES = (Code.LOAD_COMMIT, Code.UNLOAD, Code.INSTALL, Code.KEEP)
RESTARTS = (Code.REBOOT, Code.TRY, Code.ROLL_BACK)
_FOLLOWED = (Code.INFO, *WRITES, *RESTARTS)


class Unparsed(NamedTuple):
    """Consecutive REPORT and TAP messages. They are too many to parse one by one."""

    messages: list[bytes]
    has_taps: bool


class Relayed(NamedTuple):
    """What a gateway passes on, and its own time."""

    cell_us: int
    parcels: list[Parcel]


class Question(NamedTuple):
    """A command whose reply matters to the checker."""

    code: int
    tag: int
    relay_address: int | None
    """None if it is for the cell on the cable."""


class Stream:
    """The bytes of one cable, both ways."""

    def __init__(self) -> None:
        self.refusal: str | None = None
        """Why what is on the cable cannot be understood."""
        self._incoming = Deframer()
        self._outgoing = Deframer()

    def receive(self, data: bytes) -> list[Unparsed | Status | Reply | Relayed]:
        """A message that makes no sense is as good as lost, like one with a wrong CRC."""
        parsed: list[Unparsed | Status | Reply | Relayed] = []
        run: list[bytes] = []
        has_taps = False
        for message in self._incoming.feed(data):
            kind = message[0]
            if kind == REPORT:
                if len(message) in REPORT_STATE_SIZES:
                    run.append(message)
                continue
            if kind == TAP:
                run.append(message)
                has_taps = True
                continue
            if run:
                parsed.append(Unparsed(run, has_taps))
                run, has_taps = [], False
            try:
                if kind == STATUS:
                    parsed.append(Status.parse(message))
                elif kind == REPLY:
                    parsed.append(Reply.parse(message))
                elif kind == RELAYED:
                    parsed.append(Relayed(*unpack_relayed(message)))
            except VersionError as error:
                self.refusal = str(error)
            except ProtocolError:
                continue
        if run:
            parsed.append(Unparsed(run, has_taps))
        return parsed

    def send(self, data: bytes) -> Iterator[Question]:
        for message in self._outgoing.feed(data):
            code, tag = HEADER.unpack_from(message)
            if code in _FOLLOWED:
                yield Question(code, tag, None)
            elif code == Code.FORWARD:
                for address, inner_code, inner_tag in unpack_forward(message):
                    if inner_code in _FOLLOWED:
                        yield Question(inner_code, inner_tag, address)


class Questions:
    """The last question to each cell, by the cell's address."""

    def __init__(self) -> None:
        self._last: dict[str, Question] = {}
        self._info_s: dict[str, float] = {}

    def ask(self, address: str, question: Question, time_s: float) -> None:
        self._last[address] = question
        if question.code == Code.INFO:
            self._info_s.setdefault(address, time_s)

    def forget(self, address: str) -> None:
        self._last.pop(address, None)
        self._info_s.pop(address, None)

    def answer(self, address: str, reply: Reply) -> tuple[int | None, float | None]:
        """The command that this reply is to and, for INFO, when the oldest open one was sent."""
        question = self._last.get(address)
        if question is None or question.tag != reply.tag:
            return None, None
        is_info = question.code == Code.INFO
        return question.code, self._info_s.pop(address, None) if is_info else None
