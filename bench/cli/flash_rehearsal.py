"""`cellbench flash --emulate`: the boards' troubles, and their arrival on a production line."""

import random
from collections.abc import Sequence

from bench import fleet
from bench.errors import InputError
from bench.flash import Order, Row
from bench.rigs.emulator.boot import EmulatedBootLoader, Trouble
from bench.swarm import Swarm

_PLUGGING_S = 3.0
# These show in the plan. The others strike only while firmware is written.
_STATES = (Trouble.BLANK, Trouble.FOREIGN)


class Rehearsal:
    def __init__(self, swarm: Swarm, order: Order, faults: Sequence[str], seed: int) -> None:
        """Gives the boards their troubles."""
        assert isinstance(swarm.boot_loader, EmulatedBootLoader)
        self._swarm, self._loader, self._cell_ids = swarm, swarm.boot_loader, swarm.addresses()
        self._struck: list[tuple[str, Trouble, str]] = []
        pool = self._named(order) or self._cell_ids
        drawn = random.Random(seed).sample(pool, len(pool))
        for number, fault in enumerate(faults):
            kind, _, target = fault.partition(":")
            if kind not in list(Trouble):
                raise InputError(f"--fault {fault}: the kinds are {', '.join(Trouble)}")
            if kind not in _STATES and order.firmware is None:
                raise InputError(
                    f"--fault {fault} strikes while firmware is written, and this run writes only "
                    "a program; leave --program out, or add --firmware"
                )
            cell_id = fleet.match(target, self._cell_ids) if target else drawn[number % len(drawn)]
            if cell_id is None or cell_id not in self._cell_ids:
                raise InputError(f"--fault {fault}: {target!r} is none of the cells")
            self._struck.append((fault, Trouble(kind), cell_id))
        for _, trouble, cell_id in self._struck:
            self._loader.afflict(cell_id, trouble)

    def plug_in_one_by_one(self) -> None:
        for number, cell_id in enumerate(self._cell_ids):
            self._loader.replug(cell_id, number * _PLUGGING_S)

    def has_run_dry(self) -> bool:
        return self._swarm.now > len(self._cell_ids) * _PLUGGING_S

    def refuse_idle_faults(self, plan: Sequence[Row]) -> None:
        """A fault that cannot strike would pass for one that was survived."""
        rows = {row.id: row for row in plan}
        for fault, trouble, cell_id in self._struck:
            if cell_id not in rows:
                raise InputError(f"--fault {fault} falls on {cell_id}, which this run leaves out")
            if trouble not in _STATES and not rows[cell_id].writes:
                raise InputError(
                    f"--fault {fault} falls on {cell_id}, to which this run writes no firmware "
                    f"({rows[cell_id].detail})"
                )

    def _named(self, order: Order) -> list[str]:
        boards = self._loader.survey().boards if order.cells else ()
        ids = {fleet.match(text, self._cell_ids) for text in order.cells}
        ids |= {board.chip_id for board in boards if board.location in order.cells}
        return [cell_id for cell_id in self._cell_ids if cell_id in ids]
