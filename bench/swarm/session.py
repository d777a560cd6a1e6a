"""Pumps a rig's events into the checker and the recording, and matches commands to replies."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from bench.check import CellView, Checker, News
from bench.errors import BenchError, CellError
from bench.events import Event, Flush, Moved
from bench.interrupts import ctrl_c_held
from bench.program import Program, Reason, describe_refusal
from bench.protocol import Fault, relay, update
from bench.protocol.commands import Code, Command
from bench.protocol.messages import Reply, Result
from bench.protocol.owner import Denial

if TYPE_CHECKING:
    from bench.rigs.base import Rig

Jobs = Mapping[CellView, Sequence[Command]]

_REPLY_TIMEOUT_S = 1.0
_FLASH_TIMEOUT_S = 4.0
# More time for relayed cells: for each reply that shares the link, and for each hop there and back.
_RELAYED_REPLY_S = 0.02
_HOP_S = 0.05
_TRIES = 5
_WRITING = (Code.LOAD_COMMIT, Code.UNLOAD, Code.SET_KEY, Code.INSTALL, Code.KEEP)
_FIRST_WAIT_S = 0.001
_LONGEST_WAIT_S = 0.05
# How long a report may wait for its batch in real time.
_FLUSH_S = 0.1

_REFUSALS: dict[int, str] = {
    Result.UNKNOWN_COMMAND: "does not know the command; flash newer firmware",
    Result.BAD_ARGUMENT: "refused the command's arguments",
    Result.NO_PROGRAM: "has no program; load one first",
    Result.OUT_OF_ORDER: "was not ready for the command; it may have restarted",
    Result.FLASH_FAILED: "could not store it: its flash does not hold what is written",
    Result.LATCH_TIMED_OUT: "did not get a neighbour's state over the link",
    Result.NO_MEMORY: "has no memory for the program",
}
NO_KEY = "has no owner's key; plug it in and flash it once"
_DENIALS: dict[int, str] = {
    Denial.NO_KEY: NO_KEY,
    Denial.UNSIGNED: "writes its flash only for a command that its owner has signed",
    Denial.SIGNATURE: "refused the signature as wrong, or as used before",
    Denial.NOT_BY_CABLE: "takes a key only through its own cable",
}


class RefusedError(CellError):
    """A cell answered, and the answer was no. `reason` is a word, such as "no_program"."""

    def __init__(self, cell_id: str, code: Code, reply: Reply) -> None:
        self.result, self.detail = reply.result, reply.detail
        names, number = (
            (Reason, reply.detail) if reply.result == Result.REFUSED else (Result, reply.result)
        )
        self.reason = next((name.name.lower() for name in names if name == number), "unknown")
        if reply.result == Result.REFUSED:
            why = f"refused the program: {describe_refusal(reply.detail)}"
        elif reply.result == Result.DENIED and reply.detail in _DENIALS:
            why = _DENIALS[reply.detail]
        elif reply.result == Result.IMAGE_REFUSED and reply.detail in update.REFUSALS:
            why = f"refused the image: {update.REFUSALS[reply.detail]}"
        else:
            why = _REFUSALS.get(reply.result, f"refused, with result {reply.result}")
        super().__init__(f"cell {cell_id} {why} ({code.name})")


class Log(Protocol):
    """Takes down a run: a `Recorder`, or something that may become one."""

    def write(self, events: Iterable[Event]) -> None: ...

    def add_program(self, program: Program) -> None: ...

    def add_fault(self, fault: Fault) -> None: ...

    def close(self, finished: bool = False) -> None: ...


@dataclass
class _Exchange:
    """One cell's commands. Each is sent when the one before has been answered."""

    view: CellView
    commands: deque[Command]
    answers: list[bytes] = field(default_factory=list)
    tag: int = 0
    tries: int = 0
    deadline_s: float = 0.0


