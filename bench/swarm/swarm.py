"""`Swarm`: what programs, tests and the front ends hold."""

from __future__ import annotations

import contextlib
import math
import random
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from bench import arguments
from bench.check import (
    CellView,
    Checker,
    Finding,
    Ghost,
    News,
    Settings,
    Totals,
    Uncertainty,
    Verdict,
)
from bench.check.attendance import Gap
from bench.check.verdict.outcome import raise_if_undecided
from bench.errors import (
    CellError,
    InputError,
    NoCellsError,
    UnsupportedError,
    WaitTimeoutError,
)
from bench.events import Finished, Placed, Stopped
from bench.files import Draft, PathLike, check_outputs
from bench.layout import Layout, LayoutLike, Port, Pose
from bench.lookup import find_cell
from bench.program import Program
from bench.protocol import Controls, Fault, commands
from bench.protocol.commands import Command
from bench.protocol.link import KEEPALIVE_MS, TIMEOUT_MS
from bench.protocol.messages import Floats
from bench.rigs.base import Rig, ShortCuts, Tiles
from bench.route import Route
from bench.swarm import faults, given, holdings, lockstep, programs, summary
from bench.swarm.cell import Cell, Ports, require_cable
from bench.swarm.connect import open_rig
from bench.swarm.given import ProgramLike
from bench.swarm.members import Members, Replaced
from bench.swarm.relay import Relay, await_judgement
from bench.swarm.session import Jobs, Log, Session
from bench.swarm.signer import Signer

if TYPE_CHECKING:
    from bench.boot import BootLoader

Cells = Iterable[Cell] | None

# Every neighbour speaks within the first time, and one that has gone is forgotten in the second.
_HEARING_S = 1.5 * KEEPALIVE_MS / 1000
_FORGETTING_S = _HEARING_S + TIMEOUT_MS / 1000
_REROUTING_S = 0.6
_SETTLE_LIMIT_S = 5.0
_POLL_S = 0.25
_VIRTUAL_PROGRESS_S = 2.0
# Long enough for a monitor to let go of its cells.
_LEASE_WAIT_S = 5.0
_CONDITION_S = 0.05


