"""A run that goes through running cells, with or without a cable, and so needs no boot loader.

Programs and firmware go to all cells at once, and each changes over only when it has the whole. So
a cell that is cut off keeps what it had. Boards on USB that cannot take part, such as blank ones,
are left to an ordinary run afterwards.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

from bench import fleet
from bench.check import CellView
from bench.errors import BenchError, InputError
from bench.flash import ownership, rollback, slots
from bench.flash.image import Image
from bench.flash.ledger import Ledger, in_words
from bench.flash.restarts import PATIENCE_S
from bench.flash.rollout import RollOut
from bench.flash.rows import Order, Row, Stage
from bench.flash.run import Flasher, require_code
from bench.flash.steps import side_by_side
from bench.program import Program
from bench.protocol import update
from bench.protocol.seal import SEAL_BYTES
from bench.swarm import Swarm
from bench.swarm.gather import attach_free

_HEARING_S = 0.3
_CONFIRMING_S = 3.0
_LATE = "it came into reach after the run had begun; run it again to finish"
_OUT_OF_REACH = (
    "the relay does not reach it: its firmware or its neighbour's has no relay, "
    "or somebody else holds it"
)


class RelayFlasher:
    """Like `Flasher`. It covers the cells without a cable if the swarm has a relay."""

    def __init__(
        self,
        swarm: Swarm,
        order: Order,
        on_update: Callable[[Row], None] | None = None,
        inventory: fleet.Inventory | None = None,
    ) -> None:
        order.check()
        if order.restore or order.production:
            raise InputError("--restore and --watch need a cable, so they do not go with --relay")
        if image := order.firmware:
            require_code(swarm, image)
            if image.size + SEAL_BYTES > update.MAX_IMAGE_BYTES:
                raise InputError(
                    f"the image has {image.size:,} bytes, and the relay carries at most "
                    f"{update.MAX_IMAGE_BYTES - SEAL_BYTES:,}; flash it by cable, without --relay"
                )
        self._swarm, self._order, self._on_update = swarm, order, on_update
        self._inventory = inventory or fleet.Inventory(fleet.IN_MEMORY if swarm.virtual else None)
        self._ledger = Ledger(order, self._inventory, on_update)
        self._views: dict[str, CellView] = {}
        self._slots: dict[CellView, update.Slots] = {}
        self._paused: list[CellView] = []
        self._cabled: Flasher | None = None

    @property
    def rows(self) -> list[Row]:
        cabled = self._cabled.rows if self._cabled else []
        return [*self._ledger.rows.values(), *map(self._after_ours, cabled)]

    @property
    def problems(self) -> tuple[str, ...]:
        return self._cabled.problems if self._cabled else ()

    def plan(self) -> list[Row]:
        """Find the cells, and what each needs. Nothing is written or restarted."""
        self._inventory.entries()  # An unusable inventory stops the run here.
        swarm, order, ledger = self._swarm, self._order, self._ledger
        if swarm.relay and not swarm.leased:
            swarm.relay.rest_journals()
        left_out = attach_free(swarm)
        if swarm.cells:
            swarm.wait(_HEARING_S)
            self._await_unfinished()
        self._views = {
            cell.id: cell.view for cell in swarm.cells if cell.view.cable in swarm.leased
        }
        # Their program may leave the relay no room, so they stay paused until the run ends.
        self._paused = [view for view in self._views.values() if not view.status.paused]
        swarm.pause_each(self._paused)
        if swarm.relay and (order.firmware or order.rollback):
            swarm.relay.rest_journals()  # Those of a whole table that restarts would swamp it.
        self._plan_cells(list(self._views.values()))
        on_usb = {board.chip_id for board in swarm.boot_loader.survey().boards if order.firmware}
        for ghost in swarm.ghosts if swarm.relay else ():
            if ghost.id not in on_usb:
                ledger.add(ghost.id, "no cable", Stage.FAILED, _OUT_OF_REACH)
        for port in () if order.firmware else left_out:
            cell_id = next((i for i in ledger.rows if port.address.endswith(i)), port.address)
            ledger.add(cell_id, port.address, Stage.FAILED, port.reason)
        ours = set(ledger.rows)
        others = self._keep_named()
        if order.firmware and (others or not order.cells):
            theirs = replace(order, cells=tuple(others))
            self._cabled = Flasher(swarm, theirs, self._pass_on, leave_out=ours)
            self._cabled.plan()
        elif others:
            raise InputError(f"{others[0]!r} is none of the {len(self._views):,} cells in reach")
        ledger.announce()
        return self.rows

    def run(self) -> list[Row]:
        planned = [row.id for row in self._ledger.rows.values() if row.stage is Stage.PLANNED]
        if views := [self._views[cell_id] for cell_id in planned]:
            self._swarm.poll()
            self._carry_out(self._claim(views))
        self._name_latecomers()
        self._resume()
        if self._cabled:
            self._cabled.run()
        return self.rows

    def close(self) -> None:
        self._ledger.interrupt()
        with contextlib.suppress(BenchError):  # A pause also ends with the heartbeat.
            self._resume()
        if self._cabled:
            self._cabled.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _resume(self) -> None:
        paused, self._paused = self._paused, []
        if self._swarm.relay:
            self._swarm.relay.wake_journals()
        self._swarm.resume_each([view for view in paused if view.status.paused])

    def _name_latecomers(self) -> None:
        known = {*self._views, *self._ledger.rows}
        for view in () if self._order.cells else self._swarm.views:
            if view.gateway and view.cable in self._swarm.leased and view.id not in known:
                self._ledger.plan(view, Stage.FAILED, _LATE)

    def _await_unfinished(self) -> None:
        """A run that was killed may have left cells trying an image that cannot relay."""
        swarm = self._swarm
        unfinished = {entry.id for entry in self._inventory.entries() if entry.unfinished}

        def are_back() -> bool:
            return not any(ghost.id in unfinished for ghost in swarm.ghosts)

        if swarm.relay and not are_back() and swarm.poll_until(are_back, PATIENCE_S):
            attach_free(swarm)

    def _plan_cells(self, views: Sequence[CellView]) -> None:
        swarm, order = self._swarm, self._order
        refusals: dict[CellView, BenchError | str] = {**swarm.signer.refusals(views)}
        asked = {view: ownership.needed(swarm.signer, view) for view in views if not view.gateway}
        claims = {} if order.rollback else side_by_side(swarm, asked)[0]
        if order.firmware or order.rollback:
            found, errors = side_by_side(swarm, {view: slots.ask(view) for view in views})
            self._slots = {view: each for view, each in found.items() if each}
            refusals |= {
                view: errors.get(view, update.NO_SLOTS) for view in views if view not in self._slots
            }
        plans = rollback.plan(self._named_slots()) if order.rollback else {}
        for view in views:
            if order.firmware and not view.gateway and view not in self._slots:
                continue  # Its boot loader will lay the slots out.
            entry = self._inventory.entry(view.id)
            writes = self._needs_firmware(view)
            stage, detail = plans.get(view) or self._plan(view, claims.get(view, ""), entry)
            if view in refusals and stage is not Stage.CURRENT:
                stage, detail = Stage.FAILED, str(refusals[view])
            elif entry.quarantined and not order.cells:
                words = f"quarantined after {entry.failures} failures"
                stage, detail = Stage.FAILED, f"{words}; name it with --cell to try again"
            self._ledger.plan(view, stage, detail, writes=writes and stage is Stage.PLANNED)

    def _plan(self, view: CellView, claim: str, entry: fleet.Entry) -> tuple[Stage, str]:
        order, found = self._order, in_words(view.firmware)
        steps = ["write firmware, try it, confirm it"] * self._needs_firmware(view)
        if order.program and (order.force or entry.unfinished or not _holds(view, order.program)):
            steps.append(f"store {order.program.name}")
        steps += [claim] if claim else []
        if steps or entry.unfinished or order.rollback:
            return Stage.PLANNED, f"{found}: {', '.join(steps) or 'note that it is up to date'}"
        return Stage.CURRENT, found

    def _needs_firmware(self, view: CellView) -> bool:
        image = self._order.firmware
        return image is not None and (
            self._order.force or view.status.on_trial or not image.is_run_by(view.firmware)
        )

    def _named_slots(self) -> dict[CellView, update.Slots]:
        """Cells that are named go back whatever the others run."""
        named = {fleet.match(text, self._views) for text in self._order.cells}
        return {view: each for view, each in self._slots.items() if view.id in named} or self._slots

    def _keep_named(self) -> list[str]:
        """Drop the rows that were not asked for. Gives the names that fit none."""
        rows = self._ledger.rows
        kept, unknown = set(), []
        for text in self._order.cells:
            at = (row.id for row in rows.values() if row.location == text)
            cell_id = next(at, None) or fleet.match(text, {*rows, *self._views})
            if cell_id in rows:
                kept.add(cell_id)
            else:
                unknown.append(text)
        self._ledger.keep_only(kept if self._order.cells else rows)
        return unknown

    def _claim(self, views: Sequence[CellView]) -> list[CellView]:
        """Give those with a cable our key. Returns the cells that can go on."""
        cabled = [view for view in views if not view.gateway and not self._order.rollback]
        claims = {view: ownership.claim(self._swarm.signer, view) for view in cabled}
        errors = side_by_side(self._swarm, claims)[1]
        for view, error in errors.items():
            self._ledger.finish(view, ok=False, detail=str(error))
        return [view for view in views if view not in errors]

    def _carry_out(self, views: Sequence[CellView]) -> None:
        swarm, order = self._swarm, self._order
        if order.rollback:
            rollback.run(swarm, {view: self._slots[view] for view in views}, self._ledger)
            return
        if order.firmware:
            views = self._roll_out(views, order.firmware)
        if order.program:
            self._store(views, order.program)
        for view in () if order.program else views:
            self._ledger.finish(view, ok=True, detail=self._holding(view))

    def _roll_out(self, views: Sequence[CellView], image: Image) -> list[CellView]:
        """Returns the cells that run the image now."""
        needy = [view for view in views if self._ledger.rows[view.id].writes]
        if not needy:
            return list(views)
        generation = 1 + max(self._slots[view].generation for view in needy)
        turn = max(len(self._inventory.history(view.id)) for view in needy)
        failures = RollOut(self._swarm, image, generation, self._ledger).run(needy, turn)
        for view, failure in failures.items():
            self._ledger.finish(view, ok=False, detail=failure.words, blame=failure.blame)
        return [view for view in views if view not in failures]

    def _store(self, views: Sequence[CellView], program: Program) -> None:
        self._ledger.show(views, Stage.LOADING)
        ready, errors = self._swarm.store_each(program, views)
        self._swarm.poll_until(
            lambda: all(view in errors or _holds(view, program) for view in ready), _CONFIRMING_S
        )
        for view in views:
            error = errors.get(view)
            ok = error is None and _holds(view, program)
            if ok:
                detail = self._holding(view)
            elif view in ready:
                why = error or "it holds another program"
                detail = f"it has not confirmed {program.name}: {why}"
            else:
                detail = f"it keeps its old program: {error}"
            self._ledger.finish(view, ok=ok, detail=detail)

    def _holding(self, view: CellView) -> str:
        return f"{in_words(view.firmware)}, {fleet.stored_program(view) or 'no program'}"

    def _after_ours(self, row: Row) -> Row:
        return replace(row, number=len(self._ledger.rows) + row.number)

    def _pass_on(self, row: Row) -> None:
        if self._on_update:
            self._on_update(self._after_ours(row))


def _holds(view: CellView, program: Program) -> bool:
    return view.status.stored_id == view.status.program_id == program.id
