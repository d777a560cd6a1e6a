"""`cellbench flash --emulate`: the boards' troubles, and their arrival on a production line."""

import functools
import random
from collections.abc import Sequence

from bench import fleet
from bench.errors import InputError
from bench.flash import Order, Row, emulated_image
from bench.protocol.owner import KEY_OFFSET, key_record
from bench.protocol.seal import SLOT_OFFSETS
from bench.rigs.emulator.boot import EmulatedBootLoader, Trouble
from bench.rigs.emulator.world import Flaw
from bench.swarm import Swarm

_PLUGGING_S = 3.0
_RESTART_S = 0.1
_STRANGER = "stranger"
# These show in the plan. The others strike only while firmware is written.
_STATES = (Trouble.BLANK, Trouble.FOREIGN, _STRANGER)
_FLAWS = {"wrong-image": Flaw.WRONG, "hanging-image": Flaw.HANGS, "mute-image": Flaw.MUTE}
_KINDS = (*Trouble, _STRANGER, *_FLAWS)


class Rehearsal:
    def __init__(self, swarm: Swarm, order: Order, faults: Sequence[str], seed: int) -> None:
        """Gives the boards their troubles."""
        assert isinstance(swarm.boot_loader, EmulatedBootLoader)
        self._swarm, self._loader, self._cell_ids = swarm, swarm.boot_loader, swarm.addresses()
        self._order = order
        self._struck: list[tuple[str, str, str]] = []
        for number, fault in enumerate(faults):
            kind, _, target = fault.partition(":")
            self._check(fault, kind)
            everyone = list(swarm.tiles.poses())
            able = self._cell_ids if kind in list(Trouble) else everyone
            pool = self._named(able) or able
            if kind == _STRANGER:  # A cell with a cable would only be taken over.
                pool = [cell_id for cell_id in pool if cell_id not in self._cell_ids] or pool
            drawn = random.Random(seed).sample(pool, len(pool))[number % len(pool)]
            cell_id = fleet.match(target, able) if target else drawn
            if cell_id is None or cell_id not in able:
                raise InputError(f"--fault {fault}: {target!r} is none of the cells it can strike")
            struck = pool if kind in _FLAWS and not target else [cell_id]
            self._struck += [(fault, kind, each) for each in struck]
        for cell_id in swarm.tiles.poses() if order.rollback else ():
            self._loader.overwrite(cell_id, SLOT_OFFSETS[1], _later_image())
        for _, kind, cell_id in self._struck:
            self._afflict(kind, cell_id)
        if order.rollback or any(kind == _STRANGER for _, kind, _ in self._struck):
            swarm.idle(_RESTART_S)

    def _check(self, fault: str, kind: str) -> None:
        if kind not in _KINDS:
            raise InputError(f"--fault {fault}: the kinds are {', '.join(_KINDS)}")
        if kind not in _STATES and self._order.firmware is None:
            raise InputError(
                f"--fault {fault} strikes while firmware is written, and this run writes none; "
                "leave --program and --rollback out, or add --firmware"
            )
        if kind == "mute-image" and not self._swarm.relay:
            raise InputError(f"--fault {fault} breaks the relay, so it needs --relay or --cables")
        if kind in list(Trouble) and kind not in _STATES and self._swarm.relay:
            raise InputError(
                f"--fault {fault} strikes a boot loader, which the relay does not use; "
                "leave --relay and --cables out"
            )

    def _afflict(self, kind: str, cell_id: str) -> None:
        if kind in _FLAWS:
            assert self._order.firmware
            self._loader.plant(cell_id, self._order.firmware.build_id, _FLAWS[kind])
        elif kind == _STRANGER:
            self._loader.overwrite(cell_id, KEY_OFFSET, key_record(b"a stranger's key".ljust(32)))
        else:
            self._loader.afflict(cell_id, Trouble(kind))

    def plug_in_one_by_one(self) -> None:
        for number, cell_id in enumerate(self._cell_ids):
            self._loader.replug(cell_id, number * _PLUGGING_S)

    def has_run_dry(self) -> bool:
        return self._swarm.now > len(self._cell_ids) * _PLUGGING_S

    def refuse_idle_faults(self, plan: Sequence[Row]) -> None:
        """A fault that cannot strike would pass for one that was survived."""
        rows = {row.id: row for row in plan}
        written = {fault for fault, _, cell in self._struck if cell in rows and rows[cell].writes}
        for fault, kind, cell_id in self._struck:
            if fault in written and kind in _FLAWS:  # The image has it, in whichever cell it runs.
                continue
            if cell_id not in rows:
                raise InputError(f"--fault {fault} falls on {cell_id}, which this run leaves out")
            if kind not in _STATES and not rows[cell_id].writes:
                raise InputError(
                    f"--fault {fault} falls on {cell_id}, to which this run writes no firmware "
                    f"({rows[cell_id].detail})"
                )

    def _named(self, cell_ids: Sequence[str]) -> list[str]:
        named = self._order.cells
        boards = self._loader.survey().boards if named else ()
        ids = {fleet.match(text, cell_ids) for text in named}
        ids |= {board.chip_id for board in boards if board.location in named}
        return [cell_id for cell_id in cell_ids if cell_id in ids]


@functools.cache
def _later_image() -> bytes:
    """What the cells of a rehearsed rollback have been given since they were new."""
    return emulated_image().sealed(2, for_trial=False)