class Swarm:
    """Some cells, with the checker running on all that they say. Use it from one thread.

    Get one from `emulate` or `connect`. All times are the rig's: virtual when emulated.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        settings: Settings | None = None,
        seed: int = 0,
        relay: bool = False,
        judged: bool = True,
        closes_rig: bool = True,
    ) -> None:
        """With `relay`, cells without a cable are reached through those that have one. A job that
        gives no verdict, such as flashing, is not `judged`, and closes without waiting for one.
        Unless it `closes_rig`, the leases outlast it, for another swarm to use."""
        if not hasattr(rig, "poll"):
            raise arguments.wrong("Swarm", "a rig; call `Swarm.emulate` or `Swarm.connect`", rig)
        self.rig = rig
        self.checker = Checker(replace(settings or Settings(), relay=relay))
        self._judged, self._closes_rig = judged, closes_rig
        self.session = Session(rig, self.checker)
        self.route: Route | None = None
        """How a command reached these cells, for its recording to say."""
        self.injected: list[Fault] = []
        self._random = random.Random(seed)
        self._members = Members(self.session, _tree_id(rig, seed) if relay else None)
        self._cells: dict[CellView, Cell] = {}
        self._on_hold: set[CellView] = set()
        """Cells that a load or a step paused, and that `wait_for` therefore starts."""

    def __repr__(self) -> str:
        return summary.line(self.checker, self.rig.kind, closed=self.session.closed)

    def _repr_png_(self) -> bytes | None:
        return summary.picture(self.checker)

    @classmethod
    def emulate(
        cls,
        layout: LayoutLike,
        seed: int = 0,
        *,
        program: ProgramLike | None = None,
        record: PathLike | None = None,
        tolerance: float = 0.0,
        max_link_errors: float = Settings.max_link_errors,
        expect: LayoutLike | None = None,
        moving: bool = False,
        cables: int | None = None,
        jitter_us: int = 0,
        roughness: float = 1.0,
        faults: Iterable[Fault | str] = (),
    ) -> Self:
        """Emulated cells. They are blank, or have `program` in flash and are running it.

        With `cables`, only that many have one, and the others are relayed. `jitter_us` makes each
        update up to that much late. `roughness` goes from 0, an ideal world, to 10. The `faults`
        are there before the bench connects, and it is not told of them.
        """
        from bench.rigs.emulator import EmulatedRig

        settings = _settings(tolerance, max_link_errors, expect, moving)
        shape, seed = Layout.parse(layout), arguments.u32(seed, "seed")
        flashed = None if program is None else given.program(program)
        rig = EmulatedRig(
            shape,
            seed,
            flashed,
            cables=cables,
            jitter_us=jitter_us,
            roughness=roughness,
            faults=given.faults(faults),
        )
        return cls(rig, settings=settings, seed=seed, relay=cables is not None).start(record)

    @classmethod
    def connect(
        cls,
        ports: Sequence[str] = (),
        *,
        lab: str | None = None,
        record: PathLike | None = None,
        tolerance: float = 0.0,
        max_link_errors: float = Settings.max_link_errors,
        expect: LayoutLike | None = None,
        moving: bool = False,
        relay: bool = False,
    ) -> Self:
        """The cells on some ports or URLs, those of a lab, or else those on USB. With `relay`, also
        those that can be reached through them."""
        settings = _settings(tolerance, max_link_errors, expect, moving)
        arguments.of_type(lab, "lab", str | None, "the URL of a lab")
        rig = open_rig(given.serial_ports(ports), lab)
        return cls(rig, settings=settings, relay=bool(relay)).start(record)

    def start(
        self,
        record: PathLike | Draft | None = None,
        *,
        program: Program | None = None,
    ) -> Self:
        """Attach every cell of the rig, or close. With `program`, they start out paused on it."""
        try:
            addresses = self.rig.addresses()
            holdings.refuse_own(self.rig, addresses)
            self.rig.acquire(addresses, _LEASE_WAIT_S)
            if record is not None:
                self.record(
                    record if isinstance(record, Draft) else arguments.path(record, "record")
                )
            if program:
                self._members.preload(addresses, program)
            self.attach(addresses)
            self._members.adopts = self.rig.tiles is not None
            self.wait(_HEARING_S)
        except BaseException:
            self._release(finished=False)
            raise
        self.session.rearranged = False
        return self

    def addresses(self) -> list[str]:
        """Where cells with a cable can be attached now, whoever holds them."""
        return self.rig.addresses()

    @property
    def boot_loader(self) -> BootLoader:
        return self.rig.boot_loader

    @cached_property
    def signer(self) -> Signer:
        return Signer(self.session)

    def lease(self, addresses: Sequence[str], timeout_s: float = 0.0) -> None:
        """Take boards that need not answer, as in flashing. They do not count as attached."""
        self.rig.acquire(addresses, timeout_s)

    def end_leases(self, addresses: Sequence[str]) -> None:
        self.rig.release(addresses)

    def attach(self, addresses: Sequence[str], timeout_s: float = 0.0) -> list[Cell]:
        """Lease these cells, all or none, and wait until each has said who it is."""
        attached = self._members.attach(addresses, timeout_s)
        self._members.reach_out()
        self.session.flush()
        return [self._wrap(view) for view in attached]

    def detach(self, addresses: Sequence[str]) -> None:
        """Let go of these cells, running and with their test controls off."""
        self._members.detach(addresses)

    @property
    def cells(self) -> list[Cell]:
        """The tethered and relayed cells that are there, in reading order."""
        return [self._wrap(view) for view in self.checker.cells if view.present]

    @property
    def states(self) -> Floats:
        """The states of `cells`, a row each. Smaller ones are padded with NaN."""
        return summary.states([cell.view for cell in self.cells])

    @property
    def relay(self) -> Relay | None:
        """None unless cells without a cable are reached too."""
        return self._members.relay

    @property
    def leased(self) -> frozenset[str]:
        """The addresses that this swarm has attached."""
        return frozenset(self._members.leased)

    @property
    def ghosts(self) -> list[Ghost]:
        return self.checker.ghosts

    @property
    def gaps(self) -> tuple[Gap, ...]:
        """What is lacking of the table that was expected."""
        return self.checker.gaps

    @property
    def replaced(self) -> Mapping[str, Replaced]:
        """By ID, what real cells ran before `start` gave them its program."""
        return self._members.replaced

    @property
    def findings(self) -> list[Finding]:
        return self.checker.findings

    @property
    def verdict(self) -> Verdict:
        """ "pass", "fail" or "undecided". It is final once the swarm is closed."""
        return self.checker.verdict

    @property
    def uncertainties(self) -> list[Uncertainty]:
        """What the bench could not tell. Without a finding, that leaves the run undecided."""
        return self.checker.uncertainties

    @property
    def totals(self) -> Totals:
        return self.checker.totals

    @property
    def now(self) -> float:
        return self.rig.now()

    @property
    def kind(self) -> str:
        """How the cells are reached: "emulated", "serial" or "lab"."""
        return self.rig.kind

    @property
    def virtual(self) -> bool:
        """Whether time passes only while the swarm is polled, as fast as it can be computed."""
        return self.rig.virtual

    @property
    def closed(self) -> bool:
        return self.session.closed

    @property
    def is_recording(self) -> bool:
        return self.session.recorder is not None

    @property
    def views(self) -> list[CellView]:
        """What is known of every cell that has been heard, those that have left included."""
        return self.checker.cells

    @property
    def answering(self) -> list[CellView]:
        """Those of `views` that are there, and have not fallen silent."""
        return [view for view in self.views if view.present and not self.is_missing(view)]

    def is_missing(self, view: CellView) -> bool:
        return self.checker.is_missing(view)

    def view_at(self, address: str) -> CellView | None:
        return self.checker.cell_at(address)

    def refusal_at(self, address: str) -> str | None:
        """In words, why what speaks at this address cannot be understood."""
        return self.checker.refusal_at(address)

    @property
    def changes(self) -> int:
        """Rises whenever a cell comes, goes, restarts or takes another program."""
        return self.checker.changes

    @property
    def wiring_changed_s(self) -> float:
        return self.checker.wiring_changed_s

    def take_notices(self) -> list[str]:
        """The remarks on the run that have not been taken yet, oldest first."""
        notices = self.checker.notices
        return [notices.popleft().message for _ in range(len(notices))]

    @property
    def tiles(self) -> Tiles:
        """Adds, moves, turns and removes emulated tiles."""
        if self.rig.tiles is None:
            raise UnsupportedError("only emulated tiles can be moved without hands")
        return self.rig.tiles

    def cell(self, name: str) -> Cell:
        """The cell with this ID, the only one whose ID ends so, or the one at "x,y"."""
        return self._wrap(find_cell(name, [cell.view for cell in self.cells]))

    def load(self, program: ProgramLike, *, store: bool = False, cells: Cells = None) -> None:
        """Put a program in RAM, or in flash too, and leave it paused in its initial state."""
        views = self._views(cells)
        programs.load(self.session, views, given.program(program), store)
        self._on_hold.update(views)

    def store_each(self, program: Program, views: Sequence[CellView]) -> programs.Stored:
        """Store and start a program in every cell that takes it, even if others fail."""
        return programs.store_each(self.session, views, program)

    def pause_each(self, views: Sequence[CellView]) -> None:
        """Free the links, as far as the cells answer."""
        programs.pause_each(self.session, views)

    def resume_each(self, views: Sequence[CellView]) -> None:
        programs.resume_each(self.session, views)

    def deliver(
        self,
        views: Sequence[CellView],
        data: bytes,
        check: Command,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> dict[CellView, CellError]:
        """Put bytes in the cells' spare RAM, all at once. Returns those that fail the check."""
        return programs.deliver(self.session, views, data, check, on_progress)

    def set_seed(self, seed: int, *, cells: Cells = None) -> None:
        self.session.tell(self._views(cells), commands.set_seed(arguments.u32(seed, "seed")))

    def pause(self, *, cells: Cells = None) -> None:
        """Stop the cells. All those of a synchronous program end in the same generation."""
        views = self._views(cells)
        were_running = not all(view.status.paused for view in views)
        self._set_paused(views, True)
        self._on_hold.difference_update(views)
        await_judgement(self.session, views)
        is_all = len(views) == sum(cell.view.cable in self.leased for cell in self.cells)
        if were_running and is_all and lockstep.paused(views):
            lockstep.level(self.session, views)
            self.session.flush()
            if self.relay:
                self.relay.catch_up()

    def resume(self, *, cells: Cells = None) -> None:
        views = self._views(cells)
        if lockstep.paused(views):
            if self.session.rearranged:
                self.settle()
            lockstep.await_neighbours(self.session, views)
        self._set_paused(views, False)
        self._on_hold.difference_update(views)

    def plant(self, cell: Cell | None = None) -> Cell:
        """Give one cell its program's seed state: unless one is named, that nearest the middle."""
        views = self._views(None if cell is None else [cell])
        middle = np.mean([view.position for view in views], axis=0)
        view = min(views, key=lambda view: math.dist(view.position, middle))
        cell = self._wrap(view)
        if view.program is None or view.program.seed_state is None:
            runs = f"program {view.program.name}" if view.program else "no program"
            raise InputError(f"there is no seed state to plant: cell {cell.id} runs {runs}")
        running = [each for each in self.cells if not each.paused]
        if running:
            self.pause()
        cell.set_state(view.program.seed_state)
        self.resume(cells=[each for each in running if each.present])
        return cell

    def step(self, count: int = 1, *, cells: Cells = None) -> None:
        """Pause, and do `count` updates in lockstep."""
        count = arguments.whole(count, "count", 0)
        views = self._views(cells)
        self._on_hold.update(view for view in views if not view.status.paused)
        self._set_paused(views, True)
        if self.session.rearranged:
            self.settle()
        lockstep.step(self.session, views, count)
        self.session.flush()
        await_judgement(self.session, views)

    def run(self, seconds: float) -> None:
        """Let all cells run free for this long. They go on running afterwards."""
        arguments.seconds(seconds)
        self.resume()
        self.wait(seconds)

    def wait(self, seconds: float) -> None:
        """Keep checking for this long, leaving the cells as they are."""
        for _ in self.waiting(seconds):
            pass

    def waiting(self, seconds: float) -> Iterator[None]:
        """Like `wait`, but yields now and then, so that the caller can show progress."""
        if isinstance(self.rig, ShortCuts):
            self.rig.run_ahead_until(self.now + arguments.seconds(seconds))
        return self._polls(
            arguments.seconds(seconds), _VIRTUAL_PROGRESS_S if self.virtual else _POLL_S
        )

    def wait_for(self, condition: Callable[[], object], timeout: float = 10.0) -> None:
        """Run until the condition holds. Cells stopped by `pause` stay paused."""
        arguments.of_type(condition, "condition", Callable, "a function, such as `lambda: ...`")
        timeout = arguments.seconds(timeout, "timeout")
        self.poll()
        if on_hold := [cell for cell in self.cells if cell.view in self._on_hold]:
            self.resume(cells=on_hold)
        if not condition() and not any(condition() for _ in self._polls(timeout, _CONDITION_S)):
            raise WaitTimeoutError(f"the condition did not come true within {timeout:g} s")

    def settle(self) -> None:
        """Wait until the cells have noticed the last change of the wiring."""
        self.wait(_FORGETTING_S + (_REROUTING_S if self.relay else 0.0))
        for _ in self._polls(_SETTLE_LIMIT_S, _CONDITION_S):
            if self.now - self.checker.wiring_changed_s > _HEARING_S:
                break
        self.session.rearranged = False

    def call_roll(self) -> None:
        """Hear from every cell once more, so that one that has only just stopped is found."""
        self._members.call_roll()
        self.session.flush()

    def hear_out(self) -> None:
        """Call the roll, and wait a few seconds at most for late trouble to become a finding."""
        self._members.hear_out(self.injected)

    def poll(self, timeout_s: float = 0.0) -> None:
        """Take in what the rig has, waiting at most this long for it."""
        self.session.pump(timeout_s)
        self._members.keep_up()
        self.session.flush()

    def listen(self, listener: Callable[[News], None]) -> None:
        """From now on, pass on all that the checker learns, such as each batch of reports."""
        self.session.listeners.append(listener)

    def idle(self, seconds: float) -> None:
        """Like `wait`, but takes in no new cell and asks none for its firmware or program."""
        until_s = self.now + seconds
        while (left_s := until_s - self.now) >= 1e-6:
            self.session.pump(left_s)
        self.session.flush()

    def poll_until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Whether the condition came true in time. Unlike `wait_for`, it starts no cell."""
        came_true = self.session.pump_until(condition, timeout_s)
        self.session.flush()
        return came_true

    def before_each_poll(self, function: Callable[[], None]) -> None:
        """Let a front end paint, or raise to give up, in the middle of a long command."""
        self.session.before_pump = function

    def ask(self, view: CellView, command: Command) -> bytes:
        """Send a command of the debug protocol, and return the cell's answer."""
        return self.session.ask(view, command)

    def attempt(self, jobs: Jobs) -> tuple[dict[CellView, list[bytes]], dict[CellView, CellError]]:
        """Send each cell its commands. Returns the answers, and the errors of those that failed."""
        outcome = self.session.attempt(jobs)
        self.session.flush()
        return outcome

    def send(self, view: CellView, command: Command) -> None:
        """Send a command, and wait for no answer."""
        self.session.send(view, command)

    def tap(self, ports: Ports = Port, *, cells: Cells = None) -> None:
        """Stream and check the raw words on these ports, and on no others. Of all cells, it
        takes those that have a cable."""
        tapped = given.ports(ports, "ports")
        views = [view for view in self._views(cells) if cells is not None or not view.gateway]
        for view in views if tapped else ():
            require_cable(view, "be tapped")
        self.session.call(
            {view: [commands.control(replace(view.status.controls, tap=tapped))] for view in views}
        )

    def place(self, cell_id: str, pose: Pose) -> None:
        """Say where a tile lies, so that the map has the right way up."""
        self.session.feed([Placed(self.now, cell_id, pose)])

    def aim(self, fault: Fault | str) -> Fault:
        """The fault with its target filled in, or an error if it cannot be caused here."""
        arguments.of_type(fault, "fault", Fault | str, 'text such as "noise" or "reboot:2,0"')
        fault = Fault.parse(fault) if isinstance(fault, str) else fault
        if self.rig.tiles is None:
            faults.require_control(fault)
        cells = self.cells
        if not cells:
            raise InputError(f"fault {fault}: there is no cell to strike")
        return faults.aim(fault, cells, self._random)

    def inject(self, fault: Fault | str) -> Fault:
        """Cause a fault, written KIND[:CELL[:PORT]], now. Returns it with its target."""
        self.session.require_open()
        aimed = self.aim(fault)
        if isinstance(fault, str) and aimed.at_s is not None:
            raise InputError(f"fault {fault}: inject acts at once; run until that time first")
        if self.rig.tiles:
            self.rig.tiles.inject(aimed)
        else:
            faults.cause_by_control(aimed, self.cells)
        aimed = replace(aimed, at_s=self.now)
        self.injected.append(aimed)
        self.session.add_fault(aimed)
        return aimed

    def heal(self) -> None:
        """End the injected link and clock faults."""
        self.session.rearranged = True
        if self.rig.tiles:
            self.rig.tiles.heal()
        for cell in self.cells:
            if any(cell.status.controls.corrupt + cell.status.controls.drop):
                cell.control(corrupt=Controls().corrupt, drop=Controls().drop)

    def record(self, path: PathLike | Draft, *, overwrite: bool = False) -> None:
        """Write everything from now on to an MCAP file that `cellbench replay` checks again."""
        from bench.record import Recorder

        self.session.require_open()
        if not isinstance(path, Draft):
            check_outputs(arguments.path(path), overwrite=overwrite)
        self.stop_recording()
        settings = self.checker.settings
        recorder = Recorder(
            path, rig_kind=self.rig.kind, settings=settings, overwrite=overwrite, route=self.route
        )
        self.session.recorder = recorder
        for program in self.checker.programs.values():
            recorder.add_program(program)
        if self.checker.cells:
            # The file has missed the greetings and the anchors, so repeat them.
            self.session.record([Placed(self.now, *at) for at in self.checker.anchors.items()])
            self.session.attempt(
                {view: [commands.INFO] for view in self._commanded() if not view.gateway}
            )
            if self.relay:
                self.relay.start_afresh()

    def log_to(self, log: Log) -> None:
        """Give everything to this log too, while recordings start and stop. Its owner closes it."""
        self.session.witness = log

    def stop_recording(self, *, finished: bool = False) -> None:
        recorder, self.session.recorder = self.session.recorder, None
        if recorder:
            recorder.close(finished=finished)

    def finish(self) -> None:
        """End the checking, and add the findings that need the whole run."""
        self.session.feed([Finished(self.checker.time_s)])
        self.stop_recording(finished=True)

    def close(self) -> None:
        """Hear the cells out, finish, and let go of them. Raises `UndecidedError` if the bench
        cannot tell whether they are sound, unless they did no update at all."""
        if self.closed:
            return
        try:
            # Letting go of paused cells starts them.
            ours = [view for view in self.views if view.cable in self.leased]
            lockstep.await_neighbours(self.session, ours)
            if self._judged:
                self.hear_out()
        except BaseException as error:
            self._stop(error)
            raise
        self._release(finished=True)
        if self._judged and not self.findings:
            raise_if_undecided(self.uncertainties)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, traceback: object) -> None:
        self._stop(error) if error else self.close()

    def _stop(self, error: BaseException) -> None:
        try:
            if not (self.closed or self.checker.finished):
                cause = "stopped" if isinstance(error, KeyboardInterrupt) else "ended by an error"
                self.session.feed([Stopped(self.checker.time_s, cause)])
        finally:
            self._release(finished=True)

    def _release(self, *, finished: bool) -> None:
        if self.session.closed:
            return
        self.session.closed = True
        with contextlib.closing(self.rig) if self._closes_rig else contextlib.nullcontext():
            try:
                self.finish() if finished else self.stop_recording()
            finally:
                if self.relay:
                    self.relay.close()
                self._members.restore(sorted(self.leased))

    def _polls(self, seconds: float, step_s: float) -> Iterator[None]:
        """Keep checking for this long, and yield every `step_s`, with the results up to date."""
        end_s = self.now + seconds
        while end_s - self.now >= 1e-6:
            until_s = min(end_s, self.now + step_s)
            while (left_s := until_s - self.now) >= 1e-6:
                self.session.pump(min(left_s, _POLL_S))
                self._members.keep_up()
            self.session.flush()
            yield

    def _set_paused(self, views: Sequence[CellView], paused: bool) -> None:
        if errors := programs.set_paused(self.session, views, paused):
            raise next(iter(errors.values()))
        self.session.flush()

    def _views(self, cells: Cells) -> list[CellView]:
        """The cells named, or else all that take commands, as they are now."""
        commanded = self._commanded()
        if not any(view.present for view in self.checker.cells):
            raise NoCellsError("this swarm has no cell left: each was unplugged or let go of")
        if cells is None:
            return commanded
        named = arguments.several(cells, "cells", Cell, "a list of some of `swarm.cells`")
        if strangers := [cell for cell in named if cell.view not in self._cells]:
            raise InputError(f"`cells`: cell {strangers[0].id} belongs to another swarm")
        return [cell.view for cell in named]

    def _commanded(self) -> list[CellView]:
        self.poll()
        return [v for v in self.checker.cells if v.present and v.cable in self._members.leased]

    def _wrap(self, view: CellView) -> Cell:
        return self._cells.setdefault(view, Cell(view, self.session))


def _settings(
    tolerance: float, max_link_errors: float, expect: LayoutLike | None, moving: bool
) -> Settings:
    return Settings(
        tolerance=arguments.real(tolerance, "tolerance", 0),
        max_link_errors=arguments.real(max_link_errors, "max_link_errors", 0),
        expect=None if expect is None else Layout.parse(expect),
        moving=bool(moving),
    )


def _tree_id(rig: Rig, seed: int) -> int:
    """Never 0. Emulated cells have no other host, and one seed must give one run."""
    return 1 + (seed if rig.virtual else secrets.randbits(32)) % (2**32 - 1)
