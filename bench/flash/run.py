"""Runs the jobs of a tray side by side: the plan, then one canary, then the rest."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Self

from bench import fleet
from bench.boot import Board, BootLoader, Kind
from bench.errors import BenchError, CellError, InputError, NoCellsError
from bench.flash.canary import Gate
from bench.flash.image import Image
from bench.flash.job import Job
from bench.flash.rows import Order, Row, Stage
from bench.flash.steps import Ask, Steps, resume
from bench.flash.tray import Tray
from bench.swarm import Swarm
from bench.swarm.connect import OldFirmwareError

MAX_AT_ONCE = 32
_TICK_S = 0.05


class Flasher:
    """One run on a swarm's rig. It holds a lease on each board from `plan` until that one ends.

    `on_update` is called with every change of a row, and may raise to stop the run. Cells that the
    swarm has attached stay attached; its checker sees them leave and restart. `leave_out` has
    the IDs of cells that are flashed in another way.
    """

    def __init__(
        self,
        swarm: Swarm,
        order: Order,
        on_update: Callable[[Row], None] | None = None,
        loader: BootLoader | None = None,
        leave_out: Collection[str] = (),
    ) -> None:
        order.check()
        if order.firmware:
            require_code(swarm, order.firmware)
        self._leave_out = leave_out
        self._swarm, self._order, self._on_update = swarm, order, on_update
        self._tray = Tray(swarm, loader or swarm.boot_loader)
        self._sees_all_ports = loader is None
        self._inventory = fleet.Inventory(fleet.IN_MEMORY if swarm.virtual else None)
        self._jobs: list[Job] = []
        self._running: dict[Job, Steps[None]] = {}
        self._changed: dict[int, Row] = {}
        self._plugged_in: list[Job] = []
        self._unbegun: dict[Job, Steps[None]] = {}
        self._gate = Gate(self._jobs, self._tray.now)

    @property
    def rows(self) -> list[Row]:
        return [job.row for job in self._jobs]

    @property
    def problems(self) -> tuple[str, ...]:
        """Why some boards might be missing from the rows."""
        return self._tray.survey().problems

    def plan(self) -> list[Row]:
        """Find out what each board holds and needs. Nothing is written or restarted."""
        self._inventory.entries()  # An unusable inventory stops the run here.
        addresses = self._swarm.addresses() if self._sees_all_ports else []
        boards = self._tray.survey().boards
        listed = {board.address for board in boards}
        ports = [Board(Kind.CELL, at, address=at) for at in addresses if at not in listed]
        wanted = [b for b in (*boards, *ports) if not self._is_left_out(b)]
        self._admit(wanted, without_loader=ports)
        while self._unbegun or self._running:
            self._advance()
        self._report()
        return self.rows

    def run(self) -> list[Row]:
        """Carry the plan out."""
        while not all(row.stage.final for row in self.rows):
            self._dispatch()
            self._advance()
        self._report()
        return self.rows

    def watch(self, stop: Callable[[], bool] = lambda: False) -> list[Row]:
        """Carry the plan out, and flash each board that is plugged in from now on.

        Ends when no board is under way, if `stop` says so or the canary has failed.
        """
        while not (
            all(row.stage.final for row in self.rows) and (self._gate.verdict is False or stop())
        ):
            self._plugged_in = [
                j for j in self._plugged_in if not j.row.stage.final or j.handle.look()
            ]
            taken = {job.handle.board.location for job in self._plugged_in}
            taken_addresses = {job.handle.board.address for job in self._plugged_in} - {None}
            boards = self._tray.survey().boards
            self._admit(
                b for b in boards if b.location not in taken and b.address not in taken_addresses
            )
            self._dispatch()
            self._advance()
        self._report()
        return self.rows

    def close(self) -> None:
        """Stop what is under way, and let go of every board. Those that can run are restarted."""
        self._on_update = None
        self._unbegun.clear()
        cut_short = list(self._running)
        try:
            for job in cut_short:
                self._running[job].close()
                self._running[job] = job.withdraw()
            with contextlib.suppress(BenchError):  # The rig itself may be what has failed.
                while self._running:
                    self._advance()
        finally:
            self._running.clear()
            for job in cut_short:
                job.show(Stage.FAILED, f"interrupted while {job.row.stage}; run it again to finish")
            for job in self._jobs:
                job.handle.let_go()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _admit(self, boards: Iterable[Board], without_loader: Sequence[Board] = ()) -> None:
        boards = list(boards)
        for board in self._chosen(boards) if boards and self._order.cells else boards:
            row = Row(len(self._jobs), board.chip_id or board.location, board.location)
            job = Job(row, board, self._tray, self._inventory, self._order, self._note_change)
            self._jobs.append(job)
            self._plugged_in.append(job)
            self._note_change(row)
            self._unbegun[job] = job.inspect(flashable=board not in without_loader)

    def _is_left_out(self, board: Board) -> bool:
        view = self._swarm.view_at(board.address or "")
        return (view.id if view else board.chip_id) in self._leave_out

    def _chosen(self, boards: Sequence[Board]) -> list[Board]:
        """The boards that were named. On a production line they may be yet to come."""
        known = {board: self._id_of(board) for board in boards}
        chosen = set()
        for text in self._order.cells:
            fitting = [board for board in boards if text in (board.location, board.serial or None)]
            if not fitting and (cell_id := fleet.match(text, filter(None, known.values()))):
                fitting = [board for board in boards if known[board] == cell_id]
            if not fitting and not self._order.production:
                here = ", ".join(known[board] or board.location for board in boards[:8])
                raise InputError(
                    f"{text!r} is none of the boards: {here}{', …' * (len(boards) > 8)}"
                )
            if any(board.kind is Kind.PROBE for board in fitting):
                raise InputError(f"{text!r} is a debug probe, which is never flashed")
            chosen.update(fitting)
        return [board for board in boards if board in chosen]

    def _id_of(self, board: Board) -> str | None:
        """A cell on a named port has to be asked."""
        swarm, address = self._swarm, board.address
        if board.chip_id or address is None:
            return board.chip_id
        if view := swarm.view_at(address):
            return view.id
        if address != board.location or address in swarm.leased:
            return None
        try:
            (cell,) = swarm.attach([address])
            swarm.detach([address])
        except OldFirmwareError as error:
            return error.cell_id
        except BenchError:
            return None
        return cell.id

    def _dispatch(self) -> None:
        """Begin the planned jobs, those with the best record first."""
        planned = [job for job in self._jobs if job.row.stage is Stage.PLANNED]
        for job in sorted(planned, key=lambda job: job.entry.failures):
            if job not in self._running and job not in self._unbegun:
                self._unbegun[job] = job.carry_out(self._gate)

    def _advance(self) -> None:
        """Take every job as far as it goes without waiting, then let a moment pass."""
        fresh = list(self._unbegun)[: MAX_AT_ONCE - len(self._running)]
        self._running |= {job: self._unbegun.pop(job) for job in fresh}
        asks = {job: self._resume(job, None) for job in list(self._running)}
        while asking := {job: ask for job, ask in asks.items() if ask}:
            self._report()
            answers, errors = self._swarm.attempt({a.view: a.commands for a in asking.values()})
            asks = {
                job: self._resume(job, errors.get(ask.view) or answers[ask.view])
                for job, ask in asking.items()
            }
        self._report()
        self._swarm.idle(_TICK_S)

    def _resume(self, job: Job, outcome: list[bytes] | CellError | None) -> Ask | None:
        try:
            return resume(self._running[job], outcome)
        except StopIteration:
            del self._running[job]
            return None

    def _note_change(self, row: Row) -> None:
        """Kept for `_report`, so that what the caller raises is not taken for a board's failure."""
        self._changed[row.number] = row

    def _report(self) -> None:
        while self._changed:
            row = self._changed.pop(next(iter(self._changed)))
            if self._on_update:
                self._on_update(row)


def require_code(swarm: Swarm, image: Image) -> None:
    if image.is_stand_in and not swarm.virtual:
        raise InputError("the stand-in image holds no code; real cells need a built cell.uf2")


def require_targets(rows: Sequence[Row]) -> None:
    """A dead hub must not pass for a tray that is up to date."""
    if all(row.stage is Stage.SKIPPED for row in rows):
        raise NoCellsError(
            "no cell to flash: check cables and hub power, or run `cellbench doctor`; "
            "to rehearse without hardware, use --emulate LAYOUT"
        )
