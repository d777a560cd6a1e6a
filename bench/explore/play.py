"""Plays a table through the public API, and notes what the world was and what the bench said."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bench.check import Finding, Totals
from bench.errors import BenchError, InputError, MachineError, UndecidedError
from bench.explore.emulation import Emulation
from bench.explore.table import COMMANDS, MOVES, WATCH_S, Action, Hands, Place, Step, Table
from bench.program import Program
from bench.record import replay
from bench.rigs.emulator.truth import TrueTile
from bench.swarm import Swarm

Tiles = Mapping[str, TrueTile]


class ImpossibleStoryError(InputError):
    """A step cannot be done, as when a tile is put where another lies."""


@dataclass(frozen=True)
class Moment:
    """The world just after a step, or after the start."""

    time_s: float
    tiles: Tiles
    step: Step | None = None
    error: BenchError | None = None
    """What the step raised, if it is a command. The story goes on."""
    stored: Mapping[str, Program | None] | None = None
    """What each tile has in flash, if the step was a store."""


@dataclass(frozen=True)
class Result:
    """All that the bench says of a run, live or replayed."""

    verdict: str
    findings: Sequence[Finding]
    totals: Totals


@dataclass
class Run:
    """It ends at the first `crash`, and then lacks what would have come after."""

    table: Table
    ids: dict[Place, str] = field(default_factory=dict)
    moments: list[Moment] = field(default_factory=list)
    closed: Moment | None = None
    """The world once the swarm has closed, which can take seconds."""
    live: Result | None = None
    replayed: Result | None = None
    cells: dict[str, Totals] = field(default_factory=dict)
    """Those that the swarm had at the end."""
    doubt: str = ""
    """Why the run is undecided, in the bench's words."""
    crash: Exception | None = None

    def name(self, cell_id: str) -> str:
        places = [place for place, known in self.ids.items() if known == cell_id]
        return f"tile {places[0].x},{places[0].y}" if places else f"the added tile {cell_id}"

    def in_words(self, said: object) -> str:
        """What the bench said, with each tile's first place instead of its ID."""
        return re.sub(r"(?:cell )?\b([0-9A-F]{16})\b", lambda m: self.name(m[1]), str(said))


def play(table: Table, recording: Path | None) -> Run:
    """Without `recording`, a file that must not exist yet, nothing is replayed."""
    run = Run(table)
    try:
        _live(run, recording)
        if recording:
            checker = replay(recording).checker
            run.replayed = Result(checker.verdict, checker.findings, checker.totals)
    except (ImpossibleStoryError, MachineError, MemoryError):
        raise
    except Exception as error:  # Whatever it is, it is what the search is looking for.
        run.crash = error
    finally:
        if recording:
            recording.unlink(missing_ok=True)
    return run


def _live(run: Run, recording: Path | None) -> None:
    swarm = _open(run.table, recording)
    emulation = Emulation(swarm)
    try:
        with swarm:
            run.ids = {Place(pose.x, pose.y): i for i, pose in swarm.tiles.poses().items()}
            run.moments.append(Moment(swarm.now, emulation.tiles()))
            for step in run.table.steps:
                run.moments.append(_moment_after(step, run, swarm, emulation))
    except UndecidedError as error:
        run.doubt = str(error)
    run.closed = Moment(swarm.now, emulation.tiles())
    run.live = Result(swarm.verdict, swarm.findings, swarm.totals)
    run.cells = {cell.id: cell.totals for cell in swarm.cells}


def _open(table: Table, recording: Path | None) -> Swarm:
    try:
        return Swarm.emulate(
            table.drawing,
            table.seed,
            program=table.recipe.program,
            cables=table.cables,
            roughness=table.roughness,
            faults=table.faults_before,
            record=recording,
            moving=table.hands is Hands.MOVING,
        )
    except InputError as error:
        raise ImpossibleStoryError(str(error)) from None


def _moment_after(step: Step, run: Run, swarm: Swarm, emulation: Emulation) -> Moment:
    tile, error = [] if step.tile is None else [run.ids[step.tile]], None
    if step.action in COMMANDS:
        try:
            _command(step, tile, swarm)
        except BenchError as raised:
            error = raised
    elif step.action is Action.WAIT:
        swarm.wait(float(step.values[0]))
    elif step.action is Action.WATCH:
        for _ in range(int(step.values[0])):
            swarm.wait(WATCH_S)
            _ = swarm.findings
    else:
        is_declared = step.action in MOVES and run.table.hands is Hands.DECLARED
        method = getattr(swarm.tiles if is_declared else emulation, step.action)
        try:
            method(*tile, *(step.to or ()), *step.values)
        except InputError as raised:
            raise ImpossibleStoryError(str(raised)) from None
    tiles = emulation.tiles()
    stored = {i: emulation.stored(i) for i in tiles} if step.action is Action.STORE else None
    return Moment(swarm.now, tiles, step, error, stored)


def _command(step: Step, tile: Sequence[str], swarm: Swarm) -> None:
    if step.recipe:
        swarm.load(step.recipe.program, store=step.action is Action.STORE)
    else:
        getattr(swarm.cell(*tile) if tile else swarm, step.action)(*step.values)
