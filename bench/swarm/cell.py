"""One cell of a live swarm: what is known about it, and the commands for it alone."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench import arguments
from bench.check import CellView, Totals
from bench.check.liveness import EXCUSE_S
from bench.errors import CellError, InputError, UnsupportedError
from bench.layout import Port
from bench.program import Program
from bench.protocol import Controls, Direction, Firmware, Report, Signal, Status, TapFrame, commands
from bench.protocol.faults import parse_port
from bench.protocol.messages import LED_BYTES, Floats
from bench.protocol.owner import CHALLENGE
from bench.protocol.senses import Senses
from bench.swarm import given, programs
from bench.swarm.relay import await_judgement
from bench.swarm.session import Session
from bench.swarm.signer import Signer

Ports = Iterable[Port | str]


@dataclass(frozen=True)
class Evaluation:
    """What one update gave: the next state, and the 75 LED bytes."""

    state: Floats
    leds: NDArray[np.uint8]


def require_cable(view: CellView, to: str) -> None:
    if view.gateway:
        raise UnsupportedError(f"cell {view.id} is relayed, and needs a cable to {to}")


def chip_id(cell: Cell | str) -> int:
    text = cell.id if isinstance(cell, Cell) else cell
    if isinstance(text, str) and len(text) == 16 and set(text.upper()) <= set("0123456789ABCDEF"):
        return int(text, 16)
    raise arguments.wrong("cell", "a cell, or its ID of 16 hex digits", cell)


class Cell:
    """Its properties show the cell as of the last time that the swarm ran or waited."""

    def __init__(self, view: CellView, session: Session) -> None:
        self.view = view
        self._session = session

    def __repr__(self) -> str:
        return f"<Cell {self.id} at {self.position}>"

    @property
    def id(self) -> str:
        return self.view.id

    @property
    def address(self) -> str:
        return self.view.address

    @property
    def present(self) -> bool:
        return self.view.present

    @property
    def hops(self) -> int:
        """How many links lie between the cell and a cable: 0 if it is tethered."""
        return self.view.hops

    @property
    def position(self) -> tuple[int, int]:
        return self.view.position

    @property
    def turn(self) -> int:
        """Clockwise quarter-turns from lying with its N port up."""
        return self.view.turn

    @property
    def neighbours(self) -> dict[Port, str]:
        return self.view.neighbours

    @property
    def firmware(self) -> Firmware | None:
        return self.view.firmware

    @property
    def program(self) -> Program | None:
        return self.view.program

    @property
    def paused(self) -> bool:
        return self.view.status.paused

    @property
    def update(self) -> int:
        """Updates done since the last load or `set_state`."""
        return self.view.update

    @property
    def state(self) -> Floats:
        return self.view.state.copy()

    @property
    def leds(self) -> NDArray[np.uint8]:
        return self.view.leds.copy()

    @property
    def status(self) -> Status:
        return self.view.status

    @property
    def report(self) -> Report | None:
        return self.view.report

    @property
    def label(self) -> str | None:
        return self.view.label

    @property
    def phase(self) -> float | None:
        return self.view.phase

    @property
    def outputs(self) -> dict[str, Floats]:
        return self.view.outputs

    @property
    def totals(self) -> Totals:
        return self.view.totals

    def tapped(self, port: Port | str, *, sent: bool = False) -> list[TapFrame]:
        """The last frames that the tap saw on a port, broken ones included."""
        require_cable(self.view, "be tapped")
        direction = Direction.SENT if sent else Direction.RECEIVED
        return list(self._session.checker.tapped(self.view, parse_port(port), direction) or ())

    def evaluate(
        self,
        inputs: ArrayLike,
        *,
        seed: int = 0,
        update: int = 1,
        cell: Cell | str | None = None,
        senses: Senses | None = None,
    ) -> Evaluation:
        """Run one update on own, N, E, S and W states, leaving the cell's own state alone. It
        draws the random numbers of `cell`, and reads `senses`, if those are given."""
        size = len(self.view.state)
        command = commands.evaluate(
            self._floats(inputs, 5 * size),
            arguments.u32(seed, "seed"),
            arguments.u32(update, "update"),
            None if cell is None and senses is None else chip_id(self if cell is None else cell),
            b"" if senses is None else given.senses(senses).pack(),
        )
        answer = self._session.ask(self.view, command)
        if len(answer) < 4 * size + LED_BYTES:
            raise CellError(f"cell {self.id} cut its answer to EVALUATE short")
        leds = np.frombuffer(answer, np.uint8, LED_BYTES, 4 * size)
        return Evaluation(np.frombuffer(answer, "<f4", size), leds)

    def set_state(self, state: ArrayLike) -> None:
        """For a synchronous program, the rule's own channels are enough."""
        now, rule = self.view.state, self.program and self.program.generations
        try:
            floats = self._floats(state, rule.channels if rule else len(now))
        except InputError:
            floats = self._floats(state, len(now))
        self._session.ask(self.view, commands.set_state(floats + now.tobytes()[len(floats) :]))

    def read_program(self) -> Program:
        return programs.read_back(self._session, self.view)

    def unload(self, *, erase: bool = False) -> None:
        """Leave the cell without a program; with `erase`, after a restart too."""
        command = commands.unload(erase=erase)
        if not erase:
            self._session.ask(self.view, command)
        elif errors := Signer(self._session).write([self.view], command):
            raise errors[self.view]
        self._session.flush()

    def control(
        self,
        *,
        turn: int | None = None,
        mute: Ports | None = None,
        tap: Ports | None = None,
        corrupt: Sequence[int] | None = None,
        drop: Sequence[int] | None = None,
    ) -> None:
        """Change some test controls. `corrupt` and `drop` give, for N, E, S and W, an n: every
        n-th frame sent is spoiled, or none for 0."""
        old = self.status.controls
        new = Controls(
            old.turn if turn is None else arguments.whole(turn, "turn") % 4,
            old.mute if mute is None else given.ports(mute, "mute"),
            old.tap if tap is None else given.ports(tap, "tap"),
            old.corrupt if corrupt is None else given.rates(corrupt, "corrupt"),
            old.drop if drop is None else given.rates(drop, "drop"),
        )
        if new.tap:
            require_cable(self.view, "be tapped")
        self._session.rearranged |= (new.turn, new.mute) != (old.turn, old.mute)
        self._session.ask(self.view, commands.control(new))

    def sense(
        self, *, buttons: Iterable[int] | None = None, acceleration: Iterable[float] | None = None
    ) -> None:
        """Have the program read these buttons as down, and this acceleration: east, north and up,
        in g. What is left out comes from the cell's own buttons or sensor again."""
        command = commands.sense(
            None if buttons is None else given.buttons(buttons),
            None if acceleration is None else given.acceleration(acceleration),
        )
        self._session.ask(self.view, command)

    def blink(self, seconds: float = 3.0) -> None:
        self.signal(Signal.BLINK, seconds)

    def signal(self, kind: Signal, seconds: float = 0.0) -> None:
        """Cover the LEDs with a sign, for up to a minute or, with 0, until the next."""
        seconds = arguments.seconds(seconds, high=60)
        self._session.ask(self.view, commands.signal(kind, round(seconds * 1000)))

    def reboot(self) -> None:
        """Restart the cell and wait until it is back."""
        session, gateway = self._session, self.view.gateway
        # Past the capacity, no answer gets through until all the cells pause.
        crowd = session.checker.cells if session.checker.shortfall else [self.view]
        crowd = [v for v in crowd if gateway and v.present and v.cable == self.view.cable]
        paused = programs.pause_each(session, crowd)
        try:
            self._reboot()
        finally:
            programs.resume_each(session, paused)

    def _reboot(self) -> None:
        if self.view.gateway:
            self._session.ask(self.view, commands.INFO)  # Waits until there is a way to it.
            self._session.ask(self.view, CHALLENGE)  # Firmware too old for `end_boot` says so.
            # Its neighbours have used its last states, which only its own journal accounts for.
            await_judgement(self._session, [self.view])
        boot = self.status.boot
        self._session.rearranged = True
        command = commands.end_boot(boot) if self.view.gateway else commands.REBOOT
        # Its reply may go down with its USB port, so only the new boot counts.
        self._session.send(self.view, command)
        if not self._session.pump_until(lambda: self.status.boot != boot, EXCUSE_S):
            raise CellError(f"cell {self.id} did not come back within {EXCUSE_S:g} s of a reboot")
        self._session.ask(self.view, commands.INFO)
        programs.Fetcher(self._session).fetch([self.view], [self.view.cable])
        self._session.flush()

    def _floats(self, values: ArrayLike, count: int) -> bytes:
        if not count:
            raise CellError(f"cell {self.id} has no program; load one first")
        try:
            array = np.asarray(values, "<f4")
        except (TypeError, ValueError):
            raise InputError(f"cell {self.id} needs {count} numbers here") from None
        if array.size != count:
            raise InputError(f"cell {self.id} needs {count} numbers here, not {array.size}")
        return array.tobytes()
