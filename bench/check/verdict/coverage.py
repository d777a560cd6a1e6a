"""What a run exercised, and in words what it did not. Those of several runs add up."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from bench.check.cells import CellView
from bench.check.reports.batch import Batch
from bench.layout import PORTS, Port
from bench.program import Code, Program
from bench.program.format import SIGNATURES
from bench.protocol.messages import LED_BYTES
from bench.route import ANY_LAYOUT, Route
from bench.text import counted

# How long a clock must be watched to be held to 1%.
_CLOCK_S = 30
_TOPICS = {
    "ports": "some ports",
    "tap": "raw link words",
    "operations": "some operations",
    "leds": "some LEDs",
    "clocks": "small clock errors",
}


class Exercise:
    """What the updates that were judged have made the cells do."""

    def __init__(self) -> None:
        self.programs: dict[int, Program] = {}
        self.brightest = np.zeros(LED_BYTES, np.uint8)

    def add(self, program: Program, batch: Batch) -> None:
        self.programs[program.id] = program
        if not self.brightest.all():
            np.maximum(self.brightest, batch.reports["leds"].max(axis=0), out=self.brightest)


@dataclass(frozen=True)
class Unseen:
    """A note, never a finding. The command `check`, with `options`, would cover it."""

    kind: str
    message: str
    check: str | None
    options: str = ""

    def to_dict(self) -> dict[str, str | None]:
        command = self.check and f"{self.check} {self.options}".strip()
        return {"kind": self.kind, "message": self.message, "command": command}


def in_full(notes: Sequence[Unseen]) -> list[str]:
    """A line for each note, and then as few commands as cover them."""
    commands: dict[str, list[str]] = {}
    for note in notes:
        if note.check and note.options not in commands.setdefault(note.check, []):
            commands[note.check].append(note.options)
    covers = [" ".join(filter(None, (check, *options))) for check, options in commands.items()]
    return [*(note.message for note in notes), *(f"to see more: {cover}" for cover in covers)]


def in_brief(notes: Sequence[Unseen]) -> list[str]:
    """Cells that went unchecked in words, all else by its topic, and the first command."""
    lines = [note.message for note in notes if note.kind not in _TOPICS]
    if topics := dict.fromkeys(_TOPICS[note.kind] for note in notes if note.kind in _TOPICS):
        lines.append(f"{', '.join(topics)}; --verbose lists them")
    return [*lines, *in_full(notes)[len(notes) :][:1]]


@dataclass(frozen=True)
class Coverage:
    """Cells are named by ID, and ports as ID:PORT."""

    cells: frozenset[str] = frozenset()
    cells_checked: frozenset[str] = frozenset()
    clocks_checked: frozenset[str] = frozenset()
    relaying: frozenset[str] = frozenset()
    """Gateways and relayed cells."""
    tethered: frozenset[str] = frozenset()
    neighbours: frozenset[str] = frozenset()
    ports_heard: frozenset[str] = frozenset()
    ports_tapped: frozenset[str] = frozenset()
    operations: frozenset[str] = frozenset()
    led_bytes: frozenset[int] = frozenset()

    @classmethod
    def of(
        cls,
        views: Collection[CellView],
        exercise: Exercise,
        *,
        clocks_checked: Iterable[CellView],
        neighbours: Iterable[str],
        edges_heard: Iterable[tuple[str, int]],
        edges_tapped: Iterable[tuple[str, int]],
    ) -> Self:
        programs = exercise.programs.values()
        return cls(
            cells=frozenset(view.id for view in views),
            cells_checked=frozenset(view.id for view in views if view.checked),
            clocks_checked=frozenset(view.id for view in clocks_checked),
            relaying=frozenset(view.id for view in views if view.route or view.gateway),
            tethered=frozenset(view.id for view in views if not view.gateway),
            neighbours=frozenset(neighbours),
            ports_heard=frozenset(f"{cell}:{PORTS[edge].name}" for cell, edge in edges_heard),
            ports_tapped=frozenset(f"{cell}:{PORTS[edge].name}" for cell, edge in edges_tapped),
            operations=frozenset(op.code.name for p in programs for op in p.operations),
            led_bytes=frozenset(np.flatnonzero(exercise.brightest).tolist()),
        )

    def __or__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) | getattr(other, f.name) for f in fields(self)))

    def pack(self) -> str:
        return json.dumps([sorted(members) for members in vars(self).values()])

    @classmethod
    def unpack(cls, text: str) -> Self:
        return cls(*map(frozenset, json.loads(text)))

    def unseen(self, route: Route) -> list[Unseen]:
        """The commands reach the same cells, unless only another emulated layout would do."""
        emulated = route.emulate is not None
        if not emulated:
            route = replace(route, relay=route.relay or bool(self.relaying))
        elif len({port[-1] for port in self.ports_heard}) < len(Port):
            route = replace(route, emulate=ANY_LAYOUT)
        check, suite = route.command("check"), route.pytest("tests_hil/test_operations.py")
        return (
            [*self._of_links(check, emulated), *self._of_cells(check, suite)] if self.cells else []
        )

    def _of_links(self, check: str, emulated: bool) -> Iterator[Unseen]:
        ports = len(Port) * len(self.cells)
        if lonely := ports - len(self.ports_heard):
            message = f"{lonely:,} of {ports:,} ports never heard a neighbour"
            if not emulated:
                yield Unseen("ports", f"{message} (lay tiles against them)", check)
            elif len({port[-1] for port in self.ports_heard}) < len(Port):
                yield Unseen("ports", message, check)
            else:  # Emulated cells are all alike, and any layout has a rim.
                yield Unseen(
                    "ports", f"{message}, but each of N, E, S and W did on some cell", None
                )
        if ghosts := len(self.neighbours - self.cells):
            message = f"{counted(ghosts, 'ghost')} without a cable went unchecked"
            if self.relaying:
                yield Unseen("ghosts", f"{message}, out of the relay's reach", None)
            else:  # No command has these very tiles, if they were emulated.
                yield Unseen("ghosts", message, None if emulated else check, "--relay")
        untapped = [port.partition(":")[0] for port in self.ports_heard - self.ports_tapped]
        if cabled := sum(cell_id in self.tethered for cell_id in untapped):
            message = f"the links into {counted(cabled, 'port')} were not tapped"
            yield Unseen("tap", message, check, "--tap")
        if relayed := len(untapped) - cabled:
            message = f"{counted(relayed, 'port')} of relayed cells would need a cable to be tapped"
            yield Unseen("tap", message, None)

    def _of_cells(self, check: str, suite: str) -> Iterator[Unseen]:
        selftest = check, "--program selftest"
        if idle := len(self.cells - self.cells_checked):
            yield Unseen("cells", f"{counted(idle, 'cell')} had no update checked", *selftest)
        unused = [code for code in Code if code.name not in self.operations]
        if old := [code.name for code in unused if SIGNATURES[code].version == 1]:
            yield Unseen(
                "operations", f"operations that no checked update used: {', '.join(old)}", *selftest
            )
        # The self-test is a program of version 1.
        if new := [code.name for code in unused if SIGNATURES[code].version > 1]:
            message = f"operations of version 2 that no checked update used: {', '.join(new)}"
            yield Unseen("operations", message, suite)
        leds = LED_BYTES // 3
        if dark := leds - len({byte // 3 for byte in self.led_bytes}):
            yield Unseen("leds", f"{dark} of {leds} LEDs never lit", *selftest)
        elif dull := len({byte // 3 for byte in set(range(LED_BYTES)) - self.led_bytes}):
            yield Unseen("leds", f"{dull} of {leds} LEDs never lit in all three colours", *selftest)
        if rough := len(self.cells - self.clocks_checked):
            message = f"{counted(rough, 'clock')} had too little time to show an error of 1%"
            yield Unseen("clocks", message, check, f"--seconds {_CLOCK_S}")
