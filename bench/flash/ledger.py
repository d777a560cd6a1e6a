"""The rows of a run that goes through running cells, and what the inventory notes of them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from bench import fleet
from bench.check import CellView
from bench.flash.rows import Order, Row, Stage
from bench.fleet.census import remember_views
from bench.protocol import Firmware
from bench.text import counted


class Ledger:
    def __init__(
        self, order: Order, inventory: fleet.Inventory, on_update: Callable[[Row], None] | None
    ) -> None:
        self.rows: dict[str, Row] = {}
        self._order, self._inventory, self._on_update = order, inventory, on_update

    def add(self, cell_id: str, location: str, stage: Stage, detail: str) -> None:
        self.rows[cell_id] = Row(len(self.rows), cell_id, location, stage, detail=detail)

    def plan(self, view: CellView, stage: Stage, detail: str, *, writes: bool = False) -> None:
        self.add(
            view.id, counted(view.hops, "hop") if view.gateway else view.address, stage, detail
        )
        self.rows[view.id] = replace(self.rows[view.id], writes=writes, build_id=_build_id(view))

    def keep_only(self, cell_ids: Iterable[str]) -> None:
        wanted = set(cell_ids)
        kept = [row for row in self.rows.values() if row.id in wanted]
        self.rows = {row.id: replace(row, number=number) for number, row in enumerate(kept)}

    def show(self, views: Iterable[CellView], stage: Stage, fraction: float = 0.0) -> None:
        for view in views:
            self._publish(replace(self.rows[view.id], stage=stage, fraction=fraction, detail=""))

    def announce(self) -> None:
        for row in list(self.rows.values()):
            self._publish(row)

    def begin(self, view: CellView) -> None:
        """Before its firmware is touched, so that a later run knows of one that was killed."""
        self._inventory.begin_flash(view.id)
        self.rows[view.id] = replace(self.rows[view.id], build_id=None)

    def finish(self, view: CellView, *, ok: bool, detail: str, blame: bool = False) -> None:
        """On a table, a cell is cut off through no fault of its own, so few failures `blame` it."""
        image, program = self._order.firmware, self._order.program
        remember_views(self._inventory, [view])
        self._inventory.end_flash(
            view.id,
            ok=ok,
            build_id=image.build_id if image else _build_id(view) if self._order.rollback else None,
            program=program.name if program else None,
            detail=detail,
            blame=blame,
        )
        row = replace(self.rows[view.id], detail=detail, fraction=float(ok))
        stage = Stage.DONE if ok else Stage.FAILED
        # One that was confirmed keeps its image, even if it has been cut off since.
        build_id = _build_id(view) if ok or view.present else None
        self._publish(replace(row, stage=stage, build_id=build_id))

    def interrupt(self) -> None:
        for row in self.rows.values():
            if not row.stage.final and row.stage is not Stage.PLANNED:
                detail = f"interrupted while {row.stage}; run it again to finish"
                self.rows[row.id] = replace(row, stage=Stage.FAILED, detail=detail)

    def _publish(self, row: Row) -> None:
        self.rows[row.id] = row
        if self._on_update:
            self._on_update(row)


def in_words(running: Firmware | None) -> str:
    return f"{running.version} {running.build_id}" if running else "unknown firmware"


def _build_id(view: CellView) -> str | None:
    return view.firmware.build_id if view.firmware else None