class Session:
    def __init__(self, rig: Rig, checker: Checker) -> None:
        self.rig = rig
        self.checker = checker
        self.recorder: Log | None = None
        self.witness: Log | None = None
        """A second log, which goes on while recordings start and stop. Its owner closes it."""
        self.listeners: list[Callable[[News], None]] = []
        self.closed = False
        self.rearranged = False
        """Whether cells may have lost or gained neighbours since the wiring last settled."""
        self.before_pump: Callable[[], None] | None = None
        """Lets a front end paint, or raise to give up, in the middle of a long command."""
        self.after_pump: Callable[[], None] | None = None
        """Lets the relay look after its gateways, whatever is being waited for."""
        self._tags = itertools.count()
        self._parcels: dict[str, list[bytes]] = {}
        """By gateway. They wait for the next pump, so that many travel in one message."""
        self._flushed_s = self._queued_s = 0.0

    def feed(self, events: list[Event]) -> News:
        with ctrl_c_held():
            news = self.checker.feed(events)
            self.record(events)
            for listener in self.listeners:
                listener(news)
        return news

    def flush(self) -> None:
        """Bring the checker's results up to date."""
        self._flushed_s = self.checker.time_s
        if self.checker.has_unjudged and not self.closed:
            self.feed([Flush(self.checker.time_s)])

    def record(self, events: Sequence[Event]) -> None:
        if self.witness:
            self.witness.write(events)
        if self.recorder:
            try:
                self.recorder.write(events)
            except BenchError:
                self.recorder = None  # Its file has ended, so nobody may be told that it goes on.
                raise

    def require_open(self) -> None:
        if self.closed:
            raise CellError("this swarm is closed")

    def pump(self, timeout_s: float) -> News:
        self.require_open()
        if self.before_pump:
            self.before_pump()
        self._dispatch()
        events = self.rig.poll(timeout_s)
        self.rearranged = self.rearranged or Moved in map(type, events)
        news = self.feed(events)
        if not self.rig.virtual and self.checker.time_s - self._flushed_s >= _FLUSH_S:
            self.flush()
        if self.after_pump:
            self.after_pump()
        return news

    def pump_until(
        self, done: Callable[[], object], timeout_s: float, longest_wait_s: float = _LONGEST_WAIT_S
    ) -> bool:
        """For things that take milliseconds. Returns whether it happened in time."""
        deadline_s = self.rig.now() + timeout_s
        waits_s = _growing_waits(longest_wait_s)
        while not done():
            if self.rig.now() >= deadline_s:
                return False
            self.pump(next(waits_s))
        return True

    def add_program(self, program: Program) -> None:
        if program.id not in self.checker.programs:
            self.checker.feed([program])
            for log in filter(None, (self.witness, self.recorder)):
                log.add_program(program)

    def add_fault(self, fault: Fault) -> None:
        for log in filter(None, (self.witness, self.recorder)):
            log.add_fault(fault)

    def send(self, view: CellView, command: Command, tag: int = 0) -> None:
        """Down the cable, or as a parcel through a gateway. Nothing waits for a reply."""
        if view.gateway:
            self.post(view.gateway, relay.address_of(view.chip_id), command, tag)
        else:
            self._dispatch()  # First, since a gateway that writes its flash forwards nothing.
            self.rig.send(view.address, command.encode(tag))

    def _dispatch(self) -> None:
        parcels, self._parcels = self._parcels, {}
        for address, waiting in parcels.items():
            self.rig.send(address, b"".join(c.encode(0) for c in relay.forward(waiting)))

    def post(self, gateway: CellView, address: int, command: Command, tag: int = 0) -> None:
        self._parcels.setdefault(gateway.address, []).append(relay.pack_down(address, command, tag))

    def broadcast(self, gateways: Iterable[CellView], command: Command) -> None:
        """To every cell behind these gateways."""
        for gateway in gateways:
            self.post(gateway, relay.EVERY_CELL, command)

    def ask(self, view: CellView, command: Command) -> bytes:
        [answer] = self.call({view: [command]})[view]
        self.flush()
        return answer

    def tell(self, views: Iterable[CellView], *commands: Command) -> None:
        self.call(dict.fromkeys(views, commands))
        self.flush()

    def call(self, jobs: Jobs) -> dict[CellView, list[bytes]]:
        """Each cell's answers. If one fails, the others finish before the error is raised."""
        answers, errors = self.attempt(jobs)
        if errors:
            raise next(iter(errors.values()))
        return answers

    def attempt(self, jobs: Jobs) -> tuple[dict[CellView, list[bytes]], dict[CellView, CellError]]:
        """Like `call`, but returns the errors."""
        exchanges = [_Exchange(view, deque(commands)) for view, commands in jobs.items()]
        errors: dict[CellView, CellError] = {}
        busy = [e for e in exchanges if e.commands]
        self._queued_s = _RELAYED_REPLY_S * sum(1 for e in busy if e.view.gateway)
        for exchange in busy:
            self._send(exchange, again=False)
        waits_s = _growing_waits()
        while busy:
            if replies := self.pump(next(waits_s)).replies:
                waits_s = _growing_waits()
                by_address = {exchange.view.address: exchange for exchange in busy}
                for address, reply in replies:
                    if address in by_address and reply.tag == by_address[address].tag:
                        self._answered(by_address[address], reply, errors)
            for exchange in busy:
                if exchange.commands and exchange.view not in errors:
                    self._chase(exchange, errors)
            busy = [e for e in busy if e.commands and e.view not in errors]
        return {e.view: e.answers for e in exchanges if e.view not in errors}, errors

    def _answered(
        self, exchange: _Exchange, reply: Reply, errors: dict[CellView, CellError]
    ) -> None:
        if reply.result == Result.LATCH_TIMED_OUT and exchange.tries < _TRIES:
            self._send(exchange, again=True)
        elif reply.result != Result.DONE:
            errors[exchange.view] = RefusedError(exchange.view.id, exchange.commands[0].code, reply)
        else:
            exchange.answers.append(reply.answer)
            exchange.commands.popleft()
            exchange.tag = -1  # A command sent twice may be answered twice.
            if exchange.commands:
                self._send(exchange, again=False)

    def _chase(self, exchange: _Exchange, errors: dict[CellView, CellError]) -> None:
        view, code = exchange.view, exchange.commands[0].code
        if not view.present:
            errors[view] = CellError(f"cell {view.id} went away before it answered {code.name}")
        elif self.checker.time_s >= exchange.deadline_s:
            if exchange.tries < _TRIES:
                self._send(exchange, again=True)
            else:
                why = f": {words}" if view.gateway and (words := self.checker.shortfall) else ""
                errors[view] = CellError(f"cell {view.id} does not answer {code.name}{why}")

    def _send(self, exchange: _Exchange, *, again: bool) -> None:
        command = exchange.commands[0]
        if not again:
            exchange.tag, exchange.tries = next(self._tags) % 0xFFFF + 1, 0
        exchange.tries += 1
        slow = command.code in _WRITING
        exchange.deadline_s = self.rig.now() + (_FLASH_TIMEOUT_S if slow else _REPLY_TIMEOUT_S)
        if exchange.view.gateway:
            exchange.deadline_s += self._queued_s + _HOP_S * exchange.view.hops
        self.send(exchange.view, command, exchange.tag)


def _growing_waits(longest_s: float = _LONGEST_WAIT_S) -> Iterator[float]:
    """Short at first, since a virtual rig always runs for the whole wait."""
    wait_s = _FIRST_WAIT_S
    while True:
        yield wait_s
        wait_s = min(2 * wait_s, longest_s)
