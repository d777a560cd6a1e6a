"""What every step of the bring-up works with: one cell, and perhaps a person beside it."""

from collections.abc import Callable, Mapping
from typing import Protocol

from bench.bringup.description import Description
from bench.layout import Port
from bench.program import Program
from bench.protocol import Status, commands
from bench.swarm import Cell, Swarm


class Person(Protocol):
    def do(self, instruction: str) -> bool:
        """Wait until it is done. False if the person would rather skip it."""

    def choose(self, question: str, answers: Mapping[str, str]) -> str | None:
        """The key of an answer, or None to skip."""


class Subject:
    def __init__(self, swarm: Swarm, cell: Cell, person: Person | None = None) -> None:
        self.swarm = swarm
        self.cell = cell
        self.person = person
        self.expected_boot = cell.status.boot
        """Any other boot is a restart that no step asked for."""
        self.looped: set[Port] = set()
        """The edges that have heard themselves through a jumper."""
        self.board = Description()
        self.look()

    def look(self) -> Status:
        """A status made just now. It also brings `board` up to date."""
        self.board = Description.parse(self.swarm.ask(self.cell.view, commands.INFO))
        return self.cell.status

    def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        return self.swarm.poll_until(condition, timeout_s)

    def run(self, program: Program) -> None:
        """From RAM, so that the stored program stays."""
        self.swarm.load(program, cells=[self.cell])
        self.swarm.resume(cells=[self.cell])

    def reboot(self) -> None:
        self.cell.reboot()
        if self.cell.status.crash is None:
            self.expected_boot = self.cell.status.boot

    def do(self, instruction: str) -> bool:
        done = self.person is not None and self.person.do(instruction)
        self.swarm.poll()  # What the cell has said meanwhile.
        return done

    def choose(self, question: str, answers: Mapping[str, str]) -> str | None:
        answer = self.person.choose(question, answers) if self.person else None
        self.swarm.poll()
        return answer

    @property
    def why_unasked(self) -> str:
        return "skipped on request" if self.person else "it needs a person"
