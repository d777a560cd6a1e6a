"""One board's way through a run: `inspect` plans it and changes nothing; `carry_out` does it."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from bench.boot import SECTOR_BYTES, Board, Kind
from bench.check import CellView
from bench.errors import BenchError, CellError
from bench.flash import holdings, ownership, slots, verify
from bench.flash.canary import Gate
from bench.flash.holdings import Holding, Owner
from bench.flash.image import Image
from bench.flash.ledger import in_words
from bench.flash.ownership import Claim
from bench.flash.rows import Order, Row, Stage
from bench.flash.steps import Ask, FinalError, Steps, blameless, until
from bench.flash.tray import APPEAR_S, BoardHandle, Tray
from bench.fleet import Entry, Inventory, stored_program
from bench.protocol import Signal, commands
from bench.protocol.seal import SLOT_OFFSETS
from bench.protocol.update import Slots

ATTEMPTS = 3
_LEAST_FLASH_BYTES = 2 << 20
_GREETING_S = 3.0
_RETURN_S = 3.0  # For a board that fell off the bus to come back before another try.


class Job:
    def __init__(
        self,
        row: Row,
        board: Board,
        tray: Tray,
        inventory: Inventory,
        order: Order,
        publish: Callable[[Row], None],
    ) -> None:
        self.row = row
        self.handle = BoardHandle(tray, board)
        self.entry = Entry(row.id)
        self.writes = False
        """Whether the plan is to write firmware."""
        self.booted = False
        """Whether the board was started on the new image, so that a failure may be the image's."""
        self._tray, self._inventory, self._order, self._publish = tray, inventory, order, publish
        self._holding: Holding | None = None
        self._foreign = False
        self._stored_id = 0
        self._claim = Claim.NONE
        self._slots: Slots | None = None
        self._parked = False
        """Whether it was sent to BOOTSEL, and nothing has been written since."""

    def show(self, stage: Stage, detail: str | None = None, fraction: float = 0.0) -> None:
        self.row = replace(
            self.row,
            id=self.handle.chip_id or self.row.id,
            location=self.handle.board.location,
            stage=stage,
            writes=self.writes,
            fraction=1.0 if stage in (Stage.DONE, Stage.CURRENT) else fraction,
            detail=self.row.detail if detail is None else detail,
        )
        if stage.final:
            self.handle.let_go()
        self._publish(self.row)

    def inspect(self, *, flashable: bool) -> Steps[None]:
        """`flashable` is false for a port that no boot loader knows."""
        try:
            self.show(*(yield from self._plan(flashable)))
        except BenchError as error:
            self.show(Stage.FAILED, str(error))

    def carry_out(self, gate: Gate) -> Steps[None]:
        errors: list[BenchError] = []
        self.row = replace(self.row, detail="")
        for _ in range(ATTEMPTS):
            try:
                detail = yield from self._attempt(gate)
                yield from self._signal(Signal.PASS)
                self._record(ok=True, detail=detail)
                return self.show(Stage.DONE, detail)
            except BenchError as error:
                errors.append(error)
            if isinstance(errors[-1], FinalError):
                break
            if not (yield from until(self.handle.look, self._tray.now, _RETURN_S)):
                break
            self.show(self.row.stage, f"trying again: {errors[-1]}")
        detail = str(errors[-1])
        yield from self._signal(Signal.FAIL)
        try:
            self._record(ok=False, detail=detail, blame=getattr(errors[-1], "blame", True))
        except FinalError as error:
            detail = detail if detail == str(error) else f"{detail}; {error}"
        return self.show(Stage.FAILED, detail)

    def withdraw(self) -> Steps[None]:
        """After an interruption, start the board again if this run stopped it and it is whole."""
        with contextlib.suppress(BenchError):
            if self._parked:
                yield from self.handle.enter_bootsel()  # The reset may be still under way.
                yield from self.handle.boot()
            elif self.row.stage in (Stage.TESTING, Stage.LOADING) and (view := self.handle.view()):
                self._tray.swarm.send(view, commands.REBOOT)  # It is paused, on the self-test.

    def _plan(self, flashable: bool) -> Steps[tuple[Stage, str]]:
        order, handle = self._order, self.handle
        named = bool(order.cells)
        if handle.board.problem:
            yield from until(lambda: (b := handle.look()) and not b.problem, self._tray.now, 2.0)
        board = handle.board
        self._foreign = board.kind is Kind.OTHER
        passed_over = Stage.FAILED if named else Stage.SKIPPED
        if board.kind in (Kind.PROBE, Kind.RP2040):
            return passed_over, "a debug probe" if board.kind is Kind.PROBE else "an RP2040 board"
        if board.problem:
            return (passed_over if self._foreign else Stage.FAILED), board.problem
        if order.firmware is None and board.kind is not Kind.CELL:
            return passed_over, "not running cell firmware; give --firmware"
        if self._foreign and not named:
            return (
                Stage.SKIPPED,
                f"other firmware ({board.product}); name it with --cell to flash it",
            )
        if order.firmware and not flashable:
            return Stage.FAILED, "firmware cannot go through a named port; use --cell, not --port"
        self.entry = self._inventory.entry(handle.chip_id or "")
        if self.entry.quarantined and not named:
            words = f"quarantined after {self.entry.failures} failures"
            return Stage.FAILED, f"{words}; name it with --cell to try again"
        handle.hold()
        if board.kind is Kind.CELL:
            return (yield from self._plan_for_cell())
        found = f"other firmware ({board.product})"
        if board.kind is Kind.BOOTSEL:
            yield from handle.enter_bootsel()
            holding = yield from self._read_holding()
            found, self._foreign = holding.words, holding.owner is Owner.OTHER
            if self._foreign and not named:
                return Stage.SKIPPED, f"{found}; name it with --cell to flash it"
        self.writes = True
        return Stage.PLANNED, self._in_words(found)

    def _plan_for_cell(self) -> Steps[tuple[Stage, str]]:
        order, image = self._order, self._order.firmware
        try:
            view, running = yield from self.handle.greet(_GREETING_S)
        except CellError:
            if image is None:
                raise
            self.writes = True
            return Stage.PLANNED, self._in_words("a cell that does not answer")
        if self.handle.chip_id is None and image is None:
            self.handle.chip_id = view.id
            self.entry = self._inventory.entry(view.id)
        status = view.status
        self._stored_id = status.stored_id
        self.row = replace(self.row, build_id=running.build_id)
        if image and not order.restore:
            self._slots = yield from slots.ask(view)
            if self._slots and not order.force and (why := slots.other_board(image, self._slots)):
                return Stage.FAILED, f"{why}; if the image is the right one, pass --force"
        is_settled = self._slots is not None and not self._slots.on_trial
        self.writes = bool(image and (order.force or not (is_settled and image.is_run_by(running))))
        loads = order.program and {status.stored_id, status.program_id} != {order.program.id}
        found = in_words(running)
        if not order.restore:
            self._claim = yield from ownership.needed(self._tray.swarm.signer, view)
        needs_work = self.writes or loads or self._claim or self.entry.unfinished
        if needs_work or order.force or order.production:
            return Stage.PLANNED, self._in_words(found)
        return Stage.CURRENT, found

    def _in_words(self, found: str) -> str:
        order = self._order
        steps = ["back up"] * self._foreign
        if order.restore:
            steps.append("restore its whole flash")
        else:
            steps += ["write firmware"] * self.writes + ["test"]
            steps += [self._claim] if self._claim else []
            steps += [f"store {order.program.name}"] if order.program else []
        return f"{found}: {', '.join(steps)}"

    def _attempt(self, gate: Gate) -> Steps[str]:
        order, image = self._order, self._order.firmware
        old_view = self.handle.view()
        old_boot = old_view.status.boot if old_view and self.writes else None
        if image and self.writes:
            yield from self._write(image, gate)
            if order.restore:
                return f"restored {image.name}".strip()
        else:
            self._note(self._inventory.begin_flash)
        view, running = yield from self.handle.greet(APPEAR_S, old_boot)
        self.row = replace(self.row, build_id=running.build_id)
        if image and not image.is_run_by(running):
            raise FinalError(
                f"it runs {in_words(running)}, not {image.version} {image.build_id}", blame=True
            )
        self.show(Stage.TESTING)
        self._stored_id = self._stored_id or view.status.stored_id
        yield from verify.self_test(view)
        yield from ownership.claim(self._tray.swarm.signer, view)
        if order.program:
            self.show(Stage.LOADING)
            yield from verify.store(view, order.program)
        else:
            view = yield from self._resume_stored_program(view)
        program = order.program.name if order.program else stored_program(view)
        seen = running.version, running.build_id, program, view.status.stored_id
        self._note(lambda cell: self._inventory.saw(cell, *seen))
        return f"{in_words(running)}, {program or 'no program'}"

    def _write(self, image: Image, gate: Gate) -> Steps[None]:
        handle = self.handle
        gate.refuse_if_condemned()
        was_running = handle.board.kind is not Kind.BOOTSEL
        self._parked |= was_running
        self.show(Stage.REBOOTING)
        yield from handle.enter_bootsel()
        try:
            self.show(Stage.WAITING)
            yield from gate.wait(self)
            if self._order.restore or (self._foreign and not self.row.backup):
                yield from self._safeguard(image)
            self._note(self._inventory.begin_flash)
        except FinalError:
            if was_running:  # Nothing has changed, so let it run on.
                yield from handle.send_back()
            raise
        self._parked = False
        self.row = replace(self.row, build_id=None)
        self.show(Stage.WRITING)
        whole = slots.Placement(0, image.data)
        placement = whole if self._order.restore else slots.place(image, self._slots)
        yield from handle.write(placement, lambda done: self.show(Stage.WRITING, fraction=done))
        if self._order.restore and not (yield from handle.has_room_for(image.data)):
            raise FinalError("its flash is smaller than the backup", blame=False)
        self.show(Stage.STARTING)
        yield from handle.boot()
        self.booted = True

    def _safeguard(self, image: Image) -> Steps[None]:
        """Make sure that the image fits, and that what it replaces can be put back."""
        self.show(Stage.SAVING)
        holding = self._holding or (yield from self._read_holding())
        size = yield from self.handle.capacity(holding.head)
        if size < (len(image.data) if self._order.restore else _LEAST_FLASH_BYTES):
            raise FinalError(f"its flash has only {size:,} bytes", blame=False)
        if self._foreign and not self.row.backup and holding.owner is not Owner.NOBODY:
            rest = yield from self.handle.read(
                len(holding.head),
                max(size - len(holding.head), 0),
                lambda done: self.show(Stage.SAVING, fraction=done),
            )
            label = f"{'emulated-' * self._tray.swarm.virtual}{self.handle.chip_id}"
            with blameless():
                backup = holdings.save_backup(label, (holding.head + rest)[:size])
            self.row = replace(self.row, backup=backup)

    def _read_holding(self) -> Steps[Holding]:
        assert self._order.firmware
        at_stake_bytes = SLOT_OFFSETS[0] + len(self._order.firmware.data) + SECTOR_BYTES
        self._holding = yield from holdings.inspect(
            self.handle, at_stake_bytes, unfinished=self.entry.unfinished
        )
        return self._holding

    def _resume_stored_program(self, view: CellView) -> Steps[CellView]:
        if not self._stored_id:
            yield Ask(view, [commands.unload(erase=False), commands.pause(False)])
            return view
        self.show(Stage.STARTING)
        self._tray.swarm.send(view, commands.REBOOT)
        view, _ = yield from self.handle.greet(APPEAR_S, view.status.boot)
        if view.status.program_id != self._stored_id:
            raise FinalError("it no longer runs its stored program; give --program", blame=False)
        return view

    def _signal(self, verdict: Signal) -> Steps[None]:
        if self._order.production and (view := self.handle.view()):
            try:
                yield Ask(view, [commands.signal(verdict, 0)])
            except CellError:
                if verdict is Signal.PASS:
                    raise

    def _record(self, *, ok: bool, detail: str, blame: bool = True) -> None:
        image, program = self._order.firmware, self._order.program
        self._note(
            lambda cell: self._inventory.end_flash(
                cell,
                ok=ok,
                build_id=image.build_id if image else None,
                program=program.name if program else None,
                detail=f"{detail}; backup in {self.row.backup}" if self.row.backup else detail,
                blame=blame,
            )
        )

    def _note(self, change: Callable[[str], None]) -> None:
        """Write to the data folder. If that fails it is the computer's fault, and the job ends."""
        if self.handle.chip_id:
            with blameless():
                change(self.handle.chip_id)
