"""A run that also covers the cells without a cable. They can get a program, but no firmware.

The program goes to all of them at once, and each changes over only when it has all of it. So a cell
that is cut off keeps its old program, and the others go on without it.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Self

from bench import fleet
from bench.check import CellView
from bench.errors import CellError, InputError
from bench.flash import ownership
from bench.flash.image import Image
from bench.flash.rows import Order, Row, Stage
from bench.flash.run import Flasher
from bench.flash.steps import side_by_side
from bench.program import Program
from bench.protocol import Firmware
from bench.swarm import Swarm
from bench.swarm.gather import attach_free
from bench.text import counted

_HEARING_S = 0.3
_CONFIRMING_S = 3.0
_NO_CABLE = "firmware needs a cable; plug this cell in"
_OUT_OF_REACH = (
    "the relay does not reach it: its firmware or its neighbour's has no relay, "
    "or somebody else holds it"
)


class RelayFlasher:
    """Like `Flasher`, for a swarm that was made with `relay=True` and has attached nothing."""

    def __init__(
        self, swarm: Swarm, order: Order, on_update: Callable[[Row], None] | None = None
    ) -> None:
        order.check()
        if order.restore or order.production:
            raise InputError("--restore and --watch need a cable, so they do not go with --relay")
        self._swarm, self._order, self._on_update = swarm, order, on_update
        self._inventory = fleet.Inventory(fleet.IN_MEMORY if swarm.virtual else None)
        self._rows: dict[str, Row] = {}
        self._views: dict[str, CellView] = {}
        self._cabled: Flasher | None = None

    @property
    def rows(self) -> list[Row]:
        cabled = self._cabled.rows if self._cabled else []
        ids = {row.id for row in cabled}
        ours = [row for row in self._rows.values() if row.id not in ids]
        return cabled + [replace(row, number=n) for n, row in enumerate(ours, len(cabled))]

    @property
    def problems(self) -> tuple[str, ...]:
        return self._cabled.problems if self._cabled else ()

    def plan(self) -> list[Row]:
        """Find the cells, and what each needs. Nothing is written or restarted."""
        self._inventory.entries()  # An unusable inventory stops the run here.
        swarm, order = self._swarm, self._order
        left_out = attach_free(swarm)
        if swarm.cells:
            swarm.wait(_HEARING_S)
        self._views = {cell.id: cell.view for cell in swarm.cells}
        for ghost in swarm.ghosts:
            self._add(ghost.id, "no cable", Stage.FAILED, _OUT_OF_REACH)
        if order.firmware:
            self._plan_firmware(order.firmware)
            return self.rows
        assert order.program
        for port in left_out:
            cell_id = next((i for i in self._rows if port.address.endswith(i)), port.address)
            self._add(cell_id, port.address, Stage.FAILED, port.reason)
        refusals = swarm.signer.refusals(self._views.values())
        cabled = [view for view in self._views.values() if not view.gateway]
        claims, _ = side_by_side(swarm, {v: ownership.needed(swarm.signer, v) for v in cabled})
        for view in self._views.values():
            stage, detail = self._plan_program(view, order.program)
            if stage is Stage.PLANNED and view in refusals:
                stage, detail = Stage.FAILED, str(refusals[view])
            elif stage is not Stage.FAILED and claims.get(view):
                stage, detail = Stage.PLANNED, f"{detail}, {claims[view]}"
            self._add(view.id, _place(view), stage, detail)
        if unknown := self._keep_named():
            raise InputError(f"{unknown[0]!r} is none of the {len(self._views):,} cells in reach")
        return self.rows

    def run(self) -> list[Row]:
        if self._cabled:
            self._cabled.run()
        elif views := [self._views[r.id] for r in self._rows.values() if r.stage is Stage.PLANNED]:
            assert self._order.program
            self._store(views, self._order.program)
        return self.rows

    def close(self) -> None:
        if self._cabled:
            self._cabled.close()
        for row in self._rows.values():
            if row.stage is Stage.LOADING:
                detail = f"interrupted while {row.stage}; run it again to finish"
                self._rows[row.id] = replace(row, stage=Stage.FAILED, detail=detail)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _plan_firmware(self, image: Image) -> None:
        """Name the cells without a cable, and leave the others to an ordinary run."""
        swarm, order = self._swarm, self._order
        wanted = Firmware(image.name, image.version, image.build_id)
        for view in filter(lambda view: view.gateway, self._views.values()):
            if view.firmware != wanted or order.force:
                self._add(view.id, _place(view), Stage.FAILED, _NO_CABLE)
            elif order.program and not _holds(view, order.program):
                detail = "its firmware is up to date; to store the program, leave --firmware out"
                self._add(view.id, _place(view), Stage.FAILED, detail)
            else:
                self._add(view.id, _place(view), Stage.CURRENT, _found(view))
        if swarm.relay:
            swarm.relay.close()
        swarm.detach(sorted(swarm.leased))
        for board in swarm.boot_loader.survey().boards:  # Such as one whose port is mute.
            self._rows.pop(board.chip_id or "", None)
        others = self._keep_named()
        if others or not order.cells:
            self._cabled = Flasher(swarm, replace(order, cells=tuple(others)), self._on_update)
            self._cabled.plan()

    def _plan_program(self, view: CellView, program: Program) -> tuple[Stage, str]:
        entry = self._inventory.entry(view.id)
        if entry.quarantined and not self._order.cells:
            words = f"quarantined after {entry.failures} failures"
            return Stage.FAILED, f"{words}; name it with --cell to try again"
        if _holds(view, program) and not (self._order.force or entry.unfinished):
            return Stage.CURRENT, _found(view)
        return Stage.PLANNED, f"{_found(view)}: store {program.name}"

    def _keep_named(self) -> list[str]:
        """Drop the rows that were not asked for. Gives the names that fit none."""
        kept, unknown = set(), []
        for text in self._order.cells:
            at = (row.id for row in self._rows.values() if row.location == text)
            cell_id = next(at, None) or fleet.match(text, {*self._rows, *self._views})
            if cell_id in self._rows:
                kept.add(cell_id)
            else:
                unknown.append(text)
        if self._order.cells:
            self._rows = {key: row for key, row in self._rows.items() if key in kept}
        return unknown

    def _store(self, views: list[CellView], program: Program) -> None:
        self._swarm.poll()
        for view in views:
            self._remember(view)
            self._show(view, Stage.LOADING, "")
        claims = {v: ownership.claim(self._swarm.signer, v) for v in views if not v.gateway}
        if unclaimed := side_by_side(self._swarm, claims)[1]:
            raise next(iter(unclaimed.values()))
        ready, errors = self._swarm.store_each(program, views)
        self._swarm.poll_until(
            lambda: all(view in errors or _holds(view, program) for view in ready), _CONFIRMING_S
        )
        for view in views:
            self._conclude(view, program, errors.get(view), ready)

    def _conclude(
        self, view: CellView, program: Program, error: CellError | None, ready: Collection[CellView]
    ) -> None:
        ok = error is None and _holds(view, program)
        if ok:
            detail = f"{_found(view)}, {program.name}"
            self._remember(view)
        elif view in ready:
            detail = f"it has not confirmed {program.name}: {error or 'it holds another program'}"
        else:
            detail = f"it keeps its old program: {error}"
        # On a table, a cell is cut off through no fault of its own.
        self._inventory.end_flash(view.id, ok=ok, program=program.name, detail=detail, blame=False)
        self._show(view, Stage.DONE if ok else Stage.FAILED, detail)

    def _remember(self, view: CellView) -> None:
        if running := view.firmware:
            program = fleet.stored_program(view)
            self._inventory.saw(view.id, running.version, running.build_id, program)

    def _add(self, cell_id: str, location: str, stage: Stage, detail: str) -> None:
        number = self._rows[cell_id].number if cell_id in self._rows else len(self._rows)
        self._rows[cell_id] = Row(number, cell_id, location, stage, detail=detail)

    def _show(self, view: CellView, stage: Stage, detail: str) -> None:
        row = self._rows[view.id]
        row = replace(row, stage=stage, detail=detail, fraction=float(stage is Stage.DONE))
        self._rows[view.id] = row
        if self._on_update:
            self._on_update(row)


def _holds(view: CellView, program: Program) -> bool:
    return view.status.stored_id == view.status.program_id == program.id


def _found(view: CellView) -> str:
    running = view.firmware
    return f"{running.version} {running.build_id}" if running else "unknown firmware"


def _place(view: CellView) -> str:
    return counted(view.hops, "hop") if view.gateway else view.address
